//! The models that peers write with: at hand at once, or else fetched for a later call.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{runtime::Handle, time::sleep};

use super::SharedModels;
use crate::{
    Algorithm, Model, ModelTag,
    fields::CodingName,
    runtime::Unpackers,
    store::{Cache, CacheSettings, Store},
    sync::lock,
};

/// Any peer can name a model. With [`PAUSE_AFTER_MISS`], this bounds the calls to the store that
/// made-up names cause.
const MAX_FETCHES: usize = 8;
/// How long a fetch that has found nothing keeps its place.
const PAUSE_AFTER_MISS: Duration = Duration::from_secs(1);

/// A fetched model, which stays valid for as long as a call keeps this.
#[derive(Clone)]
pub(crate) struct Fetched {
    pub(crate) name: CodingName,
    pub(crate) model: Model,
    pub(crate) unpackers: Arc<Unpackers>,
}

pub(super) struct Receiver {
    cache: Arc<Cache>,
    fetching: Mutex<Vec<ModelTag>>,
}

impl Receiver {
    pub(super) fn new(store: Store) -> Self {
        Self { cache: Cache::new(store, CacheSettings::default()), fetching: Mutex::default() }
    }

    fn start_fetch(self: &Arc<Self>, tag: ModelTag, algorithm: Algorithm) {
        let Ok(runtime) = Handle::try_current() else { return };
        let mut fetching = lock(&self.fetching);
        if fetching.len() < MAX_FETCHES && !fetching.contains(&tag) {
            fetching.push(tag);
            drop(fetching);
            runtime.spawn(Fetch { receiver: self.clone(), tag }.run(algorithm));
        }
    }
}

impl SharedModels {
    /// The model in `name`. If it is not at hand, this starts to fetch it and gives `None`.
    pub(crate) fn get_or_fetch(&self, name: CodingName) -> Option<Fetched> {
        let (tag, cache) = (name.model?, &self.receiver.cache);
        let fetched = cache.get(tag.shortened()).and_then(|entry| {
            let model = entry.models.iter().find(|model| tag.matches(&model.id()))?.clone();
            // A call may hold messages of any length.
            cache.note_use(&entry, name.algorithm, usize::MAX);
            Some(Fetched { name: name.without_state(), model, unpackers: entry.unpackers.clone() })
        });
        if fetched.is_none() {
            self.receiver.start_fetch(tag, name.algorithm);
        }
        fetched
    }
}

/// One place among the fetches, which is given up even if the task is dropped with its runtime.
struct Fetch {
    receiver: Arc<Receiver>,
    tag: ModelTag,
}

impl Fetch {
    async fn run(self, algorithm: Algorithm) {
        let answer = self.receiver.cache.refresh(self.tag.shortened(), algorithm).await;
        if let Some(error) = answer.failure {
            tracing::debug!(model = %self.tag, %error, "cannot fetch a peer's model");
        }
        if answer.entry.is_none() {
            sleep(PAUSE_AFTER_MISS).await;
        }
    }
}

impl Drop for Fetch {
    fn drop(&mut self) {
        lock(&self.receiver.fetching).retain(|&tag| tag != self.tag);
    }
}
