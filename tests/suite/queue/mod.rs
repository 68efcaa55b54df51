//! Producers, consumers and stores, with no broker.

mod cache;
mod fleet;
pub mod mock;
mod stores;
mod training;

use std::{convert::Infallible, io, time::Duration};

use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt, future::join_all, stream};
use tightwire::{
    Algorithm, Config, Model,
    queue::{Cause, Consumer, FolderStore, Message, ModelStore, Producer, Training, UnpackError},
};
use tower::{Layer, ServiceExt, service_fn};

use self::mock::{Full, Mock, Shelf};
use crate::{heap, log, support::*};

fn consumer_of(store: impl ModelStore) -> Consumer {
    Consumer::builder(Config::default()).store(store).retry_after(Duration::ZERO).build()
}

/// An envelope that needs `model`, and what it holds.
fn needing(model: &Model) -> (Bytes, Bytes) {
    let message = Bytes::copy_from_slice(&model.sample()[..model.sample().len().min(70)]);
    (
        Producer::new(Config::new(Algorithm::SkrotLz4).model(model.clone()).unwrap())
            .pack("", &message)
            .unwrap(),
        message,
    )
}

fn unavailable<M>(error: &UnpackError<M>) -> Option<io::ErrorKind> {
    assert_eq!(error.is_retryable(), matches!(error.cause, Cause::ModelUnavailable { .. }));
    if let Cause::ModelUnavailable { reason, .. } = &error.cause {
        Some(reason.kind())
    } else {
        None
    }
}

/// A message of a broker that has headers.
#[derive(Clone, Debug, Default, PartialEq)]
struct Record {
    payload: Bytes,
    marked: bool,
    secret: bool,
}

impl Message for Record {
    fn payload(&self) -> &[u8] {
        &self.payload
    }

    fn set_payload(&mut self, payload: Bytes) {
        self.payload = payload;
    }

    fn is_marked(&self) -> Option<bool> {
        Some(self.marked)
    }

    fn set_marked(&mut self, marked: bool) {
        self.marked = marked;
    }

    fn is_secret(&self) -> bool {
        self.secret
    }
}

#[tokio::test]
async fn every_codec_round_trips_through_the_sink_the_stream_and_the_layers() {
    let messages: Vec<_> =
        awkward_messages().into_iter().map(|payload| ("topic", Bytes::from(payload))).collect();
    for config in configs() {
        let (producer, consumer, mut queue) =
            (Producer::new(&config), Consumer::new(&config), Vec::new());
        producer
            .sink(&mut queue)
            .send_all(&mut stream::iter(messages.clone()).map(Ok))
            .await
            .unwrap();
        assert_eq!(
            producer.stats().wire_bytes as usize,
            queue.iter().map(|message| message.1.len()).sum::<usize>()
        );
        assert!(
            consumer.stream(stream::iter(queue)).map(Result::unwrap).collect::<Vec<_>>().await
                == messages
        );

        let handler = consumer.layer(service_fn(async |message| Ok::<_, Infallible>(message)));
        assert_eq!(
            producer.layer(handler).oneshot(Bytes::from(text(300))).await.unwrap(),
            text(300)
        );
    }
}

#[tokio::test]
async fn plain_messages_share_the_queue_even_one_that_begins_like_an_envelope() {
    let lookalike = Producer::new(Config::default()).pack("", &text(200)).unwrap();
    let by_first_byte = Consumer::new(Config::default());
    for plain in ["", r#"{"plain":true}"#, "größer"] {
        assert_eq!(by_first_byte.unpack(Bytes::from(plain)).await.unwrap(), plain);
    }

    let (producer, by_header) = (
        Producer::builder(Config::default()).marked(true).build().unwrap(),
        Consumer::builder(Config::default()).marked(true).build(),
    );
    let plain = Record { payload: lookalike, ..Record::default() };
    assert_eq!(by_header.unpack(plain.clone()).await.unwrap(), plain);
    let mut packed = plain.clone();
    producer.pack_message(&mut packed).unwrap();
    assert!(packed.marked);
    // A type without headers cannot say "not marked", so its envelope is opened.
    assert_eq!(by_header.unpack(packed.payload.clone()).await.unwrap(), plain.payload);
    for consumer in [by_header, by_first_byte] {
        assert_eq!(consumer.unpack(packed.clone()).await.unwrap(), plain);
    }
}

#[tokio::test]
async fn a_bad_message_is_reported_intact_and_the_rest_follow() {
    let (store, (good, message)) = (Mock::holding(&[model()]), needing(&model()));
    let mut bad = good.to_vec();
    bad[5] ^= 1;
    let consumer = consumer_of(store.clone());
    let results: Vec<_> =
        consumer.stream(stream::iter([good.clone(), bad.clone().into(), good])).collect().await;
    let [Ok(first), Err(error), Ok(last)] = &results[..] else { panic!("{results:?}") };
    assert!(
        *first == message
            && *last == message
            && error.message == bad
            && unavailable(error).is_none()
    );

    // It is still corrupt, and not worth a retry, while the store is down.
    store.shelf().down = true;
    let handler = consumer.layer(service_fn(async |_: Bytes| Ok::<_, Infallible>(())));
    let error = handler
        .oneshot(bad.clone().into())
        .await
        .unwrap_err()
        .downcast::<UnpackError<Bytes>>()
        .unwrap();
    assert!(error.message == bad && !error.is_retryable());
}

#[tokio::test]
async fn a_stream_polled_impatiently_loses_nothing() {
    let (envelope, message) = needing(&model());
    let mut messages =
        consumer_of(Mock::holding(&[model()])).stream(stream::iter([envelope, "plain".into()]));
    let mut received = Vec::new();
    while received.len() < 2 {
        received.extend(messages.next().now_or_never().map(|item| item.unwrap().unwrap()));
        tokio::task::yield_now().await;
    }
    assert_eq!(received, [message, "plain".into()]);
}

#[test]
fn a_topic_can_have_a_model_of_its_own() {
    let producer =
        Producer::builder(Config::default()).topic_model("trades", model()).build().unwrap();
    let size = |topic| producer.pack(topic, &events(5, 1)[0]).unwrap().len();
    assert!(size("trades") * 3 < size("other"));
    assert!(Producer::builder(Algorithm::Sr).topic_model("trades", model()).build().is_err());
    assert!(
        Producer::builder(Algorithm::Sr)
            .self_training(Mock::default(), Training::new())
            .build()
            .is_err()
    );
}

#[tokio::test]
async fn an_empty_payload_stays_empty_and_headers_alone_are_no_error() {
    let producer = Producer::builder(Config::default()).marked(true).build().unwrap();
    assert!(producer.pack("", b"").unwrap().is_empty() && producer.store(b"").unwrap().is_empty());
    let mut tombstone = Record::default();
    producer.pack_message(&mut tombstone).unwrap();
    assert_eq!((&tombstone, producer.stats().messages), (&Record::default(), 3));

    let mut enveloped = Vec::new();
    tightwire::wire::Packer::new(Config::default()).pack(b"", &mut enveloped).unwrap();
    for marked in [false, true] {
        let consumer = Consumer::builder(Config::default()).marked(marked).build();
        for payload in [Bytes::new(), enveloped.clone().into()] {
            let delivery = Record { payload, marked: true, secret: false };
            assert_eq!(consumer.unpack(delivery).await.unwrap(), tombstone);
        }
    }
}
