//! Following what a WebSocket's other end can decode.

use bytes::Bytes;

use super::{Shared, message::Place};

/// Knows where one WebSocket's other end stands in each broadcast, so that it is never sent a code
/// that it cannot read. The adapters in `websocket` have one; another library needs it beside
/// [`wire::websocket`](crate::wire::websocket).
#[derive(Debug, Default)]
pub struct Peer {
    /// At most one for each lane.
    expected: Vec<Place>,
}

impl Peer {
    /// The payload to send as a binary message. If it then is not sent, go on with a new `Peer`.
    ///
    /// With `None`, send the message through the connection's own compressor. That happens after
    /// one was skipped, and when two of the connection's broadcasts have the same lane.
    pub fn payload(&mut self, shared: &Shared) -> Option<Bytes> {
        let coded = shared.coded()?;
        let place = coded.place;
        match self.expected.iter_mut().find(|expected| expected.lane == place.lane) {
            Some(expected) if place.opens_stream() || *expected == place => {
                *expected = place.next()
            }
            None if place.opens_stream() => {
                // Most connections never have a second.
                self.expected.reserve_exact(1);
                self.expected.push(place.next());
            }
            _ => return None,
        }
        Some(coded.payload.clone())
    }
}
