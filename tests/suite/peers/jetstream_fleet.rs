//! Fifty producers on three JetStream nodes, for the tests and the benchmarks. They start together
//! and are restarted ten at a time. After the second wave, their traffic changes shape.

use std::{
    collections::{HashSet, VecDeque},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use async_nats::{
    HeaderMap,
    header::NATS_MESSAGE_ID,
    jetstream::{self, Context, consumer::pull, object_store, stream},
};
use bytes::Bytes;
use futures_util::{StreamExt, future::join_all};
use tightwire::{
    Config, ModelId,
    queue::{Consumer, ModelStore, Producer, Training, nats::JetStream},
};
use tokio::{
    task::JoinHandle,
    time::{sleep, timeout},
};

use crate::process::Server;

const PRODUCERS: usize = 50;
const WAVE_LEN: usize = 10;
const WAVES_BEFORE_CHANGE: usize = 2;
const SETTLED_LEN: usize = 5000;

#[allow(dead_code, reason = "the tests and the benchmarks each read a part")]
pub struct Outcome {
    pub acknowledged: usize,
    /// Those of them that a consumer opened, to the bytes that were sent.
    pub read_back: usize,
    pub models_in_use: usize,
    pub models_stored: usize,
    /// For each restart after the store had a model for its traffic, the messages and the time
    /// until the producer had one too.
    pub first_models: Vec<(u64, Duration)>,
    /// The last messages, with their envelopes.
    pub settled: Vec<(Bytes, Bytes)>,
    /// It holds every model that was used.
    pub consumer: Consumer,
}

/// What the producers share.
struct Traffic {
    addresses: Vec<String>,
    training: Training,
    shapes: [Vec<Vec<u8>>; 2],
    shape: AtomicUsize,
    sent: AtomicUsize,
    acknowledged: Mutex<HashSet<usize>>,
}

impl Traffic {
    /// A number's lowest bit is its shape.
    fn next_number(&self) -> usize {
        2 * self.sent.fetch_add(1, Relaxed) + self.shape.load(Relaxed)
    }

    fn message(&self, number: usize) -> &[u8] {
        let shape = &self.shapes[number % 2];
        &shape[number / 2 % shape.len()]
    }

    async fn connect(&self) -> (Context, object_store::ObjectStore) {
        let context = jetstream::new(async_nats::connect(&self.addresses).await.unwrap());
        let store = persistently(async || context.get_object_store("models").await).await;
        (context, store)
    }
}

/// A producer with a connection of its own, which sends a message whenever its last is acknowledged.
struct Replica {
    producer: Producer,
    stop: Arc<AtomicBool>,
    first_model: JoinHandle<Option<(u64, Duration)>>,
}

impl Replica {
    async fn start(traffic: &Arc<Traffic>) -> Self {
        let ((context, store), started) = (traffic.connect().await, Instant::now());
        let builder = Producer::builder(Config::default()).self_training(store, traffic.training);
        let (producer, stop) = (builder.build().unwrap(), Arc::<AtomicBool>::default());
        let jetstream = JetStream::new(context, producer.clone(), Consumer::new(Config::default()));
        let (traffic, own, is_stopped) = (traffic.clone(), producer.clone(), stop.clone());
        let first_model = tokio::spawn(async move {
            let mut first_model = None;
            loop {
                if first_model.is_none() && own.model("traffic").is_some() {
                    first_model = Some((own.stats().messages, started.elapsed()));
                }
                if is_stopped.load(Relaxed) {
                    return first_model;
                }
                let number = traffic.next_number();
                let headers = HeaderMap::from_iter([(NATS_MESSAGE_ID, number.into())]);
                let payload = Bytes::copy_from_slice(traffic.message(number));
                let sent = jetstream.publish_with_headers("traffic", headers, payload).await;
                if sent.unwrap().await.is_ok() {
                    traffic.acknowledged.lock().unwrap().insert(number);
                }
            }
        });
        Self { producer, stop, first_model }
    }

    async fn stop(self) -> Option<(u64, Duration)> {
        self.stop.store(true, Relaxed);
        self.first_model.await.unwrap()
    }

    fn model(&self) -> Option<ModelId> {
        self.producer.model("traffic").map(|model| model.id())
    }
}

async fn until(is_so: impl Fn() -> bool) {
    while !is_so() {
        sleep(Duration::from_millis(50)).await;
    }
}

/// Producers sample `samples` messages for a round, and otherwise have the default settings.
pub async fn run(shapes: [Vec<Vec<u8>>; 2], samples: usize) -> Outcome {
    let nodes = Server::nats_cluster();
    let addresses: Vec<_> = nodes.iter().map(Server::address).collect();
    let context = jetstream::new(async_nats::connect(&addresses).await.unwrap());
    let store = create_storage(&context, 3).await;
    let (training, (shape, sent, acknowledged)) =
        (Training::new().messages(samples), Default::default());
    let traffic = Arc::new(Traffic { addresses, training, shapes, shape, sent, acknowledged });

    let consumer = Consumer::builder(Config::default()).store(traffic.connect().await.1).build();
    let is_over = AtomicBool::new(false);
    let produce = async {
        let produced = produce(&traffic, samples).await;
        is_over.store(true, Relaxed);
        produced
    };
    let ((models_in_use, first_models), (seen, settled)) =
        tokio::join!(produce, consume(&traffic, &context, &consumer, &is_over));
    let models_stored = store.list_models().await.unwrap().len();
    let acknowledged = traffic.acknowledged.lock().unwrap();
    Outcome {
        acknowledged: acknowledged.len(),
        read_back: acknowledged.intersection(&seen).count(),
        models_in_use,
        models_stored,
        first_models,
        settled: settled.into(),
        consumer,
    }
}

async fn produce(traffic: &Arc<Traffic>, samples: usize) -> (usize, Vec<(u64, Duration)>) {
    let start = |count| join_all((0..count).map(|_| Replica::start(traffic)));
    let each_sends = async |messages: usize| {
        let goal = traffic.sent.load(Relaxed) + messages * PRODUCERS;
        until(|| traffic.sent.load(Relaxed) >= goal).await;
    };
    let mut fleet = start(PRODUCERS).await;
    until(|| fleet.iter().all(|replica| replica.model().is_some())).await;

    let mut before_change = HashSet::new();
    for wave in 0..PRODUCERS / WAVE_LEN {
        if wave == WAVES_BEFORE_CHANGE {
            before_change.extend(fleet.iter().map(Replica::model).chain([None]));
            traffic.shape.store(1, Relaxed);
        }
        join_all(fleet.drain(..WAVE_LEN).map(Replica::stop)).await;
        fleet.extend(start(WAVE_LEN).await);
        each_sends(samples / 5).await;
        if wave == WAVES_BEFORE_CHANGE {
            until(|| fleet.iter().any(|replica| !before_change.contains(&replica.model()))).await;
        }
    }
    until(|| fleet.iter().all(|replica| !before_change.contains(&replica.model()))).await;
    // Long enough for the last wave to hold its first round.
    each_sends(samples).await;

    let in_use = fleet.iter().map(Replica::model).collect::<HashSet<_>>().len();
    let mut first_models = join_all(fleet.into_iter().map(Replica::stop)).await;
    // The wave that met the new traffic first had no model to find.
    first_models.drain(WAVES_BEFORE_CHANGE * WAVE_LEN..(WAVES_BEFORE_CHANGE + 1) * WAVE_LEN);
    (in_use, first_models.into_iter().map(Option::unwrap).collect())
}

/// Reads until the producers have stopped and the stream is silent. No message may fail to open.
async fn consume(
    traffic: &Traffic,
    context: &Context,
    consumer: &Consumer,
    is_over: &AtomicBool,
) -> (HashSet<usize>, VecDeque<(Bytes, Bytes)>) {
    let config = pull::OrderedConfig::default;
    let reader =
        persistently(async || context.create_consumer_on_stream(config(), "traffic").await);
    let mut deliveries = reader.await.messages().await.unwrap();
    let (mut seen, mut settled) = (HashSet::new(), VecDeque::new());
    loop {
        let Ok(delivery) = timeout(Duration::from_secs(1), deliveries.next()).await else {
            if is_over.load(Relaxed) && traffic.acknowledged.lock().unwrap().is_subset(&seen) {
                return (seen, settled);
            }
            continue;
        };
        let Ok(delivery) = delivery.unwrap() else { continue };
        let envelope = delivery.payload.clone();
        let message = consumer.unpack(delivery.message).await.unwrap();
        let number =
            message.headers.unwrap().get(NATS_MESSAGE_ID).unwrap().as_str().parse().unwrap();
        assert_eq!(message.payload, traffic.message(number));
        seen.insert(number);
        settled.push_back((message.payload, envelope));
        settled.drain(..settled.len().saturating_sub(SETTLED_LEN));
    }
}

/// Repeats a request that fails or hangs while the cluster has no leader.
pub async fn persistently<T, E: std::fmt::Debug>(
    mut request: impl AsyncFnMut() -> Result<T, E>,
) -> T {
    for _ in 0..200 {
        match timeout(Duration::from_secs(3), request()).await {
            Ok(Ok(answer)) => return answer,
            failure => eprintln!("retrying after {:?}", failure.map(|result| result.map(drop))),
        }
        sleep(Duration::from_millis(300)).await;
    }
    panic!("the cluster never answered")
}

pub async fn create_storage(context: &Context, replicas: usize) -> object_store::ObjectStore {
    let traffic = stream::Config {
        name: "traffic".into(),
        num_replicas: replicas,
        duplicate_window: Duration::from_secs(600),
        ..Default::default()
    };
    persistently(async || context.get_or_create_stream(traffic.clone()).await).await;
    let bucket = object_store::Config {
        bucket: "models".into(),
        num_replicas: replicas,
        ..Default::default()
    };
    persistently(async || context.create_object_store(bucket.clone()).await).await
}
