//! Opening payloads.

use std::{fmt, future::poll_fn, sync::Arc, time::Duration};

use super::{
    Message, ModelStore, UnpackError,
    opening::{Opener, Started},
};
use crate::{
    Config,
    runtime::poll_thread_turn,
    store::{Cache, CacheSettings, Store},
    wire::{self, Stats},
};

/// Opens envelopes, fetching the models that they name, and lets plain messages through.
///
/// It never acknowledges anything, and one bad message does not affect the next. Clones share
/// their models. See the [module](super) for an example.
#[derive(Clone)]
pub struct Consumer {
    pub(super) opener: Arc<Opener>,
    marked: bool,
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

    /// Treats a message as an envelope only if it is [marked](Message::is_marked) by a header,
    /// provided that its type has headers. By default a consumer goes by the payload's first byte,
    /// which is safe for text and JSON, but can mistake an uncompressed binary payload for an
    /// envelope.
    pub fn marked(mut self, marked: bool) -> Self {
        self.marked = marked;
        self
    }

    /// How much memory fetched models may hold, with the tables and decompressors made for them.
    /// The least recently used models are dropped first, and the last model is kept whatever its
    /// size. The default is 512 MiB, enough for 50 of the largest models that training makes.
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

    /// The largest model to fetch. The default is
    /// [`Model::DEFAULT_MAX_LEN`](crate::Model::DEFAULT_MAX_LEN).
    pub fn max_model_len(mut self, bytes: usize) -> Self {
        self.cache.max_model_len = bytes;
        self
    }

    /// How long to wait for each answer from the store. The default is 10 seconds. With this
    /// crate's stores, the time starts again whenever a part of a model arrives.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.cache.timeout = timeout;
        self
    }

    /// After a fetch has failed or has not found a model, how long to wait before asking the store
    /// for that model again. The default is one second.
    pub fn retry_after(mut self, delay: Duration) -> Self {
        self.cache.retry_after = delay;
        self
    }

    /// The consumer.
    pub fn build(self) -> Consumer {
        let Self { config, marked, store, cache } = self;
        let cache = store.map(|store| Cache::new(store, cache));
        Consumer { opener: Arc::new(Opener::new(config, cache)), marked }
    }
}

impl Consumer {
    /// A consumer with the limits and models of `config`, and no store.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::builder(config).build()
    }

    /// Starts from the limits and models of `config`.
    pub fn builder(config: impl Into<Config>) -> ConsumerBuilder {
        let cache = CacheSettings::default();
        ConsumerBuilder { config: config.into(), marked: false, store: None, cache }
    }

    /// Gives `message` back with its payload opened. It takes turns with other tasks, and leaves a
    /// long message or a model's first use to tokio's blocking pool.
    ///
    /// Dropping this future drops the message. A [`stream`](Self::stream) is cancel safe.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. The error holds the message, untouched.
    pub async fn unpack<M: Message>(&self, message: M) -> Result<M, UnpackError<M>> {
        poll_fn(poll_thread_turn).await;
        match self.start(message) {
            Started::Done(opened) => opened,
            // Boxed, or every message would pay for moving the state of the few that wait.
            Started::Unfinished(opening) => Box::pin(self.opener.finish(opening)).await,
        }
    }

    /// Messages and bytes so far, plain messages included.
    pub fn stats(&self) -> Stats {
        self.opener.meter.totals()
    }

    /// Whether `message` was sent as an envelope.
    pub(super) fn is_packed(&self, message: &impl Message) -> bool {
        match message.is_marked() {
            Some(is_marked) if is_marked || self.marked => is_marked,
            _ => wire::is_envelope(message.payload()),
        }
    }

    /// Does what takes no waiting.
    #[inline]
    pub(super) fn start<M: Message>(&self, mut message: M) -> Started<M> {
        let is_packed = self.is_packed(&message);
        if is_packed && !message.payload().is_empty() {
            return self.opener.start(message);
        }
        // A broker that delivers headers only keeps the mark, and drops the envelope.
        if is_packed {
            message.set_marked(false);
        }
        self.opener.count_plain(&message);
        Started::Done(Ok(message))
    }

    /// Makes this consumer and its clones remember the payloads that they fail to open.
    #[cfg(feature = "nats")]
    pub(super) fn remembering_failures(self) -> Self {
        self.opener.unopened.get_or_init(Default::default);
        self
    }

    /// Whether `payload` is an envelope that this consumer has lately failed to open.
    #[cfg(feature = "nats")]
    pub(super) fn has_failed_on(&self, payload: &[u8]) -> bool {
        wire::is_envelope(payload)
            && self.opener.unopened.get().is_some_and(|set| set.contains(payload))
    }
}

impl fmt::Debug for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer").field("config", &self.opener.config).finish_non_exhaustive()
    }
}
