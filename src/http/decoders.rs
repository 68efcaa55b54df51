//! The content codings that a layer reads.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderMap, HeaderName, HeaderValue};

use super::{
    body::Body,
    coders::Coders,
    coding::{Coding, Served},
    headers, length, switches,
};
use crate::{
    Algorithm, Config, Model,
    fields::{self, CodingName},
    runtime::{Coder, Direction, Meter, Stage, Transport},
    store::{Fetched, SharedModels},
    wire::ByteDecompressor,
};

/// Codings on one body. Each multiplies what a small request can expand to.
const MAX_DEPTH: usize = 2;
/// The largest window of any standard coding, which is brotli's.
const DEFAULT_MAX_MEMORY: usize = 16 << 20;

/// What the user has asked of a decompressing layer.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    algorithms: Vec<Algorithm>,
    /// Limits and models.
    pub(super) config: Config,
    pub(super) shared: Option<SharedModels>,
}

impl Default for Reading {
    fn default() -> Self {
        Self {
            algorithms: Algorithm::ALL.to_vec(),
            config: Config::default().max_memory(DEFAULT_MAX_MEMORY),
            shared: None,
        }
    }
}

#[derive(Debug)]
pub(super) struct Decoders {
    pub(super) reading: Reading,
    pub(super) meter: Meter,
    codings: Vec<(HeaderValue, Arc<Coders>)>,
    /// What to say in `Accept-Encoding`.
    pub(super) offer: HeaderValue,
    /// The fields that tell a server of our models.
    pub(super) holdings: Vec<(HeaderName, HeaderValue)>,
}

impl Decoders {
    pub(super) fn new(reading: Reading) -> Arc<Self> {
        let Reading { algorithms, config, .. } = &reading;
        let (mut codings, mut offered, mut holdings) = (Vec::new(), Vec::new(), Vec::new());
        for &algorithm in algorithms {
            let (is_standard, config) =
                (headers::is_standard(algorithm), config.for_algorithm(algorithm));
            offered.push(headers::token(algorithm, is_standard));
            if is_standard {
                let config = config.clone();
                let coders =
                    Coders::new(move || ByteDecompressor::raw(&config).map(Coder::Decompress));
                codings.push((headers::token(algorithm, true), coders));
            }
            codings.push((headers::token(algorithm, false), stream_decoders(config)));
        }

        if !config.accepted.is_empty() {
            holdings
                .push((headers::MODEL, fields::join(config.accepted.iter().map(Model::id), ", ")));
        }
        #[cfg(feature = "zstd")]
        if let Some(model) =
            config.accepted.last().filter(|_| algorithms.contains(&super::dcz::ALGORITHM))
        {
            let dictionary = super::dcz::Dictionary::new(model.clone());
            offered.push(HeaderValue::from_static(super::dcz::TOKEN));
            codings
                .push((HeaderValue::from_static(super::dcz::TOKEN), dictionary.decoders(config)));
            holdings.push((super::dcz::AVAILABLE, dictionary.announcement));
        }

        let offered: Vec<_> = offered.iter().filter_map(|token| token.to_str().ok()).collect();
        let offer =
            headers::value(if offered.is_empty() { "identity".into() } else { offered.join(", ") });
        let meter = Meter::shared(Transport::Http, Direction::Received, config.naming);
        Arc::new(Self { reading, meter, codings, offer, holdings })
    }

    pub(super) fn with_algorithms(
        &self,
        algorithms: impl IntoIterator<Item = Algorithm>,
    ) -> Arc<Self> {
        Self::new(Reading { algorithms: algorithms.into_iter().collect(), ..self.reading.clone() })
    }

    pub(super) fn with_switch(&self, name: &str, enable: bool) -> Arc<Self> {
        let mut algorithms = self.reading.algorithms.clone();
        switches::switch(&mut algorithms, |&algorithm| algorithm, name, enable);
        self.with_algorithms(algorithms)
    }

    pub(super) fn with_config(&self, change: impl FnOnce(Config) -> Config) -> Arc<Self> {
        Self::new(Reading { config: change(self.reading.config.clone()), ..self.reading.clone() })
    }

    pub(super) fn with_shared_models(&self, models: &SharedModels) -> Arc<Self> {
        Self::new(Reading { shared: Some(models.clone()), ..self.reading.clone() })
    }

    /// Whether `name` has a model, which this layer would read if it had that from its store.
    pub(super) fn reads_from_store(&self, name: CodingName) -> bool {
        self.reading.shared.is_some()
            && self.reading.algorithms.contains(&name.algorithm)
            && name.model.is_some()
            && name.stream_size_log.is_none()
    }

    /// The model from the store in `name`. If it is not at hand, it is fetched for later bodies.
    pub(super) fn get_or_fetch(&self, name: CodingName) -> Option<Fetched> {
        self.reading.shared.as_ref().filter(|_| self.reads_from_store(name))?.get_or_fetch(name)
    }

    /// The coders that undo the codings in `headers`, in order, or `None` if any is beyond us. They
    /// also read the models from a store that are `fetched`.
    pub(super) fn plan(&self, headers: &HeaderMap, fetched: &[Fetched]) -> Option<Plan<'_>> {
        let find = |coding| {
            self.with_fetched(coding, fetched).map(Cow::Owned).or_else(|| {
                let found = self.codings.iter().find(|(token, _)| headers::is_token(coding, token));
                found.map(|(_, coders)| Cow::Borrowed(coders))
            })
        };
        let applied: Vec<_> = headers::content_codings(headers)
            .take(MAX_DEPTH + 1)
            .map(find)
            .collect::<Option<_>>()?;
        (applied.len() <= MAX_DEPTH).then_some(Plan(applied))
    }

    /// Coders for one body in `coding`, if that has one of the `fetched` models.
    fn with_fetched(&self, coding: &[u8], fetched: &[Fetched]) -> Option<Arc<Coders>> {
        let found = fetched.iter().find(|model| CodingName::parse(coding) == Some(model.name))?;
        let config = self.reading.config.for_algorithm(found.name.algorithm);
        Some(stream_decoders(config.accept_model(found.model.clone())))
    }
}

/// Coders for our stream container, in the algorithm of `config`.
fn stream_decoders(mut config: Config) -> Arc<Coders> {
    // The token must not be a way in for an algorithm that has been turned off.
    config.is_labelled = true;
    Coders::new(move || Ok(Coder::Decompress(ByteDecompressor::new(&config))))
}

/// The coders for each coding on a body, the first applied first.
pub(super) struct Plan<'a>(Vec<Cow<'a, Arc<Coders>>>);

impl Plan<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn apply<B: http_body::Body>(
        self,
        headers: &mut HeaderMap,
        body: B,
        meter: &Meter,
        served: Option<&Served>,
    ) -> Body<B> {
        if self.is_empty() {
            return Body::plain(body);
        }
        let len = length::declared(headers);
        headers::mark_decoded(headers);
        if body.is_end_stream() && len.unwrap_or(0) == 0 {
            return Body::plain(body);
        }
        let stages: &[_] =
            if self.0.len() > 1 { &[Stage::First, Stage::Last] } else { &[Stage::Only] };
        let undo = |body: Body<B>, (coders, &stage): (&Cow<'_, _>, _)| {
            body.coded(Coding::decompressing(coders, stage, meter, served.cloned()))
        };
        self.0.iter().rev().zip(stages).fold(Body::plain(body).held_to(len), undo)
    }
}
