//! Compressing requests, on a client.

use std::task::{Context, Poll, Waker};

use http::{
    Method, Request, Version,
    header::{CONTENT_LENGTH, CONTENT_RANGE, UPGRADE},
    request::Parts,
};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    body::Body,
    coding::Coding,
    encoders::{Encoder, Shape},
    headers, length,
    policy::{self, DEFAULT_MIN_SIZE},
    switches::service_methods,
    trial,
};
use crate::{Config, Error};

const DEFAULT_WHOLE_UP_TO: u64 = 16 << 20;

/// Compresses request bodies with one coding.
///
/// HTTP has no way to ask first, so use it only towards a server that is known to read that coding
/// and to hold its model. [`RequestDecompressionLayer`](super::RequestDecompressionLayer) answers
/// 415 otherwise. It leaves alone the same bodies as [`CompressionLayer`](super::CompressionLayer).
///
/// A request that has a length keeps one, since many servers read nothing without it. So a body in
/// memory is compressed whole, and a stream of known length goes as it is, unless the request has
/// `Transfer-Encoding: chunked` or is for HTTP/2. Other streams are compressed as they go.
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestCompressionLayer {
    pub(super) encoder: Encoder,
    min_size: u64,
    whole_up_to: u64,
}

impl RequestCompressionLayer {
    /// A layer with the algorithm, level and model of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self {
            encoder: Encoder::new(config.into()),
            min_size: DEFAULT_MIN_SIZE,
            whole_up_to: DEFAULT_WHOLE_UP_TO,
        }
    }

    /// Leaves alone bodies that are known to be shorter than this. The default is 48 bytes.
    pub fn min_size(self, bytes: u64) -> Self {
        Self { min_size: bytes, ..self }
    }

    /// The longest body to compress whole, which the service's `call` does without yielding. A
    /// longer one counts as a stream. The default is 16 MiB.
    pub fn whole_up_to(self, bytes: u64) -> Self {
        Self { whole_up_to: bytes, ..self }
    }

    pub(super) fn leaves_alone(&self, request: &Parts, body: &impl http_body::Body) -> bool {
        body.is_end_stream()
            || length::known(&request.headers, body).is_some_and(|len| len < self.min_size)
            // Clients send no body of unknown length with these.
            || [Method::GET, Method::HEAD, Method::CONNECT].contains(&request.method)
            || request.headers.contains_key(UPGRADE)
            || request.headers.contains_key(CONTENT_RANGE)
            || policy::is_exempt(&request.headers, &request.extensions)
    }

    pub(super) fn compress<B: http_body::Body>(&self, request: &mut Parts, body: B) -> Body<B> {
        if self.leaves_alone(request, &body) {
            return Body::plain(body);
        }
        let len = length::known(&request.headers, &body);
        let can_stream = can_stream(request, len);
        let pool = self.encoder.pool(Shape::of(&request.headers, len));
        let in_memory =
            body.size_hint().exact().filter(|&exact| self.compresses_whole(request, exact));
        let mut body = Body::plain(body);
        if let Some(len) = in_memory.filter(|_| in_memory == len) {
            let mut ahead = body.into_ahead();
            // The service puts no bound on a body's error, so here it cannot be boxed as itself.
            ahead.gather(&mut Context::from_waker(Waker::noop()), len, |_| Error::Truncated.into());
            if ahead.len() == len
                && let Ok(coded) = trial::compress_whole(pool, &ahead.data)
            {
                self.mark_whole(request, coded.len());
                return trial::with_coded_data(ahead, coded);
            }
            body = Body::ahead(ahead);
        }
        let body = body.held_to(len);
        if !can_stream {
            return body;
        }
        headers::mark_encoded(&mut request.headers, self.encoder.token.clone());
        body.coded(Coding::compressing(pool, None))
    }

    pub(super) fn compresses_whole(&self, request: &Parts, len: u64) -> bool {
        len <= self.whole_up_to && !asks_for_chunks(request)
    }

    pub(super) fn mark_whole(&self, request: &mut Parts, coded_len: usize) {
        headers::mark_encoded(&mut request.headers, self.encoder.token.clone());
        request.headers.insert(CONTENT_LENGTH, coded_len.into());
    }
}

fn asks_for_chunks(request: &Parts) -> bool {
    request.version >= Version::HTTP_11 && length::wants_chunks(&request.headers)
}

/// Whether a body can go with no length, at no more risk than it had. A server may read nothing of
/// a chunked one, and hyper sends nothing of it to a server that has answered in HTTP/1.0.
fn can_stream(request: &Parts, len: Option<u64>) -> bool {
    request.version >= Version::HTTP_2
        || asks_for_chunks(request)
        || request.version == Version::HTTP_11 && len.is_none()
}

impl<S> Layer<S> for RequestCompressionLayer {
    type Service = RequestCompression<S>;

    fn layer(&self, inner: S) -> RequestCompression<S> {
        RequestCompression { inner, layer: self.clone() }
    }
}

/// The service that [`RequestCompressionLayer`] makes.
#[derive(Clone, Debug)]
pub struct RequestCompression<S> {
    inner: S,
    layer: RequestCompressionLayer,
}

impl<S> RequestCompression<S> {
    /// Wraps `inner` as [`RequestCompressionLayer::new`] would.
    pub fn new(inner: S, config: impl Into<Config>) -> Self {
        Self { inner, layer: RequestCompressionLayer::new(config) }
    }

    service_methods!();
}

impl<S, In> Service<Request<In>> for RequestCompression<S>
where
    S: Service<Request<Body<In>>>,
    In: http_body::Body,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> S::Future {
        let (mut parts, body) = request.into_parts();
        let body = self.layer.compress(&mut parts, body);
        self.inner.call(Request::from_parts(parts, body))
    }
}
