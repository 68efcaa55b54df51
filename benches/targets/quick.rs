//! `quick` on every set of messages, against zstd-3 and `predict`.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use tightwire::{Algorithm, Config, Model};

use crate::{
    coders::{self, Coder, Run, Setting},
    corpus::MessageSet,
    timing::{at_least, at_most, geometric_means, ours, take_turns, time_to_first_envelope},
};

const SMALL_MEMORY: usize = 64 << 10;

/// How one set went in one setting.
struct Contest {
    messages: usize,
    quick: Run,
    zstd: Run,
    predict: Run,
}

impl Contest {
    fn of(
        model: Option<&Model>,
        zstd: Coder,
        setting: Setting,
        messages: &[Vec<u8>],
    ) -> Result<Self> {
        let (quick, predict) = (ours(Algorithm::Quick, model)?, ours(Algorithm::Predict, model)?);
        let [quick, zstd, predict] = take_turns([&quick, &zstd, &predict], setting, messages)?;
        Ok(Self { messages: messages.len(), quick, zstd, predict })
    }

    /// Bytes, encoding speed and decoding speed over zstd's, then both speeds over `predict`'s.
    fn ratios(&self) -> [f64; 5] {
        let Self { quick, zstd, predict, .. } = self;
        [
            quick.wire_bytes as f64 / zstd.wire_bytes as f64,
            zstd.encode.div_duration_f64(quick.encode),
            zstd.decode.div_duration_f64(quick.decode),
            predict.encode.div_duration_f64(quick.encode),
            predict.decode.div_duration_f64(quick.decode),
        ]
    }

    fn columns(&self) -> String {
        let Self { messages, quick, zstd, predict } = self;
        let bytes = |run: &Run| format!("{:.1}", run.wire_bytes as f64 / *messages as f64);
        let micros = |time: Duration| format!("{:.2}", time.as_secs_f64() * 1e6 / *messages as f64);
        let times = [quick.encode, zstd.encode, quick.decode, zstd.decode].map(micros);
        format!("{} | {}", [zstd, predict, quick].map(bytes).join(" | "), times.join(" | "))
    }
}

struct Findings {
    name: String,
    is_text: bool,
    is_binary: bool,
    stream: Contest,
    alone: Contest,
    /// Bytes in [`SMALL_MEMORY`], over deflate-6's.
    small: f64,
    /// From a model's file to the first envelope, in seconds.
    ready: f64,
}

impl Findings {
    fn of(set: MessageSet) -> Result<Self> {
        let is_binary = set.is_binary();
        let MessageSet { name, is_lines, all, training, measured } = set;
        let zstd = Coder::Zstd { level: 3, dictionary: Vec::new() };
        let stream = Contest::of(None, zstd, Setting::Stream, &all)?;
        let size = |coder| Run::of(&coder, Setting::Stream, &all).map(|run| run.wire_bytes as f64);
        let small = size(Coder::Ours(Config::new(Algorithm::Quick).memory(SMALL_MEMORY)?))?
            / size(Coder::Deflate { level: 6 })?;

        let model = Model::train(&training)?;
        let ready = time_to_first_envelope(Algorithm::Quick, &model, &measured[0])?;
        let dictionaries = coders::zstd_dictionaries(&training);
        let zstd = coders::zstd_with_best_dictionary(3, &dictionaries, &measured)?;
        let zstd = zstd.context("too few samples")?;
        let alone = Contest::of(Some(&model), zstd, Setting::Alone, &measured)?;
        Ok(Self { name, is_text: is_lines, is_binary, stream, alone, small, ready })
    }
}

pub fn run(corpus: &Path) -> Result<()> {
    let sets = MessageSet::read_all(corpus)?.into_iter().map(Findings::of);
    let sets = sets.collect::<Result<Vec<_>>>()?;
    print_table("Stream", "in 64 KiB / deflate-6", &sets, |set| {
        format!("{} | {:.2}", set.stream.columns(), set.small)
    });
    print_table("Alone", "ready ms", &sets, |set| {
        format!("{} | {:.0}", set.alone.columns(), set.ready * 1e3)
    });
    print_verdicts(&sets);
    Ok(())
}

fn print_table(title: &str, last: &str, sets: &[Findings], columns: impl Fn(&Findings) -> String) {
    const TIMES: &str = "encode µs | zstd-3's | decode µs | zstd-3's";
    println!("| {title} | zstd-3 | predict | quick | {TIMES} | {last} |");
    println!("| --- |{}", " --: |".repeat(8));
    sets.iter().for_each(|set| println!("| {} | {} |", set.name, columns(set)));
    println!();
}

fn print_verdicts(sets: &[Findings]) {
    let counted = sets.iter().filter(|set| set.is_text || set.is_binary);
    let (text, binary): (Vec<_>, Vec<_>) = counted.partition(|set| set.is_text);
    println!("Geometric means over {} sets of text and {} of binary:\n", text.len(), binary.len());
    let report = |title, contests: Vec<&Contest>, max_bytes, min_speeds: [Option<f64>; 4]| {
        let ratios: Vec<_> = contests.into_iter().map(Contest::ratios).collect();
        let [bytes, speeds @ ..] = geometric_means(&ratios);
        let [encode, decode, encode_lead, decode_lead] = std::array::from_fn(|at| {
            min_speeds[at].map_or(format!("{:.3}", speeds[at]), |min| at_least(speeds[at], min))
        });
        println!("- {title}, bytes / zstd-3: {}", at_most(bytes, max_bytes));
        println!("  - speed / zstd-3: encode {encode}, decode {decode}");
        println!("  - speed / predict: encode {encode_lead}, decode {decode_lead}");
    };
    let [text_stream, binary_stream] =
        [&text, &binary].map(|sets| sets.iter().map(|set| &set.stream).collect());
    let [text_alone, binary_alone] =
        [&text, &binary].map(|sets| sets.iter().map(|set| &set.alone).collect());
    report("text on a stream", text_stream, 0.51, [1.2, 0.15, 2.0, 2.0].map(Some));
    report("text alone", text_alone, 0.55, [Some(0.85), Some(0.18), None, None]);
    report("binary on a stream", binary_stream, 0.77, [Some(1.0), None, None, None]);
    report("binary alone", binary_alone, 0.72, [None; 4]);

    let [small] = geometric_means(&text.iter().map(|set| [set.small]).collect::<Vec<_>>());
    println!("- text on a stream in 64 KiB, bytes / deflate-6: {}", at_most(small, 0.8));
    let most = |figure: fn(&Findings) -> f64| sets.iter().map(figure).fold(0.0, f64::max);
    let largest = most(|set| set.stream.ratios()[0].max(set.alone.ratios()[0]));
    println!("- the worst set's bytes / zstd-3: {}", at_most(largest, 1.0));
    println!("- the slowest model to get ready, seconds: {}", at_most(most(|set| set.ready), 0.2));
}
