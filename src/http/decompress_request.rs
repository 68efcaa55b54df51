//! Decompressing requests, on a server.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{
    body::Body,
    coding::Verdict,
    decoders::{Decoders, Reading},
    refusal::{self, refusal},
    switches::{service_methods, switches},
};
use crate::{Algorithm, Error, Model};

const DEFAULT_MAX_BODY: u64 = 16 << 20;

/// Decompresses request bodies as the handler reads them.
///
/// | Request | Answer |
/// | --- | --- |
/// | an unknown coding or model, or more than two codings | 415, with `Accept-Encoding` |
/// | over a limit | 413 |
/// | corrupt or cut short | 400 |
///
/// The handler sees an unknown model and the last two as an error in the body, and the layer
/// replaces the status and body of whatever it then answers. Requests with no coding or no body
/// pass through, with no limit.
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestDecompressionLayer {
    decoders: Arc<Decoders>,
    passes_unaccepted: bool,
}

impl RequestDecompressionLayer {
    /// A layer that reads every coding in this build.
    pub fn new() -> Self {
        Self { decoders: Decoders::new(Reading::default()), passes_unaccepted: false }
            .max_body(DEFAULT_MAX_BODY)
    }

    /// Reads only these codings.
    pub fn codings(self, algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        Self { decoders: self.decoders.with_algorithms(algorithms), ..self }
    }

    switches!();

    fn switch(self, name: &str, enable: bool) -> Self {
        Self { decoders: self.decoders.with_switch(name, enable), ..self }
    }

    /// Whether a request in codings that the layer does not read goes to the handler as it is,
    /// `Content-Encoding` included, instead of getting a 415. Off by default.
    pub fn pass_through_unaccepted(self, enable: bool) -> Self {
        Self { passes_unaccepted: enable, ..self }
    }

    /// The most that one body may decode to. The default is 16 MiB.
    pub fn max_body(self, bytes: u64) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.max_total(bytes)), ..self }
    }

    /// The most memory that a body's header may ask for. The default is 16 MiB.
    pub fn max_memory(self, bytes: usize) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.max_memory(bytes)), ..self }
    }

    /// Accepts bodies written with `model`. Call it once for each model that a client may use.
    pub fn accept_model(self, model: Model) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.accept_model(model)), ..self }
    }
}

impl Default for RequestDecompressionLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for RequestDecompressionLayer {
    type Service = RequestDecompression<S>;

    fn layer(&self, inner: S) -> RequestDecompression<S> {
        RequestDecompression { inner, layer: self.clone() }
    }
}

/// The service that [`RequestDecompressionLayer`] makes.
#[derive(Clone, Debug)]
pub struct RequestDecompression<S> {
    inner: S,
    layer: RequestDecompressionLayer,
}

impl<S> RequestDecompression<S> {
    /// Wraps `inner` as [`RequestDecompressionLayer::new`] would.
    pub fn new(inner: S) -> Self {
        Self { inner, layer: RequestDecompressionLayer::new() }
    }

    service_methods!(and switches);

    /// As [`RequestDecompressionLayer::pass_through_unaccepted`].
    pub fn pass_through_unaccepted(self, enable: bool) -> Self {
        Self { layer: self.layer.pass_through_unaccepted(enable), ..self }
    }
}

impl<S, In, Out> Service<Request<In>> for RequestDecompression<S>
where
    S: Service<Request<Body<In>>, Response = Response<Out>>,
    In: http_body::Body,
{
    type Response = Response<Body<Out>>;
    type Error = S::Error;
    type Future = RequestDecompressionFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let RequestDecompressionLayer { decoders, passes_unaccepted } = &self.layer;
        let mut verdict = None;
        let body = match decoders.plan(&parts.headers) {
            Some(plan) if !plan.is_empty() => {
                Some(plan.apply(&mut parts.headers, body, Some(verdict.insert(Verdict::default()))))
            }
            None if !passes_unaccepted => {
                refusal::admit_if_empty(&parts.headers, body, verdict.insert(Verdict::default()))
            }
            _ => Some(Body::plain(body)),
        };
        let inner = body.map(|body| self.inner.call(Request::from_parts(parts, body)));
        RequestDecompressionFuture { inner, verdict, decoders: decoders.clone() }
    }
}

pin_project! {
    /// The response of a [`RequestDecompression`].
    #[derive(Debug)]
    pub struct RequestDecompressionFuture<F> {
        // `None` when the coding is refused outright.
        #[pin]
        inner: Option<F>,
        verdict: Option<Verdict>,
        decoders: Arc<Decoders>,
    }
}

impl<F: Future<Output = Result<Response<Out>, E>>, Out, E> Future
    for RequestDecompressionFuture<F>
{
    type Output = Result<Response<Body<Out>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let offer = &this.decoders.offer;
        let Some(inner) = this.inner.as_pin_mut() else {
            return Poll::Ready(Ok(refusal(&Error::UnknownCoding, None, offer)));
        };
        let answer = ready!(inner.poll(cx));
        Poll::Ready(match this.verdict.as_ref().and_then(|verdict| verdict.get()) {
            Some(error) => Ok(refusal(error, answer.ok(), offer)),
            None => answer.map(|response| response.map(Body::plain)),
        })
    }
}
