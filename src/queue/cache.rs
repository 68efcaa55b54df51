//! A consumer's models: each fetched once, however many messages wait for it.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    sync::{OnceCell, Semaphore},
    time::{Instant, timeout},
};

use super::{lock, store::Store};
use crate::{Algorithm, Model, ModelTag};

/// Tags that are being looked up, or were looked up in vain.
const MAX_MISSES: usize = 256;
const MAX_CONCURRENT_FETCHES: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct CacheSettings {
    pub(super) max_models: usize,
    pub(super) max_model_len: usize,
    pub(super) timeout: Duration,
    pub(super) retry_after: Duration,
}

/// What one question to the store brought.
#[derive(Debug)]
pub(super) struct Answer {
    at: Instant,
    pub(super) models: Arc<[Model]>,
    pub(super) failure: Option<Arc<io::Error>>,
}

/// One question about a tag, which all who have it share.
#[derive(Debug)]
struct Lookup {
    tag: ModelTag,
    /// From earlier answers. They serve while this one is awaited.
    known: Arc<[Model]>,
    answer: OnceCell<Arc<Answer>>,
}

impl Lookup {
    fn models(&self) -> &Arc<[Model]> {
        self.answer.get().map_or(&self.known, |answer| &answer.models)
    }
}

#[derive(Debug)]
pub(super) struct Cache {
    store: Store,
    settings: CacheSettings,
    /// The latest used last.
    lookups: Mutex<Vec<Arc<Lookup>>>,
    fetches: Semaphore,
}

impl Cache {
    pub(super) fn new(store: Store, settings: CacheSettings) -> Self {
        Self {
            store,
            settings,
            lookups: Mutex::default(),
            fetches: Semaphore::new(MAX_CONCURRENT_FETCHES),
        }
    }

    /// The models in hand for `tag`.
    pub(super) fn get(&self, tag: ModelTag) -> Option<Arc<[Model]>> {
        let mut lookups = lock(&self.lookups);
        let index = lookups.iter().rposition(|lookup| lookup.tag == tag)?;
        lookups[index..].rotate_left(1);
        lookups.last().map(|lookup| lookup.models().clone())
    }

    /// Asks the store about `tag`, unless that is under way or was done a moment ago. What it
    /// finds is made ready for `algorithm`.
    ///
    /// If the caller that is doing the asking is dropped, another that waits takes over.
    pub(super) async fn refresh(&self, tag: ModelTag, algorithm: Algorithm) -> Arc<Answer> {
        let lookup = self.join(tag);
        let answer = lookup.answer.get_or_init(|| self.ask(&lookup, algorithm)).await.clone();
        self.evict(&mut lock(&self.lookups));
        answer
    }

    fn join(&self, tag: ModelTag) -> Arc<Lookup> {
        let mut lookups = lock(&self.lookups);
        let earlier =
            lookups.iter().rposition(|lookup| lookup.tag == tag).map(|index| lookups.remove(index));
        let is_current = |lookup: &Lookup| {
            lookup.answer.get().is_none_or(|answer| answer.at.elapsed() < self.settings.retry_after)
        };
        let lookup = match earlier {
            Some(lookup) if is_current(&lookup) => lookup,
            earlier => {
                let known = earlier.map(|lookup| lookup.models().clone()).unwrap_or_default();
                Arc::new(Lookup { tag, known, answer: OnceCell::new() })
            }
        };
        lookups.push(lookup.clone());
        self.evict(&mut lookups);
        lookup
    }

    async fn ask(&self, Lookup { tag, known, .. }: &Lookup, algorithm: Algorithm) -> Arc<Answer> {
        let mut models = known.to_vec();
        let fetch = async {
            let _turn = self.fetches.acquire().await;
            self.store.fetch(*tag, algorithm, self.settings.max_model_len, &mut models).await
        };
        let failure = timeout(self.settings.timeout, fetch)
            .await
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .err();
        if let Some(error) = &failure {
            tracing::warn!(model = %tag, %error, "cannot fetch a model");
        }
        Arc::new(Answer {
            at: Instant::now(),
            models: models.into(),
            failure: failure.map(Arc::new),
        })
    }

    /// Hits and misses are capped apart, so that a flood of bad tags cannot push a model out.
    fn evict(&self, lookups: &mut Vec<Arc<Lookup>>) {
        for (is_miss, max) in [(true, MAX_MISSES), (false, self.settings.max_models)] {
            let is_of_kind = |lookup: &Arc<Lookup>| lookup.models().is_empty() == is_miss;
            let mut excess =
                lookups.iter().filter(|lookup| is_of_kind(lookup)).count().saturating_sub(max);
            lookups.retain(|lookup| {
                let goes = excess > 0 && is_of_kind(lookup);
                excess -= usize::from(goes);
                !goes
            });
        }
    }
}
