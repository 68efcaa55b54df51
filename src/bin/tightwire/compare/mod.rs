//! `tightwire compare`: what would I save?

mod batches;
mod coders;
mod heap;
mod plot;
mod report;

use std::{
    num::NonZeroUsize,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressIterator};
use tightwire::{Algorithm, Config, Model};

use self::{
    batches::Load,
    coders::{Coder, Run, Setting},
    report::{Method, Report, Row},
};
use crate::{
    models::is_skrot,
    output::{Content, Output},
    progress,
    samples::{Reading, Samples},
    train,
};

/// Each half is cut to this, so that the slowest codec still takes only seconds.
const MAX_HALF_LEN: usize = 4 << 20;
const MAX_HALF_MESSAGES: usize = 20_000;
/// A codec is run again until this is spent, and its best time counts.
const TIME_PER_CODEC: Duration = Duration::from_millis(150);
/// That time comes in turns, so that one busy moment on the machine does not decide the advice.
const TURNS: u32 = 5;

/// Measure every codec, and its peers, on your messages
///
/// Models and dictionaries are trained on the first half of the messages. Everything is measured on
/// the second half, and every round trip is verified.
#[derive(Args)]
pub struct Compare {
    /// Files, folders or archives of messages [default: standard input]
    samples: Vec<PathBuf>,

    #[command(flatten)]
    reading: Reading,

    /// Flush a stream every N messages, as a busy sender does, instead of after each
    #[arg(long, value_name = "N", default_value = "1")]
    batch: NonZeroUsize,

    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,

    /// Also plot size against speed
    #[arg(long, value_name = "OUT")]
    svg: Option<PathBuf>,

    /// Replace the plot if it exists
    #[arg(short, long, requires = "svg")]
    force: bool,
}

/// A codec in one setting.
struct Entry {
    name: String,
    setting: Setting,
    coder: Coder,
    /// What a user would pass to tightwire to get this, or the nearest thing.
    config: String,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let open = |path| Output::open(path, self.force, Content::MaybeText, &self.samples);
        let plot = self.svg.as_deref().map(|path| open(Some(path))).transpose()?;
        let Samples { messages, account } = self.reading.read(&self.samples)?;
        let (training, measured) = halves(&messages);
        ensure!(
            [training, measured].iter().all(|half| half.iter().any(|message| !message.is_empty())),
            "read {account}, which is too few to train on some and measure others; supply a few thousand, or check --format"
        );

        let entries = progress::spin("training", || entries(training, measured))?;
        let load = Load::new(measured, self.batch)?;
        let method = Method { account, trained_on: training.len(), batch: self.batch.get() };
        let report = Report::new(method, measured, measure(entries, &load)?);

        if let Some(mut plot) = plot {
            plot.write(plot::draw(&report).as_bytes())?;
            plot.commit()?;
        }
        let mut output = open(None)?;
        output.write(if self.json { report.json() } else { report.tables() }.as_bytes())?;
        output.commit()
    }
}

/// The messages just before the middle, and those just after it.
fn halves(messages: &[Vec<u8>]) -> (&[Vec<u8>], &[Vec<u8>]) {
    fn fitting<'a>(messages: impl Iterator<Item = &'a Vec<u8>>) -> usize {
        let before =
            messages.scan(0, |len, message| Some(std::mem::replace(len, *len + message.len())));
        before.take(MAX_HALF_MESSAGES).take_while(|&len| len < MAX_HALF_LEN).count()
    }
    let (first, second) = messages.split_at(messages.len() / 2);
    (&first[first.len() - fitting(first.iter().rev())..], &second[..fitting(second.iter())])
}

fn entries(training: &[Vec<u8>], measured: &[Vec<u8>]) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    let mut add = |name: String, coder: Coder, algorithm: Algorithm, rest: &str| {
        let config = match (algorithm, rest) {
            (_, "") => format!("Algorithm::{algorithm:?}"),
            _ => format!("Config::new(Algorithm::{algorithm:?}){rest}"),
        };
        for setting in [Setting::Stream, Setting::Alone] {
            entries.push(Entry {
                name: name.clone(),
                setting,
                coder: coder.clone(),
                config: config.clone(),
            });
        }
    };
    const WITH_MODEL: &str = r#".model(Model::load("messages.model")?)?"#;

    let model = Model::train(training)?;
    let standard = [Algorithm::Gzip, Algorithm::Deflate, Algorithm::Brotli, Algorithm::Zstd];
    for &algorithm in Algorithm::ALL.iter().filter(|algorithm| !standard.contains(algorithm)) {
        let config = Config::new(algorithm).max_message(usize::MAX);
        if !is_skrot(algorithm) {
            add(algorithm.to_string(), Coder::Ours(config.clone()), algorithm, "");
        }
        if algorithm.takes_model() {
            let model = match is_skrot(algorithm) {
                true => train::train(algorithm, training)?,
                false => model.clone(),
            };
            let coder = Coder::Ours(config.model(model)?);
            add(format!("{algorithm} + model"), coder, algorithm, WITH_MODEL);
        }
    }

    add("zstd-3".into(), Coder::Zstd { level: 3, dictionary: Vec::new() }, Algorithm::Zstd, "");
    let dictionaries = coders::zstd_dictionaries(training);
    for level in [3, 19] {
        if let Some(coder) = coders::zstd_with_best_dictionary(level, &dictionaries, measured)? {
            add(
                format!("zstd-{level} + dictionary"),
                coder,
                Algorithm::Zstd,
                &format!(".level({level})?{WITH_MODEL}"),
            );
        }
    }
    add("deflate-6".into(), Coder::Deflate { level: 6 }, Algorithm::Deflate, "");
    add("brotli-5".into(), Coder::Brotli { level: 5 }, Algorithm::Brotli, ".level(5)?");
    Ok(entries)
}

fn measure(entries: Vec<Entry>, load: &Load<'_>) -> Result<Vec<Row>> {
    let timed = |entry: &Entry| -> Result<(Run, Duration)> {
        let started = Instant::now();
        let run = Run::of(&entry.coder, entry.setting, load.writes(&entry.coder, entry.setting));
        Ok((run.with_context(|| entry.name.clone())?, started.elapsed()))
    };
    let bar = ProgressBar::new(entries.len() as u64).with_finish(ProgressFinish::AndClear);
    let mut runs = entries.iter().progress_with(bar).map(timed).collect::<Result<Vec<_>>>()?;
    progress::spin("timing", || -> Result<()> {
        for turn in 1..=TURNS {
            for (entry, (best, spent)) in entries.iter().zip(&mut runs) {
                while *spent < TIME_PER_CODEC * turn / TURNS {
                    let (run, time) = timed(entry)?;
                    (*best, *spent) = (best.best(run), *spent + time);
                }
            }
        }
        Ok(())
    })?;
    entries.into_iter().zip(runs).map(|(entry, (run, _))| row(entry, run, load)).collect()
}

fn row(Entry { name, setting, coder, config }: Entry, run: Run, load: &Load<'_>) -> Result<Row> {
    let messages = load.messages;
    let plain_bytes: usize = messages.iter().map(Vec::len).sum();
    let speed = |time: Duration| plain_bytes as f64 / 1e6 / time.as_secs_f64().max(1e-9);
    Ok(Row {
        bytes_per_message: run.wire_bytes as f64 / messages.len() as f64,
        encode_speed: speed(run.encode),
        decode_speed: speed(run.decode),
        memory: memory(&coder, setting, load.writes(&coder, setting))?,
        is_ours: matches!(coder, Coder::Ours(_)),
        name,
        setting,
        config,
    })
}

/// The most that an encoder and a decoder hold together. A shared model is not counted.
fn memory(coder: &Coder, setting: Setting, messages: &[Vec<u8>]) -> Result<usize> {
    const ENOUGH_MESSAGES: usize = 200;
    let room = messages.iter().map(|message| coders::room_for(message)).max().unwrap_or(0);
    let (mut code, mut decoded) =
        (Vec::with_capacity(room + 1024), Vec::with_capacity(room + 1024));
    let (foreign, usage) = heap::measure(|| -> Result<usize> {
        let (mut encoder, mut decoder) = (coder.encoder(setting)?, coder.decoder(setting)?);
        for message in messages.iter().take(ENOUGH_MESSAGES) {
            code.clear();
            decoded.clear();
            encoder.process(message, &mut code)?;
            decoder.process(&code, &mut decoded)?;
        }
        Ok(encoder.foreign_bytes() + decoder.foreign_bytes())
    });
    Ok(foreign? + usage.peak.unsigned_abs())
}
