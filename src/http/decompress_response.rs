//! Advertising codings and decompressing responses, on a client.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::{
    HeaderMap, Method, Request, Response,
    header::{ACCEPT_ENCODING, CONTENT_RANGE, RANGE},
    uri::Authority,
};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{
    body::Body,
    decoders::{Decoders, Reading},
    headers, policy, shared,
    switches::{self, service_methods, switches},
};
use crate::{
    Algorithm, Model, fields,
    runtime::Meter,
    store::{Fetched, ResponseModels, SharedModels},
    wire::Stats,
};

/// Tells servers which codings and models this client has, and decompresses what they send.
///
/// The layer adds no headers to a request that already has `Accept-Encoding` or `Range`. It returns
/// a response unchanged, `Content-Encoding` included, if the response is partial or is in a coding
/// that the layer does not read.
#[derive(Clone, Debug)]
#[must_use]
pub struct DecompressionLayer {
    decoders: Arc<Decoders>,
    response_models: Option<Arc<ResponseModels>>,
}

/// The models from a store that one request has listed, and where it went.
#[derive(Default)]
pub(super) struct Listed {
    /// `None` if the layer has no store, or the request has its own `Accept-Encoding`.
    source: Option<String>,
    pub(super) fetched: Vec<Fetched>,
}

impl fmt::Debug for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listed").field("source", &self.source).finish_non_exhaustive()
    }
}

impl DecompressionLayer {
    /// A layer that offers `tw-predict` and the standard codings in this build.
    pub fn new() -> Self {
        let usual = |algorithm: &Algorithm| switches::usual().any(|usual| usual == *algorithm);
        Self { decoders: Decoders::new(Reading::default()), response_models: None }
            .codings(Algorithm::ALL.iter().copied().filter(usual))
    }

    /// Offers and reads only these codings.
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

    /// The most that one body may decode to. Bodies are decoded in bounded memory, so by default
    /// there is no limit; set one if you collect them.
    pub fn max_body(self, bytes: u64) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.max_total(bytes)), ..self }
    }

    /// The largest window or tables that a compressed body may ask for. The default is 16 MiB.
    pub fn max_memory(self, bytes: usize) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.max_memory(bytes)), ..self }
    }

    /// Sets the label `name` on metrics and log events, as [`Config::name`](crate::Config::name)
    /// does.
    pub fn name(self, name: &'static str) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.name(name)), ..self }
    }

    /// Takes the label `name` from each request's path, as
    /// [`Config::name_by`](crate::Config::name_by) does.
    pub fn name_by(self, name_of: fn(&str) -> &'static str) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.name_by(name_of)), ..self }
    }

    /// Totals for the bodies that this layer and its clones have decompressed. Changing a setting
    /// makes a new layer, whose totals start from zero.
    pub fn received(&self) -> Stats {
        self.decoders.meter.totals()
    }

    pub(super) fn meter_for(&self, path: &str) -> Meter {
        self.decoders.meter.named(path).into_owned()
    }

    /// Tells servers that this client holds `model`, and reads responses that are compressed with
    /// it. Call it once for each model. The last model is also announced as a dictionary for `dcz`.
    pub fn accept_model(self, model: Model) -> Self {
        Self { decoders: self.decoders.with_config(|config| config.accept_model(model)), ..self }
    }

    /// Reads responses that are compressed with models which servers have trained and put in the
    /// same store. See [`CompressionLayer::shared_models`](super::CompressionLayer::shared_models).
    pub fn shared_models(self, models: &SharedModels) -> Self {
        let response_models = Some(Arc::new(ResponseModels::new(models.clone())));
        Self { decoders: self.decoders.with_shared_models(models), response_models }
    }

    /// What [`advertise`](Self::advertise) calls the server and group of a request, if this layer has
    /// a store. `host` is the server's name, if the request's URI has one.
    pub(super) fn source(
        &self,
        host: Option<&str>,
        path: &str,
        request: &HeaderMap,
    ) -> Option<String> {
        Some(self.response_models.as_ref()?.source(headers::host(host, request), path))
    }

    pub(super) fn advertise(&self, source: Option<String>, request: &mut HeaderMap) -> Listed {
        if request.contains_key(RANGE) || request.contains_key(ACCEPT_ENCODING) {
            return Listed::default();
        }
        let models = self.response_models.as_ref().zip(source.as_ref());
        let fetched = models.map(|(models, source)| models.for_request(source)).unwrap_or_default();
        request.insert(ACCEPT_ENCODING, self.decoders.offer.clone());
        shared::add_to_accepted(request, shared::list(&fetched));
        request.extend(self.decoders.holdings.iter().cloned());
        Listed { source, fetched }
    }

    /// Notes the model that a response uses or asks for, to list it in later requests.
    pub(super) fn note_model(&self, listed: &Listed, response: &mut HeaderMap) {
        let (Some(models), Some(source)) = (&self.response_models, &listed.source) else { return };
        let name =
            fields::take_preference(response).or_else(|| shared::coding_with_model(response));
        if let Some(name) = name.filter(|&name| self.decoders.reads_from_store(name)) {
            models.note(source, name);
        }
    }

    pub(super) fn decode<B: http_body::Body>(
        &self,
        method: &Method,
        meter: &Meter,
        fetched: &[Fetched],
        response: Response<B>,
    ) -> Response<Body<B>> {
        let (mut parts, body) = response.into_parts();
        let is_whole = method != Method::HEAD
            && !policy::has_no_whole_body(method, parts.status)
            && !parts.headers.contains_key(CONTENT_RANGE);
        let body = match self.decoders.plan(&parts.headers, fetched).filter(|_| is_whole) {
            Some(plan) => plan.apply(&mut parts.headers, body, meter, None),
            None => Body::plain(body),
        };
        Response::from_parts(parts, body)
    }
}

impl Default for DecompressionLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for DecompressionLayer {
    type Service = Decompression<S>;

    fn layer(&self, inner: S) -> Decompression<S> {
        Decompression { inner, layer: self.clone() }
    }
}

/// The service that [`DecompressionLayer`] makes.
#[derive(Clone, Debug)]
pub struct Decompression<S> {
    inner: S,
    layer: DecompressionLayer,
}

impl<S> Decompression<S> {
    /// Wraps `inner` as [`DecompressionLayer::new`] would.
    pub fn new(inner: S) -> Self {
        Self { inner, layer: DecompressionLayer::new() }
    }

    service_methods!(and switches);
}

impl<S, In, Out> Service<Request<In>> for Decompression<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
    Out: http_body::Body,
{
    type Response = Response<Body<Out>>;
    type Error = S::Error;
    type Future = DecompressionFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<In>) -> Self::Future {
        let (host, path) = (request.uri().authority().map(Authority::as_str), request.uri().path());
        let source = self.layer.source(host, path, request.headers());
        let listed = self.layer.advertise(source, request.headers_mut());
        let method = request.method().clone();
        let meter = self.layer.meter_for(request.uri().path());
        DecompressionFuture {
            inner: self.inner.call(request),
            method,
            meter,
            listed,
            layer: self.layer.clone(),
        }
    }
}

pin_project! {
    /// The response of a [`Decompression`].
    #[derive(Debug)]
    pub struct DecompressionFuture<F> {
        #[pin]
        inner: F,
        method: Method,
        meter: Meter,
        listed: Listed,
        layer: DecompressionLayer,
    }
}

impl<F: Future<Output = Result<Response<Out>, E>>, Out: http_body::Body, E> Future
    for DecompressionFuture<F>
{
    type Output = Result<Response<Body<Out>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let mut response = ready!(this.inner.poll(cx))?;
        this.layer.note_model(this.listed, response.headers_mut());
        Poll::Ready(Ok(this.layer.decode(this.method, this.meter, &this.listed.fetched, response)))
    }
}
