//! The codings that one layer reads and writes, apart from those with models from a store.

use std::{fmt, sync::Arc};

use http::{HeaderMap, HeaderValue};

use super::{coding::Envelopes, headers, offer::Offer};
use crate::{
    Algorithm, Config,
    fields::{self, CodingName},
    store::Fetched,
};

/// Every call lists them, and gRPC's libraries refuse headers of over 8 KiB.
const MAX_MODELS: usize = 8;

#[derive(Clone)]
pub(super) struct Codings {
    algorithm: Algorithm,
    /// The best first.
    written: Vec<Arc<Envelopes>>,
    read: Vec<Arc<Envelopes>>,
    /// For each algorithm whose stateful streams are read, the largest of those.
    streams: Vec<CodingName>,
    /// The size of the stateful streams that are written, if any are.
    pub(super) stream_size_log: Option<u8>,
    /// All that is read, for `grpc-accept-encoding`.
    list: Option<HeaderValue>,
    /// What a peer with the same list offers, as most do.
    same_offer: Offer,
}

impl Codings {
    /// Writes the algorithm of `config`. Unless that names the algorithms to read, this reads its
    /// own and those that every build has, so that peers need not agree on one.
    pub(super) fn new(config: &Config, has_state: bool) -> Self {
        let (algorithm, own) = (config.algorithm(), config.model.as_ref());
        let others = config.accepted.iter().rev().filter(|&model| Some(model) != own);
        let models = own.into_iter().chain(others).take(MAX_MODELS).map(Some).chain([None]);
        let in_algorithm = |config: Config| {
            models.clone().filter_map(move |model| Envelopes::with_model(&config, model))
        };

        let written: Vec<_> = in_algorithm(config.clone()).collect();
        let is_read = |other: Algorithm| match config.accepted_algorithms {
            Some(accepted) => accepted.contains(other),
            None => other == algorithm || other.spec().traits().is_universal,
        };
        let other_algorithms = Algorithm::ALL
            .iter()
            .filter(|&&other| other != algorithm && is_read(other))
            .flat_map(|&other| in_algorithm(with_same_memory(config, other)));
        let own_algorithm = written.iter().filter(|_| is_read(algorithm)).cloned();
        let read: Vec<_> = own_algorithm.chain(other_algorithms).collect();

        let without_models = read.iter().filter(|read| has_state && read.name.model.is_none());
        let streams: Vec<_> = without_models.filter_map(|read| stream_of(read.config())).collect();
        let names = || read.iter().map(|read| read.name).chain(streams.iter().copied());
        Self {
            algorithm,
            stream_size_log: has_state.then(|| config.size_log()),
            list: list_of(names()),
            same_offer: Offer::new(algorithm, names()),
            written,
            read,
            streams,
        }
    }

    /// What this side reads, with the models from a store that a call has `fetched`.
    pub(super) fn list(&self, fetched: &[Fetched], with_streams: bool) -> Option<HeaderValue> {
        if fetched.is_empty() && with_streams {
            return self.list.clone();
        }
        let given = self.read.iter().map(|read| read.name);
        let streams = self.streams.iter().copied().filter(|_| with_streams);
        list_of(given.chain(streams).chain(fetched.iter().map(|fetched| fetched.name)))
    }

    /// The name of the coding of a body, if it is one of ours. Most are known, and need no parsing.
    pub(super) fn name_in(&self, headers: &HeaderMap) -> Option<CodingName> {
        let token = headers::coding(headers)?;
        let known = self.read.iter().find(|read| read.token == token);
        known.map(|read| read.name).or_else(|| CodingName::parse(token))
    }

    /// The envelopes of `name`, if this side was given its model or it has none.
    pub(super) fn find(&self, name: CodingName) -> Option<&Arc<Envelopes>> {
        self.read.iter().find(|read| read.name == name.without_state())
    }

    /// The envelopes of `name`'s algorithm with no model, if this side reads that algorithm, and a
    /// stream of that size where `name` has one.
    pub(super) fn find_without_model(&self, name: CodingName) -> Option<&Arc<Envelopes>> {
        let fits = |stream: &CodingName| {
            stream.algorithm == name.algorithm && name.stream_size_log <= stream.stream_size_log
        };
        let reads_state = name.stream_size_log.is_none() || self.streams.iter().any(fits);
        self.find(CodingName { model: None, ..name }).filter(|_| reads_state)
    }

    /// What the sender of `headers` offers, or `None` if it lists nothing of ours.
    pub(super) fn offered_in(&self, headers: &HeaderMap) -> Option<Offer> {
        let lines = headers.get_all(headers::ACCEPT_ENCODING);
        if self.list.as_ref().is_some_and(|list| lines.iter().eq([list])) {
            return Some(self.same_offer.clone());
        }
        let mut ours = headers::offers(headers).filter(|token| headers::is_ours(token)).peekable();
        ours.peek()?;
        Some(Offer::new(self.algorithm, ours.filter_map(CodingName::parse)))
    }

    /// The offer of a peer that reads all that this side writes.
    pub(super) fn full_offer(&self) -> Offer {
        let mut offer = Offer::new(self.algorithm, self.written.iter().map(|written| written.name));
        offer.stream_size_log = self.stream_size_log;
        offer
    }

    pub(super) fn best(&self, offer: &Offer) -> Option<&Arc<Envelopes>> {
        self.written.iter().find(|written| offer.covers(written.name))
    }
}

/// `config` for another algorithm, whose streams are held to the size that the user has chosen.
fn with_same_memory(config: &Config, algorithm: Algorithm) -> Config {
    let mut other = config.for_algorithm(algorithm);
    let sizes = algorithm.spec().size_logs().map(|sizes| sizes.range.into_inner());
    other.size_log = config.size_log.zip(sizes).map(|(size, (min, max))| size.clamp(min, max));
    other
}

/// The largest stateful stream that `config` reads, unless its `max_memory` rules that out.
fn stream_of(config: &Config) -> Option<CodingName> {
    let name = CodingName { stream_size_log: Some(config.size_log()), ..CodingName::of(config) };
    let memory = config.algorithm().spec().reader_memory(config.size_log())?;
    (memory <= config.budget().memory).then_some(name)
}

fn list_of(names: impl Iterator<Item = CodingName>) -> Option<HeaderValue> {
    let list = fields::join(names, ",");
    (!list.is_empty()).then_some(list)
}

impl fmt::Debug for Codings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Codings").field(&self.list).finish()
    }
}
