//! JetStream's object store on a slow link, under tight limits, and asked about nonsense.

use std::{io, sync::Arc, time::Duration};

use async_nats::jetstream::{self, Context, object_store};
use bytes::Bytes;
use futures_util::StreamExt;
use tightwire::{
    Algorithm, Config, Model,
    queue::{Consumer, ModelStore, Producer},
};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::Mutex,
    time::sleep,
};

use crate::{process::Server, support::*};

async fn bucket(address: &str, max_bytes: i64) -> (Context, object_store::ObjectStore) {
    let context = jetstream::new(async_nats::connect(address).await.unwrap());
    let config = object_store::Config { bucket: "models".into(), max_bytes, ..Default::default() };
    let store = context.create_object_store(config).await.unwrap();
    (context, store)
}

fn model_of(len: usize) -> Model {
    Model::from_sample(&text(len)).unwrap()
}

async fn assert_opens(consumer: &Consumer, model: &Model) {
    let producer = Producer::new(Config::new(Algorithm::Zstd).model(model.clone()).unwrap());
    assert_eq!(consumer.unpack(producer.pack("", &text(300)).unwrap()).await.unwrap(), text(300));
}

fn consumer_of(store: &object_store::ObjectStore) -> Consumer {
    Consumer::builder(Config::default()).store(store.clone()).build()
}

/// The address of a link to `server` for one connection, at 18 kB/s each way.
async fn slow_link(server: &Server) -> String {
    async fn trickle(mut from: impl AsyncReadExt + Unpin, mut to: impl AsyncWriteExt + Unpin) {
        let mut piece = [0; 900];
        while let Ok(len @ 1..) = from.read(&mut piece).await
            && to.write_all(&piece[..len]).await.is_ok()
        {
            sleep(Duration::from_secs_f64(len as f64 / 18_000.0)).await;
        }
    }
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (from_far, to_far) = TcpStream::connect(server.address()).await.unwrap().into_split();
    tokio::spawn(async move {
        let (from_near, to_near) = listener.accept().await.unwrap().0.into_split();
        tokio::join!(trickle(from_near, to_far), trickle(from_far, to_near))
    });
    address
}

/// The address of a link to `server` on which making a consumer takes two seconds, and nothing else
/// takes any time.
async fn slow_leader(server: &Server) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (mut from_far, to_far) = TcpStream::connect(server.address()).await.unwrap().into_split();
    let to_far = Arc::new(Mutex::new(to_far));
    tokio::spawn(async move {
        let (mut from_near, mut to_near) = listener.accept().await.unwrap().0.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_far, &mut to_near).await });
        let mut buffer = vec![0; 1 << 16];
        while let Ok(len @ 1..) = from_near.read(&mut buffer).await {
            let (commands, to_far) = (buffer[..len].to_vec(), to_far.clone());
            tokio::spawn(async move {
                if String::from_utf8_lossy(&commands).contains("CONSUMER.CREATE") {
                    sleep(Duration::from_secs(2)).await;
                }
                to_far.lock().await.write_all(&commands).await
            });
        }
    });
    address
}

/// The address of a link to `server` that holds back the first answer that an object is missing,
/// until `meanwhile` is done.
async fn link_that_pauses_at_a_miss(
    server: &Server,
    meanwhile: impl Future<Output = ()> + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (from_far, mut to_far) = TcpStream::connect(server.address()).await.unwrap().into_split();
    tokio::spawn(async move {
        let (mut from_near, mut to_near) = listener.accept().await.unwrap().0.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_near, &mut to_far).await });
        let (mut from_far, mut meanwhile) = (BufReader::new(from_far), Some(meanwhile));
        let mut line = Vec::new();
        while let Ok(1..) = from_far.read_until(b'\n', &mut line).await {
            let is_miss = line.starts_with(b"NATS/1.0 404");
            if let Some(meanwhile) = meanwhile.take_if(|_| is_miss) {
                meanwhile.await;
            }
            to_near.write_all(&std::mem::take(&mut line)).await.unwrap();
        }
    });
    address
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_model_comes_from_a_cluster_that_is_slow_to_make_consumers() {
    let server = Server::nats("");
    let model = model_of(10_000);
    ModelStore::put(&bucket(&server.address(), 0).await.1, &model).await.unwrap();
    assert_opens(&consumer_of(&bucket(&slow_leader(&server).await, 0).await.1), &model).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_model_that_is_a_moment_late_is_waited_for() {
    let (server, model) = (Server::nats(""), model_of(1000));
    let ((_, store), late) = (bucket(&server.address(), 0).await, model.clone());
    let put = async move { ModelStore::put(&store, &late).await.unwrap() };
    let (_, store) = bucket(&link_that_pauses_at_a_miss(&server, put).await, 0).await;
    assert_eq!(ModelStore::get(&store, model.id(), MIB).await.unwrap(), model.as_bytes());
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn models_cross_a_slow_link_both_ways_however_long_it_takes() {
    let server = Server::nats("");
    let (_, near) = bucket(&server.address(), 0).await;
    // Other tools put an object in chunks of 128 KiB.
    let (one_chunk, long, sent) = (model_of(100_000), model_of(300_000), model_of(200_000));
    near.put(&one_chunk.id().to_string()[..], &mut one_chunk.as_bytes()).await.unwrap();
    ModelStore::put(&near, &long).await.unwrap();

    let far = async || bucket(&slow_link(&server).await, 0).await.1;
    let fetch = async |model| assert_opens(&consumer_of(&far().await), model).await;
    let put = async { ModelStore::put(&far().await, &sent).await.unwrap() };
    without_hanging(async { tokio::join!(fetch(&one_chunk), fetch(&long), put) }).await;
    assert_opens(&consumer_of(&near), &sent).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_model_is_stored_under_a_small_max_payload() {
    for max_payload in [64 << 10, 16 << 10, 4 << 10] {
        let server = Server::nats(&format!("max_payload: {max_payload}"));
        let ((_, store), model) = (bucket(&server.address(), 0).await, model_of(300_000));
        ModelStore::put(&store, &model).await.unwrap();
        assert_opens(&consumer_of(&store), &model).await;
    }
}

/// How many objects have chunks in the bucket, and its bytes.
async fn contents(context: &Context) -> (usize, u64) {
    let stream = context.get_stream("OBJ_models").await.unwrap();
    let chunks = stream.info_with_subjects("$O.models.C.>").await.unwrap();
    (chunks.count().await, stream.cached_info().state.bytes)
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_put_that_fails_or_is_dropped_leaves_no_part_of_a_model() {
    let server = Server::nats("");
    let (context, store) = bucket(&server.address(), 200_000).await;
    for len in [199_000, 300_000, 900_000] {
        let error = ModelStore::put(&store, &model_of(len)).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull, "{error}");
    }
    assert!(matches!(contents(&context).await, (0, ..1000)));

    let model = model_of(190_000);
    without_hanging(async {
        tokio::select! {
            done = ModelStore::put(&store, &model) => done.unwrap(),
            () = async { while contents(&context).await.0 == 0 {} } => {}
        }
        while store.find(model.id().tag()).await.unwrap().is_empty() {
            sleep(Duration::from_millis(100)).await;
        }
    })
    .await;
    assert_eq!(contents(&context).await.0, 1);
    assert_opens(&consumer_of(&store), &model).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_thousand_unknown_tags_leave_a_few_consumers_and_keep_no_model_out() {
    let server = Server::nats("");
    let (context, store) = bucket(&server.address(), 0).await;
    let consumer = consumer_of(&store);
    for tag in 0..1000u16 {
        let unknown = Bytes::from([&[0xa1][..], &tag.to_be_bytes(), &[0; 8]].concat());
        assert!(consumer.unpack(unknown).await.unwrap_err().is_retryable());
    }
    let stream = context.get_stream("OBJ_models").await.unwrap();
    assert!(stream.cached_info().state.consumer_count <= 16);

    ModelStore::put(&store, &model_of(5000)).await.unwrap();
    assert_opens(&consumer, &model_of(5000)).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_note_can_be_replaced_deleted_and_written_again() {
    let server = Server::nats("");
    let (_, store) = bucket(&server.address(), 0).await;
    for _ in 0..2 {
        assert_eq!(store.read_note("a.claim").await.unwrap(), None);
        for text in ["one\n", "", "two"] {
            store.write_note("a.claim", text).await.unwrap();
            assert_eq!(store.read_note("a.claim").await.unwrap().unwrap(), text);
        }
        assert_eq!(store.list_models().await.unwrap(), []);
        store.delete("a.claim").await.unwrap();
    }
}
