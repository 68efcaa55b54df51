//! One of our codings: an algorithm with one model or none, and with or without state.

use std::sync::Arc;

use http::HeaderValue;

use super::frames;
use crate::{
    Config, Model, Result,
    algorithm::{Mode, Params, STEP_LEN},
    fields::CodingName,
    runtime::{Attempt, Packers, Unpackers},
    store::Fetched,
    wire::Packer,
};

/// Codes messages that each stand alone, for any number of calls.
pub(super) struct Envelopes {
    pub(super) name: CodingName,
    pub(super) token: HeaderValue,
    packers: Packers,
    unpackers: Arc<Unpackers>,
}

impl Envelopes {
    /// In the algorithm and model of `config`.
    pub(super) fn new(config: Config) -> Arc<Self> {
        Self::with_unpackers(config, Arc::default())
    }

    /// `None` if the algorithm of `config` cannot use `model`.
    pub(super) fn with_model(config: &Config, model: Option<&Model>) -> Option<Arc<Self>> {
        let mut without = config.clone();
        (without.model, without.accepted) = (None, Vec::new());
        model.into_iter().cloned().try_fold(without, Config::model).ok().map(Self::new)
    }

    /// For reading with a model from the store, which keeps the decompressors made for it.
    pub(super) fn of_fetched(config: &Config, fetched: &Fetched) -> Option<Arc<Self>> {
        let config = config.clone().with_only_model(fetched.model.clone()).ok()?;
        Some(Self::with_unpackers(config, fetched.unpackers.clone()))
    }

    fn with_unpackers(mut config: Config, unpackers: Arc<Unpackers>) -> Arc<Self> {
        // Which codings to read is settled by name, and a client reads its own to send it again.
        (config.accepted_algorithms, config.is_labelled) = (None, true);
        let name = CodingName::of(&config);
        Arc::new(Self { name, token: name.to_token(), packers: Packers::new(config), unpackers })
    }

    pub(super) fn config(&self) -> &Config {
        self.packers.config()
    }

    pub(super) fn packing_cost(&self, len: usize) -> usize {
        self.packers.cost(len)
    }

    /// Appends an envelope of `message`, which is stored if it `is_secret` or cannot be shrunk.
    pub(super) fn pack(&self, message: &[u8], is_secret: bool, out: &mut Vec<u8>) -> Result<()> {
        if is_secret || self.packers.pack(message, out).is_err() {
            return Packer::new(self.config()).store(message, out);
        }
        Ok(())
    }

    /// The most work that [`open`](Self::open) can be.
    pub(super) fn opening_cost(&self, envelope: &[u8], attempt: Attempt) -> usize {
        attempt.cost(envelope, self.config().model.iter())
    }

    /// Appends the message in `envelope` behind its prefix.
    pub(super) fn open(&self, envelope: &[u8], attempt: Attempt, out: &mut Vec<u8>) -> Result<()> {
        let config = self.config();
        frames::put(frames::PLAIN, out, |out| {
            self.unpackers.unpack(envelope, config, config.model.iter(), attempt, out)
        })
    }
}

/// The coding of one body.
#[derive(Clone)]
pub(super) struct Coding {
    pub(super) envelopes: Arc<Envelopes>,
    /// The size of the tables, as in [`CodingName`], if the messages share state.
    pub(super) stream_size_log: Option<u8>,
}

impl Coding {
    pub(super) fn name(&self) -> CodingName {
        CodingName { stream_size_log: self.stream_size_log, ..self.envelopes.name }
    }

    pub(super) fn token(&self) -> HeaderValue {
        match self.stream_size_log {
            Some(_) => self.name().to_token(),
            None => self.envelopes.token.clone(),
        }
    }

    /// The settings that its name stands for, if it has state.
    pub(super) fn stream_config(&self) -> Option<Config> {
        let size_log = self.stream_size_log?;
        // Only checks can tell that a proxy has changed a stream, so these are never without.
        let mut config = self.envelopes.config().clone().checks(true).max_total(u64::MAX);
        config.size_log = Some(size_log);
        // A reader has judged the size by the name, and a client reads its own to send it again.
        Some(config.max_memory(usize::MAX))
    }

    /// What a stream's reader holds between messages: its tables, and the buffer of a frame.
    pub(super) fn reader_memory(&self) -> usize {
        let spec = self.envelopes.name.algorithm.spec();
        let tables = self.stream_size_log.and_then(|size_log| spec.reader_memory(size_log));
        tables.unwrap_or(0) + STEP_LEN
    }

    /// What a stream's writer holds. At high levels, the standard codings have far larger tables to
    /// search in than their readers have.
    pub(super) fn writer_memory(&self) -> usize {
        let tables = self.stream_config().map_or(0, |config| {
            // Reading a model's sample is work, and takes no memory of the stream's own.
            let params = Params { primer: None, ..config.params(Mode::Stream) };
            config.algorithm().spec().writer_setup_len(&params)
        });
        self.reader_memory().max(tables + STEP_LEN)
    }
}
