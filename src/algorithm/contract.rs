//! The coders that an algorithm implements. [`Spec`](super::Spec) builds them.

use std::sync::Arc;

use super::Primer;
use crate::{Error, Limit, Result};

/// Roughly the most that one call reads or writes, so that callers can yield in between.
pub(crate) const STEP_LEN: usize = 64 << 10;

/// As the size in the header of a stream in one of our own codecs: each block is coded alone, and
/// no state is kept between them.
pub(crate) const STATELESS: u8 = 0;

/// Compresses blocks. On a stream it may learn from each; the matching [`Decompress`] must then
/// see the same blocks in the same order.
pub(crate) trait Compress: Send {
    /// Appends the code for `block`, which is never empty.
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome>;

    /// Whether it is worth keeping for another stream, having learnt nothing from this one.
    fn is_reusable(&self) -> bool {
        false
    }
}

/// Decompresses what a [`Compress`] with the same [`Params`] wrote.
pub(crate) trait Decompress: Send {
    /// Appends the block behind `code`, or fails through [`check_len`] once it passes `max_len`.
    /// In [`Mode::Alone`] a failure has no effect on later blocks, and leaves no large buffer.
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()>;

    /// Catches up with a compressor that saw `block`, although its code was not sent.
    fn learn(&mut self, _block: &[u8]) {}

    /// What it keeps between blocks, for an algorithm whose blocks can be longer than a step.
    fn buffers_len(&self) -> usize {
        0
    }

    /// Fails if the stream cannot end after the blocks so far.
    fn end_stream(&mut self) -> Result<()> {
        Ok(())
    }

    /// Becomes as good as new, for another stream. Streams can be a few bytes each, so this may
    /// cost only in proportion to the blocks since the last time.
    fn reset(&mut self) {}
}

/// Lets one constructor serve both roles.
pub(super) trait EitherRole: Compress + Decompress {}

impl<T: Compress + Decompress> EitherRole for T {}

/// What the container may do with a block that was offered to [`Compress::compress`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// Send the code, or else the block itself for [`Decompress::learn`].
    Coded,
    /// Send the code whatever its size: the reader cannot catch up in any other way.
    Committed,
    /// Send the block itself: the algorithm has not learnt from it, and wrote no code.
    Declined,
}

/// Writes a byte stream: an algorithm's own format, or our container.
pub(crate) trait WriteStream: Send {
    /// Does a bounded piece of work, which takes some of `input` or makes room for it.
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()>;

    /// Makes everything written so far decodable, if [`can_flush`](Self::can_flush).
    fn flush(&mut self, _out: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }

    fn can_flush(&self) -> bool {
        false
    }

    /// Ends the stream. A format that can be flushed starts a new one if it is written to again.
    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// Writes `input` and ends the stream, which lets a library size its tables for short input.
    fn finish_with(&mut self, mut input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        while !input.is_empty() {
            self.write(&mut input, out)?;
        }
        self.finish(out)
    }

    /// The [work](crate::work) of writing `len` more bytes, and then flushing or finishing.
    fn cost(&self, len: usize, _flushes: bool) -> usize {
        len * crate::work::SLOW_BYTE
    }
}

/// Reads what a [`WriteStream`] wrote.
pub(crate) trait ReadStream: Send {
    /// Does a bounded piece of work. It needs more input once it neither reads nor writes.
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()>;

    /// Appends what only the end of input could settle, and fails if that end is premature.
    /// Called until it appends nothing.
    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// Whether the input so far stops exactly at the end of a stream or member.
    fn is_at_end(&self) -> bool {
        false
    }

    /// The [work](crate::work) of the next read, or of finishing, if it may be far more than a step's.
    fn cost(&self, _has_input: bool, _finishes: bool) -> usize {
        0
    }

    /// The tables or window that the input so far has asked for.
    fn tables_len(&self) -> usize {
        0
    }

    /// The algorithm that the input has named, if its format names one.
    fn algorithm(&self) -> Option<super::Algorithm> {
        None
    }

    /// Makes a reader that is at an end as good as new.
    fn restart(&mut self) {}
}

/// Whether blocks may depend on earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Blocks arrive in order, so state carries over.
    Stream,
    /// Each block is a whole message that decodes by itself.
    Alone,
}

/// Validated settings for one compressor or decompressor.
#[derive(Clone, Debug)]
pub(crate) struct Params {
    pub(crate) mode: Mode,
    /// Only the writer knows it.
    pub(crate) level: i32,
    /// Base-2 logarithm of the table, window or block size; the stream header carries it.
    pub(crate) size_log: u8,
    pub(crate) primer: Option<Arc<Primer>>,
    /// For a writer that stays open and mostly idle, so that its memory matters most.
    pub(crate) lean: bool,
}

impl Params {
    /// Whether each block is coded by itself, even on a stream.
    #[inline]
    pub(crate) fn is_stateless(&self) -> bool {
        self.mode == Mode::Alone || self.size_log == STATELESS
    }
}

/// What a writer or reader of a raw format may spend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(crate) message: usize,
    pub(crate) total: u64,
    pub(crate) memory: usize,
}

/// Fails if a block of `len` decoded bytes is longer than its reader allows.
#[inline]
pub(crate) fn check_len(len: usize, max_len: usize) -> Result<()> {
    Limit::Message.check(len as u64, max_len as u64)
}

/// Splits at most `len` bytes off the front of `input`.
pub(crate) fn take_up_to<'a>(input: &mut &'a [u8], len: usize) -> &'a [u8] {
    let (front, rest) = input.split_at(len.min(input.len()));
    *input = rest;
    front
}

/// Whether all of `magic` has arrived. Fails at the first byte of `input` that differs from it.
pub(crate) fn check_magic(input: &[u8], magic: &[u8], expected: &'static str) -> Result<bool> {
    match input.iter().zip(magic).find(|(found, wanted)| found != wanted) {
        Some((&found, _)) => Err(Error::UnknownFormat { expected, found }),
        None => Ok(input.len() >= magic.len()),
    }
}

/// Empties a scratch buffer, and frees it if one large message has made it large.
#[inline]
pub(crate) fn trim<T>(buffer: &mut Vec<T>) {
    buffer.clear();
    if buffer.capacity() * size_of::<T>() > 4 * STEP_LEN {
        *buffer = Vec::new();
    }
}
