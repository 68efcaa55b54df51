//! NATS, JetStream and MQTT.

use std::{collections::HashSet, time::Duration};

use async_nats::{
    HeaderMap,
    jetstream::{self, AckKind, Context, consumer::pull},
    message::OutboundMessage,
};
use bytes::Bytes;
use futures_util::{StreamExt, future::join_all};
use tightwire::{
    Config,
    queue::{
        Consumer, ModelStore, Producer, Training,
        nats::{Client, JetStream},
    },
};
use tokio::time::{sleep, timeout};

use super::{
    jetstream_fleet::{self, create_storage, persistently},
    *,
};
use crate::{process::Server, support::*};

#[test]
#[ignore = "needs mosquitto and nats-server"]
fn the_examples_round_trip_through_real_brokers() {
    let mosquitto = Server::mosquitto();
    let output = run_for_text(example("mqtt").args(["127.0.0.1", &mosquitto.port.to_string()]));
    assert!(output.starts_with("200 messages round-tripped"), "{output}");

    let nats = Server::nats("");
    assert_eq!(run_for_text(example("nats").arg(nats.address())).lines().count(), 8);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn core_nats_keeps_subjects_headers_and_replies() {
    let server = Server::nats("");
    let connection = async_nats::connect(server.address()).await.unwrap();
    let config = Config::default().model(model()).unwrap();
    let (producer, consumer) = (
        Producer::builder(&config).marked(true).build().unwrap(),
        Consumer::builder(&config).marked(true).build(),
    );
    let client = Client::new(connection.clone(), producer, consumer);
    let (mut opened, mut on_the_wire) = (
        client.subscribe("trades.*").await.unwrap(),
        connection.subscribe("trades.*").await.unwrap(),
    );

    let (payload, mut headers) = (Bytes::from(events(7, 1).concat()), HeaderMap::new());
    ["a", "b"].into_iter().for_each(|value| headers.append("Trace", value));
    let message = OutboundMessage {
        subject: "trades.new".into(),
        reply: Some("inbox".into()),
        payload: payload.clone(),
        headers: Some(headers.clone()),
    };
    client.send(message).await.unwrap();
    let received = without_hanging(opened.next()).await.unwrap().unwrap();
    assert_eq!(
        (&received.subject[..], received.reply.as_deref(), received.headers, &received.payload),
        ("trades.new", Some("inbox"), Some(headers), &payload)
    );
    let envelope = on_the_wire.next().await.unwrap().payload;
    assert!(envelope.len() < 20);

    // With no mark, even a true envelope is somebody's binary payload.
    connection.publish("trades.old", envelope.clone()).await.unwrap();
    assert_eq!(opened.next().await.unwrap().unwrap().payload, envelope);

    let answer = async {
        let request = opened.next().await.unwrap().unwrap();
        client.publish(request.reply.unwrap(), request.payload.repeat(2).into()).await.unwrap();
    };
    let (reply, ()) = without_hanging(async {
        tokio::join!(client.request("trades.ask", payload.clone()), answer)
    })
    .await;
    assert_eq!(reply.unwrap().payload, payload.repeat(2));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_message_that_did_not_open_can_be_sent_on_and_opens_later() {
    let server = Server::nats("");
    let connection = async_nats::connect(server.address()).await.unwrap();
    let modelled = Config::default().model(model()).unwrap();
    for marked in [false, true] {
        let client = |config: &Config| {
            let producer = Producer::builder(config).marked(marked).build().unwrap();
            let consumer = Consumer::builder(config).marked(marked).build();
            Client::new(connection.clone(), producer, consumer)
        };
        let (with_model, without) = (client(&modelled), client(&Config::default()));
        let mut first = without.subscribe("first").await.unwrap();
        let mut retries = with_model.subscribe("retries").await.unwrap();
        let payload = Bytes::from(events(7, 1).concat());
        with_model.publish("first", payload.clone()).await.unwrap();
        let unopened = without_hanging(first.next()).await.unwrap().unwrap_err().message;
        without.publish("retries", unopened.payload).await.unwrap();
        assert_eq!(without_hanging(retries.next()).await.unwrap().unwrap().payload, payload);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_undecodable_message_is_not_acknowledged_and_opens_once_its_model_arrives() {
    let server = Server::nats("");
    let context = jetstream::new(async_nats::connect(server.address()).await.unwrap());
    let store = create_storage(&context, 1).await;
    let consumer = Consumer::builder(Config::default())
        .store(store.clone())
        .retry_after(Duration::ZERO)
        .build();
    let jetstream = JetStream::new(
        context.clone(),
        Producer::new(Config::default().model(model()).unwrap()),
        consumer,
    );
    jetstream.publish("traffic", events(7, 1).concat().into()).await.unwrap().await.unwrap();

    let mut reader = durable(&context, "reader").await;
    let mut messages = jetstream.messages(&reader).await.unwrap();
    let error = without_hanging(messages.next()).await.unwrap().unwrap().unwrap_err();
    assert!(error.is_retryable());
    assert_eq!(reader.info().await.unwrap().num_ack_pending, 1);

    ModelStore::put(&store, &model()).await.unwrap();
    error.message.ack_with(AckKind::Nak(None)).await.unwrap();
    let message = without_hanging(messages.next()).await.unwrap().unwrap().unwrap();
    assert_eq!(message.payload, events(7, 1).concat());
    message.double_ack().await.unwrap();
}

async fn durable(context: &Context, name: &str) -> jetstream::consumer::PullConsumer {
    let config = pull::Config {
        durable_name: Some(name.into()),
        ack_wait: Duration::from_secs(5),
        max_ack_pending: 5000,
        ..Default::default()
    };
    persistently(async || context.create_consumer_on_stream(config.clone(), "traffic").await).await
}

const TOTAL: usize = 100_000;
const BATCH_LEN: usize = 500;

/// Reads with an empty cache until `seen` has `count` messages, checking each against `sent`.
async fn consume(
    addresses: &[String],
    name: &str,
    sent: &[Vec<u8>],
    seen: &mut HashSet<usize>,
    count: usize,
) {
    let context = jetstream::new(async_nats::connect(addresses).await.unwrap());
    let store = persistently(async || context.get_object_store("models").await).await;
    let consumer = Consumer::builder(Config::default()).store(store).build();
    let jetstream = JetStream::new(context.clone(), Producer::new(Config::default()), consumer);
    while seen.len() < count {
        // A pull that a dead node had taken is never answered, so silence starts a new one.
        let mut messages = jetstream.messages(&durable(&context, name).await).await.unwrap();
        while seen.len() < count
            && let Ok(Some(Ok(opened))) = timeout(Duration::from_secs(12), messages.next()).await
        {
            match opened {
                Ok(message) => {
                    let index: usize = message
                        .headers
                        .as_ref()
                        .unwrap()
                        .get("Nats-Msg-Id")
                        .unwrap()
                        .as_str()
                        .parse()
                        .unwrap();
                    assert_eq!(message.payload, sent[index]);
                    seen.insert(index);
                    message.ack().await.unwrap();
                }
                Err(error) => assert!(error.is_retryable(), "{error}"),
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs nats-server"]
async fn a_cluster_loses_nothing_when_a_node_dies_a_consumer_restarts_and_the_traffic_changes() {
    let mut nodes = Server::nats_cluster().map(Some);
    let addresses: Vec<_> = nodes.iter().flatten().map(Server::address).collect();
    let context = jetstream::new(async_nats::connect(&addresses).await.unwrap());
    let store = create_storage(&context, 3).await;

    let sent = [events(1, TOTAL / 2), log_lines(1, TOTAL / 2)].concat();
    let training = Training::new().min_interval(Duration::ZERO);
    let producer =
        Producer::builder(Config::default()).self_training(store, training).build().unwrap();
    let jetstream =
        JetStream::new(context.clone(), producer.clone(), Consumer::new(Config::default()));
    let publish = async |index: usize| {
        let headers = HeaderMap::from_iter([(async_nats::header::NATS_MESSAGE_ID, index.into())]);
        jetstream
            .publish_with_headers("traffic", headers, sent[index].clone().into())
            .await?
            .await
            .map_err(async_nats::Error::from)
    };

    let suits = |index: usize| producer.pack("traffic", &sent[index]).unwrap().len() < 25;
    let mut models = HashSet::new();
    let produce = async {
        for start in (0..TOTAL).step_by(BATCH_LEN) {
            if start == TOTAL * 2 / 5 {
                let leader = context
                    .get_stream("traffic")
                    .await
                    .unwrap()
                    .cached_info()
                    .cluster
                    .clone()
                    .unwrap()
                    .leader
                    .unwrap();
                nodes[leader.strip_prefix("node").unwrap().parse::<usize>().unwrap()] = None;
            }
            // Message ids make it safe to repeat a batch until all of it is acknowledged.
            persistently(async || {
                join_all((start..start + BATCH_LEN).map(&publish))
                    .await
                    .into_iter()
                    .collect::<Result<Vec<_>, _>>()
            })
            .await;
            models.extend(producer.model("traffic").map(|model| model.id()));
            // Each half slows down until it has a model of its own, however busy the machine is.
            if !suits(start) {
                sleep(Duration::from_secs(1)).await;
            }
        }
    };
    let steady = async { consume(&addresses, "steady", &sent, &mut HashSet::new(), TOTAL).await };
    let restarting = async {
        let mut seen = HashSet::new();
        consume(&addresses, "restarting", &sent, &mut seen, TOTAL * 7 / 10).await;
        consume(&addresses, "restarting", &sent, &mut seen, TOTAL).await;
    };
    without_hanging(async { tokio::join!(produce, steady, restarting) }).await;
    assert!(models.len() >= 2 && suits(TOTAL - 1), "{models:?}");

    without_hanging(consume(&addresses, "late", &sent, &mut HashSet::new(), TOTAL)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs nats-server"]
async fn fifty_producers_restarted_in_waves_share_a_few_models_and_lose_nothing() {
    let shapes = [events(1, 20_000), log_lines(1, 20_000)];
    let outcome = without_hanging(jetstream_fleet::run(shapes, 500)).await;
    assert!(outcome.acknowledged > 50_000 && outcome.read_back == outcome.acknowledged);
    let (in_use, stored) = (outcome.models_in_use, outcome.models_stored);
    assert!(in_use <= 5 && stored <= 8, "{in_use} in use, and {stored} stored");
    let (plain, wire) =
        outcome.settled.iter().fold((0, 0), |(plain, wire), (message, envelope)| {
            (plain + message.len(), wire + envelope.len())
        });
    assert!(wire * 4 < plain && outcome.first_models.len() >= 30, "{plain} bytes in {wire}");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_request_is_answered_as_it_was_asked() {
    let server = Server::nats("");
    let connection = async_nats::connect(server.address()).await.unwrap();
    let config = Config::default().model(model()).unwrap();
    let lookalike = Producer::new(&config).pack("", &text(90)).unwrap();
    for marked in [false, true] {
        let client = || {
            let producer = Producer::builder(&config).marked(marked).build().unwrap();
            let consumer = Consumer::builder(&config).marked(marked).build();
            Client::new(connection.clone(), producer, consumer)
        };
        let (asker, responder) = (client(), client());
        let mut requests = responder.queue_subscribe("ask", "group".into()).await.unwrap();
        for (question, answer) in [(text(80), text(200).into()), (vec![], lookalike.clone())] {
            let respond = async {
                for _ in 0..2 {
                    let request = requests.next().await.unwrap().unwrap();
                    assert!(request.payload == question && request.headers.is_none());
                    responder
                        .clone()
                        .publish(request.reply.unwrap(), answer.clone())
                        .await
                        .unwrap();
                }
            };
            let question = Bytes::from(question.clone());
            let (plain, upgraded, ()) = without_hanging(async {
                let plain = connection.request("ask", question.clone());
                tokio::join!(plain, asker.request("ask", question.clone()), respond)
            })
            .await;
            for reply in [plain.unwrap(), upgraded.unwrap()] {
                assert!(reply.payload == answer && reply.headers.is_none());
            }
        }
        requests.get_mut().unsubscribe().await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_delivery_of_headers_only_is_no_error() {
    let server = Server::nats("");
    let context = jetstream::new(async_nats::connect(server.address()).await.unwrap());
    create_storage(&context, 1).await;
    let producer = Producer::builder(Config::default()).marked(true).build().unwrap();
    let jetstream = JetStream::new(context.clone(), producer, Consumer::new(Config::default()));
    jetstream.publish("traffic", text(90).into()).await.unwrap().await.unwrap();

    let config = pull::Config { headers_only: true, ..Default::default() };
    let reader = context.create_consumer_on_stream(config, "traffic").await.unwrap();
    let mut messages = jetstream.messages(&reader).await.unwrap();
    let message = without_hanging(messages.next()).await.unwrap().unwrap().unwrap();
    assert!(message.payload.is_empty() && message.headers.as_ref().is_some());
}
