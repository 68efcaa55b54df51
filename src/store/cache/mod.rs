//! A receiver's models: each fetched once, however many messages wait for it.

mod entry;
mod listing;
mod lru;

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    runtime::Handle,
    sync::{Semaphore, watch},
    time::Instant,
};

pub(crate) use self::entry::Entry;
use self::{
    listing::CachedListing,
    lru::{Capacity, Lru},
};
use super::{DEFAULT_TIMEOUT, Progress, Store};
use crate::{Algorithm, Model, ModelTag, sync::lock};

/// The most tags whose lookups are remembered, be they under way or fruitless.
const MAX_LOOKUPS: usize = 256;
const MAX_CONCURRENT_FETCHES: usize = 4;
/// More models with one tag than this are not an accident.
const MAX_MODELS_PER_TAG: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct CacheSettings {
    pub(crate) capacity: Capacity,
    pub(crate) max_model_len: usize,
    pub(crate) timeout: Duration,
    pub(crate) retry_after: Duration,
}

impl Default for CacheSettings {
    fn default() -> Self {
        Self {
            capacity: Capacity { bytes: 512 << 20, models: usize::MAX },
            max_model_len: Model::DEFAULT_MAX_LEN,
            timeout: DEFAULT_TIMEOUT,
            retry_after: Duration::from_secs(1),
        }
    }
}

/// What one lookup of a tag in the store has found.
#[derive(Clone)]
pub(crate) struct Answer {
    at: Instant,
    /// Whether the cache had a model for the tag, so that only others with that tag were sought.
    was_cached: bool,
    /// New models, with any that the tag had before.
    pub(crate) entry: Option<Arc<Entry>>,
    pub(crate) failure: Option<Arc<io::Error>>,
}

/// One lookup of a tag, which all who need the tag share.
type Lookup = watch::Receiver<Option<Answer>>;

pub(crate) struct Cache {
    store: Store,
    settings: CacheSettings,
    models: Mutex<Lru>,
    /// Apart from the models, so that a flood of bad tags cannot evict one. The latest last.
    lookups: Mutex<VecDeque<(ModelTag, Lookup)>>,
    listing: CachedListing,
    fetches: Semaphore,
    /// The progress of all fetches together.
    progress: Progress,
}

impl Cache {
    pub(crate) fn new(store: Store, settings: CacheSettings) -> Arc<Self> {
        Arc::new(Self {
            store,
            settings,
            models: Mutex::new(Lru::new(settings.capacity)),
            lookups: Mutex::default(),
            listing: CachedListing::default(),
            fetches: Semaphore::new(MAX_CONCURRENT_FETCHES),
            progress: Progress::new(),
        })
    }

    /// The cached models for `tag`.
    pub(crate) fn get(&self, tag: ModelTag) -> Option<Arc<Entry>> {
        lock(&self.models).get(tag)
    }

    /// Counts what `algorithm` has built for `entry` in decoding `len` bytes.
    pub(crate) fn note_use(&self, entry: &Entry, algorithm: Algorithm, len: usize) {
        if entry.note_use(algorithm, len) {
            lock(&self.models).evict();
        }
    }

    /// Looks `tag` up in the store, unless that is under way or found nothing a moment ago. What it
    /// finds is made ready for `algorithm`.
    ///
    /// The lookup is a task of its own, so a caller that is paused or dropped holds up no other.
    pub(crate) async fn refresh(self: &Arc<Self>, tag: ModelTag, algorithm: Algorithm) -> Answer {
        let mut lookup = self.join(tag, algorithm);
        let answer = lookup.wait_for(Option::is_some).await.ok().and_then(|answer| answer.clone());
        answer.unwrap_or_else(|| {
            let failure = io::Error::other("the store panicked, or no tokio runtime is running");
            Answer {
                at: Instant::now(),
                was_cached: false,
                entry: None,
                failure: Some(failure.into()),
            }
        })
    }

    fn join(self: &Arc<Self>, tag: ModelTag, algorithm: Algorithm) -> Lookup {
        let is_cached = self.get(tag).is_some();
        let is_current = |lookup: &Lookup| match &*lookup.borrow() {
            Some(answer) => {
                answer.was_cached == is_cached && answer.at.elapsed() < self.settings.retry_after
            }
            // Its task may have died without an answer.
            None => lookup.has_changed().is_ok(),
        };
        let mut lookups = lock(&self.lookups);
        let index = lookups.iter().rposition(|lookup| lookup.0 == tag);
        let earlier = index.and_then(|index| lookups.remove(index)).map(|(_, lookup)| lookup);
        let mut sender = None;
        let lookup = earlier
            .filter(is_current)
            .unwrap_or_else(|| sender.insert(watch::Sender::new(None)).subscribe());
        if lookups.len() == MAX_LOOKUPS {
            lookups.pop_front();
        }
        lookups.push_back((tag, lookup.clone()));
        drop(lookups);
        if let (Some(sender), Ok(runtime)) = (sender, Handle::try_current()) {
            runtime.spawn(self.clone().answer(tag, algorithm, sender));
        }
        lookup
    }

    async fn answer(
        self: Arc<Self>,
        tag: ModelTag,
        algorithm: Algorithm,
        sender: watch::Sender<Option<Answer>>,
    ) {
        let answer = tokio::select! {
            biased;
            // Nobody waits for it, and later lookups have pushed it out of the list.
            () = sender.closed() => return,
            answer = self.look_up(tag, algorithm) => answer,
        };
        if answer.entry.is_some() {
            // From here on only `models` keeps the entry alive.
            lock(&self.lookups).retain(|(other, _)| *other != tag);
        }
        sender.send_replace(Some(answer));
    }

    async fn look_up(&self, tag: ModelTag, algorithm: Algorithm) -> Answer {
        let mut models = self.get(tag).map(|entry| entry.models.clone()).unwrap_or_default();
        let known = models.len();
        let fetch = self.fetch(tag, algorithm, &mut models);
        let failure = self.progress.child().watch(self.settings.timeout, fetch).await.err();
        let entry = (models.len() > known).then(|| Arc::new(Entry::new(models)));
        if let Some(entry) = &entry {
            entry.note_use(algorithm, 0);
            lock(&self.models).insert(tag, entry.clone());
        }
        Answer { at: Instant::now(), was_cached: known > 0, entry, failure: failure.map(Arc::new) }
    }

    /// Adds the other models that match `tag` to `models`.
    async fn fetch(
        &self,
        tag: ModelTag,
        algorithm: Algorithm,
        models: &mut Vec<Model>,
    ) -> io::Result<()> {
        let _turn = Progress::queued(self.fetches.acquire()).await;
        let known: Vec<_> = models.iter().map(Model::id).collect();
        let ids = self.listing.find(&self.store, tag, &known).await?;
        for id in ids.into_iter().take(MAX_MODELS_PER_TAG.saturating_sub(known.len())) {
            models.push(self.store.load(id, algorithm, self.settings.max_model_len).await?);
        }
        Ok(())
    }
}
