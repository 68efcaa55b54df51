//! Following what a WebSocket's other end can decode.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::{Shared, message::Subscription};
use crate::wire::websocket::Lane;

/// Tracks which broadcast messages one WebSocket's peer has been sent, so that the peer never gets
/// a shared payload that it cannot decode. The sockets in `websocket` have a `Peer` inside. With
/// another WebSocket library, keep one for each connection, beside the types of
/// [`wire::websocket`](crate::wire::websocket).
#[derive(Debug, Default)]
pub struct Peer {
    /// In the order of the shared lanes.
    lanes: Vec<LaneState>,
}

#[derive(Debug)]
struct LaneState {
    subscription: Weak<Subscription>,
    /// The number of the message that continues the lane's stream.
    next: u64,
}

impl Peer {
    /// The payload to send as a binary message. If you then fail to send it, replace this `Peer`
    /// with a new one.
    ///
    /// If this returns `None`, compress the message with the connection's own compressor instead.
    /// That happens after the connection has skipped a message, and when it already relays 15 other
    /// subscriptions.
    pub fn payload(&mut self, shared: &Shared) -> Option<Bytes> {
        let coded = shared.coded()?;
        let is_ours = |lane: &LaneState| shared.is_of(&lane.subscription);
        let index = match self.lanes.iter().position(is_ours) {
            Some(index) if coded.opens_stream || self.lanes[index].next == shared.number => index,
            None if coded.opens_stream => self.assign_lane(&shared.subscription)?,
            _ => return None,
        };
        self.lanes[index].next = shared.number + 1;
        Some(Lane::shared(index)?.carry(&coded.payload))
    }

    /// Takes over the lane of a subscriber that is gone, since the peer keeps tables for each lane.
    fn assign_lane(&mut self, subscription: &Arc<Subscription>) -> Option<usize> {
        let lane = LaneState { subscription: Arc::downgrade(subscription), next: 0 };
        if let Some(index) = self.lanes.iter().position(|old| old.subscription.strong_count() == 0)
        {
            self.lanes[index] = lane;
            return Some(index);
        }
        Lane::shared(self.lanes.len())?;
        // Most connections never have a second.
        self.lanes.reserve_exact(1);
        self.lanes.push(lane);
        Some(self.lanes.len() - 1)
    }
}
