//! Compressed messages through tokio-util's `Framed`, `FramedRead` and `FramedWrite`.
//!
//! ```
//! use futures_util::{SinkExt, StreamExt};
//! use tightwire::codec::{Codec, FramedExt};
//! use tokio_util::codec::Framed;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
//! let (near, far) = tokio::io::duplex(4096);
//! let mut client = Framed::new(near, Codec::predict());
//! let mut server = Framed::new(far, Codec::predict());
//!
//! client.send("hello".into()).await?;
//! client.finish().await?;
//! client.close().await?;
//!
//! assert_eq!(server.next().await.unwrap()?, "hello");
//! assert!(server.next().await.is_none());
//! # Ok(()) }
//! ```
//!
//! # Ending a stream
//!
//! `Framed` does not tell its codec that it is closing, so call [`FramedExt::finish`] first.
//! Otherwise the peer cannot tell a close from a cut, and gets [`Error::Unfinished`] after the last
//! message, unless it has turned [`Config::require_finish`] off.
//!
//! A `Framed` that is `split` or `forward`ed into can only be closed. With
//! [`FramedExt::finish_on_close`], that finishes it too:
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

mod connection;
mod ext;
mod finishing;
mod message;
mod wrapped;

pub use self::{
    connection::Connection, ext::FramedExt, finishing::FinishOnClose, message::Codec,
    wrapped::Wrapped,
};
