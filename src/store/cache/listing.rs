//! Finding the models that have a tag, at a cost to the store that no number of unknown tags can
//! raise.

use std::{collections::HashSet, io, time::Duration};

use tokio::{sync::Mutex, time::Instant};

use crate::{
    ModelId, ModelTag,
    store::{Progress, Store, is_unsupported, tag_note},
};

/// How many listings in a row may find nothing new. Each leaves a consumer in JetStream for 30
/// seconds.
const BURST: u32 = 4;
/// The same for a tag that a listing has missed before, so that a message that keeps being
/// redelivered leaves some listings for new models.
const BURST_FOR_MISSED_TAG: u32 = 2;
/// After a burst, one more such listing is allowed in each of these.
const INTERVAL: Duration = Duration::from_secs(3);
const MAX_MISSED_TAGS: usize = 1024;
/// How long a listing is believed about the models that it has.
const TIME_TO_LIVE: Duration = Duration::from_secs(30);

/// The store's latest listing. One task at a time makes a new one, and the others then use that.
#[derive(Debug, Default)]
pub(super) struct CachedListing(Mutex<Listing>);

#[derive(Debug, Default)]
struct Listing {
    ids: Vec<ModelId>,
    began: Option<Instant>,
    limiter: RateLimiter,
    /// The tags that listings were made for, and did not have.
    missed: HashSet<ModelTag>,
}

/// Allows a burst, and then one in each [`INTERVAL`].
#[derive(Clone, Copy, Debug, Default)]
struct RateLimiter {
    /// When a whole burst will be allowed again.
    recovered_at: Option<Instant>,
}

impl RateLimiter {
    fn try_acquire(&mut self, burst: u32, now: Instant) -> bool {
        let recovered_at = self.recovered_at.map_or(now, |at| at.max(now)) + INTERVAL;
        let is_allowed = recovered_at <= now + INTERVAL * burst;
        if is_allowed {
            self.recovered_at = Some(recovered_at);
        }
        is_allowed
    }
}

impl CachedListing {
    /// The identities that `tag` matches, other than those that are `known`.
    pub(super) async fn find(
        &self,
        store: &Store,
        tag: ModelTag,
        known: &[ModelId],
    ) -> io::Result<Vec<ModelId>> {
        let select = |ids: &[ModelId]| {
            ids.iter().copied().filter(|id| tag.matches(id) && !known.contains(id)).collect()
        };
        match self.consult(store, tag, select).await {
            Ok(ids) if !ids.is_empty() => Ok(ids),
            // The listing may be old, or have come from a replica that lags.
            Ok(_) => match store.read_note(&tag_note(tag)).await {
                Err(error) if is_unsupported(&error) => Ok(Vec::new()),
                note => Ok(select(ModelId::from_hex(note?.trim()).as_slice())),
            },
            Err(error) if is_unsupported(&error) => Ok(select(&store.find(tag).await?)),
            Err(error) => Err(error),
        }
    }

    /// What `select` picks from a listing, which is a new one if that is needed and allowed.
    async fn consult(
        &self,
        store: &Store,
        tag: ModelTag,
        select: impl Fn(&[ModelId]) -> Vec<ModelId>,
    ) -> io::Result<Vec<ModelId>> {
        let asked = Instant::now();
        let mut listing = Progress::queued(self.0.lock()).await;
        let found = select(&listing.ids);
        let is_fresh =
            |began: Instant| began > asked || (!found.is_empty() && began.elapsed() < TIME_TO_LIVE);
        if listing.began.is_some_and(is_fresh) {
            return Ok(found);
        }

        let (now, limiter_before) = (Instant::now(), listing.limiter);
        let burst = if listing.missed.contains(&tag) { BURST_FOR_MISSED_TAG } else { BURST };
        // It is counted before it is made, so that a listing that fails or is dropped counts too.
        if !listing.limiter.try_acquire(burst, now) {
            return Ok(found);
        }
        if listing.missed.len() == MAX_MISSED_TAGS {
            listing.missed.clear();
        }
        listing.missed.insert(tag);
        let listed = store.list_models().await.map(|ids| (select(&ids), ids));
        // A listing that finds a model is not counted, since there are only so many models.
        if listed.as_ref().map_or_else(is_unsupported, |(found, _)| !found.is_empty()) {
            listing.limiter = limiter_before;
            listing.missed.remove(&tag);
        }
        let (found, ids) = listed?;
        (listing.ids, listing.began) = (ids, Some(now));
        Ok(found)
    }
}
