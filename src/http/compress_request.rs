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
    body::{Body, BoxError},
    coding::Coding,
    encoders::{Encoder, Shape},
    headers, length,
    policy::{self, DEFAULT_MIN_SIZE},
    switches::service_methods,
    trial,
};
use crate::Config;

const DEFAULT_WHOLE_UP_TO: u64 = 16 << 20;

/// Compresses request bodies with one coding.
///
/// HTTP has no way to ask first, so use it only towards a server that is known to read that coding
/// and to hold its model. [`RequestDecompressionLayer`](super::RequestDecompressionLayer) answers
/// 415 otherwise. It leaves alone the same bodies as [`CompressionLayer`](super::CompressionLayer).
///
/// A body that is whole in memory keeps a `Content-Length`, since many servers read nothing
/// without one. Any other is sent in chunks, or over HTTP/1.0, which has none, as it is.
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

    /// Leaves alone bodies in memory that are longer than this. The default is 16 MiB.
    ///
    /// Such a body is compressed in the service's `call`, which cannot yield, to learn its length.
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

    pub(super) fn compress<B>(&self, request: &mut Parts, body: B) -> Body<B>
    where
        B: http_body::Body<Error: Into<BoxError>>,
    {
        if self.leaves_alone(request, &body) {
            return Body::plain(body);
        }
        let (len, exact) = (length::known(&request.headers, &body), body.size_hint().exact());
        let can_chunk = request.version >= Version::HTTP_11;
        let pool = self.encoder.pool(Shape::of(&request.headers, len));
        let mut body = Body::plain(body);
        if let Some(len) = len.filter(|&len| exact == Some(len))
            && !(can_chunk && length::wants_chunks(&request.headers))
        {
            let mut ahead = body.into_ahead();
            let wanted = len.min(self.whole_up_to.saturating_add(1));
            ahead.gather(&mut Context::from_waker(Waker::noop()), wanted);
            if ahead.len() > self.whole_up_to {
                return Body::ahead(ahead);
            }
            if ahead.len() == len
                && let Ok(coded) = trial::compress_whole(pool, &ahead.data)
            {
                self.mark_whole(request, coded.len());
                return trial::with_coded_data(ahead, coded);
            }
            body = Body::ahead(ahead);
        }
        if !can_chunk {
            return body;
        }
        headers::mark_encoded(&mut request.headers, self.encoder.token.clone());
        body.held_to(len).coded(Coding::compressing(pool, None))
    }

    pub(super) fn mark_whole(&self, request: &mut Parts, coded_len: usize) {
        headers::mark_encoded(&mut request.headers, self.encoder.token.clone());
        request.headers.insert(CONTENT_LENGTH, coded_len.into());
    }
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
    In: http_body::Body<Error: Into<BoxError>>,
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
