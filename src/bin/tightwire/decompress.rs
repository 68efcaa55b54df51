//! `tightwire decompress`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tightwire::{
    Algorithm, Config, Error,
    wire::{ByteDecompressor, Description},
};

use crate::{
    failure::{is_damage, usage},
    foreign::Foreign,
    input::{Event, Input},
    models::{Models, OneModel},
    options::{self, Limits, Threads},
    output::{Content, Destination, Output},
};

/// Decompress a file or a pipe
///
/// Recognises tightwire's container, SRZ4, splay behind its magic, gzip and zstd by their first
/// bytes. If the input is cut or damaged, it says how much was recovered.
#[derive(Args)]
pub struct Decompress {
    /// The input [default: standard input]
    pub file: Option<PathBuf>,

    #[command(flatten)]
    pub destination: Destination,

    /// Read the own format of the algorithm that --codec names
    #[arg(long, requires = "codec")]
    pub raw: bool,

    #[arg(long, value_name = "NAME", requires = "raw", help = options::codec_help("(with --raw)"))]
    pub codec: Option<Algorithm>,

    #[command(flatten)]
    pub models: Models,

    #[command(flatten)]
    pub threads: Threads,

    #[command(flatten)]
    pub limits: Limits,
}

impl Decompress {
    fn decompressor(&self) -> Result<ByteDecompressor> {
        if !self.raw {
            let config = self.limits.apply(self.models.accept(Config::default())?);
            return Ok(ByteDecompressor::detect_parallel(config, self.threads.count()));
        }
        if self.models.model.len() > 1 {
            return Err(usage("a raw format cannot say which model it needs; give only one"));
        }
        let config = OneModel { model: self.models.model.first().cloned() }
            .config(self.codec, Algorithm::Predict)?;
        ByteDecompressor::raw(self.limits.apply(config)).map_err(|error| match error {
            Error::Unsupported { .. } => {
                usage(format!("{error}; leave out --raw and --codec, or see --help"))
            }
            error => error.into(),
        })
    }

    pub fn run(self) -> Result<()> {
        let mut decompressor = self.decompressor()?;
        let mut output = self
            .destination
            .open(Content::MaybeText, self.file.iter().chain(&self.models.model))?;
        let mut input = Input::open(self.file.as_deref())?;
        input.show_progress(!output.is_terminal());
        let Err(error) = pump(&[], &mut input, &mut decompressor, Some(&mut output)) else {
            return output.commit();
        };
        let format = Description::of(input.prefix()).ok();
        let raw_codec =
            self.codec.or(format.filter(|format| format.raw).map(|format| format.algorithm));
        let recovered = decompressor.stats().plain_bytes;
        if recovered == 0
            && !self.raw
            && let Some(foreign) = Foreign::recognise(input.prefix())
        {
            return Err(anyhow!("{}: {foreign}", input.name()));
        }
        if recovered > 0 && matches!(error.downcast_ref(), Some(Error::UnknownFormat { .. })) {
            let error = anyhow!("{}: other bytes follow the compressed data", input.name());
            return Err(output.salvage(error, recovered, "bytes"));
        }
        let may_need_model = raw_codec == Some(Algorithm::Zstd) && self.models.model.len() != 1;
        if recovered == 0
            && may_need_model
            && is_damage(&error)
            && !matches!(error.downcast_ref(), Some(Error::Truncated))
        {
            return Err(anyhow!(
                "{error:#}; if it was made with a model, pass that one with --model; nothing was recovered"
            ));
        }
        // A raw format's check comes at its end, if it has one.
        let units = if raw_codec.is_some() { "bytes, unverified," } else { "bytes" };
        Err(output.salvage(error, recovered, units))
    }
}

/// Decodes `start` and then the rest of `input`, to `output` or to nowhere.
pub fn pump(
    start: &[u8],
    input: &mut Input,
    decompressor: &mut ByteDecompressor,
    output: Option<&mut Output>,
) -> Result<()> {
    let mut pump = Pump { name: input.name().to_owned(), decompressor, output, plain: Vec::new() };
    pump.feed(start)?;
    while let Some(event) = input.next()? {
        match event {
            Event::Data(chunk) => pump.feed(&chunk)?,
            Event::Pause => pump.catch_up()?,
        }
    }
    pump.catch_up()?;
    while pump.step(ByteDecompressor::finish)? {}
    Ok(())
}

struct Pump<'a> {
    name: String,
    decompressor: &'a mut ByteDecompressor,
    output: Option<&'a mut Output>,
    plain: Vec<u8>,
}

impl Pump<'_> {
    fn feed(&mut self, mut chunk: &[u8]) -> Result<()> {
        while !chunk.is_empty() {
            self.step(|decompressor, plain| decompressor.decompress(&mut chunk, plain))?;
        }
        Ok(())
    }

    /// Writes out everything that the input so far holds.
    fn catch_up(&mut self) -> Result<()> {
        while self.step(|decompressor, plain| decompressor.decompress(&mut &[][..], plain))? {}
        self.output.as_mut().map_or(Ok(()), |output| output.flush())
    }

    fn step(
        &mut self,
        call: impl FnOnce(&mut ByteDecompressor, &mut Vec<u8>) -> Result<bool, Error>,
    ) -> Result<bool> {
        self.plain.clear();
        let progressed =
            call(self.decompressor, &mut self.plain).with_context(|| self.name.clone())?;
        if let Some(output) = &mut self.output {
            output.write(&self.plain)?;
        }
        Ok(progressed)
    }
}
