//! Compressed WebSockets, for axum and tokio-tungstenite.
//!
//! Each library has a module, behind the feature of the same name, which makes the handshake and
//! returns a [`WebSocket`]. That socket uses tightwire's subprotocol with peers that have
//! tightwire, permessage-deflate with standard peers, and no compression with the rest.
//! `docs/websocket.md` is the guide.
//!
//! # Errors
//!
//! Errors have axum's or tungstenite's own type. Where tightwire is the cause, they wrap an
//! [`Error`](crate::Error). With tungstenite it is inside the variant `Io`, where
//! [`Error::from_io`](crate::Error::from_io) finds it. With axum it is the error's `source`.
//!
//! On bad input, a socket sends a close frame with the error's
//! [`close_code`](crate::wire::websocket::close_code), and waits up to a second for the peer's
//! close frame. Its stream then yields the error, and ends.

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
