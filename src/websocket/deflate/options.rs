//! What one end asks for when it negotiates permessage-deflate.

use super::negotiation::Parameters;
use crate::algorithm::deflate::WINDOW_BITS;

/// The four parameters of permessage-deflate (RFC 7692, section 7.1), for a server or a client.
///
/// The default sets none of them, which gives the fewest bytes. What the peer asks for is always
/// granted, so each parameter gets the stricter of the two ends' values.
///
/// ```
/// use tightwire::websocket::DeflateOptions;
///
/// // A server with these keeps no compression state for a socket between its messages.
/// let lean = DeflateOptions::new().server_no_context_takeover().client_no_context_takeover();
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct DeflateOptions(pub(super) Parameters);

impl DeflateOptions {
    /// Options that set no parameter.
    pub fn new() -> Self {
        Self::default()
    }

    /// The server compresses each message alone. Short ones then take several times the bytes.
    pub fn server_no_context_takeover(mut self) -> Self {
        self.0.server.no_context_takeover = true;
        self
    }

    /// The client compresses each message alone, so the server need not keep its last 32 KiB.
    pub fn client_no_context_takeover(mut self) -> Self {
        self.0.client.no_context_takeover = true;
        self
    }

    /// The server refers back at most `2^bits` bytes. `bits` is brought into the range 8 to 15.
    pub fn server_max_window_bits(mut self, bits: u8) -> Self {
        self.0.server.max_window_bits = Some(clamp(bits));
        self
    }

    /// The client refers back at most `2^bits` bytes. A server can set this only if the client's
    /// offer allows it, as a browser's does. `bits` is brought into the range 8 to 15.
    pub fn client_max_window_bits(mut self, bits: u8) -> Self {
        self.0.client.max_window_bits = Some(clamp(bits));
        self
    }
}

fn clamp(bits: u8) -> u8 {
    bits.clamp(*WINDOW_BITS.start(), *WINDOW_BITS.end())
}
