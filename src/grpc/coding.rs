//! Our codings. Each is envelopes in one algorithm, with one model or none.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use http::{HeaderMap, HeaderValue};

use super::{frames, headers};
use crate::{
    Algorithm, Config, Model, ModelTag, Result,
    fields::OUR_PREFIX,
    sync::Idle,
    wire::{Packer, Unpacker},
};

/// Every call lists them, and gRPC's libraries refuse headers of over 8 KiB.
const MAX_MODELS: usize = 8;

pub(super) struct Coding {
    pub(super) token: HeaderValue,
    config: Config,
    prepared: OnceLock<()>,
    packers: Idle<Packer>,
    unpackers: Idle<Unpacker>,
}

impl Coding {
    /// `None` if the algorithm of `config` cannot use `model`.
    fn new(mut config: Config, model: Option<&Model>) -> Option<Self> {
        let mut token = format!("{OUR_PREFIX}{}", config.algorithm());
        (config.model, config.accepted, config.is_labelled) = (None, Vec::new(), true);
        if let Some(model) = model {
            config = config.model(model.clone()).ok()?;
            token = format!("{token}-{}", model.id().prefix(ModelTag::STREAM_DIGITS));
        }
        let token = token.try_into().ok()?;
        let (prepared, packers, unpackers) = Default::default();
        Some(Self { token, config, prepared, packers, unpackers })
    }

    /// Whether the model's tables are yet to be derived, which is too slow for a runtime's thread.
    pub(super) fn is_cold(&self) -> bool {
        self.config.model.is_some() && self.prepared.get().is_none()
    }

    pub(super) fn prepare(&self) {
        if let Some(model) = &self.config.model {
            self.prepared.get_or_init(|| self.config.algorithm().spec().prepare(model.primer()));
        }
    }

    pub(super) fn max_message(&self) -> usize {
        self.config.max_message
    }

    /// Appends `message` behind its prefix: as an envelope if that is shorter, and else as it is.
    pub(super) fn pack(&self, message: &[u8], out: &mut Vec<u8>) {
        let mut packer = self.packers.take().unwrap_or_else(|| Packer::new(&self.config));
        let start = out.len();
        let packed = frames::put(frames::COMPRESSED, out, |out| packer.pack(message, out));
        self.packers.keep(packer);
        if packed.is_err() || out.len() - start >= frames::Prefix::LEN + message.len() {
            out.truncate(start);
            frames::put_plain(message, out);
        }
    }

    /// Appends the message in `envelope` behind its prefix.
    pub(super) fn unpack(&self, envelope: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let mut unpacker = self.unpackers.take().unwrap_or_else(|| Unpacker::new(&self.config));
        let unpacked =
            frames::put(frames::PLAIN, out, |out| unpacker.unpack_up_to(envelope, max_len, out));
        self.unpackers.keep(unpacker);
        unpacked
    }
}

/// Some of the codings that a layer writes, as a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Choices(pub(super) u16);

impl Choices {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(u16::MAX);

    pub(super) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

const _: () = assert!(MAX_MODELS < u16::BITS as usize);

/// What one layer reads and writes.
pub(super) struct Codings {
    /// The best first.
    written: Vec<Arc<Coding>>,
    only_read: Vec<Arc<Coding>>,
    /// All of them, for `grpc-accept-encoding`.
    pub(super) offer: Option<HeaderValue>,
}

impl Codings {
    /// Writes the algorithm of `config`. Also reads `predict` and `quick`, which every build has,
    /// so that peers need not agree on one.
    pub(super) fn new(config: &Config) -> Self {
        let own = config.model.as_ref();
        let others = config.accepted.iter().rev().filter(|&model| Some(model) != own);
        let models = own.into_iter().chain(others).take(MAX_MODELS).map(Some).chain([None]);
        let in_algorithm = |config: Config| {
            models.clone().filter_map(move |model| Coding::new(config.clone(), model).map(Arc::new))
        };

        let written: Vec<_> = in_algorithm(config.clone()).collect();
        let only_read: Vec<_> = [Algorithm::Predict, Algorithm::Quick]
            .into_iter()
            .filter(|&algorithm| algorithm != config.algorithm())
            .flat_map(|algorithm| in_algorithm(config.for_algorithm(algorithm)))
            .collect();
        let tokens = written.iter().chain(&only_read).map(|coding| coding.token.as_bytes());
        let offer = HeaderValue::from_bytes(&Vec::from_iter(tokens).join(&b',')).ok();
        Self { written, only_read, offer }
    }

    /// The coding that `headers` give for their body, if it is one of these.
    pub(super) fn of_body(&self, headers: &HeaderMap) -> Option<&Arc<Coding>> {
        let token = headers::coding(headers)?;
        self.written.iter().chain(&self.only_read).find(|coding| coding.token == token)
    }

    /// What may be written to the sender of `headers`, or `None` if it offers nothing of ours.
    pub(super) fn offered_in(&self, headers: &HeaderMap) -> Option<Choices> {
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
