//! NATS and JetStream, through async-nats.
//!
//! [`Client`] and [`JetStream`] publish and subscribe as async-nats does, with payloads packed and
//! opened on the way. Subjects, headers, replies and acknowledgements are untouched. A JetStream
//! object store is a [`ModelStore`](super::ModelStore) as it is. The types are those of
//! async-nats 0.53.
//!
//! ```no_run
//! use async_nats::jetstream::{self, object_store};
//! use futures_util::StreamExt;
//! use tightwire::{Config, queue::{Consumer, Producer, Training, nats}};
//!
//! # async fn example() -> Result<(), async_nats::Error> {
//! let connection = async_nats::connect("127.0.0.1:4222").await?;
//! let bucket = object_store::Config { bucket: "models".into(), ..Default::default() };
//! let store = jetstream::new(connection.clone()).create_object_store(bucket).await?;
//!
//! let producer = Producer::builder(Config::default())
//!     .self_training(store.clone(), Training::new())
//!     .build()?;
//! let consumer = Consumer::builder(Config::default()).store(store).build();
//! let client = nats::Client::new(connection, producer, consumer);
//!
//! let mut orders = client.subscribe("orders.*").await?;
//! client.publish("orders.new", r#"{"id":7}"#.into()).await?;
//! assert_eq!(orders.next().await.unwrap()?.payload, r#"{"id":7}"#);
//! # Ok(()) }
//! ```

mod messages;
mod requesters;
mod store;

use std::sync::Arc;

use async_nats::{
    Error, HeaderMap, Message, Request, Subscriber, ToSubject,
    jetstream::{self, consumer::PullConsumer, consumer::pull, context::PublishAckFuture},
    message::OutboundMessage,
};
use bytes::Bytes;

pub use self::messages::MARK;
use self::requesters::{PlainRequesters, invite_envelopes};
use super::{Consumer, Producer, TryUnpackStream, UnpackStream};

/// Packs `message`, unless it is one that `consumer` could not open and is being sent on.
async fn pack(
    producer: &Producer,
    consumer: &Consumer,
    message: &mut OutboundMessage,
) -> Result<(), Error> {
    if consumer.has_failed_on(&message.payload) {
        producer.mark(message);
        return Ok(());
    }
    Ok(producer.pack_message_async(message).await?)
}

/// A core NATS client.
///
/// Errors are boxed: async-nats's own, an [`Error`](crate::Error) for an oversized payload, or an
/// [`UnpackError`](super::UnpackError) for a reply. For anything more, pack a message yourself
/// with [`Producer::pack_message`].
///
/// If this client has failed to open a payload, you may publish that payload again, for example to
/// a subject for retries. The client recognises it, and sends it unchanged instead of packing it
/// twice.
#[derive(Clone, Debug)]
pub struct Client {
    inner: async_nats::Client,
    producer: Producer,
    consumer: Consumer,
    plain_requesters: Arc<PlainRequesters>,
}

impl Client {
    /// Wraps a connection.
    pub fn new(inner: async_nats::Client, producer: Producer, consumer: Consumer) -> Self {
        let consumer = consumer.remembering_failures();
        Self { inner, producer, consumer, plain_requesters: Arc::default() }
    }

    /// The connection, to flush it or to send a payload as it is.
    pub fn get_ref(&self) -> &async_nats::Client {
        &self.inner
    }

    /// Publishes a payload. This is also how to answer a request.
    ///
    /// The answer to a request that was not packed is not packed either, provided that the request
    /// came through a subscription of this client or of a clone. So upgrade responders before
    /// requesters.
    pub async fn publish(&self, subject: impl ToSubject, payload: Bytes) -> Result<(), Error> {
        self.send(OutboundMessage {
            subject: subject.to_subject(),
            reply: None,
            payload,
            headers: None,
        })
        .await
    }

    /// Publishes a message with headers or a subject to reply to.
    pub async fn send(&self, mut message: OutboundMessage) -> Result<(), Error> {
        if self.plain_requesters.contains(&message.subject) {
            self.producer.count_plain_reply(&message);
        } else {
            pack(&self.producer, &self.consumer, &mut message).await?;
        }
        let OutboundMessage { subject, reply, payload, mut headers } = message;
        if reply.is_some() {
            invite_envelopes(&payload, &mut headers);
        }
        Ok(match (reply, headers) {
            (None, None) => self.inner.publish(subject, payload).await,
            (None, Some(headers)) => {
                self.inner.publish_with_headers(subject, headers, payload).await
            }
            (Some(reply), None) => self.inner.publish_with_reply(subject, reply, payload).await,
            (Some(reply), Some(headers)) => {
                self.inner.publish_with_reply_and_headers(subject, reply, headers, payload).await
            }
        }?)
    }

    /// Sends a request and opens its reply.
    pub async fn request(&self, subject: impl ToSubject, payload: Bytes) -> Result<Message, Error> {
        self.send_request(subject, Request::new().payload(payload)).await
    }

    /// Sends a request with headers, a timeout or an inbox of its own, and opens its reply.
    pub async fn send_request(
        &self,
        subject: impl ToSubject,
        mut request: Request,
    ) -> Result<Message, Error> {
        let payload = request.payload.take().unwrap_or_default();
        let (subject, headers) = (subject.to_subject(), request.headers.take());
        let mut message = OutboundMessage { subject, reply: None, payload, headers };
        pack(&self.producer, &self.consumer, &mut message).await?;
        invite_envelopes(&message.payload, &mut message.headers);
        (request.payload, request.headers) = (Some(message.payload), message.headers);
        let reply = self.inner.send_request(message.subject, request).await?;
        Ok(self.consumer.unpack(reply).await?)
    }

    /// Subscribes to a subject.
    pub async fn subscribe(
        &self,
        subject: impl ToSubject,
    ) -> Result<UnpackStream<Subscriber, Message>, Error> {
        Ok(self.opened(self.inner.subscribe(subject).await?))
    }

    /// Subscribes to a subject as one of a queue group.
    pub async fn queue_subscribe(
        &self,
        subject: impl ToSubject,
        group: String,
    ) -> Result<UnpackStream<Subscriber, Message>, Error> {
        Ok(self.opened(self.inner.queue_subscribe(subject, group).await?))
    }

    fn opened(&self, subscriber: Subscriber) -> UnpackStream<Subscriber, Message> {
        let requesters = self.plain_requesters.clone();
        let note = move |message: &mut _, is_packed| requesters.note(message, is_packed);
        self.consumer.stream_with(subscriber, Some(Box::new(note)))
    }
}

/// A JetStream context. Errors are as for [`Client`].
#[derive(Clone, Debug)]
pub struct JetStream {
    inner: jetstream::Context,
    producer: Producer,
    consumer: Consumer,
}

impl JetStream {
    /// Wraps a context.
    pub fn new(inner: jetstream::Context, producer: Producer, consumer: Consumer) -> Self {
        Self { inner, producer, consumer: consumer.remembering_failures() }
    }

    /// The context, to manage streams and consumers.
    pub fn get_ref(&self) -> &jetstream::Context {
        &self.inner
    }

    /// Publishes a payload. Await the result for the server's acknowledgement.
    pub async fn publish(
        &self,
        subject: impl ToSubject,
        payload: Bytes,
    ) -> Result<PublishAckFuture, Error> {
        self.publish_with_headers(subject, HeaderMap::new(), payload).await
    }

    /// Publishes a payload with headers, such as `Nats-Msg-Id`.
    pub async fn publish_with_headers(
        &self,
        subject: impl ToSubject,
        headers: HeaderMap,
        payload: Bytes,
    ) -> Result<PublishAckFuture, Error> {
        let (subject, headers) = (subject.to_subject(), Some(headers));
        let mut message = OutboundMessage { subject, reply: None, payload, headers };
        pack(&self.producer, &self.consumer, &mut message).await?;
        let OutboundMessage { subject, payload, headers, .. } = message;
        Ok(match headers.filter(|headers| !headers.is_empty()) {
            Some(headers) => self.inner.publish_with_headers(subject, headers, payload).await,
            None => self.inner.publish(subject, payload).await,
        }?)
    }

    /// The messages of a pull consumer, for you to acknowledge. For any other kind of consumer,
    /// pass its messages to [`Consumer::try_stream`].
    pub async fn messages(
        &self,
        consumer: &PullConsumer,
    ) -> Result<TryUnpackStream<pull::Stream, jetstream::Message>, Error> {
        Ok(self.consumer.try_stream(consumer.messages().await?))
    }
}
