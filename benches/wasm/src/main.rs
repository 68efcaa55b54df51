//! Times `predict` and `quick` on streams of text, with whichever kernel this build has.

#[allow(dead_code, reason = "the main benchmark uses the rest")]
#[path = "../../targets/corpus.rs"]
mod corpus;

use std::{env, path::Path, time::Instant};

use anyhow::{Context, Result, ensure};
use tightwire::{
    Algorithm,
    wire::{MessageCompressor, MessageDecompressor},
};

use self::corpus::MessageSet;

const ROUNDS: usize = 7;

/// The wire bytes, and the microseconds that each message took to encode and to decode.
fn round_trip(algorithm: Algorithm, messages: &[Vec<u8>]) -> Result<(Vec<u8>, [f64; 2])> {
    let (mut compressor, mut wire) = (MessageCompressor::new(algorithm), Vec::new());
    let started = Instant::now();
    messages.iter().try_for_each(|message| compressor.compress(message, &mut wire))?;
    let encode = started.elapsed();

    let (mut decompressor, mut unread) = (MessageDecompressor::new(algorithm), &wire[..]);
    let started = Instant::now();
    for message in messages {
        let decoded = decompressor.decompress(&mut unread)?;
        ensure!(decoded.is_some_and(|decoded| decoded == *message), "a message came back changed");
    }
    let times = [encode, started.elapsed()];
    Ok((wire, times.map(|time| time.as_secs_f64() * 1e6 / messages.len() as f64)))
}

fn main() -> Result<()> {
    let [_, label, corpus] =
        env::args().collect::<Vec<_>>().try_into().ok().context("give a label and the corpus")?;
    let mut sets = MessageSet::read_all(Path::new(&corpus))?;
    sets.retain(|set| set.is_lines);
    for algorithm in [Algorithm::Predict, Algorithm::Quick] {
        let (mut check, mut logs) = (0, [0.0; 2]);
        for set in &sets {
            let mut best = [f64::INFINITY; 2];
            for _ in 0..ROUNDS {
                let (wire, times) = round_trip(algorithm, &set.all)?;
                check = crc32c::crc32c_append(check, &wire);
                best = [0, 1].map(|way| best[way].min(times[way]));
            }
            logs = [0, 1].map(|way| logs[way] + best[way].ln());
        }
        let [encode, decode] = logs.map(|sum| (sum / sets.len() as f64).exp());
        println!("| {label} | {algorithm} | {encode:.2} | {decode:.2} | {check:08x} |");
    }
    Ok(())
}
