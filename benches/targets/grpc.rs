//! Unary gRPC calls over loopback, beside tonic's own codings.

#[allow(dead_code, reason = "the example uses the rest")]
#[path = "../../examples/grpc.rs"]
pub mod example;

use std::path::Path;

use anyhow::Result;
use bytes::Bytes;
use tightwire::{Algorithm, Config, Model};
use tokio::runtime::Runtime;
use tonic::codec::CompressionEncoding::{Gzip, Zstd};

use self::example::echo_all;
use crate::{
    corpus::MessageSet,
    timing::{ROUNDS, at_most},
};

const MOST_OF_ZSTD: f64 = 0.40;

pub fn run(corpus: &Path) -> Result<()> {
    let runtime = Runtime::new()?;
    for name in ["otlp_spans.u32le", "gtfs_rt.u32le"] {
        let set = MessageSet::read(&corpus.join("messages").join(name))?;
        let messages: Vec<Bytes> = set.measured.into_iter().map(Bytes::from).collect();
        let model = Model::train(&set.training)?;
        let ours = |algorithm| Config::new(algorithm).model(model.clone());
        let rivals = [
            ("none", None, None),
            ("tonic's gzip", Some(Gzip), None),
            ("tonic's zstd", Some(Zstd), None),
            ("predict, no model", None, Some(Config::default())),
            ("quick", None, Some(ours(Algorithm::Quick)?)),
            ("predict", None, Some(ours(Algorithm::Predict)?)),
        ];

        let mut best = rivals.each_ref().map(|_| (0.0, 0.0f64));
        for _ in 0..ROUNDS {
            for ((_, tonics, ours), (bytes, rate)) in rivals.iter().zip(&mut best) {
                let trip = runtime.block_on(echo_all(*tonics, ours.clone(), &messages));
                let trip = trip.map_err(anyhow::Error::from_boxed)?;
                *bytes = trip.bytes as f64 / (2 * messages.len()) as f64;
                *rate = rate.max(trip.calls_a_second);
            }
        }

        let [_, _, (zstd, _), _, _, (predict, _)] = best;
        println!("| {name} | bytes | of zstd's | calls/s |\n| --- | --: | --: | --: |");
        for ((name, ..), (bytes, rate)) in rivals.iter().zip(best) {
            println!("| {name} | {bytes:.1} | {:.2} | {rate:.0} |", bytes / zstd);
        }
        println!("\npredict's bytes / zstd's: {}\n", at_most(predict / zstd, MOST_OF_ZSTD));
    }
    Ok(())
}
