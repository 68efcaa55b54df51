//! Our codings. Each is envelopes in one algorithm, with one model or none.

use std::{fmt, sync::Arc};

use http::{HeaderMap, HeaderValue};

use super::{frames, headers};
use crate::{
    Algorithm, Config, Model, ModelTag, Result,
    fields::OUR_PREFIX,
    runtime::{Attempt, Packers, Unpackers},
};

/// Every call lists them, and gRPC's libraries refuse headers of over 8 KiB.
const MAX_MODELS: usize = 8;

pub(super) struct Coding {
    pub(super) token: HeaderValue,
    packers: Packers,
    unpackers: Unpackers,
}

impl Coding {
    /// `None` if the algorithm of `config` cannot use `model`.
    fn new(mut config: Config, model: Option<&Model>) -> Option<Self> {
        let mut token = format!("{OUR_PREFIX}{}", config.algorithm());
        // Which codings to read is settled by name, and a client reads its own to send it again.
        (config.model, config.accepted, config.accepted_algorithms) = (None, Vec::new(), None);
        config.is_labelled = true;
        if let Some(model) = model {
            config = config.model(model.clone()).ok()?;
            token = format!("{token}-{}", model.id().prefix(ModelTag::STREAM_DIGITS));
        }
        let (token, packers) = (token.try_into().ok()?, Packers::new(config));
        Some(Self { token, packers, unpackers: Unpackers::default() })
    }

    pub(super) fn config(&self) -> &Config {
        self.packers.config()
    }

    /// The most work that [`recode`](Self::recode) can be.
    pub(super) fn cost(&self, message: &[u8], attempt: Option<Attempt>) -> usize {
        match attempt {
            Some(attempt) => attempt.cost(message, self.config().model.iter()),
            None => self.packers.cost(message.len()),
        }
    }

    /// Appends `message` behind its prefix, opened if there is an `attempt` to make, and else packed.
    pub(super) fn recode(
        &self,
        message: &[u8],
        attempt: Option<Attempt>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (config, start) = (self.config(), out.len());
        if let Some(attempt) = attempt {
            return frames::put(frames::PLAIN, out, |out| {
                self.unpackers.unpack(message, config, config.model.iter(), attempt, out)
            });
        }
        let packed = frames::put(frames::COMPRESSED, out, |out| self.packers.pack(message, out));
        if packed.is_err() || out.len() - start >= frames::Prefix::LEN + message.len() {
            out.truncate(start);
            frames::put_plain(message, out);
        }
        Ok(())
    }
}

/// Some of the codings that a layer writes, as a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Choices(pub(super) u16);

impl Choices {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(u16::MAX);

    /// Whether the layer's own first choice is among them.
    pub(super) fn has_first(self) -> bool {
        self.0 & 1 == 1
    }

    pub(super) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

const _: () = assert!(MAX_MODELS + 1 < u16::BITS as usize);

/// What one layer reads and writes.
pub(super) struct Codings {
    /// The best first.
    written: Vec<Arc<Coding>>,
    read: Vec<Arc<Coding>>,
    /// Those that it reads, for `grpc-accept-encoding`.
    pub(super) offer: Option<HeaderValue>,
    /// What may be written to a peer that makes the same offer, as most do.
    for_same_offer: Choices,
}

impl Codings {
    /// Writes the algorithm of `config`. Unless that names the algorithms to read, this reads its
    /// own and those that every build has, so that peers need not agree on one.
    pub(super) fn new(config: &Config) -> Self {
        let own = config.model.as_ref();
        let others = config.accepted.iter().rev().filter(|&model| Some(model) != own);
        let models = own.into_iter().chain(others).take(MAX_MODELS).map(Some).chain([None]);
        let in_algorithm = |config: Config| {
            models.clone().filter_map(move |model| Coding::new(config.clone(), model).map(Arc::new))
        };

        let written: Vec<_> = in_algorithm(config.clone()).collect();
        let is_read = |algorithm: Algorithm| match config.accepted_algorithms {
            Some(accepted) => accepted.contains(algorithm),
            None => algorithm == config.algorithm() || algorithm.spec().traits().is_universal,
        };
        let other_algorithms = Algorithm::ALL
            .iter()
            .filter(|&&algorithm| algorithm != config.algorithm() && is_read(algorithm))
            .flat_map(|&algorithm| in_algorithm(config.for_algorithm(algorithm)));
        let own_algorithm = written.iter().filter(|_| is_read(config.algorithm())).cloned();
        let read: Vec<_> = own_algorithm.chain(other_algorithms).collect();
        let tokens = read.iter().map(|coding| coding.token.as_bytes());
        let offer = HeaderValue::from_bytes(&Vec::from_iter(tokens).join(&b',')).ok();
        let for_same_offer =
            Choices(if is_read(config.algorithm()) { (1 << written.len()) - 1 } else { 0 });
        Self { written, read, offer: offer.filter(|offer| !offer.is_empty()), for_same_offer }
    }

    /// The coding that `headers` give for their body, if it is one of these.
    pub(super) fn of_body(&self, headers: &HeaderMap) -> Option<&Arc<Coding>> {
        let token = headers::coding(headers)?;
        self.read.iter().find(|coding| coding.token == token)
    }

    /// Whether `token` names a model for an algorithm that is read.
    pub(super) fn lacks_only_the_model(&self, token: &[u8]) -> bool {
        let without_model = token.len().checked_sub(1 + usize::from(ModelTag::STREAM_DIGITS));
        without_model.is_some_and(|len| self.read.iter().any(|coding| coding.token == token[..len]))
    }

    /// What may be written to the sender of `headers`, or `None` if it offers nothing of ours.
    pub(super) fn offered_in(&self, headers: &HeaderMap) -> Option<Choices> {
        let lines = headers.get_all(headers::ACCEPT_ENCODING);
        if self.offer.as_ref().is_some_and(|offer| lines.iter().eq([offer])) {
            return Some(self.for_same_offer);
        }
        let bit = |token: &[u8]| {
            let index = self.written.iter().position(|coding| coding.token == token);
            index.map_or(0, |index| 1 << index)
        };
        let ours = headers::offers(headers).filter(|token| headers::is_ours(token));
        ours.map(bit).reduce(|bits, bit| bits | bit).map(Choices)
    }

    pub(super) fn best(&self, choices: Choices) -> Option<&Arc<Coding>> {
        self.written.get(choices.0.trailing_zeros() as usize)
    }
}

impl fmt::Debug for Codings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Codings").field(&self.offer).finish()
    }
}
