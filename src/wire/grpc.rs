//! The messages of a gRPC stream that share state. `docs/formats.md` has every bit.
//!
//! ```text
//! nnnnnnff | the rest        the message's number modulo 64, and its form
//! ```
//!
//! They are the frames of a stream, without what gRPC already says. The coding's name stands for the
//! header, and a short frame needs no head, since gRPC gives its length. The number takes the head's
//! place, so that a message that is lost or out of order is caught for certain, and not by chance.

use bytes::Bytes;

use super::{
    MessageCompressor, MessageDecompressor, Progress, ReaderState, Stats, is_envelope,
    stream::{
        Header,
        frame::{Head, Kind},
    },
};
use crate::{Config, Error, Result};

const FORM_BITS: u32 = 2;
/// The form of whole frames, an envelope, or the end. The other three are the kinds of a frame.
const OTHER: u8 = 3;
const BARE_KINDS: [Kind; OTHER as usize] = [Kind::Coded, Kind::Stored, Kind::Unseen];
/// The bytes of check on a frame that has no head.
const CHECK_LEN: usize = 2;

/// What follows the first byte of a message.
pub(crate) enum Content {
    Frames,
    /// A message that stands alone, and changes no state.
    Envelope,
    /// Nothing: the stream has no more messages.
    End,
}

/// The number of a stream's next message. Those that travel plain are counted too.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Number(u8);

impl Number {
    /// Gives this number, and moves on to the next.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self(self.0.wrapping_add(1 << FORM_BITS)))
    }

    /// The first byte of an envelope, or of the end.
    pub(crate) fn lead(self) -> u8 {
        self.0 | OTHER
    }

    /// What `payload` holds, if it has this number.
    pub(crate) fn content_of(self, payload: &[u8]) -> Result<Content> {
        let (&lead, rest) = payload.split_first().ok_or(Error::Truncated)?;
        match (lead & !OTHER == self.0, lead & OTHER) {
            (false, _) => Err(Error::corrupt("a message of a stream is missing or out of order")),
            (true, OTHER) if rest.is_empty() => Ok(Content::End),
            (true, OTHER) if is_envelope(rest) => Ok(Content::Envelope),
            (true, _) => Ok(Content::Frames),
        }
    }
}

/// The most that a message of `len` bytes can take. The standard codings may expand a block.
pub(crate) fn max_payload_len(len: usize) -> usize {
    len.saturating_add(len / 3).saturating_add(2048)
}

fn header_of(config: &Config) -> Vec<u8> {
    let mut header = Vec::new();
    Header::of(config).put(&mut header);
    header
}

/// Writes the frames of one stream. It holds no tables until a message is compressed.
pub(crate) struct Compressor {
    messages: MessageCompressor,
    /// The bytes to drop from the front of the next message: those of the header, and then none.
    header_len: usize,
}

impl Compressor {
    /// `config` must have checks.
    pub(crate) fn new(config: &Config) -> Self {
        Self { messages: MessageCompressor::new(config), header_len: header_of(config).len() }
    }

    pub(crate) fn cost(&self, len: usize) -> usize {
        self.messages.cost(len)
    }

    pub(crate) fn write(
        &mut self,
        number: Number,
        message: &[u8],
        is_secret: bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let start = out.len();
        out.push(number.lead());
        let put = if is_secret { MessageCompressor::store } else { MessageCompressor::compress };
        put(&mut self.messages, message, out)?;

        let mut kept_from = start + 1 + std::mem::take(&mut self.header_len);
        let (head, head_len) = Head::parse(&out[kept_from..])?.whole()?;
        if let Some(Head { kind, wide: false, continues: false, .. }) = head {
            out[start] = number.0 | kind as u8;
            kept_from += head_len;
        }
        out.drain(start + 1..kept_from);
        Ok(())
    }
}

/// Reads the payloads whose content is [`Content::Frames`], a frame at a time.
pub(crate) struct Decompressor {
    messages: MessageDecompressor,
    /// The head that is put back in front of a frame that came with none.
    head: Vec<u8>,
    is_inside_message: bool,
    stats: Stats,
}

impl Decompressor {
    /// A reader of the stream that `config` writes.
    pub(crate) fn new(config: &Config) -> Self {
        let mut messages = MessageDecompressor::new(config);
        // If the header is refused, every later step gives that error.
        _ = messages.step(&mut &header_of(config)[..]);
        Self { messages, head: Vec::new(), is_inside_message: false, stats: Stats::default() }
    }

    /// `rest` is what remains of one payload.
    pub(crate) fn step(&mut self, rest: &mut &[u8]) -> Result<Progress<Bytes>> {
        let available = rest.len();
        if !std::mem::replace(&mut self.is_inside_message, true) {
            self.take_lead(rest)?;
        }
        let progress = self.messages.step(rest)?;
        self.stats.add_bytes(0, available - rest.len());
        match &progress {
            Progress::NeedsInput => return Err(Error::Truncated),
            // Another header could follow, and ask for other tables than were agreed.
            Progress::Partial if self.messages.is_finished() => {
                return Err(Error::corrupt("a message holds an end marker"));
            }
            Progress::Partial => {}
            Progress::Whole(_) if !rest.is_empty() => {
                return Err(Error::corrupt("bytes follow the end of a message"));
            }
            Progress::Whole(message) => {
                self.is_inside_message = false;
                self.stats.add_message(message.len(), 0);
            }
        }
        Ok(progress)
    }

    fn take_lead(&mut self, rest: &mut &[u8]) -> Result<()> {
        let lead = rest.split_off_first().ok_or(Error::Truncated)?;
        let Some(&kind) = BARE_KINDS.get(usize::from(lead & OTHER)) else { return Ok(()) };
        let payload_len = rest.len().checked_sub(CHECK_LEN).ok_or(Error::Truncated)?;
        self.head.clear();
        Head { kind, payload_len, wide: false, continues: false }.put(&mut self.head);
        self.messages.step(&mut &self.head[..]).map(drop)
    }

    pub(crate) fn state(&self) -> ReaderState {
        ReaderState { stats: self.stats, ..self.messages.state() }
    }

    pub(crate) fn tables_len(&self) -> usize {
        self.messages.tables_len()
    }
}
