//! Choosing a response's coding.

use std::{borrow::Cow, fmt, sync::Arc};

use http::{
    HeaderMap, HeaderName, Method, Request, Uri, Version,
    header::{ACCEPT_ENCODING, IF_NONE_MATCH, IF_RANGE},
    response::Parts,
};

#[cfg(feature = "zstd")]
use super::dcz;
use super::{
    accept::Accepted,
    encoders::{Encoder, Shape},
    headers, shared,
    switches::CompressionLevel,
    validators,
};
use crate::{
    Config, Model,
    config::Naming,
    runtime::{ConnectionId, Direction, Fallback, Flow, Flows, Meter, Transport},
    store::{Sender, SharedModels},
};

pub(super) type Predicate = Arc<dyn Fn(&Parts) -> bool + Send + Sync>;

/// What the user has asked of a [`CompressionLayer`](super::CompressionLayer).
#[derive(Clone)]
pub(super) struct Settings {
    /// The most preferred first.
    pub(super) codings: Vec<Config>,
    /// Whether the user has listed them.
    pub(super) codings_are_chosen: bool,
    pub(super) quality: CompressionLevel,
    pub(super) model: Option<Model>,
    pub(super) shared: Option<SharedModels>,
    #[cfg(feature = "zstd")]
    pub(super) offer: Option<dcz::Offer>,
    pub(super) min_size: u64,
    pub(super) predict_up_to: u64,
    pub(super) predicate: Option<Predicate>,
    pub(super) naming: Naming,
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("codings", &self.codings).finish_non_exhaustive()
    }
}

/// What a client must have shown to get a coding.
#[derive(Debug)]
enum Needs {
    Nothing,
    /// This model's identity.
    Model(String),
    #[cfg(feature = "zstd")]
    Dictionary,
}

#[derive(Debug)]
struct Candidate {
    encoder: Encoder,
    needs: Needs,
    /// Whether a client that gets this has missed the same codec with a model.
    lacks_model: bool,
    sender: Option<Arc<Sender<Encoder>>>,
}

#[derive(Debug)]
pub(super) struct Negotiator {
    pub(super) settings: Settings,
    /// The most preferred first.
    candidates: Vec<Candidate>,
    pub(super) meter: Meter,
    flows: Flows,
}

/// What is kept of a request until its response is ready.
#[derive(Debug)]
pub(super) struct Asked {
    pub(super) method: Method,
    pub(super) headers: HeaderMap,
    /// Kept only for models from a store, whose groups go by its path.
    pub(super) uri: Option<Uri>,
    /// The meter for its path, if that has a name of its own.
    named_meter: Option<Meter>,
    /// Its connection, if other requests are known to share that.
    pub(super) flow: Option<Arc<Flow>>,
}

pub(super) struct Choice<'a> {
    pub(super) encoder: &'a Encoder,
    /// The client refuses a plain body.
    pub(super) is_forced: bool,
    /// The client does not hold the model that this codec would have used.
    pub(super) lacks_model: bool,
    /// Where this codec gets models from a store, if it does.
    pub(super) sender: Option<&'a Sender<Encoder>>,
}

impl Negotiator {
    pub(super) fn new(settings: Settings) -> Self {
        let mut candidates = Vec::new();
        // A Skrót model is of no use to anything else, so it offers its codec on purpose.
        let for_model = (settings.model.iter())
            .filter(|model| !settings.codings_are_chosen && model.primer().skrot_base().is_some())
            .map(|model| Config::new(model.primer().algorithm()));
        for config in settings.codings.iter().cloned().chain(for_model) {
            let algorithm = config.algorithm();
            let mut plain = settings.quality.apply(config.clone());
            plain.model = None;
            let model = config
                .model
                .as_ref()
                .or(settings.model.as_ref().filter(|_| !headers::is_standard(algorithm)));
            let modelled = model.and_then(|model| plain.clone().model(model.clone()).ok());
            let sender = settings.shared.as_ref().and_then(|models| {
                shared::sender(models, "http-responses", modelled.as_ref().unwrap_or(&plain))
            });
            let mut lacks_model = false;
            let mut add = |encoder, needs| {
                let needs_model = matches!(needs, Needs::Model(_));
                candidates.push(Candidate { encoder, needs, lacks_model, sender: sender.clone() });
                lacks_model |= needs_model;
            };
            #[cfg(feature = "zstd")]
            if let Some(offer) = settings.offer.as_ref().filter(|_| algorithm == dcz::ALGORITHM) {
                add(offer.dictionary.encoder(plain.clone()), Needs::Dictionary);
            }
            if let Some((model, modelled)) = model.zip(modelled) {
                add(Encoder::new(modelled), Needs::Model(model.id().to_string()));
            }
            add(Encoder::new(plain), Needs::Nothing);
        }
        let meter = Meter::shared(Transport::Http, Direction::Sent, settings.naming);
        Self { settings, candidates, meter, flows: Flows::default() }
    }

    /// Keeps what the response will need, and puts the preconditions in the application's terms.
    pub(super) fn note<B>(&self, request: &mut Request<B>) -> Asked {
        // One pass over a request's few fields is quicker than hashing each name that is wanted.
        let mut headers = HeaderMap::new();
        for (name, value) in request.headers().iter().filter(|(name, _)| self.needs_field(name)) {
            headers.append(name, value.clone());
        }
        validators::unmark(request.headers_mut());
        validators::drop_unsafe_range(request.headers_mut(), || {
            self.choose(&headers, &HeaderMap::new(), Shape::Unknown).is_ok()
        });
        let named_meter = match self.meter.named(request.uri().path()) {
            Cow::Borrowed(_) => None,
            Cow::Owned(meter) => Some(meter),
        };
        let is_multiplexed = request.version() >= Version::HTTP_2;
        let connection = is_multiplexed.then(|| ConnectionId::of(request.extensions())).flatten();
        let flow = connection.map(|connection| self.flows.of(Some(connection)));
        let uri = self.settings.shared.as_ref().map(|_| request.uri().clone());
        Asked { method: request.method().clone(), headers, uri, named_meter, flow }
    }

    pub(super) fn meter_for<'a>(&'a self, asked: &'a Asked) -> &'a Meter {
        asked.named_meter.as_ref().unwrap_or(&self.meter)
    }

    fn needs_field(&self, name: &HeaderName) -> bool {
        #[cfg(feature = "zstd")]
        if self.settings.offer.is_some()
            && [dcz::AVAILABLE, dcz::FETCH_SITE, dcz::FETCH_MODE, http::header::ORIGIN]
                .contains(name)
        {
            return true;
        }
        matches!(*name, ACCEPT_ENCODING | IF_NONE_MATCH | IF_RANGE) || name == headers::MODEL
    }

    #[cfg_attr(not(feature = "zstd"), allow(unused_variables, reason = "there is no dictionary"))]
    pub(super) fn asks_for_dictionary<B>(&self, request: &Request<B>) -> bool {
        #[cfg(feature = "zstd")]
        if let Some(offer) = &self.settings.offer {
            return [Method::GET, Method::HEAD].contains(request.method())
                && request.uri().path() == offer.path;
        }
        false
    }

    pub(super) fn add_vary(&self, response: &mut HeaderMap) {
        headers::add_vary(response, "accept-encoding");
        for candidate in &self.candidates {
            match candidate.needs {
                Needs::Nothing => {}
                Needs::Model(_) => headers::add_vary(response, "tightwire-model"),
                #[cfg(feature = "zstd")]
                Needs::Dictionary => headers::add_vary(response, "available-dictionary"),
            }
        }
    }

    /// The client's weights decide, and our order breaks ties. If it accepts nothing that we have,
    /// it gets the body as it is, as RFC 9110 allows (section 12.4.1).
    #[cfg_attr(
        not(feature = "zstd"),
        allow(unused_variables, reason = "only dcz reads the response")
    )]
    pub(super) fn choose(
        &self,
        request: &HeaderMap,
        response: &HeaderMap,
        shape: Shape,
    ) -> Result<Choice<'_>, Fallback> {
        let accepted = Accepted::parse(request);
        let identity = accepted.identity();
        let is_forced = identity == Some(0);
        if matches!(shape, Shape::Known(len) if len < self.settings.min_size) && !is_forced {
            return Err(Fallback::TooShort);
        }
        let is_large = matches!(shape, Shape::Known(len) if len > self.settings.predict_up_to);
        let rank = |Candidate { encoder, needs, .. }: &Candidate| {
            let weight = if encoder.is_standard {
                accepted.named_or_any(&encoder.token)
            } else {
                accepted.named(&encoder.token)
            };
            let weight = weight.filter(|&weight| weight > 0 && weight >= identity.unwrap_or(0))?;
            let qualifies = match needs {
                Needs::Nothing => true,
                Needs::Model(id) => headers::has_element(request, headers::MODEL, id),
                #[cfg(feature = "zstd")]
                Needs::Dictionary => self
                    .settings
                    .offer
                    .as_ref()
                    .is_some_and(|offer| offer.is_usable(request, response)),
            };
            let traits = encoder.algorithm.spec().traits();
            let goes_last = traits.is_for_short_input && is_large
                || traits.is_large_when_idle && shape == Shape::Events;
            qualifies.then_some((weight, !goes_last))
        };
        // The last of equals wins, hence the reversal.
        let ranked = self
            .candidates
            .iter()
            .rev()
            .filter_map(|candidate| Some((rank(candidate)?, candidate)));
        let (_, best) = ranked.max_by_key(|&(rank, _)| rank).ok_or(Fallback::NoLayer)?;
        Ok(Choice {
            encoder: &best.encoder,
            is_forced,
            lacks_model: best.lacks_model,
            sender: best.sender.as_deref(),
        })
    }
}
