//! Fifty producers on a JetStream cluster, and a consumer's speed among their models.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::FutureExt;
use tightwire::{
    Algorithm, Config, Model,
    queue::{Consumer, FolderStore, ModelStore, Producer},
};

use crate::{
    corpus::MessageSet,
    jetstream_fleet,
    timing::{ROUNDS, at_least, at_most, race},
};

/// As `Training` has by default, and the part of them that a round trains on.
const SAMPLES: usize = 2500;
const TRAINED_ON: usize = 2000;
const PRODUCERS: usize = 50;

#[tokio::main]
pub async fn run(corpus: &Path) -> Result<()> {
    let read = |name| MessageSet::read(&corpus.join("messages").join(name));
    let (before, after) = (read("ws_binance.jsonl")?, read("ws_coinbase.jsonl")?);
    let outcome = jetstream_fleet::run([before.all, after.all.clone()], SAMPLES).await;
    let firsts = &outcome.first_models;
    let is_late = |first: &&(u64, Duration)| first.0 > 100 && first.1 > Duration::from_secs(1);
    println!("- acknowledged: {}; read back: {}", outcome.acknowledged, outcome.read_back);
    println!("- models stored: {}", outcome.models_stored);
    println!("- models in use: {}", at_most(outcome.models_in_use as f64, 5.0));
    println!(
        "- of {} restarts, the slowest to have a model took {} messages and {:.0?}; late: {}",
        firsts.len(),
        firsts.iter().map(|first| first.0).max().unwrap_or(0),
        firsts.iter().map(|first| first.1).max().unwrap_or_default(),
        at_most(firsts.iter().filter(is_late).count() as f64, 0.0),
    );

    let (messages, envelopes): (Vec<_>, Vec<_>) = outcome.settled.into_iter().unzip();
    let one = Producers::train(&after.all, 1).await?;
    let alone = one.pack(Algorithm::Predict, &messages).await?;
    let speed = relative_speed(&(outcome.consumer, envelopes), &alone)?;
    println!("- a consumer's speed, against that with one producer: {}", at_least(speed, 0.8));

    let separate = Producers::train(&after.training, PRODUCERS).await?;
    let one = Producers::train(&after.training, 1).await?;
    for algorithm in [Algorithm::Predict, Algorithm::Quick] {
        let speed = relative_speed(
            &separate.pack(algorithm, &after.measured).await?,
            &one.pack(algorithm, &after.measured).await?,
        )?;
        println!("- the same if each has a model of its own, in {algorithm}: {speed:.3}");
    }
    Ok(())
}

/// Envelopes, and a consumer that has fetched their models.
type Load = (Consumer, Vec<Bytes>);

/// Producers that do not share models.
struct Producers {
    models: Vec<Model>,
    folder: tempfile::TempDir,
}

impl Producers {
    async fn train(messages: &[Vec<u8>], count: usize) -> Result<Self> {
        let (mut models, folder) = (Vec::new(), tempfile::tempdir()?);
        for producer in 0..count {
            let model = Model::train(messages.iter().skip(producer * 50).take(TRAINED_ON))?;
            FolderStore::new(&folder).put(&model).await?;
            models.push(model);
        }
        Ok(Self { models, folder })
    }

    /// They take turns, so each message names another model than the last.
    async fn pack(&self, algorithm: Algorithm, messages: &[impl AsRef<[u8]>]) -> Result<Load> {
        let producer =
            |model: &Model| Config::new(algorithm).model(model.clone()).map(Producer::new);
        let producers = self.models.iter().map(producer).collect::<Result<Vec<_>, _>>()?;
        let consumer = Consumer::builder(Config::default()).store(FolderStore::new(&self.folder));
        let (consumer, mut envelopes) = (consumer.build(), Vec::new());
        for (message, producer) in messages.iter().zip(producers.iter().cycle()) {
            let envelope = producer.pack("", message.as_ref())?;
            ensure!(consumer.unpack(envelope.clone()).await? == message.as_ref());
            envelopes.push(envelope);
        }
        Ok((consumer, envelopes))
    }
}

/// Only unpacking is timed, since a broker's time would hide any difference.
fn relative_speed(load: &Load, baseline: &Load) -> Result<f64> {
    let open_all = |(consumer, envelopes): &Load| {
        for envelope in envelopes {
            let opened = consumer.unpack(envelope.clone()).now_or_never();
            ensure!(opened.is_some_and(|opened| opened.is_ok()), "a model had left the cache");
        }
        Ok(())
    };
    let [time, base] = race(3 * ROUNDS, [&mut || open_all(load), &mut || open_all(baseline)])?;
    Ok(base / time)
}
