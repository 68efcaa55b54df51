//! `tightwire compress`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use tightwire::{Algorithm, Config, wire::ByteCompressor};

use crate::{
    decompress::Decompress,
    failure::usage,
    input::{Event, Input},
    models::{Models, OneModel},
    options::{self, Limits, MaxMessage, Threads},
    output::{Content, Destination},
};

/// Compress a file or a pipe
#[derive(Args)]
pub struct Compress {
    /// The input [default: standard input]
    file: Option<PathBuf>,

    #[command(flatten)]
    destination: Destination,

    #[arg(long, value_name = "NAME", help = options::codec_help("[default: bwt; with --lines predict; with --model the model's]"))]
    codec: Option<Algorithm>,

    /// Trade speed for size: 1-9 for bwt, 0-9 for gzip and deflate, 0-11 for br, 1-22 for zstd
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    level: Option<i32>,

    /// The size of the tables of predict, quick, shape or sr, or the window of br or zstd
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<usize>,

    #[command(flatten)]
    model: OneModel,

    #[command(flatten)]
    threads: Threads,

    #[command(flatten)]
    max_message: MaxMessage,

    /// End a frame after every line, as a live connection would, and end the stream properly on
    /// SIGHUP, SIGINT or SIGTERM
    #[arg(long)]
    lines: bool,

    /// Write the algorithm's own format instead of tightwire's container
    #[arg(long, requires = "codec")]
    raw: bool,

    /// Decompress instead, as `tar -I` expects
    #[arg(short, long)]
    decompress: bool,
}

impl Compress {
    fn config(&self) -> Result<Config> {
        let default = if self.lines { Algorithm::Predict } else { Algorithm::Bwt };
        let config = self.model.config(self.codec, default)?.max_message(self.max_message.bytes);
        let mut config = options::with_level(config, self.level)?;
        if let Some(memory) = self.memory {
            config = config.memory(memory).map_err(usage)?;
        }
        Ok(config)
    }

    fn compressor(&self) -> Result<ByteCompressor> {
        let config = self.config()?;
        if !self.raw {
            return Ok(ByteCompressor::parallel(config, self.threads.count()));
        }
        let without_raw = |error| usage(format!("{error}; leave out --raw, or see --help"));
        let mut compressor = ByteCompressor::raw(config).map_err(without_raw)?;
        if self.lines {
            // Nothing has been written, so this only asks whether the format can be flushed.
            compressor.flush(&mut Vec::new()).map_err(without_raw)?;
        }
        Ok(compressor)
    }

    fn into_reverse(self) -> Result<Decompress> {
        Ok(Decompress {
            file: self.file,
            destination: self.destination,
            raw: self.raw,
            codec: self.codec.filter(|_| self.raw),
            models: Models { model: Vec::from_iter(self.model.model) },
            threads: self.threads,
            limits: Limits::with(self.max_message)?,
        })
    }

    pub fn run(self) -> Result<()> {
        if self.decompress {
            return self.into_reverse()?.run();
        }
        let mut compressor = self.compressor()?;
        let printable = self.raw && self.codec == Some(Algorithm::Rzip);
        let content = if printable { Content::MaybeText } else { Content::Binary };
        let mut output =
            self.destination.open(content, self.file.iter().chain(&self.model.model))?;
        let mut input = Input::open(self.file.as_deref())?;
        input.show_progress(!output.is_terminal());
        if self.lines {
            input.end_on_interrupt(&output)?;
        }

        let mut code = Vec::new();
        while let Some(event) = input.next()? {
            match event {
                Event::Data(chunk) if self.lines => {
                    compress_lines(&mut compressor, &chunk, &mut code)?
                }
                Event::Data(chunk) => compressor.compress(&chunk, &mut code)?,
                Event::Pause => output.flush()?,
            }
            output.drain(&mut code)?;
        }
        compressor.finish(&mut code)?;
        output.drain(&mut code)?;
        output.commit()
    }
}

fn compress_lines(
    compressor: &mut ByteCompressor,
    chunk: &[u8],
    code: &mut Vec<u8>,
) -> tightwire::Result<()> {
    let mut start = 0;
    for line_feed in memchr::memchr_iter(b'\n', chunk) {
        compressor.compress(&chunk[start..=line_feed], code)?;
        compressor.flush(code)?;
        start = line_feed + 1;
    }
    compressor.compress(&chunk[start..], code)
}
