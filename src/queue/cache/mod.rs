//! A consumer's models: each fetched once, however many messages wait for it.

mod catalogue;
mod entry;
mod held;

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    sync::{OnceCell, Semaphore},
    time::Instant,
};

use self::{catalogue::Catalogue, held::Held};
pub(super) use self::{entry::Entry, held::Capacity};
use super::store::{Progress, Store};
use crate::{Algorithm, Model, ModelTag, sync::lock};

/// Tags that are being looked up, or were looked up in vain.
const MAX_LOOKUPS: usize = 256;
const MAX_CONCURRENT_FETCHES: usize = 4;
/// More models with one tag than this are not an accident.
const MAX_TWINS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct CacheSettings {
    pub(super) capacity: Capacity,
    pub(super) max_model_len: usize,
    pub(super) timeout: Duration,
    pub(super) retry_after: Duration,
}

/// What one question to the store brought.
#[derive(Clone)]
pub(super) struct Answer {
    at: Instant,
    /// Whether the tag had a model already, so that only its twins were asked for.
    was_held: bool,
    /// New models, with any that the tag had before.
    pub(super) entry: Option<Arc<Entry>>,
    pub(super) failure: Option<Arc<io::Error>>,
}

/// One question about a tag, which all who have it share.
type Lookup = Arc<OnceCell<Answer>>;

pub(super) struct Cache {
    store: Store,
    settings: CacheSettings,
    held: Mutex<Held>,
    /// Apart from the models, so that a flood of bad tags cannot push one out. The latest last.
    lookups: Mutex<VecDeque<(ModelTag, Lookup)>>,
    catalogue: Catalogue,
    fetches: Semaphore,
    /// Of all fetches together.
    progress: Progress,
}

impl Cache {
    pub(super) fn new(store: Store, settings: CacheSettings) -> Self {
        Self {
            store,
            settings,
            held: Mutex::new(Held::new(settings.capacity)),
            lookups: Mutex::default(),
            catalogue: Catalogue::default(),
            fetches: Semaphore::new(MAX_CONCURRENT_FETCHES),
            progress: Progress::new(),
        }
    }

    /// The models in hand for `tag`.
    pub(super) fn get(&self, tag: ModelTag) -> Option<Arc<Entry>> {
        lock(&self.held).get(tag)
    }

    /// Counts what `algorithm` has built for `entry` in decoding `len` bytes.
    pub(super) fn charge(&self, entry: &Entry, algorithm: Algorithm, len: usize) {
        if entry.grows_by(algorithm, len) {
            lock(&self.held).make_room();
        }
    }

    /// Asks the store about `tag`, unless that is under way or was done in vain a moment ago. What
    /// it finds is made ready for `algorithm`.
    ///
    /// If the caller that is doing the asking is dropped, another that waits takes over.
    pub(super) async fn refresh(&self, tag: ModelTag, algorithm: Algorithm) -> Answer {
        let lookup = self.join(tag);
        let answer = lookup.get_or_init(|| self.ask(tag, algorithm)).await.clone();
        if answer.entry.is_some() {
            // From here on only `held` keeps the models alive.
            lock(&self.lookups).retain(|(_, other)| !Arc::ptr_eq(other, &lookup));
        }
        answer
    }

    fn join(&self, tag: ModelTag) -> Lookup {
        let is_held = self.get(tag).is_some();
        let mut lookups = lock(&self.lookups);
        let index = lookups.iter().rposition(|lookup| lookup.0 == tag);
        let is_current = |lookup: &Lookup| {
            lookup.get().is_none_or(|answer| {
                answer.was_held == is_held && answer.at.elapsed() < self.settings.retry_after
            })
        };
        let earlier = index.and_then(|index| lookups.remove(index)).map(|(_, lookup)| lookup);
        let lookup = earlier.filter(is_current).unwrap_or_default();
        if lookups.len() == MAX_LOOKUPS {
            lookups.pop_front();
        }
        lookups.push_back((tag, lookup.clone()));
        lookup
    }

    async fn ask(&self, tag: ModelTag, algorithm: Algorithm) -> Answer {
        let mut models = self.get(tag).map(|entry| entry.models.clone()).unwrap_or_default();
        let known = models.len();
        let fetch = self.fetch(tag, algorithm, &mut models);
        let failure = self.progress.member().watch(self.settings.timeout, fetch).await.err();
        if let Some(error) = &failure {
            tracing::warn!(model = %tag, %error, "cannot fetch a model");
        }
        let entry = (models.len() > known).then(|| Arc::new(Entry::new(models)));
        if let Some(entry) = &entry {
            entry.grows_by(algorithm, 0);
            lock(&self.held).insert(tag, entry.clone());
        }
        Answer { at: Instant::now(), was_held: known > 0, entry, failure: failure.map(Arc::new) }
    }

    /// Adds the other models that match `tag` to `models`.
    async fn fetch(
        &self,
        tag: ModelTag,
        algorithm: Algorithm,
        models: &mut Vec<Model>,
    ) -> io::Result<()> {
        let _turn = Progress::in_line(self.fetches.acquire()).await;
        let in_hand: Vec<_> = models.iter().map(Model::id).collect();
        let ids = self.catalogue.find(&self.store, tag, &in_hand).await?;
        for id in ids.into_iter().take(MAX_TWINS.saturating_sub(in_hand.len())) {
            models.push(self.store.load(id, algorithm, self.settings.max_model_len).await?);
        }
        Ok(())
    }
}
