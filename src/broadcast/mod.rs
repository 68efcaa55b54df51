//! The same messages to many subscribers, compressed once.
//!
//! Subscribers that follow the same [topics](Broadcast::send_to) read one shared compressed stream,
//! and get its frames as the same [`Bytes`](bytes::Bytes). A new subscriber gets every message that
//! is sent after it subscribes, and no earlier message. `docs/broadcast.md` is the guide.
//!
//! | The subscriber is | Use |
//! | --- | --- |
//! | a WebSocket, plain or compressed | `WebSocket::subscribe` and `WebSocket::relay`, in `websocket` |
//! | an `EventSource` | `EventStream`, in `http` |
//! | a byte connection that a [`Codec`](crate::codec::Codec) reads | [`Broadcast::subscribe_bytes`] |
//! | anything that takes uncompressed messages | [`Broadcast::subscribe_plain`] |
//!
//! ```
//! use futures_util::StreamExt;
//! use tightwire::{Config, broadcast::Broadcast, codec::Codec};
//! use tokio::io::AsyncWriteExt;
//! use tokio_util::codec::FramedRead;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let (mut connection, far_end) = tokio::io::duplex(4096);
//! let feed = Broadcast::new(Config::default());
//! let mut subscriber = feed.subscribe_bytes();
//! feed.send_async(r#"{"symbol":"ACME","price":101}"#).await?;
//! feed.close();
//!
//! while let Some(chunk) = subscriber.next().await {
//!     match chunk {
//!         Ok(chunk) => connection.write_all(&chunk).await?,
//!         Err(lagged) => eprintln!("{lagged}"),
//!     }
//! }
//!
//! let mut messages = FramedRead::new(far_end, Codec::default());
//! assert_eq!(messages.next().await.unwrap()?, r#"{"symbol":"ACME","price":101}"#);
//! # Ok(())
//! # }
//! ```

mod backlog;
mod chunks;
mod deflate_peer;
mod deflate_stream;
#[cfg(feature = "http")]
mod event;
#[cfg(feature = "http")]
mod event_subscriber;
mod form;
mod groups;
mod hub;
mod message;
mod peer;
mod publisher;
mod sender;
mod streams;
mod subscriber;

#[cfg(feature = "http")]
pub(crate) use self::event_subscriber::EventSubscriber;
pub use self::{
    chunks::ByteSubscriber,
    message::{Message, Shared},
    peer::Peer,
    sender::Broadcast,
    subscriber::{Lagged, Subscriber},
};
pub(crate) use self::{
    deflate_peer::{DeflatePeer, Route},
    form::Form,
};
