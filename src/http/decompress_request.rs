//! Decompressing requests, on a server.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::{HeaderValue, Request, Response, Version, request::Parts};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{
    body::Body,
    coding::Served,
    decoders::{Decoders, Reading},
    refusal::{self, refusal},
    shared,
    switches::{service_methods, switches},
};
use crate::{
    Algorithm, Config, Error, MemoryBudget, Model, fields,
    runtime::{
        CallClaim, ConnectionId, ConnectionLimits, Flow, Flows, OUTPUT_ALLOWANCE, TABLES_ALLOWANCE,
    },
    store::SharedModels,
    wire::Stats,
};

const DEFAULT_MAX_BODY: u64 = 16 << 20;
/// What the requests on one HTTP/2 connection may hold, as a multiple of `max_memory`.
const CONNECTION_MEMORY_FACTOR: usize = 4;

/// Decompresses request bodies as the handler reads them.
///
/// | Request | Answer |
/// | --- | --- |
/// | an unknown coding or model, or more than two codings | 415, with `Accept-Encoding` |
/// | over a limit | 413 |
/// | corrupt or cut short | 400 |
///
/// Most faults show only during decoding. The handler then gets an error from the body, and the
/// layer replaces the status and body of whatever the handler answers. A request with no
/// `Content-Encoding` passes through untouched, and no limit applies to it.
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestDecompressionLayer {
    decoders: Arc<Decoders>,
    flows: Arc<Flows>,
    passes_unaccepted: bool,
}

impl RequestDecompressionLayer {
    /// A layer that reads every coding in this build.
    pub fn new() -> Self {
        Self::around(Decoders::new(Reading::default()), false).max_body(DEFAULT_MAX_BODY)
    }

    fn around(decoders: Arc<Decoders>, passes_unaccepted: bool) -> Self {
        let config = &decoders.reading.config;
        let bound = config.budget().memory.saturating_mul(CONNECTION_MEMORY_FACTOR);
        let limits = ConnectionLimits { bound, allowance: TABLES_ALLOWANCE + OUTPUT_ALLOWANCE };
        let flows = Arc::new(Flows::bounded(config, limits));
        Self { decoders, flows, passes_unaccepted }
    }

    fn with_config(self, change: impl FnOnce(Config) -> Config) -> Self {
        Self::around(self.decoders.with_config(change), self.passes_unaccepted)
    }

    /// What ties the body of `request` to its connection, and to the answer.
    fn serve(&self, request: &Parts) -> Served {
        let shares_window = request.version >= Version::HTTP_2;
        let flow = match shares_window {
            true => Some(self.flows.of(ConnectionId::of(&request.extensions))),
            false => Flow::of_reader(&self.decoders.reading.config),
        };
        Served {
            claim: flow.as_ref().map(CallClaim::new),
            flow,
            shares_window,
            ..Served::default()
        }
    }

    /// Reads only these codings.
    pub fn codings(self, algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        Self { decoders: self.decoders.with_algorithms(algorithms), ..self }
    }

    /// Another name for [`codings`](Self::codings), to match
    /// [`Config::accept_only`](crate::Config::accept_only).
    pub fn accept_only(self, algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        self.codings(algorithms)
    }

    switches!();

    fn switch(self, name: &str, enable: bool) -> Self {
        Self { decoders: self.decoders.with_switch(name, enable), ..self }
    }

    /// Whether a request in a coding that the layer does not read goes to the handler unchanged,
    /// `Content-Encoding` included, instead of getting a 415. Off by default. A `tw-` coding that
    /// names a model which the layer lacks gets a 415 in either case.
    pub fn pass_through_unaccepted(self, enable: bool) -> Self {
        Self { passes_unaccepted: enable, ..self }
    }

    /// The most that one body may decode to. The default is 16 MiB.
    pub fn max_body(self, bytes: u64) -> Self {
        self.with_config(|config| config.max_total(bytes))
    }

    /// The largest window or tables that a compressed body may ask for. The default is 16 MiB. The
    /// requests on one HTTP/2 connection may together hold four times this, and further requests
    /// wait.
    pub fn max_memory(self, bytes: usize) -> Self {
        self.with_config(|config| config.max_memory(bytes))
    }

    /// Makes a request wait while the readers that share `budget` have used it up, as
    /// [`Config::memory_budget`] does.
    pub fn memory_budget(self, budget: MemoryBudget) -> Self {
        self.with_config(|config| config.memory_budget(budget))
    }

    /// Sets the label `name` on metrics and log events, as [`Config::name`](crate::Config::name)
    /// does.
    pub fn name(self, name: &'static str) -> Self {
        self.with_config(|config| config.name(name))
    }

    /// Takes the label `name` from each request's path, as
    /// [`Config::name_by`](crate::Config::name_by) does.
    pub fn name_by(self, name_of: fn(&str) -> &'static str) -> Self {
        self.with_config(|config| config.name_by(name_of))
    }

    /// Totals for the bodies that this layer and its clones have decompressed. Changing a setting
    /// makes a new layer, whose totals start from zero.
    pub fn received(&self) -> Stats {
        self.decoders.meter.totals()
    }

    /// Accepts bodies written with `model`. Call it once for each model that a client may use.
    pub fn accept_model(self, model: Model) -> Self {
        self.with_config(|config| config.accept_model(model))
    }

    /// Accepts bodies written with the models that clients have trained and put in the same store.
    /// See [`RequestCompressionLayer::shared_models`](super::RequestCompressionLayer::shared_models).
    pub fn shared_models(self, models: &SharedModels) -> Self {
        Self { decoders: self.decoders.with_shared_models(models), ..self }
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
        let RequestDecompressionLayer { decoders, passes_unaccepted, .. } = &self.layer;
        let (meter, mut served) = (decoders.meter.named(parts.uri.path()), None);
        let named = shared::coding_with_model(&parts.headers);
        let preferred = decoders
            .reading
            .shared
            .as_ref()
            .and_then(|_| fields::take_preference(&mut parts.headers));
        let wanted = named.into_iter().chain(preferred);
        let fetched = Vec::from_iter(wanted.filter_map(|name| decoders.get_or_fetch(name)));
        let body = match decoders.plan(&parts.headers, &fetched) {
            Some(plan) if !plan.is_empty() => {
                let served = served.insert(self.layer.serve(&parts));
                Some(plan.apply(&mut parts.headers, body, &meter, Some(served)))
            }
            // Its client counts on a refusal, and then sends it again without the model.
            None if named.is_some() => None,
            None if !passes_unaccepted => refusal::admit_if_empty(
                &parts.headers,
                body,
                &meter,
                served.insert(Served::default()),
            ),
            _ => Some(Body::plain(body)),
        };
        // A model that is still to be fetched is no error. The client counts the fallback.
        if body.is_none() && !named.is_some_and(|name| decoders.reads_from_store(name)) {
            meter.error(None, &Error::UnknownCoding);
        }
        let inner = body.map(|body| self.inner.call(Request::from_parts(parts, body)));
        RequestDecompressionFuture {
            inner,
            served,
            models: shared::list(&fetched),
            decoders: decoders.clone(),
        }
    }
}

pin_project! {
    /// The response of a [`RequestDecompression`].
    #[derive(Debug)]
    pub struct RequestDecompressionFuture<F> {
        // `None` when the coding is refused outright.
        #[pin]
        inner: Option<F>,
        served: Option<Served>,
        // For `Accept-Encoding`, to tell the client that its model has been fetched.
        models: Option<HeaderValue>,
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
        let served = this.served.take();
        let mut response = match served.as_ref().and_then(|served| served.error.get()) {
            Some(error) => refusal(error, answer.ok(), offer),
            None => {
                let claim = served.and_then(|served| served.claim).filter(CallClaim::is_in_use);
                answer?.map(|body| Body::plain(body).holding(claim))
            }
        };
        shared::add_to_accepted(response.headers_mut(), this.models.take());
        Poll::Ready(Ok(response))
    }
}
