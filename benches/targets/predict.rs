//! `predict` on every set of messages, against zstd, deflate and brotli.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use tightwire::{Config, Model};

use crate::{
    coders::{self, Coder, Run, Setting},
    corpus::MessageSet,
    timing::{at_least, at_most, geometric_means, race, take_turns},
};

const SMALL_MEMORY: usize = 128 << 10;

/// Ours as a share of a peer: in bytes, and in encoding and decoding speed.
type Ratios = [f64; 3];

pub fn run(corpus: &Path) -> Result<()> {
    let (mut alone_rows, mut stream_rows) = (Vec::new(), Vec::new());
    let (mut alone_ratios, mut stream_ratios, mut small_ratios) =
        (Vec::new(), Vec::new(), Vec::new());
    for set in MessageSet::read_all(corpus)? {
        let ((alone_row, alone), (stream_row, stream, small)) = (alone(&set)?, stream(&set)?);
        alone_rows.push(format!("| {} | {alone_row} |", set.name));
        stream_rows.push(format!("| {} | {stream_row} |", set.name));
        if set.is_lines {
            alone_ratios.push(alone);
            stream_ratios.push(stream);
            small_ratios.push([small]);
        }
    }
    println!(
        "| Alone | raw | zstd-3 | zstd-19 | predict | encode MB/s | decode MB/s | zstd-3 encode MB/s | model KiB | load ms |"
    );
    println!("| --- |{}\n{}\n", " --: |".repeat(9), alone_rows.join("\n"));
    println!(
        "| Stream | zstd-3 | zstd-19 | deflate-6 | brotli-5 | predict | in 128 KiB | encode MB/s | decode MB/s | zstd-3 encode MB/s |"
    );
    println!("| --- |{}\n{}\n", " --: |".repeat(9), stream_rows.join("\n"));

    println!("Geometric means over the {} sets of lines:\n", alone_ratios.len());
    let [bytes, encode, decode] = geometric_means(&alone_ratios);
    println!("- alone, bytes / zstd-19: {}", at_most(bytes, 0.5));
    println!(
        "- alone, speed / zstd-3's encoding: encode {}, decode {}",
        at_least(encode, 0.25),
        at_least(decode, 0.2)
    );
    let [bytes, encode, decode] = geometric_means(&stream_ratios);
    println!("- stream, bytes / zstd-3: {}", at_most(bytes, 0.48));
    println!(
        "- stream, speed / zstd-3's encoding: encode {}, decode {}",
        at_least(encode, 0.4),
        at_least(decode, 0.35)
    );
    println!(
        "- stream in 128 KiB, bytes / deflate-6: {}",
        at_most(geometric_means(&small_ratios)[0], 1.0)
    );
    Ok(())
}

fn speed_columns(ours: Run, peer: Run, messages: &[Vec<u8>]) -> String {
    let speed = |time: Duration| {
        messages.iter().map(Vec::len).sum::<usize>() as f64 / 1e6 / time.as_secs_f64()
    };
    format!("{:.0} | {:.0} | {:.0}", speed(ours.encode), speed(ours.decode), speed(peer.encode))
}

fn ratios(ours: Run, peer: Run, peer_bytes: usize) -> Ratios {
    let bytes = ours.wire_bytes as f64 / peer_bytes as f64;
    [bytes, peer.encode.div_duration_f64(ours.encode), peer.encode.div_duration_f64(ours.decode)]
}

fn byte_columns(totals: &[usize], messages: &[Vec<u8>]) -> String {
    totals
        .iter()
        .map(|&total| format!("{:.1}", total as f64 / messages.len() as f64))
        .collect::<Vec<_>>()
        .join(" | ")
}

fn alone(MessageSet { training, measured, .. }: &MessageSet) -> Result<(String, Ratios)> {
    let model = Model::train(training)?;
    let [load] = race(3, [&mut || Ok(Model::from_bytes(model.as_bytes()).map(drop)?)])?;
    let dictionaries = coders::zstd_dictionaries(training);
    let zstd = |level| {
        coders::zstd_with_best_dictionary(level, &dictionaries, measured)?
            .context("too few samples")
    };
    let smallest = Run::of(&zstd(19)?, Setting::Alone, measured)?.wire_bytes;
    let ours = Coder::Ours(Config::default().model(model.clone())?);
    let [ours, peer] = take_turns([&ours, &zstd(3)?], Setting::Alone, measured)?;

    let raw = measured.iter().map(Vec::len).sum();
    let bytes = byte_columns(&[raw, peer.wire_bytes, smallest, ours.wire_bytes], measured);
    let speeds = speed_columns(ours, peer, measured);
    let row = format!("{bytes} | {speeds} | {} | {:.0}", model.as_bytes().len() >> 10, load * 1e3);
    Ok((row, ratios(ours, peer, smallest)))
}

fn stream(MessageSet { all, .. }: &MessageSet) -> Result<(String, Ratios, f64)> {
    let zstd = |level| Coder::Zstd { level, dictionary: Vec::new() };
    let size = |coder| Run::of(&coder, Setting::Stream, all).map(|run| run.wire_bytes);
    let [ours, peer] =
        take_turns([&Coder::Ours(Config::default()), &zstd(3)], Setting::Stream, all)?;
    let (deflate, brotli) = (size(Coder::Deflate { level: 6 })?, size(Coder::Brotli { level: 5 })?);
    let small = size(Coder::Ours(Config::default().memory(SMALL_MEMORY)?))?;

    let bytes = byte_columns(
        &[peer.wire_bytes, size(zstd(19))?, deflate, brotli, ours.wire_bytes, small],
        all,
    );
    let row = format!("{bytes} | {}", speed_columns(ours, peer, all));
    Ok((row, ratios(ours, peer, peer.wire_bytes), small as f64 / deflate as f64))
}
