//! JetStream with a producer that trains itself, and a consumer that fetches its models.
//!
//! ```text
//! nats-server --jetstream &
//! cargo run --release --example nats [ADDR]
//! ```

use std::{env, time::Duration};

use async_nats::jetstream::{self, AckKind, consumer::pull, object_store, stream};
use futures_util::TryStreamExt;
use tightwire::{
    Algorithm, Config,
    queue::{Consumer, Producer, Training, nats::JetStream},
};

const BATCHES: usize = 8;
const BATCH_LEN: usize = 1000;

#[tokio::main]
async fn main() -> Result<(), async_nats::Error> {
    let context = jetstream::new(
        async_nats::connect(env::args().nth(1).unwrap_or("127.0.0.1:4222".into())).await?,
    );
    let store = context
        .create_object_store(object_store::Config {
            bucket: "example-models".into(),
            ..Default::default()
        })
        .await?;
    let readings = stream::Config {
        name: "example-readings".into(),
        subjects: vec!["example.readings".into()],
        ..Default::default()
    };
    let readings = context.get_or_create_stream(readings).await?;
    let reader =
        pull::Config { durable_name: Some("reader".into()), max_deliver: 10, ..Default::default() };
    let reader = readings.get_or_create_consumer("reader", reader).await?;

    let producer = Producer::builder(Config::default())
        .self_training(store.clone(), Training::new())
        .build()?;
    let reading = Config::default().accept_only([Algorithm::Predict, Algorithm::Quick]);
    let consumer = Consumer::builder(reading).store(store).build();
    let jetstream = JetStream::new(context, producer.clone(), consumer);
    let mut messages = jetstream.messages(&reader).await?;

    for batch in 0..BATCHES {
        let before = producer.stats();
        for n in batch * BATCH_LEN..(batch + 1) * BATCH_LEN {
            let reading = format!(
                r#"{{"sensor":"boiler-{}","celsius":{},"status":"normal"}}"#,
                n % 7,
                n * 13 % 90
            );
            jetstream.publish("example.readings", reading.into()).await?.await?;

            match messages.try_next().await?.ok_or("the consumer has gone")? {
                Ok(message) => message.ack().await?,
                Err(error) if error.is_retryable() => {
                    error.message.ack_with(AckKind::Nak(Some(Duration::from_secs(2)))).await?
                }
                Err(error) => error.message.ack_with(AckKind::Term).await?,
            }
        }
        let (plain, wire) = (
            producer.stats().plain_bytes - before.plain_bytes,
            producer.stats().wire_bytes - before.wire_bytes,
        );
        let model = producer
            .model("example.readings")
            .map_or("none yet".into(), |model| model.id().tag().to_string());
        println!("{BATCH_LEN} messages, {plain} bytes sent as {wire}; model {model}");
    }
    Ok(())
}
