//! `shape` on binary messages against zstd and deflate, and on all messages against `predict`.

use std::path::Path;

use anyhow::{Context, Result};
use tightwire::{Algorithm, Model};

use crate::{
    binary::{PACKED, PROTOBUF, batch},
    coders::{self, Coder, Run, Setting},
    corpus::MessageSet,
    timing::{at_least, at_most, geometric_means, ours, take_turns, time_to_first_envelope},
};

const BATCH_LEN: usize = 100;
const MADE_UP_LEN: usize = 10_000;

/// How one set went in one setting.
struct Contest {
    records: usize,
    peer_bytes: usize,
    shape: Run,
    predict: Run,
}

impl Contest {
    /// The peer is the best of `peers`. The `messages` hold that many `records`.
    fn of(
        peers: &[Coder],
        model: Option<&Model>,
        messages: &[Vec<u8>],
        records: usize,
    ) -> Result<Self> {
        let setting = if model.is_some() { Setting::Alone } else { Setting::Stream };
        let sizes = peers.iter().map(|peer| Ok(Run::of(peer, setting, messages)?.wire_bytes));
        let peer_bytes = sizes.collect::<Result<Vec<_>>>()?.into_iter().min().context("no peer")?;
        let coders = [&ours(Algorithm::Shape, model)?, &ours(Algorithm::Predict, model)?];
        let [shape, predict] = take_turns(coders, setting, messages)?;
        Ok(Self { records, peer_bytes, shape, predict })
    }

    /// Bytes over the peer's, and then encoding and decoding speed over `predict`'s.
    fn ratios(&self) -> [f64; 3] {
        let Self { peer_bytes, shape, predict, .. } = self;
        [
            shape.wire_bytes as f64 / *peer_bytes as f64,
            predict.encode.div_duration_f64(shape.encode),
            predict.decode.div_duration_f64(shape.decode),
        ]
    }

    fn columns(&self) -> String {
        let Self { records, peer_bytes, shape, predict } = self;
        let bytes = [*peer_bytes, predict.wire_bytes, shape.wire_bytes];
        let micros = [shape.encode, shape.decode].map(|time| time.as_secs_f64() * 1e6);
        let [_, encode, decode] = self.ratios();
        let each = bytes
            .map(|bytes| bytes as f64)
            .into_iter()
            .chain(micros)
            .map(|sum| sum / *records as f64);
        format!(
            "{} | {encode:.2} | {decode:.2}",
            Vec::from_iter(each.map(|each| format!("{each:.1}"))).join(" | ")
        )
    }
}

/// On a stream, on a stream in batches, and alone with `model`.
fn contests(set: &MessageSet, model: &Model) -> Result<[Contest; 3]> {
    let MessageSet { all, training, measured, .. } = set;
    let peers = [Coder::Zstd { level: 3, dictionary: Vec::new() }, Coder::Deflate { level: 6 }];
    let batches = Vec::from_iter(all.chunks(BATCH_LEN).map(batch));
    let dictionaries = coders::zstd_dictionaries(training);
    let zstd = coders::zstd_with_best_dictionary(3, &dictionaries, measured)?;
    Ok([
        Contest::of(&peers, None, all, all.len())?,
        Contest::of(&peers, None, &batches, all.len())?,
        Contest::of(&[zstd.context("too few samples")?], Some(model), measured, measured.len())?,
    ])
}

/// `shape`'s bytes over `predict`'s.
fn share(model: Option<&Model>, setting: Setting, messages: &[Vec<u8>]) -> Result<f64> {
    let size = |algorithm| Run::of(&ours(algorithm, model)?, setting, messages);
    Ok(size(Algorithm::Shape)?.wire_bytes as f64 / size(Algorithm::Predict)?.wire_bytes as f64)
}

pub fn run(corpus: &Path) -> Result<()> {
    let (mut binary, mut worst_share, mut slowest) = (Vec::new(), 0.0f64, 0.0f64);
    for set in MessageSet::read_all(corpus)? {
        let model = Model::train(&set.training)?;
        slowest = slowest.max(time_to_first_envelope(Algorithm::Shape, &model, &set.measured[0])?);
        worst_share = worst_share.max(share(None, Setting::Stream, &set.all)?);
        worst_share = worst_share.max(share(Some(&model), Setting::Alone, &set.measured)?);
        if set.is_binary() {
            binary.push((contests(&set, &model)?, set.name));
        }
    }
    for (at, (title, max_bytes)) in
        [("Stream", 0.54), ("In batches", 0.6), ("Alone", 0.5)].into_iter().enumerate()
    {
        println!(
            "| {title} | peer | predict | shape | encode µs | decode µs | encoding / predict's | decoding |"
        );
        println!("| --- |{}", " --: |".repeat(7));
        binary
            .iter()
            .for_each(|(contests, name)| println!("| {name} | {} |", contests[at].columns()));
        let ratios = Vec::from_iter(binary.iter().map(|(contests, _)| contests[at].ratios()));
        let [bytes, speeds @ ..] = geometric_means(&ratios);
        let [encode, decode] =
            speeds.map(|speed| if at == 0 { at_least(speed, 1.0) } else { format!("{speed:.3}") });
        println!("\n- bytes / the peer's: {}", at_most(bytes, max_bytes));
        println!("- speed / predict's: encode {encode}, decode {decode}\n");
    }

    let mut shares = Vec::new();
    for (name, traffic) in PACKED.into_iter().chain(PROTOBUF) {
        let share = share(None, Setting::Stream, &traffic(MADE_UP_LEN))?;
        println!("- made-up {name} on a stream, bytes / predict's: {share:.2}");
        worst_share = worst_share.max(share);
        shares.push([share]);
    }
    println!("- their mean: {}", at_most(geometric_means(&shares)[0], 0.88));
    println!("- the worst of all sets, bytes / predict's: {}", at_most(worst_share, 1.03));
    println!("- the slowest model to get ready, seconds: {}", at_most(slowest, 0.2));
    Ok(())
}
