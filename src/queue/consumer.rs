//! Opening payloads.

use std::{
    fmt, io,
    sync::{Arc, Mutex},
    time::Duration,
};

use super::{
    Cause, MAX_IDLE, Message, ModelStore, UnpackError,
    cache::{Cache, CacheSettings},
    lock,
    store::{DEFAULT_TIMEOUT, Store},
};
use crate::{
    Config, Error, Model, ModelTag, Result,
    wire::{self, Decompressors},
};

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
    idle: Mutex<Vec<Decompressors>>,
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

    /// How many fetched models to keep, the least recently used going first. The default is 16.
    pub fn max_models(mut self, count: usize) -> Self {
        self.cache.max_models = count.max(1);
        self
    }

    /// The largest model to fetch. The default is [`Model::DEFAULT_MAX_LEN`].
    pub fn max_model_len(mut self, bytes: usize) -> Self {
        self.cache.max_model_len = bytes;
        self
    }

    /// How long to wait for the store. The default is 10 seconds.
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
            idle: Mutex::default(),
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
            max_models: 16,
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

    /// Tries with the models in hand.
    pub(super) fn unpack_now<M: Message>(&self, message: M) -> Result<M, (M, Error)> {
        let is_envelope = match message.is_marked() {
            Some(is_marked) if is_marked || self.0.marked => is_marked,
            _ => wire::is_envelope(message.payload()),
        };
        if !is_envelope {
            return Ok(message);
        }
        let fetched =
            wire::model_of(message.payload()).and_then(|(tag, _)| self.0.cache.as_ref()?.get(tag));
        self.open(message, fetched.as_deref().unwrap_or_default())
    }

    /// A failed check calls for a look in the store too: another model may have the same tag.
    pub(super) async fn unpack_after_fetch<M: Message>(
        &self,
        message: M,
        error: Error,
    ) -> Result<M, UnpackError<M>> {
        let (Some((tag, algorithm)), Some(cache)) =
            (wire::model_of(message.payload()), &self.0.cache)
        else {
            return Err(failure(message, error, None));
        };
        let answer = cache.refresh(tag, algorithm).await;
        self.open(message, &answer.models)
            .map_err(|(message, error)| failure(message, error, answer.failure.clone()))
    }

    fn open<M: Message>(&self, mut message: M, fetched: &[Model]) -> Result<M, (M, Error)> {
        let Inner { config, idle, .. } = &*self.0;
        let (mut decompressors, mut payload) = (lock(idle).pop().unwrap_or_default(), Vec::new());
        let models = |tag: ModelTag| config.models_tagged(tag).chain(fetched);
        let opened =
            decompressors.open(message.payload(), models, config.max_message, &mut payload);
        let mut idle = lock(idle);
        if idle.len() < MAX_IDLE {
            idle.push(decompressors);
        }
        drop(idle);
        if let Err(error) = opened {
            return Err((message, error));
        }
        message.set_payload(wire::hand_out(&mut payload));
        message.set_marked(false);
        Ok(message)
    }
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
