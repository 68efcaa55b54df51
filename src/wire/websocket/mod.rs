//! tightwire's WebSocket subprotocol, for a WebSocket library that has no adapter.
//!
//! Settle the handshake with an [`Invitation`], or with [`offer`], [`answer`] and [`Agreement`] for
//! `tightwire.v1`. If it compresses, send what a [`Compressor`] writes as one binary message, and
//! give each message that arrives to a [`Decompressor`]. After an error, close the connection with
//! its [`close_code`] and [`close_reason`].
//!
//! ```
//! use tightwire::{Config, wire::websocket::{Compressor, Decompressor, Kind}};
//!
//! let (mut payload, mut message) = (Vec::new(), Vec::new());
//! Compressor::new(Config::default()).compress(Kind::Text, b"hello", &mut payload)?;
//! // ... a binary message carries `payload` ...
//! let kind = Decompressor::new(Config::default()).decompress(&payload, &mut message)?;
//! assert_eq!((kind, &message[..]), (Kind::Text, &b"hello"[..]));
//! # Ok::<(), tightwire::Error>(())
//! ```

mod handshake;
mod invitation;
mod lead;
mod reader;
mod writer;

pub use self::{
    handshake::{Agreement, PROTOCOL, answer, offer},
    invitation::{Invitation, is_own, may_be_the_offers_fault},
    lead::Kind,
    reader::Decompressor,
    writer::Compressor,
};
pub(crate) use self::{
    lead::{Lane, NOT_UTF8},
    writer::payload_of,
};
use crate::{Error, error::ErrorKind};

/// What to report if a text frame arrives on a compressed connection, which has only binary ones.
pub const TEXT_FRAME: Error = Error::corrupt("a text frame came on a compressed connection");

/// The status for a message that is too long.
pub(crate) const TOO_BIG: u16 = 1009;

/// The status with which to close a connection whose input gave `error` (RFC 6455, section 7.4).
pub fn close_code(error: &Error) -> u16 {
    const UNSUPPORTED_DATA: u16 = 1003;
    const INVALID_PAYLOAD: u16 = 1007;
    const POLICY_VIOLATION: u16 = 1008;
    const INTERNAL_ERROR: u16 = 1011;
    match error.kind() {
        _ if *error == TEXT_FRAME => UNSUPPORTED_DATA,
        ErrorKind::Unsupported | ErrorKind::MissingModel => UNSUPPORTED_DATA,
        ErrorKind::Truncated | ErrorKind::Corrupt => INVALID_PAYLOAD,
        ErrorKind::TooCostly => POLICY_VIOLATION,
        ErrorKind::TooLarge => TOO_BIG,
        ErrorKind::Internal => INTERNAL_ERROR,
    }
}

/// The reason to send with the [`close_code`]. Unlike the error's own text, it tells the peer
/// nothing of this build, and it fits a close frame.
pub fn close_reason(error: &Error) -> String {
    fit_reason(error.for_peer())
}

/// Cuts `reason` to the 123 bytes that RFC 6455 leaves for it in a close frame.
pub(crate) fn fit_reason(mut reason: String) -> String {
    while reason.len() > 123 {
        reason.pop();
    }
    reason
}
