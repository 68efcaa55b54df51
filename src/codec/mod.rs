//! Compressed messages through tokio-util's `Framed`, `FramedRead` and `FramedWrite`.
//!
//! ```
//! use futures_util::{SinkExt, StreamExt};
//! use tightwire::codec::{Codec, FramedExt};
//! use tokio_util::codec::Framed;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
//! let (near, far) = tokio::io::duplex(4096);
//! let mut client = Framed::new(near, Codec::predict()).finish_on_close();
//! let mut server = Framed::new(far, Codec::predict()).finish_on_close();
//!
//! client.send("hello".into()).await?;
//! client.close().await?;
//!
//! assert_eq!(server.next().await.unwrap()?, "hello");
//! assert!(server.next().await.is_none());
//! # Ok(()) }
//! ```
//!
//! In place of a `LengthDelimitedCodec`, [`Codec::bytes_mut`] gives the same item types, which
//! tokio-serde and tarpc need, and [`Codec::or_plain`] goes on serving peers that still use it.
//!
//! # Ending a stream
//!
//! A stream ends with a marker, by which the peer tells a close from a cut. `Framed` does not tell
//! its codec that it is closing, so use [`FramedExt::finish_on_close`], or call
//! [`FramedExt::finish`] before closing. Without either, or if the `Framed` is only dropped, the
//! peer gets [`Error::Unfinished`] after the last message, unless it has turned
//! [`Config::require_finish`] off.
//!
//! `finish_on_close` also ends a stream that is `split` or `forward`ed into:
//!
//! ```
//! use futures_util::StreamExt;
//! use tightwire::codec::{Codec, FramedExt};
//! use tokio_util::codec::Framed;
//!
//! async fn echo(socket: tokio::net::TcpStream) -> std::io::Result<()> {
//!     let (sink, messages) = Framed::new(socket, Codec::predict()).finish_on_close().split();
//!     messages.forward(sink).await
//! }
//! ```
//!
//! # After an error
//!
//! The codec keeps failing. `Framed` itself follows every error with a `None`, without asking the
//! codec, so stop at the first error instead of taking that `None` for a clean end.
//!
//! # Fairness
//!
//! A codec cannot yield: one call works through one message, up to [`Config::max_message`].
//! Coding draws on the task's budget with tokio, so after much work the next read or write yields.
//!
//! Where messages can be long, or come from strangers, use a [`Connection`] in place of `Framed`.
//! It sends the same bytes, and moves long work to tokio's blocking pool.
//!
//! [`Error::Unfinished`]: crate::Error::Unfinished
//! [`Config::require_finish`]: crate::Config::require_finish
//! [`Config::max_message`]: crate::Config::max_message

mod bytes_mut;
mod connection;
mod ext;
mod finishing;
mod message;
mod plain;
mod wrapped;

pub use self::{
    bytes_mut::AsBytesMut, connection::Connection, ext::FramedExt, finishing::FinishOnClose,
    message::Codec, wrapped::Wrapped,
};
