//! `tightwire unpack`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use tightwire::{
    Config, Error,
    wire::{Unpacker, is_envelope},
};

use crate::{
    failure::say,
    framing::{Framing, Front},
    input::{Event, Input},
    models::Models,
    options::SizeLimits,
    output::{Content, Destination, Output},
};

/// The most that an envelope adds to its message.
const MAX_ENVELOPE_OVERHEAD: usize = 6;
const NOT_PACKED: &str = "is this the output of `tightwire pack`?";

/// Write the message in each envelope, as a line or a record
#[derive(Args)]
pub struct Unpack {
    /// What `pack` wrote [default: standard input]
    file: Option<PathBuf>,

    #[command(flatten)]
    destination: Destination,

    /// How to keep the messages apart
    #[arg(long, value_name = "KIND", default_value = "lines")]
    format: Framing,

    #[command(flatten)]
    models: Models,

    #[command(flatten)]
    limits: SizeLimits,
}

impl Unpack {
    pub fn run(self) -> Result<()> {
        let mut unpacker = Unpacker::new(self.limits.apply(self.models.accept(Config::default())?));
        let mut output = self
            .destination
            .open(Content::MaybeText, self.file.iter().chain(&self.models.model))?;
        let mut input = Input::open(self.file.as_deref())?;
        input.show_progress(!output.is_terminal());
        let (framing, record) = (self.format, Vec::new());
        let mut sink = Sink { output: &mut output, framing, record, written: 0, split: 0 };
        let unpacked =
            unpack_all(Vec::new(), &mut input, &mut unpacker, &self.limits, Some(&mut sink));
        let Sink { written, split, .. } = sink;
        unpacked.map_err(|error| output.salvage(error, written, "messages"))?;
        if split > 0 {
            say(format_args!(
                "{split} of the messages hold the byte that ends each; pass --format varint or \
                 another length to keep them apart"
            ));
        }
        output.commit()
    }
}

pub struct Sink<'a> {
    output: &'a mut Output,
    framing: Framing,
    record: Vec<u8>,
    written: u64,
    /// Messages that a reader will take for several.
    split: u64,
}

impl Sink<'_> {
    fn write(&mut self, message: &[u8]) -> Result<()> {
        self.split +=
            u64::from(self.framing.terminator().is_some_and(|end| message.contains(&end)));
        self.framing.put(message, &mut self.record)?;
        self.output.drain(&mut self.record)?;
        self.written += 1;
        Ok(())
    }
}

/// Opens the envelopes in `pending` and then the rest of `input`, to `sink` or to nowhere.
pub fn unpack_all(
    mut pending: Vec<u8>,
    input: &mut Input,
    unpacker: &mut Unpacker,
    limits: &SizeLimits,
    mut sink: Option<&mut Sink<'_>>,
) -> Result<()> {
    let (name, mut message) = (input.name().to_owned(), Vec::new());
    let place = |opened: u64| format!("{name}: envelope {}", opened + 1);
    loop {
        let mut rest = &pending[..];
        while let opened = unpacker.stats().messages
            && let Some(envelope) =
                next_envelope(&mut rest, limits.max_message.bytes).with_context(|| place(opened))?
        {
            message.clear();
            unpacker.unpack(envelope, &mut message).with_context(|| place(opened))?;
            limits.check_output(unpacker.stats().plain_bytes)?;
            sink.iter_mut()
                .try_for_each(|sink| sink.write(&message))
                .with_context(|| place(opened))?;
        }
        pending.drain(..pending.len() - rest.len());
        match input.next()? {
            Some(Event::Data(chunk)) => pending.extend_from_slice(&chunk),
            Some(Event::Pause) => sink.iter_mut().try_for_each(|sink| sink.output.flush())?,
            None if pending.is_empty() => return Ok(()),
            None => return Err(Error::Truncated).context(place(unpacker.stats().messages)),
        }
    }
}

/// What follows the length at the front of `bytes`.
fn after_length(bytes: &[u8]) -> &[u8] {
    bytes.iter().position(|&byte| byte < 0x80).map_or(&[], |last| &bytes[last + 1..])
}

/// Whether `prefix` could be the start of what `pack` writes.
pub fn looks_packed(prefix: &[u8]) -> bool {
    !matches!(Framing::Varint.split(prefix), Front::Malformed) && is_envelope(after_length(prefix))
}

fn next_envelope<'a>(bytes: &mut &'a [u8], max_message: usize) -> Result<Option<&'a [u8]>> {
    let (len, record) = match Framing::Varint.split(bytes) {
        Front::Record { message, rest } => (message.len() as u64, Some((message, rest))),
        Front::Part { min_len } => (min_len, None),
        Front::Malformed => bail!("its length is malformed; {NOT_PACKED}"),
    };
    let start = after_length(bytes);
    if !start.is_empty() && !is_envelope(start) {
        bail!("it does not start as an envelope does; {NOT_PACKED}");
    }
    if len > max_message.saturating_add(MAX_ENVELOPE_OVERHEAD) as u64 {
        bail!(
            "its {len} bytes are over the limit of {max_message}; raise --max-message if you trust the input"
        );
    }
    Ok(record.map(|(envelope, rest)| {
        *bytes = rest;
        envelope
    }))
}
