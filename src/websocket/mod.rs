//! Compressed WebSockets, for axum and tokio-tungstenite.
//!
//! Each has a module behind the feature of its name, whose functions negotiate the subprotocol
//! `tightwire.v1` and give a [`WebSocket`]. With a peer that does not speak it, that socket is
//! plain. `docs/websocket.md` is the guide.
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
mod relay;
mod socket;
mod transport;
#[cfg(feature = "tungstenite")]
pub mod tungstenite;

pub use self::{relay::Event, socket::WebSocket, transport::Transport};
