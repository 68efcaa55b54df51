//! gRPC calls over loopback, beside tonic's own codings.

#[path = "../../examples/grpc/echo.rs"]
mod echo;
#[path = "../../examples/grpc/raw.rs"]
mod raw;

use std::path::Path;

use anyhow::Result;
use bytes::Bytes;
use tightwire::{Algorithm, Config, Model, wire::MessageCompressor};
use tokio::runtime::Runtime;
use tonic::codec::CompressionEncoding::{Gzip, Zstd};

use self::echo::{Calls, echo_all};
pub use self::raw::Raw;
use crate::{
    corpus::MessageSet,
    timing::{ROUNDS, at_most},
};

const MOST_OF_ZSTD: f64 = 0.40;
/// Of a stream's bytes without gRPC's prefixes, to those on a connection.
const MOST_OF_FRAMED: f64 = 1.05;
const PREFIX_LEN: usize = 5;

pub fn unary(corpus: &Path) -> Result<()> {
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
            ("shape, no model", None, Some(Algorithm::Shape.into())),
            ("shape", None, Some(ours(Algorithm::Shape)?)),
        ];

        let mut best = rivals.each_ref().map(|_| (0.0, 0.0f64));
        for _ in 0..ROUNDS {
            for ((_, tonics, ours), (bytes, rate)) in rivals.iter().zip(&mut best) {
                let trip =
                    runtime.block_on(echo_all(Calls::Unary, *tonics, ours.clone(), &messages));
                let trip = trip.map_err(anyhow::Error::from_boxed)?;
                *bytes = trip.bytes as f64 / (2 * messages.len()) as f64;
                *rate = rate.max(trip.echoes_a_second);
            }
        }

        let [_, _, (zstd, _), _, _, (predict, _), ..] = best;
        println!("| {name} | bytes | of zstd's | calls/s |\n| --- | --: | --: | --: |");
        for ((name, ..), (bytes, rate)) in rivals.iter().zip(best) {
            println!("| {name} | {bytes:.1} | {:.2} | {rate:.0} |", bytes / zstd);
        }
        println!("\npredict's bytes / zstd's: {}\n", at_most(predict / zstd, MOST_OF_ZSTD));
    }
    Ok(())
}

/// Each whole set as one call, with no model.
pub fn streams(corpus: &Path) -> Result<()> {
    let (runtime, mut worst) = (Runtime::new()?, 0.0f64);
    println!(
        "| Set | plain | tonic's zstd | quick | predict | shape | best / zstd's | of Framed's |"
    );
    println!("| --- |{}", " --: |".repeat(7));
    for set in MessageSet::read_all(corpus)? {
        let messages: Vec<Bytes> = set.all.into_iter().map(Bytes::from).collect();
        let each = |tonics, ours: Option<Algorithm>| -> Result<f64> {
            let trip = echo_all(Calls::OneStream, tonics, ours.map(Config::new), &messages);
            let trip = runtime.block_on(trip).map_err(anyhow::Error::from_boxed)?;
            Ok(trip.bytes as f64 / (2 * messages.len()) as f64)
        };
        let (plain, zstd) = (each(None, None)?, each(Some(Zstd), None)?);
        let quick = each(None, Some(Algorithm::Quick))?;
        let predict = each(None, Some(Algorithm::Predict))?;
        let shape = each(None, Some(Algorithm::Shape))?;

        let (mut connection, mut frames) = (MessageCompressor::new(Algorithm::Predict), Vec::new());
        messages.iter().try_for_each(|message| connection.compress(message, &mut frames))?;
        let of_framed = (predict - PREFIX_LEN as f64) * messages.len() as f64 / frames.len() as f64;
        worst = worst.max(of_framed);
        println!(
            "| `{}` | {plain:.1} | {zstd:.1} | {quick:.1} | {predict:.1} | {shape:.1} | {:.2} | {of_framed:.3} |",
            set.name,
            predict.min(shape) / zstd
        );
    }
    println!("\nThe worst of Framed's: {}", at_most(worst, MOST_OF_FRAMED));
    Ok(())
}
