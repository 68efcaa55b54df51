//! MQTT through rumqttc, with a model that both sides find in a folder.
//!
//! ```text
//! mosquitto &
//! cargo run --release --example mqtt [HOST [PORT]]
//! ```

use std::env;

use rumqttc::{AsyncClient, Event, MqttOptions, Packet, QoS};
use tightwire::{
    Algorithm, Config, Model,
    queue::{Consumer, FolderStore, ModelStore, Producer},
};

const TOPIC: &str = "tightwire/example/readings";
const MESSAGES: usize = 200;

fn reading(n: usize) -> String {
    format!(r#"{{"sensor":"boiler-{}","celsius":{},"status":"normal"}}"#, n % 7, n * 13 % 90)
}

#[tokio::main]
async fn main() -> Result<(), tower::BoxError> {
    let host = env::args().nth(1).unwrap_or("127.0.0.1".into());
    let port = env::args().nth(2).map_or(Ok(1883), |port| port.parse())?;

    let folder = tempfile::tempdir()?;
    let (store, model) =
        (FolderStore::new(folder.path()), Model::train((1000..3000).map(reading))?);
    store.put(&model).await?;
    let producer = Producer::new(Config::default().model(model)?);
    let config = Config::default().accept_only([Algorithm::Predict, Algorithm::Quick]);
    let consumer = Consumer::builder(config).store(store).build();

    let mut options = MqttOptions::new("tightwire-example", host, port);
    options.set_manual_acks(true);
    let (client, mut events) = AsyncClient::new(options, 2 * MESSAGES + 1);
    client.subscribe(TOPIC, QoS::AtLeastOnce).await?;
    for n in 0..MESSAGES {
        client
            .publish_bytes(
                TOPIC,
                QoS::AtLeastOnce,
                false,
                producer.pack(TOPIC, reading(n).as_bytes())?,
            )
            .await?;
    }

    let mut received = 0;
    while received < MESSAGES {
        let Event::Incoming(Packet::Publish(publish)) = events.poll().await? else { continue };
        if consumer.unpack(publish.payload.clone()).await? != reading(received) {
            return Err("a message came back changed".into());
        }
        client.ack(&publish).await?;
        received += 1;
    }
    let stats = producer.stats();
    println!(
        "{received} messages round-tripped, {} bytes sent as {}",
        stats.plain_bytes, stats.wire_bytes
    );
    Ok(())
}
