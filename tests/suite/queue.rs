//! Producers, consumers and stores, with no broker.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt, future::join_all, stream};
use tightwire::{
    Algorithm, Config, Model, ModelId, ModelTag,
    queue::{Cause, Consumer, FolderStore, Message, ModelStore, Producer, Training, UnpackError},
};
use tower::{Layer, ServiceExt, service_fn};

use crate::{heap, support::*};

/// A store in memory that counts its calls, and can be broken.
#[derive(Clone, Default)]
struct Mock(Arc<Mutex<Shelf>>);

#[derive(Default)]
struct Shelf {
    files: BTreeMap<ModelId, Vec<u8>>,
    down: bool,
    hangs: bool,
    finds: usize,
    gets: usize,
}

impl Mock {
    fn holding(models: &[Model]) -> Self {
        let mock = Self::default();
        mock.shelf()
            .files
            .extend(models.iter().map(|model| (model.id(), model.as_bytes().to_vec())));
        mock
    }

    fn shelf(&self) -> std::sync::MutexGuard<'_, Shelf> {
        self.0.lock().unwrap()
    }

    async fn call<T>(&self, work: impl FnOnce(&mut Shelf) -> T) -> io::Result<T> {
        tokio::task::yield_now().await;
        if self.shelf().hangs {
            std::future::pending::<()>().await;
        }
        let mut shelf = self.shelf();
        let result = work(&mut shelf);
        if shelf.down { Err(io::ErrorKind::ConnectionRefused.into()) } else { Ok(result) }
    }
}

impl ModelStore for Mock {
    async fn put(&self, model: &Model) -> io::Result<()> {
        self.call(|shelf| drop(shelf.files.insert(model.id(), model.as_bytes().to_vec()))).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        self.call(|shelf| {
            shelf.finds += 1;
            shelf.files.keys().copied().filter(|id| tag.matches(id)).collect()
        })
        .await
    }

    async fn get(&self, id: ModelId, _: usize) -> io::Result<Vec<u8>> {
        self.call(|shelf| {
            shelf.gets += 1;
            shelf.files[&id].clone()
        })
        .await
    }
}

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
async fn a_model_is_fetched_once_however_many_messages_wait() {
    let (store, (envelope, message)) = (Mock::holding(&[model()]), needing(&model()));
    let consumer = consumer_of(store.clone());
    assert!(
        consumer.unpack(envelope.clone()).now_or_never().is_none(),
        "a dropped fetch must not wedge the others"
    );
    for _ in 0..2 {
        let results = join_all((0..100).map(|_| consumer.unpack(envelope.clone()))).await;
        assert!(results.into_iter().all(|result| result.unwrap() == message));
    }
    let shelf = store.shelf();
    assert_eq!((shelf.finds, shelf.gets), (1, 1));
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

#[tokio::test]
async fn a_model_that_cannot_be_had_is_worth_a_retry() {
    let (store, (envelope, message)) = (Mock::default(), needing(&model()));
    let consumer =
        Consumer::builder(Config::default()).store(store.clone()).retry_after(Duration::ZERO);
    let consumer = consumer.max_model_len(100_000).timeout(Duration::from_secs(2)).build();
    let with_shelf = async |file: Option<&[u8]>, down, hangs| {
        *store.shelf() = Shelf {
            files: file.map(|file| (model().id(), file.to_vec())).into_iter().collect(),
            down,
            hangs,
            ..Shelf::default()
        };
        consumer
            .unpack(envelope.clone())
            .await
            .map_err(|error| unavailable(&error).filter(|_| error.message == envelope))
    };
    assert_eq!(with_shelf(None, false, false).await, Err(Some(io::ErrorKind::NotFound)));
    assert_eq!(with_shelf(None, true, false).await, Err(Some(io::ErrorKind::ConnectionRefused)));
    assert_eq!(with_shelf(None, false, true).await, Err(Some(io::ErrorKind::TimedOut)));
    for wrong in [
        &model().as_bytes()[..999],
        skrot_models()[0].as_bytes(),
        Model::from_sample(&text(100_000)).unwrap().as_bytes(),
    ] {
        assert_eq!(
            with_shelf(Some(wrong), false, false).await,
            Err(Some(io::ErrorKind::InvalidData))
        );
    }
    assert_eq!(with_shelf(Some(model().as_bytes()), false, false).await, Ok(message));
}

#[test]
fn the_cache_and_its_misses_are_bounded() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let models: Vec<_> =
        (0..3).map(|seed| Model::from_sample(&events(seed, 3).concat()).unwrap()).collect();
    let store = Mock::holding(&models);
    let consumer = Consumer::builder(Config::default())
        .store(store.clone())
        .max_models(2)
        .retry_after(Duration::from_secs(600))
        .build();
    let open = |envelope: Bytes| runtime.block_on(consumer.unpack(envelope)).is_ok();

    assert!([0, 1, 0, 2, 0, 1].into_iter().all(|index| open(needing(&models[index]).0)));
    assert_eq!(store.shelf().gets, 4);

    let unknown = |n: u16| Bytes::from([&[0xa1][..], &n.to_be_bytes(), &[0; 8]].concat());
    let finds = store.shelf().finds;
    assert!((0..50).all(|_| !open(unknown(0))));
    assert_eq!(store.shelf().finds, finds + 1);
    let ((), usage) = heap::measure(|| assert!((1..5000).all(|n| !open(unknown(n)))));
    assert!(usage.held < 128 << 10, "{usage:?}");
    assert!(open(needing(&models[1]).0) && store.shelf().gets == 4);
}

#[tokio::test]
async fn models_with_the_same_tag_are_told_apart() {
    let [first, second] = twin_models();
    let store = Mock::holding(std::slice::from_ref(&first));
    let consumer = consumer_of(store.clone());
    assert!(consumer.unpack(needing(&second).0).await.is_err());
    store.put(&second).await.unwrap();
    for model in [&second, &first] {
        assert_eq!(consumer.unpack(needing(model).0).await.unwrap(), model.sample());
    }
}

#[tokio::test]
async fn a_folder_takes_many_writers_and_ignores_strangers() {
    let folder = tempfile::tempdir().unwrap();
    let (store, model) = (FolderStore::new(folder.path().join("models")), model());
    assert_eq!(store.find(model.id().tag()).await.unwrap(), []);
    join_all((0..8).map(|_| store.put(&model))).await.into_iter().for_each(Result::unwrap);
    std::fs::write(folder.path().join("models/notes.model"), "not a model").unwrap();
    assert_eq!(store.find(model.id().tag()).await.unwrap(), [model.id()]);
    assert_eq!(std::fs::read_dir(folder.path().join("models")).unwrap().count(), 2);
    assert_eq!(consumer_of(store).unpack(needing(&model).0).await.unwrap(), needing(&model).1);
}

fn training(store: &Mock) -> tightwire::queue::ProducerBuilder {
    Producer::builder(Config::default())
        .self_training(store.clone(), Training::new().messages(300).min_interval(Duration::ZERO))
}

/// Packs batch after batch until `done`, and returns every envelope with its message.
async fn send_until(
    producer: &Producer,
    topic: &str,
    batch: fn(u64, usize) -> Vec<Vec<u8>>,
    done: impl Fn() -> bool,
) -> Vec<(Bytes, Vec<u8>)> {
    let mut sent = Vec::new();
    let send = async {
        for seed in (0..).take_while(|_| !done()) {
            sent.extend(
                batch(seed, 100)
                    .into_iter()
                    .map(|message| (producer.pack(topic, &message).unwrap(), message)),
            );
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    without_hanging(send).await;
    sent
}

#[tokio::test]
async fn a_producer_trains_itself_again_on_drift_and_old_messages_stay_readable() {
    let store = Mock::default();
    let producer = training(&store).build().unwrap();
    let size = |messages: Vec<Vec<u8>>| {
        messages.iter().map(|message| producer.pack("", message).unwrap().len()).sum::<usize>()
    };
    let mut sent = send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert!(size(events(999, 10)) < 150);

    sent.extend(send_until(&producer, "", log_lines, || size(log_lines(999, 10)) < 150).await);
    assert!(store.shelf().files.len() >= 2);
    let consumer = consumer_of(store);
    for (envelope, message) in sent {
        assert_eq!(consumer.unpack(envelope).await.unwrap(), message);
    }
}

#[tokio::test]
async fn a_producer_trains_itself_for_quick() {
    let (store, training) = (Mock::default(), Training::new().messages(300));
    let producer = Producer::builder(Algorithm::Quick).self_training(store.clone(), training);
    let producer = producer.build().unwrap();
    let mut sent = send_until(&producer, "", events, || producer.model("").is_some()).await;
    for message in events(999, 10) {
        let envelope = producer.pack("", &message).unwrap();
        assert!(envelope[0] == 0xa0 + 14 && envelope.len() < 20, "{envelope:?}");
        sent.push((envelope, message));
    }
    let consumer = consumer_of(store);
    for (envelope, message) in sent {
        assert_eq!(consumer.unpack(envelope).await.unwrap(), message);
    }
}

#[tokio::test]
async fn nothing_is_switched_until_the_store_confirms_it() {
    let store = Mock::default();
    store.shelf().down = true;
    let producer = training(&store).build().unwrap();
    let sent = send_until(&producer, "", events, || store.shelf().finds >= 2).await;
    assert_eq!(producer.model(""), None);
    assert!(Consumer::new(Config::default()).unpack(sent.last().unwrap().0.clone()).await.is_ok());

    store.shelf().down = false;
    send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert!(store.shelf().files.contains_key(&producer.model("").unwrap().id()));
}

#[tokio::test]
async fn a_model_that_is_no_better_is_dropped_and_secrets_are_never_sampled() {
    let store = Mock::default();
    let producer = training(&store)
        .model_per(|topic| topic.split('.').next().unwrap_or(topic))
        .build()
        .unwrap();
    for seed in 0..300 {
        producer.pack("noise.a", &noise(200 + seed)).unwrap();
        let mut secret = Record {
            payload: "password=hunter2 password=hunter2".into(),
            secret: true,
            marked: false,
        };
        producer.pack_message(&mut secret).unwrap();
        assert!(secret.payload.ends_with(b"password=hunter2 password=hunter2"));
    }
    // Rounds take turns, so the one on noise has ended once a later one has.
    send_until(&producer, "", events, || producer.model("").is_some()).await;
    assert_eq!(producer.model("noise.b"), None);
    assert!(store.shelf().files.values().all(|file| {
        !String::from_utf8_lossy(Model::from_bytes(file).unwrap().sample()).contains("hunter2")
    }));
}

#[tokio::test]
async fn asking_for_a_topics_model_takes_no_room_from_other_topics() {
    let producer = training(&Mock::default()).model_per(|topic| topic).build().unwrap();
    for topic in 0..1000 {
        assert_eq!(producer.model(&topic.to_string()), None);
    }
    send_until(&producer, "trades", events, || producer.model("trades").is_some()).await;
    // With no room left, the two would share a model.
    assert_eq!(producer.model("other"), None);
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
