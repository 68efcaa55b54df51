//! Compressed WebSockets with tokio-tungstenite, as a client or a server.
//!
//! An [`Acceptor`] and a [`Connector`] use the best compression that their peer supports:
//! tightwire's subprotocol, permessage-deflate, or none. The functions [`accept`] and [`connect`]
//! support only tightwire's subprotocol.
//!
//! ```
//! use tightwire::websocket::tungstenite::{Acceptor, Connector};
//! use tokio::net::TcpListener;
//! use tokio_tungstenite::tungstenite::{Error, Message};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Error> {
//! let listener = TcpListener::bind("127.0.0.1:0").await?;
//! let url = format!("ws://{}", listener.local_addr()?);
//! tokio::spawn(async move {
//!     let mut socket = Acceptor::default().accept(listener.accept().await?.0).await?;
//!     socket.send(Message::text("hello")).await
//! });
//!
//! let (mut socket, _response) = Connector::default().connect(url).await?;
//! assert_eq!(socket.recv().await.transpose()?, Some(Message::text("hello")));
//! # Ok(())
//! # }
//! ```

mod acceptor;
mod client;
mod connector;
mod dial;
mod offer;
mod server;

use http::{HeaderMap, header::SEC_WEBSOCKET_PROTOCOL};
use tokio_tungstenite::{WebSocketStream, tungstenite::protocol::WebSocketConfig};

pub use self::{
    acceptor::Acceptor,
    client::{connect, connect_with},
    connector::Connector,
    server::{accept, accept_with},
};
use super::Extended;
use crate::Config;

/// Takes the place of tokio-tungstenite's `WebSocketStream`, from an [`Acceptor`] or a [`Connector`].
pub type Socket<Io> = super::WebSocket<Extended<Io>>;

/// The socket of [`accept`] and [`connect`], which cannot carry permessage-deflate.
pub type WebSocket<Io> = super::WebSocket<WebSocketStream<Io>>;

/// The library's defaults, with room for the longest message of `config` if it does not shrink.
fn settings(config: &Config) -> WebSocketConfig {
    let longest = config.max_message + config.max_message / 64 + 1024;
    let defaults = WebSocketConfig::default();
    let widen = |limit: Option<usize>| limit.map(|limit| limit.max(longest));
    defaults
        .max_frame_size(widen(defaults.max_frame_size))
        .max_message_size(widen(defaults.max_message_size))
}

/// Puts `names` in one header, since that is all that tungstenite reads.
fn set_protocols(headers: &mut HeaderMap, names: &[&str]) {
    match names.join(", ").try_into() {
        Ok(list) if !names.is_empty() => headers.insert(SEC_WEBSOCKET_PROTOCOL, list),
        _ => headers.remove(SEC_WEBSOCKET_PROTOCOL),
    };
}
