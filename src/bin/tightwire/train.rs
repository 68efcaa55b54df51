//! `tightwire train`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use tightwire::{Algorithm, Model};

use crate::{
    failure::{say, usage},
    input::Input,
    models::is_skrot,
    output::{Content, Destination},
    progress,
    samples::{Reading, Samples},
};

/// How much of the newest samples a Skrót model takes: what LZ4 can reach, and more for LZMA.
const LZ4_SAMPLE_LEN: usize = 60 << 10;
const LZMA_SAMPLE_LEN: usize = 256 << 10;
const FEW_MESSAGES: usize = 100;

/// Train a model on sample messages
///
/// The model contains many of the samples word for word, so share it only with those who may read
/// them.
#[derive(Args)]
pub struct Train {
    /// Files, folders or archives of messages [default: standard input]
    samples: Vec<PathBuf>,

    #[command(flatten)]
    reading: Reading,

    #[command(flatten)]
    destination: Destination,

    /// What the model is for: predict, quick, shape and zstd share one kind; skrot-lzma and
    /// skrot-lz4 each have their own
    #[arg(long, value_name = "NAME", default_value = "predict")]
    codec: Algorithm,

    /// Make a model in Skrót's own format, of the input's bytes as they are
    #[arg(long, conflicts_with_all = ["format", "keep_indent"])]
    raw: bool,
}

impl Train {
    pub fn run(self) -> Result<()> {
        if !self.codec.takes_model() {
            return Err(usage(format!(
                "{} takes no model; choose predict, quick, shape, zstd, skrot-lzma or skrot-lz4",
                self.codec
            )));
        }
        if self.raw && !is_skrot(self.codec) {
            return Err(usage(
                "--raw makes a Skrót model; add --codec skrot-lzma or --codec skrot-lz4",
            ));
        }
        let mut output = self.destination.open(Content::Binary, &self.samples)?;
        let model = if self.raw {
            Model::train_skrot(self.codec, &self.read_raw()?)?
        } else {
            self.train()?
        };
        output.write(model.as_skrot().filter(|_| self.raw).unwrap_or(model.as_bytes()))?;
        output.commit()
    }

    fn train(&self) -> Result<Model> {
        let Samples { messages, account } = self.reading.read(&self.samples)?;
        let model = progress::spin("training", || train(self.codec, &messages))?;
        say(format_args!("read {account}"));
        if messages.len() < FEW_MESSAGES {
            say(format_args!(
                "trained on only {}; a few thousand messages make a far better model",
                messages.len()
            ));
        }
        Ok(model)
    }

    fn read_raw(&self) -> Result<Vec<u8>> {
        let paths: Vec<_> = self.samples.iter().map(|path| Some(path.as_path())).collect();
        let paths = if paths.is_empty() { vec![None] } else { paths };
        Ok(paths
            .into_iter()
            .map(|path| Input::open(path)?.read_to_end())
            .collect::<Result<Vec<_>>>()?
            .concat())
    }
}

/// The best kind of model for `algorithm`.
pub fn train(algorithm: Algorithm, messages: &[Vec<u8>]) -> tightwire::Result<Model> {
    let sample_len = match algorithm {
        Algorithm::SkrotLz4 => LZ4_SAMPLE_LEN,
        Algorithm::SkrotLzma => LZMA_SAMPLE_LEN,
        _ => return Model::train(messages),
    };
    let sample = messages.concat();
    Model::train_skrot(algorithm, &sample[sample.len().saturating_sub(sample_len)..])
}
