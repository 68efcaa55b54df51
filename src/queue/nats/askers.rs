//! Remembering who asked plainly, since they may not be able to open an envelope.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    mem,
    sync::Mutex,
};

use async_nats::{HeaderMap, Message};

use super::messages::remove_header;
use crate::sync::lock;

/// On a request that is empty, and so has no envelope to show that its sender opens them.
const OPENS_ENVELOPES: &str = "Tightwire-Reply";
/// At least this many of the latest are remembered, in up to 5 MiB.
const GENERATION_LEN: usize = 200_000;

/// The reply subjects of plain requests. One stays after its answer, since more may follow.
#[derive(Default)]
pub(super) struct PlainAskers {
    hasher: RandomState,
    /// Hashes of subjects: the young generation, and the one before.
    generations: Mutex<[HashSet<u64>; 2]>,
}

impl PlainAskers {
    /// Takes note of a message that has just arrived.
    pub(super) fn notice(&self, message: &mut Message, is_packed: bool) {
        let opens_envelopes = remove_header(&mut message.headers, OPENS_ENVELOPES) || is_packed;
        let Some(reply) = &message.reply else { return };
        let asker = self.hasher.hash_one(reply.as_str());
        let [young, old] = &mut *lock(&self.generations);
        if opens_envelopes {
            young.remove(&asker);
            old.remove(&asker);
        } else if young.insert(asker) && young.len() >= GENERATION_LEN {
            *old = mem::take(young);
        }
    }

    pub(super) fn contains(&self, subject: &str) -> bool {
        let generations = lock(&self.generations);
        let mut in_use = generations.iter().filter(|askers| !askers.is_empty());
        in_use.any(|askers| askers.contains(&self.hasher.hash_one(subject)))
    }
}

/// Says of a request with this payload that its reply may be an envelope.
pub(super) fn invite_envelopes(payload: &[u8], headers: &mut Option<HeaderMap>) {
    if payload.is_empty() {
        headers.get_or_insert_default().insert(OPENS_ENVELOPES, "1");
    }
}

impl std::fmt::Debug for PlainAskers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PlainAskers").finish_non_exhaustive()
    }
}
