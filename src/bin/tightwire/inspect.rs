//! `tightwire inspect`.

use std::{
    fmt::Display,
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use clap::Args;
use tightwire::{
    Config, Error, Model,
    wire::{ByteDecompressor, Description, Stats, Unpacker},
};

use crate::{
    decompress::pump,
    foreign::Foreign,
    input::{Input, PREFIX_LEN},
    models::{Models, is_model},
    options::Limits,
    unpack,
};

/// Say what a compressed file, a file of envelopes or a model is, and verify it
#[derive(Args)]
pub struct Inspect {
    /// The input [default: standard input]
    file: Option<PathBuf>,

    #[command(flatten)]
    models: Models,

    #[command(flatten)]
    limits: Limits,
}

fn field(name: &str, value: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{name:<14}{value}")
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        let config = self.limits.apply(self.models.accept(Config::default())?);
        let mut input = Input::open(self.file.as_deref())?;
        let mut start = Vec::new();
        input.fill(&mut start, PREFIX_LEN)?;
        let verified = match Description::of(&start) {
            Ok(description) => {
                describe(&description)?;
                let mut decompressor = ByteDecompressor::detect(config);
                pump(&start, &mut input, &mut decompressor, None).map(|()| decompressor.stats())
            }
            Err(Error::UnknownFormat { .. }) if is_model(&start) => {
                return inspect_model(start, &mut input);
            }
            Err(Error::UnknownFormat { .. }) if unpack::looks_packed(&start) => {
                field("format", "envelopes")?;
                let mut unpacker = Unpacker::new(config);
                unpack::unpack_all(start, &mut input, &mut unpacker, &self.limits.sizes, None)
                    .map(|()| unpacker.stats())
            }
            Err(error) => match Foreign::recognise(&start) {
                Some(foreign) => bail!("{}: {foreign}", input.name()),
                None => return Err(error).with_context(|| input.name().to_owned()),
            },
        };
        Ok(summarise(verified?)?)
    }
}

fn inspect_model(mut file: Vec<u8>, input: &mut Input) -> Result<()> {
    input.fill(&mut file, Model::DEFAULT_MAX_LEN + 1)?;
    let model = Model::from_bytes(&file).with_context(|| input.name().to_owned())?;
    field("format", "tightwire model")?;
    field("codec", model.algorithm())?;
    field("id", model.id())?;
    field("file", format_args!("{} bytes", file.len()))?;
    Ok(field("sample", format_args!("{} bytes", model.sample().len()))?)
}

fn summarise(stats: Stats) -> io::Result<()> {
    if stats.messages > 0 {
        field("messages", stats.messages)?;
    }
    field("compressed", format_args!("{} bytes", stats.wire_bytes))?;
    field("decompressed", format_args!("{} bytes", stats.plain_bytes))?;
    field("ratio", format_args!("{:.3}", stats.ratio()))?;
    field("status", "decodes to its end")
}

fn describe(description: &Description) -> io::Result<()> {
    field("format", if description.raw { "raw" } else { "tightwire stream" })?;
    field("codec", description.algorithm)?;
    if let Some(memory) = description.memory {
        field("memory", format_args!("{memory} bytes"))?;
        field("checks", if description.checks { "on" } else { "off" })?;
    }
    description.model.map_or(Ok(()), |model| field("model", model))
}
