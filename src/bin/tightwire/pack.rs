//! `tightwire pack`: envelopes, each behind its length as unsigned LEB128.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use tightwire::{Algorithm, Error, Limit, wire::Packer};

use crate::{
    failure::say,
    framing::{Framing, Front},
    input::{Event, Input},
    interrupt,
    models::OneModel,
    options::{self, MaxMessage},
    output::{Content, Destination, Output},
    samples::{self, Format, Reading},
};

/// Pack each message in an envelope that decodes alone
///
/// Lines and records are packed byte for byte, as they come. With a --format of auto, json or
/// whole, the input is read as `train` reads it.
#[derive(Args)]
pub struct Pack {
    /// The messages [default: standard input]
    file: Option<PathBuf>,

    #[command(flatten)]
    destination: Destination,

    /// How messages are told apart [default: lines, or auto for a folder]
    #[arg(long, value_name = "KIND")]
    format: Option<Format>,

    /// Take indented JSON records as they are written, instead of compacting them
    #[arg(long)]
    keep_indent: bool,

    #[arg(long, value_name = "NAME", help = options::codec_help("[default: predict, or the model's]"))]
    codec: Option<Algorithm>,

    /// Trade speed for size, as for `compress`
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    level: Option<i32>,

    #[command(flatten)]
    model: OneModel,

    #[command(flatten)]
    max_message: MaxMessage,
}

impl Pack {
    pub fn run(self) -> Result<()> {
        let config =
            options::with_level(self.model.config(self.codec, Algorithm::Predict)?, self.level)?;
        let output =
            self.destination.open(Content::Binary, self.file.iter().chain(&self.model.model))?;
        let packer = Packer::new(config.max_message(self.max_message.bytes));
        let mut sink = Sink { packer, output, envelope: Vec::new(), record: Vec::new() };

        let is_folder = self.file.as_ref().is_some_and(|path| path.is_dir());
        match self.format {
            None if !is_folder => self.pack_as_it_comes(Framing::Lines, &mut sink)?,
            Some(Format::Framed(framing)) if !is_folder => {
                self.pack_as_it_comes(framing, &mut sink)?
            }
            format => {
                let format = format.unwrap_or(Format::Auto);
                let reading = Reading { format, keep_indent: self.keep_indent };
                let samples = reading.read(self.file.as_slice())?;
                samples.messages.iter().try_for_each(|message| sink.pack(message, "message"))?;
                say(format_args!("read {}", samples.account));
            }
        }
        sink.output.commit()
    }

    fn pack_as_it_comes(&self, framing: Framing, sink: &mut Sink) -> Result<()> {
        let mut input = Input::open(self.file.as_deref())?;
        input.show_progress(true);
        input.end_on_interrupt(&sink.output)?;
        let noun = if framing == Framing::Lines { "line" } else { "record" };
        let (mut pending, mut is_in_doubt) = (Vec::new(), None);
        while let Some(event) = input.next()? {
            let Event::Data(chunk) = event else {
                sink.output.flush()?;
                continue;
            };
            is_in_doubt
                .get_or_insert_with(|| self.format.is_none() && samples::is_not_lines(&chunk));
            pending.extend_from_slice(&chunk);
            // Searching all of a long line again after each read would take quadratic time.
            if framing.terminator().is_some_and(|end| memchr::memchr(end, &chunk).is_none()) {
                self.check_len(pending.len() as u64).with_context(|| sink.place(noun))?;
                continue;
            }
            let mut rest = &pending[..];
            framing.records(&mut rest).try_for_each(|message| sink.pack(message, noun))?;
            self.check_start(framing, rest).with_context(|| sink.place(noun))?;
            pending.drain(..pending.len() - rest.len());
        }
        match framing.terminator() {
            _ if pending.is_empty() => {}
            Some(_) => sink.pack(&pending, noun)?,
            // The signal cut this record off. Those before it are whole, and are kept.
            None if interrupt::has_come() => {}
            None => return Err(Error::Truncated).with_context(|| sink.place(noun)),
        }
        if is_in_doubt == Some(true) {
            say("packed each line, but the input does not look like lines; try --format auto");
        }
        Ok(())
    }

    /// Refuses a record as soon as its start shows that it is wrong, or endless.
    fn check_start(&self, framing: Framing, start: &[u8]) -> Result<()> {
        match framing.split(start) {
            Front::Malformed => bail!("it is not {}; check --format", framing.name()),
            Front::Part { min_len } => self.check_len(min_len),
            Front::Record { .. } => Ok(()),
        }
    }

    fn check_len(&self, size: u64) -> Result<()> {
        let max = self.max_message.bytes as u64;
        ensure!(size <= max, Error::LimitExceeded { limit: Limit::Message, size, max });
        Ok(())
    }
}

struct Sink {
    packer: Packer,
    output: Output,
    envelope: Vec<u8>,
    record: Vec<u8>,
}

impl Sink {
    fn pack(&mut self, message: &[u8], noun: &str) -> Result<()> {
        self.envelope.clear();
        self.packer.pack(message, &mut self.envelope).with_context(|| self.place(noun))?;
        Framing::Varint.put(&self.envelope, &mut self.record)?;
        self.output.drain(&mut self.record)
    }

    fn place(&self, noun: &str) -> String {
        format!("{noun} {}", self.packer.stats().messages + 1)
    }
}
