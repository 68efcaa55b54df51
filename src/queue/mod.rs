//! Compressed payloads on any message queue, with models that distribute themselves.
//!
//! A [`Producer`] packs each payload in an envelope, and a [`Consumer`] opens it. Given a
//! [`ModelStore`] that both can reach, one replica of a producer trains a model on its traffic,
//! the others take it up, and a consumer fetches it when it first meets it. Plain messages pass
//! through a consumer, so upgrade consumers first.
//!
//! ```
//! use bytes::Bytes;
//! use tightwire::{Config, queue::{Consumer, FolderStore, Producer, Training}};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), tower::BoxError> {
//! # let folder = tempfile::tempdir()?;
//! let store = FolderStore::new(folder.path());
//! let producer = Producer::builder(Config::default()).self_training(store.clone(), Training::new()).build()?;
//! let consumer = Consumer::builder(Config::default()).store(store).build();
//!
//! let payload = producer.pack("sensors", br#"{"celsius":71}"#)?;
//! // ... any broker carries `payload` ...
//! let payload: Bytes = consumer.unpack(payload).await?;
//! assert_eq!(payload, r#"{"celsius":71}"#);
//! # Ok(()) }
//! ```
//!
//! Both are cheap to clone, are tower `Layer`s, and adapt a `Sink` or `Stream` of any [`Message`].
//! A consumer opens long messages on tokio's blocking pool, and
//! [`Producer::pack_async`] packs them there.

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
