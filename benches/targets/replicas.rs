//! Five gRPC replicas and twenty clients that look after their own models in an S3 server.

#[path = "../../tests/suite/grpc/fleet.rs"]
mod fleet;
#[path = "../../tests/suite/peers/s3.rs"]
mod s3;

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use tightwire::store::{BucketStore, ModelStore, Training};
use tokio::time::{Instant, sleep};

use self::{
    fleet::{Fleet, REPLICAS, Traffic},
    s3::S3,
};
use crate::{corpus::MessageSet, grpc::Raw, timing::at_most};

/// Each client makes 100 calls a second.
const PACE: Duration = Duration::from_millis(10);
/// Bytes are compared over periods of this length.
const PERIOD: Duration = Duration::from_secs(5);
const PERIODS_IN_A_MINUTE: usize = 12;
const MOST_OF_BY_HAND: f64 = 1.15;

#[tokio::main]
pub async fn run(corpus: &Path) -> Result<()> {
    let traffic = |name| {
        let set = MessageSet::read(&corpus.join("messages").join(name))?;
        anyhow::Ok(Traffic::new(&set.training, &set.measured))
    };
    let (first, second) = (traffic("otlp_spans.u32le")?, traffic("fix_jse.u32le")?);
    let s3 = S3::start();
    let store = BucketStore::new(s3.bucket(), "models");
    println!(
        "| After | calls | at first | at most {MOST_OF_BY_HAND} from | in the minute's last 5 s | models |"
    );
    println!("| --- | --: | --: | --: | --: | --: |");

    let mut fleet = Fleet::start(store.clone(), Training::new(), PACE, first).await;
    watch("a start with an empty store", &fleet, &store).await?;
    for wave in 0..REPLICAS {
        sleep(PERIOD).await;
        fleet.restart_wave(wave).await;
    }
    watch("restarts in five waves", &fleet, &store).await?;
    fleet.change_traffic(second);
    watch("a change of traffic", &fleet, &store).await?;

    s3.set_down(true);
    sleep(3 * PERIOD).await;
    fleet.restart_wave(0).await;
    sleep(3 * PERIOD).await;
    s3.set_down(false);
    watch("30 s with the store down, and one wave in them", &fleet, &store).await
}

/// Prints a row for the minute that starts now.
async fn watch(event: &str, fleet: &Fleet<BucketStore>, store: &BucketStore) -> Result<()> {
    let take_totals = || {
        let totals = fleet.take_totals();
        ensure!(totals.failures.is_empty(), "calls have failed: {:?}", totals.failures);
        Ok(totals)
    };
    let (mut calls, mut ratios, started) = (take_totals()?.calls, Vec::new(), Instant::now());
    for period in 1..=PERIODS_IN_A_MINUTE as u32 {
        tokio::time::sleep_until(started + period * PERIOD).await;
        let totals = take_totals()?;
        calls += totals.calls;
        ratios.push(totals.bytes as f64 / totals.bytes_by_hand as f64);
    }
    let periods_over =
        ratios.iter().rposition(|&ratio| ratio > MOST_OF_BY_HAND).map_or(0, |last| last + 1);
    println!(
        "| {event} | {calls} | {:.2} | {:?} | {} | {} |",
        ratios[0],
        periods_over as u32 * PERIOD,
        at_most(ratios[PERIODS_IN_A_MINUTE - 1], MOST_OF_BY_HAND),
        store.list_models().await?.len(),
    );
    Ok(())
}
