//! Which models have a tag, at a cost to the store that no number of unknown tags can raise.

use std::{collections::HashSet, io, time::Duration};

use tokio::{sync::Mutex, time::Instant};

use crate::{
    ModelId, ModelTag,
    queue::store::{Progress, Store, is_unsupported, tag_note},
};

/// Listings in a row that may bring nothing. Each one leaves a consumer in JetStream for 30 seconds.
const MAX_IN_VAIN: u32 = 4;
/// The same for a tag that has had one, so that a message that keeps coming back leaves some for
/// new models.
const MAX_IN_VAIN_AGAIN: u32 = 2;
const MAX_MISSED: usize = 1024;
/// After this long, one more may.
const RECOVERY: Duration = Duration::from_secs(3);
/// How long a listing is believed about the models that it has.
const SHELF_LIFE: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Catalogue(Mutex<Listing>);

#[derive(Debug, Default)]
struct Listing {
    ids: Vec<ModelId>,
    began: Option<Instant>,
    /// When all the listings in vain so far will have been forgiven.
    forgiven_at: Option<Instant>,
    /// The tags that they were for.
    missed: HashSet<ModelTag>,
}

impl Catalogue {
    /// The identities that `tag` matches, other than those `in_hand`.
    pub(super) async fn find(
        &self,
        store: &Store,
        tag: ModelTag,
        in_hand: &[ModelId],
    ) -> io::Result<Vec<ModelId>> {
        let news = |ids: &[ModelId]| {
            ids.iter().copied().filter(|id| tag.matches(id) && !in_hand.contains(id)).collect()
        };
        match self.consult_listing(store, tag, news).await {
            Ok(ids) if !ids.is_empty() => Ok(ids),
            // The listing may be old, or have come from a replica that lags.
            Ok(_) => match store.read_note(&tag_note(tag)).await {
                Err(error) if is_unsupported(&error) => Ok(Vec::new()),
                note => Ok(news(ModelId::from_hex(note?.trim()).as_slice())),
            },
            Err(error) if is_unsupported(&error) => Ok(news(&store.find(tag).await?)),
            Err(error) => Err(error),
        }
    }

    /// The `news` in a listing, which is a new one if that is needed and allowed.
    async fn consult_listing(
        &self,
        store: &Store,
        tag: ModelTag,
        news: impl Fn(&[ModelId]) -> Vec<ModelId>,
    ) -> io::Result<Vec<ModelId>> {
        let asked = Instant::now();
        let mut listing = Progress::in_line(self.0.lock()).await;
        let found = news(&listing.ids);
        let settles_it =
            |began: Instant| began > asked || (!found.is_empty() && began.elapsed() < SHELF_LIFE);
        if listing.began.is_some_and(settles_it) {
            return Ok(found);
        }

        let now = Instant::now();
        let forgiven_at = listing.forgiven_at.map_or(now, |at| at.max(now));
        let allowed = if listing.missed.contains(&tag) { MAX_IN_VAIN_AGAIN } else { MAX_IN_VAIN };
        if forgiven_at > now + RECOVERY * (allowed - 1) {
            return Ok(found);
        }
        // Charged first, so that a listing that fails or is dropped counts too.
        listing.forgiven_at = Some(forgiven_at + RECOVERY);
        if listing.missed.len() == MAX_MISSED {
            listing.missed.clear();
        }
        listing.missed.insert(tag);
        let listed = store.list_models().await.map(|ids| (news(&ids), ids));
        // Those that bring a model are bounded by the models that there are.
        if listed.as_ref().map_or_else(is_unsupported, |(found, _)| !found.is_empty()) {
            listing.forgiven_at = Some(forgiven_at);
            listing.missed.remove(&tag);
        }
        let (found, ids) = listed?;
        (listing.ids, listing.began) = (ids, Some(now));
        Ok(found)
    }
}
