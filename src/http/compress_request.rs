//! Compressing requests, on a client.

use std::{
    collections::VecDeque,
    future::poll_fn,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{
    Method, Request, Version,
    header::{CONTENT_LENGTH, CONTENT_RANGE, UPGRADE},
    request::Parts,
};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    ahead::Ahead,
    body::{Body, BoxError},
    coding::Coding,
    encoders::{Encoder, Shape},
    headers, length,
    policy::{self, DEFAULT_MIN_SIZE},
    switches::service_methods,
    trial::{Finding, Terms, Trial},
};
use crate::{
    Config, Error, Result,
    runtime::{
        Direction, Fallback, Meter, Transport, poll_thread_turn,
        step::{self, Timed},
    },
    wire::Stats,
};

const DEFAULT_WHOLE_UP_TO: u64 = 16 << 20;

/// Compresses request bodies with one coding.
///
/// HTTP has no way to ask a server first, so use this layer only with a server that is known to
/// read the coding, and to hold the model if there is one. Otherwise a
/// [`RequestDecompressionLayer`](super::RequestDecompressionLayer) answers 415.
///
/// It leaves alone GET, HEAD, CONNECT and upgrade requests, and requests with the headers, media
/// types or [`NoCompression`](super::NoCompression) mark that exempt a response from
/// [`CompressionLayer`](super::CompressionLayer).
///
/// Many servers read nothing of a chunked body, so an HTTP/1 request never loses its
/// `Content-Length`. A body in memory is compressed whole, and gets a new length. A stream of known
/// length is sent uncompressed, unless the request has `Transfer-Encoding: chunked` or its version
/// is HTTP/2. Other streams are compressed as they are sent.
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestCompressionLayer {
    pub(super) config: Config,
    pub(super) encoder: Encoder,
    meter: Meter,
    min_size: u64,
    whole_up_to: u64,
}

impl RequestCompressionLayer {
    /// A layer with the algorithm, level and model of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self {
            meter: Meter::shared(Transport::Http, Direction::Sent, config.naming),
            encoder: Encoder::new(config.clone()),
            config,
            min_size: DEFAULT_MIN_SIZE,
            whole_up_to: DEFAULT_WHOLE_UP_TO,
        }
    }

    /// Leaves alone bodies that are known to be shorter than this. The default is 48 bytes.
    pub fn min_size(self, bytes: u64) -> Self {
        Self { min_size: bytes, ..self }
    }

    /// The longest body to compress whole. A longer body is treated as a stream of known length.
    /// The default is 16 MiB.
    ///
    /// The service's `call` blocks its thread while it compresses a whole body, so for long bodies
    /// see [`compress_async`](Self::compress_async).
    pub fn whole_up_to(self, bytes: u64) -> Self {
        Self { whole_up_to: bytes, ..self }
    }

    /// Totals for the bodies that this layer and its clones have compressed.
    pub fn sent(&self) -> Stats {
        self.meter.totals()
    }

    /// Compresses one request as the layer would, but moves the work for a long body to tokio's
    /// blocking pool. You may send the result through a client with or without the layer, and it is
    /// not compressed twice.
    ///
    /// The layer itself cannot use the blocking pool, because its `call` must pass the request on
    /// at once, with the compressed length.
    pub async fn compress_async<B>(&self, request: Request<B>) -> Request<Body<B>>
    where
        B: http_body::Body<Error: Into<BoxError>>,
    {
        let (mut parts, body) = request.into_parts();
        let body = match self.plan(&parts, &body) {
            Plan::Whole(len) => {
                let mut ahead = Body::plain(body).into_ahead();
                ahead.gather(&mut Context::from_waker(Waker::noop()), len, Into::into);
                self.compress_gathered(&mut parts, ahead, len).await
            }
            plan => self.follow(plan, &mut parts, body),
        };
        parts.extensions.insert(Decided);
        Request::from_parts(parts, body)
    }

    /// Compresses a body of `len` bytes whole, if all of it has been read `ahead`.
    pub(super) async fn compress_gathered<B>(
        &self,
        request: &mut Parts,
        ahead: Ahead<B>,
        len: u64,
    ) -> Body<B> {
        let coded = self.compress_whole(&self.encoder, request, &ahead.data, len, u64::MAX).await;
        self.whole_or_streamed(request, ahead, len, coded)
    }

    /// Decides what to do with a body, and counts one that goes as it is.
    pub(super) fn plan(&self, request: &Parts, body: &impl http_body::Body) -> Plan {
        let len = length::known(&request.headers, body);
        // Clients send no body of unknown length with these.
        if body.is_end_stream()
            || request.extensions.get::<Decided>().is_some()
            || [Method::GET, Method::HEAD, Method::CONNECT].contains(&request.method)
        {
            return Plan::LeaveAlone;
        }
        let is_special =
            request.headers.contains_key(UPGRADE) || request.headers.contains_key(CONTENT_RANGE);
        let reason = policy::exemption(&request.headers, &request.extensions)
            .or(is_special.then_some(Fallback::Exempt))
            .or(len.is_some_and(|len| len < self.min_size).then_some(Fallback::TooShort));
        if let Some(reason) = reason {
            self.fall_back(request, reason);
            return Plan::LeaveAlone;
        }
        match len.filter(|&len| self.compresses_whole(request, len)) {
            Some(len) if body.size_hint().exact() == Some(len) => Plan::Whole(len),
            _ => Plan::Stream(len),
        }
    }

    /// Carries out `plan` on this thread.
    pub(super) fn follow<B: http_body::Body>(
        &self,
        plan: Plan,
        request: &mut Parts,
        body: B,
    ) -> Body<B> {
        match plan {
            Plan::LeaveAlone => Body::plain(body),
            Plan::Stream(len) => self.stream(request, Body::plain(body), len),
            Plan::Whole(len) => {
                let mut ahead = Body::plain(body).into_ahead();
                // The service puts no bound on a body's error, so here it cannot be boxed as itself.
                ahead.gather(&mut Context::from_waker(Waker::noop()), len, |_| {
                    Error::Truncated.into()
                });
                let outcome = trial(&self.encoder, &ahead.data, len, u64::MAX)
                    .map(|trial| step::run_here(trial.cost(), || trial.run()));
                let coded =
                    outcome.and_then(|outcome| self.accept(&self.encoder, request, len, outcome));
                self.whole_or_streamed(request, ahead, len, coded)
            }
        }
    }

    /// Compresses `data` and labels `request`, if that is all `len` bytes of its body and gives
    /// fewer than `max_len`. `encoder` is this layer's, or the same with another model.
    pub(super) async fn compress_whole(
        &self,
        encoder: &Encoder,
        request: &mut Parts,
        data: &VecDeque<Bytes>,
        len: u64,
        max_len: u64,
    ) -> Option<Bytes> {
        poll_fn(poll_thread_turn).await;
        let trial = trial(encoder, data, len, max_len)?;
        self.accept(encoder, request, len, step::run(None, trial.cost(), move || trial.run()).await)
    }

    /// Counts a trial, and labels `request` if its body is to go coded.
    fn accept(
        &self,
        encoder: &Encoder,
        request: &mut Parts,
        len: u64,
        (finding, spent): Timed<Finding>,
    ) -> Option<Bytes> {
        let (meter, codec) = (self.meter.named(request.uri.path()), Some(self.encoder.algorithm));
        let Finding::Whole(coded) = finding.inspect_err(|error| meter.error(codec, error)).ok()?
        else {
            meter.time(codec, spent);
            meter.fallback(codec, Fallback::DidNotShrink);
            return None;
        };
        meter.written(self.encoder.algorithm, false, len as usize, coded.len(), spent);
        headers::mark_encoded(&mut request.headers, encoder.token.clone());
        request.headers.insert(CONTENT_LENGTH, coded.len().into());
        Some(coded)
    }

    fn whole_or_streamed<B>(
        &self,
        request: &mut Parts,
        ahead: Ahead<B>,
        len: u64,
        coded: Option<Bytes>,
    ) -> Body<B> {
        match coded {
            Some(coded) => ahead.into_coded(coded),
            None => self.stream(request, Body::ahead(ahead), Some(len)),
        }
    }

    /// Compresses `body` as it goes, unless the request must keep its length.
    pub(super) fn stream<B>(
        &self,
        request: &mut Parts,
        body: Body<B>,
        len: Option<u64>,
    ) -> Body<B> {
        let body = body.held_to(len);
        if !can_stream(request, len) {
            self.fall_back(request, Fallback::Exempt);
            return body;
        }
        let coders = self.encoder.coders(Shape::of(&request.headers, len));
        headers::mark_encoded(&mut request.headers, self.encoder.token.clone());
        body.coded(Coding::compressing(coders, &self.meter.named(request.uri.path()), None))
    }

    pub(super) fn compresses_whole(&self, request: &Parts, len: u64) -> bool {
        len <= self.whole_up_to && !asks_for_chunks(request)
    }

    pub(super) fn fall_back(&self, request: &Parts, reason: Fallback) {
        self.meter.named(request.uri.path()).fallback(None, reason);
    }

    /// Counts a request that is compressed, but not as well as it might be.
    pub(super) fn fall_back_in_codec(&self, request: &Parts, reason: Fallback) {
        self.meter.named(request.uri.path()).fallback(self.encoder.algorithm, reason);
    }
}

/// Marks a request that has been through `compress_async`, so that the layer leaves it uncounted.
#[derive(Clone, Copy)]
struct Decided;

/// What to do with a request's body.
#[derive(Clone, Copy)]
pub(super) enum Plan {
    LeaveAlone,
    /// It is in memory, and has this length.
    Whole(u64),
    /// It is to be compressed as it goes, if the request allows that. Its length may be known.
    Stream(Option<u64>),
}

fn trial(encoder: &Encoder, data: &VecDeque<Bytes>, len: u64, max_len: u64) -> Option<Trial> {
    let is_whole = data.iter().map(|piece| piece.len() as u64).sum::<u64>() == len;
    let coders = is_whole.then(|| encoder.coders(Shape::Known(len)))?;
    Trial::new(coders, data.clone(), Terms::Whole { max_len }).ok()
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
        let body = self.layer.follow(self.layer.plan(&parts, &body), &mut parts, body);
        self.inner.call(Request::from_parts(parts, body))
    }
}
