//! Following what a WebSocket's other end can decode.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::{Shared, message::Subscription};
use crate::wire::websocket::Lane;

/// Knows where one WebSocket's other end stands in each of its broadcasts, so that it is never sent
/// a code that it cannot read. The adapters in `websocket` have one; another library needs it beside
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
    /// The payload to send as a binary message. If it then is not sent, go on with a new `Peer`.
    ///
    /// With `None`, send the message through the connection's own compressor. That happens after
    /// one was skipped, and to any subscriber beyond the fifteenth.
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
