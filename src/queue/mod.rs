//! Compressed payloads on any message queue, with models that distribute themselves.
//!
//! A [`Producer`] packs each payload in an *envelope*, which is compressed and can be decoded
//! without any other message. A [`Consumer`] opens the envelope. Given a [`ModelStore`] that all of
//! them can reach, one producer trains a model on its traffic, the other producers adopt that
//! model, and a consumer fetches it when a message first names it. Messages that are not envelopes
//! pass through a consumer, so upgrade consumers first. `docs/queues.md` is the guide.
//!
//! ```
//! use bytes::Bytes;
//! use tightwire::{Config, queue::{Consumer, FolderStore, Producer, Training}};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), tower::BoxError> {
//! # let folder = tempfile::tempdir()?;
//! let store = FolderStore::new(folder.path());
//! let producer = Producer::builder(Config::default())
//!     .self_training(store.clone(), Training::new())
//!     .build()?;
//! let consumer = Consumer::builder(Config::default()).store(store).build();
//!
//! let payload = producer.pack_async("sensors", br#"{"celsius":71}"#).await?;
//! // ... any broker carries `payload` ...
//! let payload: Bytes = consumer.unpack(payload).await?;
//! assert_eq!(payload, r#"{"celsius":71}"#);
//! # Ok(()) }
//! ```
//!
//! Producers and consumers are cheap to clone, are tower `Layer`s, and adapt a `Sink` or `Stream`
//! of any [`Message`]. A consumer opens long messages on tokio's blocking pool, and
//! [`Producer::pack_async`] packs long messages there.

mod adapters;
mod consumer;
mod error;
mod layers;
mod message;
#[cfg(feature = "nats")]
pub mod nats;
mod opening;
mod producer;
mod recent;

pub use self::{
    adapters::{PackSink, TryUnpackStream, UnpackStream},
    consumer::{Consumer, ConsumerBuilder},
    error::{Cause, UnpackError},
    layers::{Pack, Unpack},
    message::Message,
    producer::{Producer, ProducerBuilder},
};
pub use crate::store::{FolderStore, ModelStore, Training};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
