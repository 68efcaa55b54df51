//! Compressed WebSockets, for axum and tokio-tungstenite.
//!
//! Each has a module behind the feature of its name, which makes the handshake and gives a
//! [`WebSocket`]. That socket speaks tightwire's subprotocol with tightwire's peers,
//! permessage-deflate with standard ones, and is plain with the rest. `docs/websocket.md` is the
//! guide.
//!
//! # Errors
//!
//! Errors are the library's own. Where tightwire is the cause they wrap an [`Error`](crate::Error):
//! in tungstenite's `Io`, for [`Error::from_io`](crate::Error::from_io), and as the source of
//! axum's. Bad input closes the connection with its
//! [`close_code`](crate::wire::websocket::close_code), gives one error once the peer has
//! answered or a second has passed, and ends the stream.

#[cfg(feature = "axum")]
pub mod axum;
mod deflate;
mod extended;
mod library;
mod relay;
mod settings;
mod socket;
mod terms;
mod transport;
#[cfg(feature = "tungstenite")]
pub mod tungstenite;

pub use self::{
    deflate::DeflateOptions, extended::Extended, relay::Event, socket::WebSocket,
    terms::Compression, transport::Transport,
};
