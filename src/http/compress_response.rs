//! Compressing responses, on a server.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::{Request, Response, response::Parts};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{
    body::{Body, BoxError},
    negotiate::{Asked, Negotiator, Settings},
    policy::DEFAULT_MIN_SIZE,
    switches::{self, CompressionLevel, service_methods, switches},
    undecided::{OnTrial, Responding},
};
use crate::{Config, Model, config::Naming, store::SharedModels, wire::Stats};

const DEFAULT_PREDICT_UP_TO: u64 = 16 << 10;

/// Compresses responses with the best coding that the client accepts.
///
/// The default order is `tw-predict`, `zstd`, `br`, `gzip` and `deflate`, with `tw-predict` last
/// for a body that is known to be over 16 KiB. The layer leaves alone empty and partial responses,
/// gRPC, media that is compressed already, a body in memory that would not shrink, and responses
/// with any `Content-Encoding`, `Cache-Control: no-transform` or a digest header.
///
/// A response that holds both a secret and text that an attacker chooses leaks the secret through
/// its compressed size (BREACH). Mark such a response with [`NoCompression`](super::NoCompression).
///
/// ```
/// use tightwire::{Algorithm, Config, http::CompressionLayer};
///
/// let layer = CompressionLayer::new()
///     .codings([Config::new(Algorithm::Zstd).level(6)?, Config::new(Algorithm::Gzip)])
///     .min_size(256)
///     .compress_when(|response| response.status.is_success());
/// # Ok::<(), tightwire::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CompressionLayer(Arc<Negotiator>);

impl CompressionLayer {
    /// A layer with `predict` and the standard codings in this build, at their default levels.
    pub fn new() -> Self {
        Self(Arc::new(Negotiator::new(Settings {
            codings: switches::usual().map(Config::new).collect(),
            codings_are_chosen: false,
            quality: CompressionLevel::Default,
            model: None,
            shared: None,
            #[cfg(feature = "zstd")]
            offer: None,
            min_size: DEFAULT_MIN_SIZE,
            predict_up_to: DEFAULT_PREDICT_UP_TO,
            predicate: None,
            naming: Naming::default(),
        })))
    }

    fn change(self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = self.0.settings.clone();
        change(&mut settings);
        Self(Arc::new(Negotiator::new(settings)))
    }

    /// Uses only these codings, each at the level in its [`Config`]. Their order breaks ties
    /// between codings to which a client gives the same weight.
    pub fn codings(self, codings: impl IntoIterator<Item: Into<Config>>) -> Self {
        self.change(|settings| {
            settings.codings = codings.into_iter().map(Into::into).collect();
            settings.codings_are_chosen = true;
        })
    }

    switches!();

    fn switch(self, name: &str, enable: bool) -> Self {
        self.change(|settings| {
            switches::switch(&mut settings.codings, Config::algorithm, name, enable)
        })
    }

    /// Sets the level of every standard coding, in place of the one in its [`Config`].
    pub fn quality(self, quality: CompressionLevel) -> Self {
        self.change(|settings| settings.quality = quality)
    }

    /// Leaves alone bodies that are known to be shorter than this. The default is 48 bytes.
    pub fn min_size(self, bytes: u64) -> Self {
        self.change(|settings| settings.min_size = bytes)
    }

    /// Makes `predict` and `shape` the last choice for bodies that are known to be longer than
    /// this, on which they save too little for the extra time that they take. The default is
    /// 16 KiB.
    pub fn predict_up_to(self, bytes: u64) -> Self {
        self.change(|settings| settings.predict_up_to = bytes)
    }

    /// Compresses only responses for which `predicate` is true. The built-in rules still apply.
    pub fn compress_when(self, predicate: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        self.change(|settings| settings.predicate = Some(Arc::new(predicate)))
    }

    /// Sets the label `name` on metrics and log events, as [`Config::name`](crate::Config::name)
    /// does.
    pub fn name(self, name: &'static str) -> Self {
        self.change(|settings| settings.naming = Naming::Fixed(name))
    }

    /// Takes the label `name` from each request's path, as
    /// [`Config::name_by`](crate::Config::name_by) does.
    pub fn name_by(self, name_of: fn(&str) -> &'static str) -> Self {
        self.change(|settings| settings.naming = Naming::By(name_of))
    }

    /// Totals for the bodies that this layer and its clones have compressed. Changing a setting
    /// makes a new layer, whose totals start from zero.
    pub fn sent(&self) -> Stats {
        self.0.meter.totals()
    }

    /// Uses `model` in the `tw-` codings, for clients that say that they hold it. Other clients get
    /// the same codings without the model.
    pub fn model(self, model: Model) -> Self {
        self.change(|settings| settings.model = Some(model))
    }

    /// Trains models on the responses that are sent in a `tw-` coding, are in memory, and are at
    /// most 64 KiB long. A model is used for a client once that client's
    /// [`DecompressionLayer`](super::DecompressionLayer::shared_models) has fetched the model from
    /// the same store. These models are never served to browsers.
    pub fn shared_models(self, models: &SharedModels) -> Self {
        self.change(|settings| settings.shared = Some(models.clone()))
    }

    /// Offers the sample messages in `model` to browsers as a compression dictionary (RFC 9842),
    /// for the URLs that match `pattern`, such as `"/api/*"`. A browser that holds the dictionary
    /// gets `dcz` in place of `zstd`.
    ///
    /// The layer serves the dictionary at [`dictionary_path`](Self::dictionary_path), and links to
    /// it from HTML responses. **Anyone can then read the messages that the model was trained on.**
    ///
    /// # Errors
    ///
    /// If `pattern` is empty or is not printable ASCII.
    #[cfg(feature = "zstd")]
    pub fn dictionary(self, model: Model, pattern: &str) -> crate::Result<Self> {
        let offer = super::dcz::Offer::new(model, pattern)?;
        Ok(self.change(|settings| settings.offer = Some(offer)))
    }

    /// Where the [`dictionary`](Self::dictionary) is served. Requests for it must reach the layer.
    #[cfg(feature = "zstd")]
    pub fn dictionary_path(&self) -> Option<&str> {
        self.0.settings.offer.as_ref().map(|offer| &offer.path[..])
    }
}

impl Default for CompressionLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for CompressionLayer {
    type Service = Compression<S>;

    fn layer(&self, inner: S) -> Compression<S> {
        Compression { inner, layer: self.clone() }
    }
}

/// The service that [`CompressionLayer`] makes.
#[derive(Clone, Debug)]
pub struct Compression<S> {
    inner: S,
    layer: CompressionLayer,
}

impl<S> Compression<S> {
    /// Wraps `inner` as [`CompressionLayer::new`] would.
    pub fn new(inner: S) -> Self {
        Self { inner, layer: CompressionLayer::new() }
    }

    service_methods!(and switches);

    /// As [`CompressionLayer::quality`].
    pub fn quality(self, quality: CompressionLevel) -> Self {
        Self { layer: self.layer.quality(quality), ..self }
    }

    /// As [`CompressionLayer::compress_when`].
    pub fn compress_when(self, predicate: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        Self { layer: self.layer.compress_when(predicate), ..self }
    }
}

impl<S, In, Out> Service<Request<In>> for Compression<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
    Out: http_body::Body<Error: Into<BoxError>>,
{
    type Response = Response<Body<Out>>;
    type Error = S::Error;
    type Future = CompressionFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<In>) -> Self::Future {
        let negotiator = self.layer.0.clone();
        let asked = negotiator.note(&mut request);
        let inner = (!negotiator.asks_for_dictionary(&request)).then(|| self.inner.call(request));
        CompressionFuture { inner, on_trial: None, asked, negotiator }
    }
}

pin_project! {
    /// The response of a [`Compression`].
    #[derive(Debug)]
    pub struct CompressionFuture<F> {
        // `None` when the layer answers with its dictionary.
        #[pin]
        inner: Option<F>,
        on_trial: Option<Box<OnTrial>>,
        asked: Asked,
        negotiator: Arc<Negotiator>,
    }
}

impl<F, Out, E> Future for CompressionFuture<F>
where
    F: Future<Output = Result<Response<Out>, E>>,
    Out: http_body::Body<Error: Into<BoxError>>,
{
    type Output = Result<Response<Body<Out>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let on_trial = match this.on_trial {
            Some(on_trial) => on_trial,
            slot => {
                let response = match this.inner.as_pin_mut() {
                    Some(inner) => ready!(inner.poll(cx))?.map(Body::plain),
                    None => this.negotiator.dictionary(this.asked),
                };
                match this.negotiator.respond(cx, this.asked, response) {
                    Responding::Ready(response) => return Poll::Ready(Ok(response)),
                    Responding::OnTrial(on_trial) => slot.insert(on_trial),
                }
            }
        };
        let response = ready!(on_trial.poll(cx, this.asked, this.negotiator.meter_for(this.asked)));
        response.map_or(Poll::Pending, |response| Poll::Ready(Ok(response)))
    }
}
