//! Following what the inflater at a WebSocket's other end holds.
//!
//! A shared code refers to the text just before it in its broadcast, so any other compressed
//! message puts the peer out of step. An uncompressed message does not enter its window. So a few
//! short messages go uncompressed, and a socket with more to say compresses everything itself.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::{Shared, message::Subscription};
use crate::algorithm::deflate::{Reach, WINDOW_LEN};

/// The bytes that may go uncompressed for the sake of staying in step. A stream of the socket's own
/// takes about as many more while it learns the broadcast's messages.
const MAX_UNCOMPRESSED_LEN: usize = 2 << 10;
/// So many bytes of shared codes allow one more uncompressed byte.
const SHARED_PER_UNCOMPRESSED: usize = 16;
/// A socket gives up its own stream after this much of one broadcast with nothing between.
const LEN_TO_REJOIN: usize = 4 * WINDOW_LEN;

/// How to send a message to a peer that reads permessage-deflate.
pub(crate) enum Route {
    /// As this payload. The socket's own stream, if it has one, cannot go on after it.
    Shared(Bytes),
    Uncompressed,
    /// Through the socket's own stream.
    Own,
}

#[derive(Debug, Default)]
pub(crate) struct DeflatePeer {
    /// The subscriber whose messages the peer's window ends with.
    subscription: Weak<Subscription>,
    /// Where in that broadcast's stream the window ends, and how much of the stream it holds.
    offset: u64,
    history: usize,
    /// What has gone uncompressed, less what shared codes have made up for.
    uncompressed_len: usize,
    uses_own_stream: bool,
}

impl DeflatePeer {
    /// The route of a broadcast's message that is neither empty nor secret, to a peer whose
    /// handshake allows `limit`.
    pub(crate) fn route_shared(&mut self, shared: &Shared, limit: Reach) -> Route {
        let len = shared.message().bytes().len();
        let Some(codes) = &shared.sent.deflate else { return self.route_own(len, limit) };
        if limit.history == 0 {
            return codes.within(limit).cloned().map_or(Route::Own, Route::Shared);
        }
        if !shared.is_of(&self.subscription) {
            if let Route::Uncompressed = self.route_own(len, limit) {
                return Route::Uncompressed;
            }
            self.subscription = Arc::downgrade(&shared.subscription);
        }
        let history = if self.offset == codes.offset { self.history } else { 0 };
        (self.offset, self.history) = (codes.offset + len as u64, history.saturating_add(len));
        let may_share = !self.uses_own_stream || history >= LEN_TO_REJOIN;
        let limit = Reach { history: history.min(limit.history), ..limit };
        let code = codes.within(limit).filter(|_| may_share);
        self.uses_own_stream = code.is_none();
        let Some(code) = code else { return Route::Own };
        let made_up = code.len().div_ceil(SHARED_PER_UNCOMPRESSED);
        self.uncompressed_len = self.uncompressed_len.saturating_sub(made_up);
        Route::Shared(code.clone())
    }

    /// The route of any other message of `len` bytes.
    pub(crate) fn route_own(&mut self, len: usize, limit: Reach) -> Route {
        let is_subscribed = self.subscription.strong_count() > 0;
        if is_subscribed && !self.uses_own_stream && limit.history > 0 {
            if self.uncompressed_len + len <= MAX_UNCOMPRESSED_LEN {
                self.uncompressed_len += len;
                return Route::Uncompressed;
            }
            self.uses_own_stream = true;
        }
        self.history = 0;
        Route::Own
    }
}
