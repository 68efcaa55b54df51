//! The Rust side of the package's tests. Messages are lines of standard input and output.
//!
//! | `python_peer …` | Does |
//! | --- | --- |
//! | `echo CODEC MODEL` | serves a `Framed` echo |
//! | `ask ADDR`, `ask-ws URL` | sends each line over a `Framed` or a WebSocket, and prints the reply |
//! | `publish BROKER` | publishes each line, training itself, and prints the model that it then has |
//! | `consume BROKER` | prints each message, with no model to begin with |
//!
//! `BROKER` is `nats ADDR`, with the bucket `models`, or `mqtt PORT FOLDER`.

use std::{env, io, time::Duration};

use async_nats::jetstream::{self, consumer::pull::OrderedConfig};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use rumqttc::{AsyncClient, Event, EventLoop, MqttOptions, Packet, QoS};
use tightwire::{
    Config, Model,
    codec::{Codec, FramedExt},
    queue::{Consumer, FolderStore, ModelStore, Producer, Training, nats::JetStream},
    websocket::tungstenite::connect,
};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::Framed;

/// The subject, the stream and the MQTT topic.
const TOPIC: &str = "events";

type Outcome<T = ()> = Result<T, tower::BoxError>;

#[tokio::main]
async fn main() -> Outcome {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["echo", codec, model] => echo(Config::new(codec.parse()?), Model::load(model)?).await,
        ["ask", address] => ask(address).await,
        ["ask-ws", url] => ask_websocket(url).await,
        ["publish", "nats", address] => publish_to_jetstream(address).await,
        ["consume", "nats", address] => consume_jetstream(address).await,
        ["publish", "mqtt", port, folder] => publish_to_mqtt(port, FolderStore::new(folder)).await,
        ["consume", "mqtt", port, folder] => consume_mqtt(port, FolderStore::new(folder)).await,
        _ => Err("see the head of peer.rs for its usage".into()),
    }
}

async fn echo(config: Config, model: Model) -> Outcome {
    let config = config.clone().model(model.clone()).unwrap_or(config.accept_model(model));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    loop {
        let connection = Framed::new(listener.accept().await?.0, Codec::new(&config));
        let (replies, messages) = connection.finish_on_close().split();
        tokio::spawn(messages.forward(replies));
    }
}

async fn ask(address: &str) -> Outcome {
    let mut connection = Framed::new(TcpStream::connect(address).await?, Codec::predict());
    for line in io::stdin().lines() {
        connection.send(Bytes::from(line?)).await?;
        print(&connection.try_next().await?.ok_or("no reply")?)?;
    }
    connection.finish().await?;
    SinkExt::<Bytes>::close(&mut connection).await?;
    connection.try_next().await?.map_or(Ok(()), |_| Err("one reply too many".into()))
}

async fn ask_websocket(url: &str) -> Outcome {
    let (mut socket, _) = connect(url, Config::default()).await?;
    for line in io::stdin().lines() {
        socket.send(line?.into()).await?;
        println!("{}", socket.recv().await.ok_or("no reply")??.to_text()?);
    }
    Ok(socket.close().await?)
}

async fn publish_to_jetstream(address: &str) -> Outcome {
    let context = jetstream::new(async_nats::connect(address).await?);
    let producer = self_training(context.get_object_store("models").await?)?;
    let jetstream = JetStream::new(context, producer.clone(), Consumer::new(Config::default()));
    for line in io::stdin().lines() {
        jetstream.publish(TOPIC, line?.into()).await?.await?;
        print_model(&producer);
    }
    Ok(())
}

async fn consume_jetstream(address: &str) -> Outcome {
    let context = jetstream::new(async_nats::connect(address).await?);
    let consumer = consumer_of(context.get_object_store("models").await?);
    let reader = context.get_stream(TOPIC).await?.create_consumer(OrderedConfig::default()).await?;
    let mut messages = reader.messages().await?;
    println!("ready");
    while let Some(message) = messages.try_next().await? {
        print(&consumer.unpack(message.payload.clone()).await?)?;
    }
    Ok(())
}

async fn publish_to_mqtt(port: &str, store: FolderStore) -> Outcome {
    let (producer, (client, mut events)) = (self_training(store)?, mqtt("publisher", port)?);
    for line in io::stdin().lines() {
        let payload = producer.pack(TOPIC, line?.as_bytes())?;
        client.publish_bytes(TOPIC, QoS::AtLeastOnce, false, payload).await?;
        while !matches!(events.poll().await?, Event::Incoming(Packet::PubAck(_))) {}
        print_model(&producer);
    }
    Ok(())
}

async fn consume_mqtt(port: &str, store: FolderStore) -> Outcome {
    let (consumer, (client, mut events)) = (consumer_of(store), mqtt("subscriber", port)?);
    client.subscribe(TOPIC, QoS::AtLeastOnce).await?;
    loop {
        match events.poll().await? {
            Event::Incoming(Packet::SubAck(_)) => println!("ready"),
            Event::Incoming(Packet::Publish(each)) => print(&consumer.unpack(each.payload).await?)?,
            _ => {}
        }
    }
}

fn mqtt(name: &str, port: &str) -> Outcome<(AsyncClient, EventLoop)> {
    Ok(AsyncClient::new(MqttOptions::new(name, "127.0.0.1", port.parse()?), 8))
}

fn self_training(store: impl ModelStore) -> Outcome<Producer> {
    let eager = Training::new().messages(300).min_interval(Duration::ZERO);
    Ok(Producer::builder(Config::default()).self_training(store, eager).build()?)
}

fn consumer_of(store: impl ModelStore) -> Consumer {
    Consumer::builder(Config::default()).store(store).build()
}

fn print(message: &[u8]) -> Outcome {
    println!("{}", str::from_utf8(message)?);
    Ok(())
}

fn print_model(producer: &Producer) {
    println!("{}", producer.model(TOPIC).map_or("none".into(), |model| model.id().to_string()));
}
