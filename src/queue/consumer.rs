//! Opening payloads.

use std::{fmt, io, sync::Arc, time::Duration};

use super::{
    Cause, Message, ModelStore, UnpackError,
    cache::{Cache, CacheSettings, Capacity, Entry},
    pool::Pool,
    store::{DEFAULT_TIMEOUT, Store},
};
use crate::{Algorithm, Config, Error, Model, ModelTag, Result, wire};

const DEFAULT_CACHE_BYTES: usize = 512 << 20;

/// Opens envelopes, fetching the models that they name, and lets plain messages through.
///
/// It never acknowledges anything, and one bad message does not affect the next. Clones share
/// their models. See the [module](super) for an example.
#[derive(Clone)]
pub struct Consumer(Arc<Inner>);

struct Inner {
    config: Config,
    marked: bool,
    cache: Option<Cache>,
    /// For envelopes that name no fetched model.
    pool: Pool,
}

/// Sets up a [`Consumer`].
#[derive(Debug)]
#[must_use]
pub struct ConsumerBuilder {
    config: Config,
    marked: bool,
    store: Option<Store>,
    cache: CacheSettings,
}

impl ConsumerBuilder {
    /// Fetches unknown models from `store`. The runtime must have its timers enabled.
    pub fn store(mut self, store: impl ModelStore) -> Self {
        self.store = Some(Store::new(store));
        self
    }

    /// Takes only [marked](Message::is_marked) messages for envelopes, if their type has headers.
    /// By default the first byte is enough, which is right for text and JSON but not for binary
    /// payloads.
    pub fn marked(mut self, marked: bool) -> Self {
        self.marked = marked;
        self
    }

    /// How much memory fetched models may hold, with the tables and decompressors made for them.
    /// The least recently used go first, and one always stays. The default is 512 MiB, enough for
    /// 50 of the largest that training makes.
    ///
    /// If models in use do not fit, each is fetched again and again, and `tracing` gets a warning.
    pub fn max_cache_bytes(mut self, bytes: usize) -> Self {
        self.cache.capacity.bytes = bytes;
        self
    }

    /// How many fetched models to keep. By default only [their size](Self::max_cache_bytes) counts.
    pub fn max_models(mut self, count: usize) -> Self {
        self.cache.capacity.models = count;
        self
    }

    /// The largest model to fetch. The default is [`Model::DEFAULT_MAX_LEN`].
    pub fn max_model_len(mut self, bytes: usize) -> Self {
        self.cache.max_model_len = bytes;
        self
    }

    /// How long to wait for each answer from the store. The default is 10 seconds. With this
    /// crate's stores it starts again whenever a part of a model arrives.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.cache.timeout = timeout;
        self
    }

    /// How long an answer from the store stands before the same question is put again. The
    /// default is one second.
    pub fn retry_after(mut self, delay: Duration) -> Self {
        self.cache.retry_after = delay;
        self
    }

    /// The consumer.
    pub fn build(self) -> Consumer {
        let Self { config, marked, store, cache } = self;
        Consumer(Arc::new(Inner {
            config,
            marked,
            cache: store.map(|store| Cache::new(store, cache)),
            pool: Pool::default(),
        }))
    }
}

impl Consumer {
    /// A consumer with the limits and models of `config`, and no store.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::builder(config).build()
    }

    /// Starts from the limits and models of `config`.
    pub fn builder(config: impl Into<Config>) -> ConsumerBuilder {
        let retry_after = Duration::from_secs(1);
        let cache = CacheSettings {
            capacity: Capacity { bytes: DEFAULT_CACHE_BYTES, models: usize::MAX },
            max_model_len: Model::DEFAULT_MAX_LEN,
            timeout: DEFAULT_TIMEOUT,
            retry_after,
        };
        ConsumerBuilder { config: config.into(), marked: false, store: None, cache }
    }

    /// Gives `message` back with its payload opened.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. The error holds the message, untouched.
    pub async fn unpack<M: Message>(&self, message: M) -> Result<M, UnpackError<M>> {
        match self.unpack_now(message) {
            Ok(message) => Ok(message),
            Err((message, error)) => self.unpack_after_fetch(message, error).await,
        }
    }

    /// Whether `message` was sent as an envelope.
    pub(super) fn is_packed(&self, message: &impl Message) -> bool {
        match message.is_marked() {
            Some(is_marked) if is_marked || self.0.marked => is_marked,
            _ => wire::is_envelope(message.payload()),
        }
    }

    /// Tries with the models in hand.
    pub(super) fn unpack_now<M: Message>(&self, mut message: M) -> Result<M, (M, Error)> {
        if !self.is_packed(&message) {
            return Ok(message);
        }
        // A broker that delivers headers only keeps the mark, and drops the envelope.
        if message.payload().is_empty() {
            message.set_marked(false);
            return Ok(message);
        }
        let fetched = self.model_to_fetch(&message).and_then(|(cache, tag, algorithm)| {
            Some(Fetched { entry: cache.get(tag)?, cache, algorithm })
        });
        self.open(message, fetched)
    }

    /// A failed check calls for a look in the store too: another model may have the same tag.
    pub(super) async fn unpack_after_fetch<M: Message>(
        &self,
        message: M,
        error: Error,
    ) -> Result<M, UnpackError<M>> {
        let Some((cache, tag, algorithm)) = self.model_to_fetch(&message) else {
            return Err(failure(message, error, None));
        };
        let answer = cache.refresh(tag, algorithm).await;
        let entry = answer.entry.or_else(|| cache.get(tag));
        self.open(message, entry.map(|entry| Fetched { cache, entry, algorithm }))
            .map_err(|(message, error)| failure(message, error, answer.failure))
    }

    fn model_to_fetch(&self, message: &impl Message) -> Option<(&Cache, ModelTag, Algorithm)> {
        let cache = self.0.cache.as_ref()?;
        wire::model_of(message.payload()).map(|(tag, algorithm)| (cache, tag, algorithm))
    }

    fn open<M: Message>(
        &self,
        mut message: M,
        fetched: Option<Fetched<'_>>,
    ) -> Result<M, (M, Error)> {
        let config = &self.0.config;
        let (pool, more_models) = match &fetched {
            Some(Fetched { entry, .. }) => (&entry.pool, &entry.models[..]),
            None => (&self.0.pool, &[][..]),
        };
        let models = |tag: ModelTag| config.models_tagged(tag).chain(more_models);
        let mut payload = Vec::new();
        let opened = pool.with(|decompressors| {
            decompressors.open(message.payload(), config, models, config.max_message, &mut payload)
        });
        if let Some(Fetched { cache, entry, algorithm }) = fetched {
            // There is no telling how far a damaged envelope got.
            cache.charge(
                &entry,
                algorithm,
                if opened.is_ok() { payload.len() } else { usize::MAX },
            );
        }
        if let Err(error) = opened {
            return Err((message, error));
        }
        message.set_payload(wire::hand_out(&mut payload));
        message.set_marked(false);
        Ok(message)
    }
}

/// The models from the store that an envelope names, and the algorithm that is to use them.
struct Fetched<'a> {
    cache: &'a Cache,
    entry: Arc<Entry>,
    algorithm: Algorithm,
}

fn failure<M: Message>(
    message: M,
    error: Error,
    store_failure: Option<Arc<io::Error>>,
) -> UnpackError<M> {
    let cause = match error {
        Error::MissingModel { model } => {
            let not_found = || Arc::new(io::Error::new(io::ErrorKind::NotFound, "no store has it"));
            Cause::ModelUnavailable { model, reason: store_failure.unwrap_or_else(not_found) }
        }
        error => Cause::Undecodable(error),
    };
    tracing::debug!(topic = message.topic(), %cause, "cannot open a message");
    UnpackError { message, cause }
}

impl fmt::Debug for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer").field("config", &self.0.config).finish_non_exhaustive()
    }
}
