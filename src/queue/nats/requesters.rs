//! Remembering who has sent a plain request, since they may not be able to open an envelope.

use async_nats::{HeaderMap, Message};

use super::messages::remove_header;
use crate::queue::recent::RecentSet;

/// On a request that is empty, and so has no envelope to show that its sender opens them.
const OPENS_ENVELOPES: &str = "Tightwire-Reply";

/// The reply subjects of plain requests. One stays after its answer, since more may follow.
#[derive(Debug, Default)]
pub(super) struct PlainRequesters(RecentSet);

impl PlainRequesters {
    /// Takes note of a message that has just arrived.
    pub(super) fn note(&self, message: &mut Message, is_packed: bool) {
        let opens_envelopes = remove_header(&mut message.headers, OPENS_ENVELOPES) || is_packed;
        match &message.reply {
            Some(reply) if opens_envelopes => self.0.remove(reply.as_bytes()),
            Some(reply) => self.0.insert(reply.as_bytes()),
            None => {}
        }
    }

    pub(super) fn contains(&self, subject: &str) -> bool {
        self.0.contains(subject.as_bytes())
    }
}

/// Says of a request with this payload that its reply may be an envelope.
pub(super) fn invite_envelopes(payload: &[u8], headers: &mut Option<HeaderMap>) {
    if payload.is_empty() {
        headers.get_or_insert_default().insert(OPENS_ENVELOPES, "1");
    }
}
