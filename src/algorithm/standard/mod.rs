//! The standard codings, for peers that are not tightwire.
//!
//! Decoders, and brotli's encoder, are async-compression's. Its other encoders can neither be
//! reset for reuse nor share a prepared dictionary, so those drive the libraries beneath it.
//! Short gzip and zlib members, which the libraries are slow to start, are written here.

#[cfg(feature = "brotli")]
mod brotli;
#[cfg(feature = "gzip")]
mod flate;
mod members;
#[cfg(feature = "zstd")]
mod zstd;

use async_compression::codecs::DecodeV2;

#[cfg(feature = "brotli")]
pub(super) use self::brotli::Brotli;
#[cfg(feature = "gzip")]
pub(super) use self::flate::{Flate, GZIP_MAGIC};
use self::members::Members;
#[cfg(feature = "zstd")]
pub(super) use self::zstd::{Dictionaries, SKIPPABLE_MAGIC, ZSTD_MAGIC, Zstd};
use super::{
    Block, Budget, Compress, Decompress, Footprint, Mode, Outcome, Params, Primer, ReadStream,
    STEP_LEN, Setting, Spec, Traits, WriteStream, check_len, take_up_to,
};
use crate::{Error, Limit, Result};

const STANDARD: Traits = Traits {
    is_standard: true,
    is_universal: false,
    has_stateless_streams: false,
    is_for_short_input: false,
    is_large_when_idle: false,
    lowest_level_stores: false,
};

/// What differs from one standard coding to the next.
trait Coding: Copy + Send + Sync + 'static {
    const LEVELS: Setting<i32>;
    const WINDOW_LOGS: Setting<u8>;
    const TAKES_MODEL: bool = false;
    /// The end of every flush, which our frames leave out.
    const FLUSH_TAIL: &'static [u8] = &[];
    /// The start of every member, which envelopes leave out.
    const MEMBER_HEAD: &'static [u8] = &[];
    /// What would end a member after any flush, for a coding whose reader reserves memory on the
    /// word of a block that has only begun. Our streams must be able to end there.
    const CLOSING: &'static [u8] = &[];
    /// Whether the library fills its whole window before it gives any output.
    const FILLS_WINDOW_FIRST: bool = false;

    const TRAITS: Traits = STANDARD;

    /// The [work](crate::work) of compressing one byte at `level`.
    fn encoding_cost(level: i32) -> usize;

    /// The tables that an encoder at `level` clears before its first byte.
    fn tables_len(_level: i32) -> usize {
        0
    }

    /// Whether an encoder with `params` would find the model's dictionary prepared.
    fn has_dictionary(_primer: &Primer, _params: &Params) -> bool {
        true
    }

    /// Raw output carries the coding's own check; our containers have theirs.
    fn encoder(self, params: &Params, raw: bool) -> Result<Box<dyn Encode>>;

    fn decoder(self, params: &Params, start: Start) -> Result<Box<dyn DecodeV2 + Send>>;

    /// Judges a member by its first bytes, or asks for another with `None`.
    fn inspect(self, prefix: &[u8]) -> Result<Option<Start>>;

    /// Rewrites a member's whole `prefix` to ask for about `len` bytes of window, if it asks for
    /// more. The first `len` bytes decode as before.
    fn narrow(self, _prefix: &mut [u8], _len: u64) {}

    /// Fails if a valid member, once narrowed, is beyond the library, which would call it corrupt.
    fn check_support(self, _params: &Params, _start: Start, _prefix: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Whether one member may follow another.
    fn concatenates(self) -> bool;

    /// Whether zeros may follow a member in a file, as tapes and `tar` leave them.
    fn is_padded(self) -> bool {
        false
    }
}

/// What the start of a member says.
#[derive(Clone, Copy)]
struct Start {
    window: u64,
    /// Deflate without its zlib wrapper.
    bare: bool,
    /// The member's decoded length, if it says.
    len: Option<u64>,
}

impl Start {
    fn with_window(window: u64) -> Self {
        Self { window, bare: false, len: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Continue,
    Flush,
    /// Ends the member. The next input starts a new one.
    Finish,
}

trait Encode: Send {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()>;
}

fn backend(error: impl ToString) -> Error {
    Error::Backend { reason: error.to_string() }
}

/// Filling a window of over 4 MiB takes milliseconds.
fn runs_ahead<C: Coding>(window: u64) -> bool {
    C::FILLS_WINDOW_FIRST && window > 4 << 20
}

/// Output space to offer a library for `input_len` more bytes.
fn room_for(input_len: usize) -> usize {
    (input_len + 256).clamp(1024, STEP_LEN)
}

impl<C: Coding> Spec for C {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        let encoder = self.encoder(params, false)?;
        let (head, tail) = elided::<C>(params.mode);
        Ok(Box::new(BlockEncoder { encoder, mode: params.mode, head, tail }))
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        let window_log = match params.mode {
            Mode::Stream => params.size_log,
            Mode::Alone => *C::WINDOW_LOGS.range.end(),
        };
        Ok(Box::new(BlockDecoder {
            members: Members::new(*self, params, 1 << window_log),
            mode: params.mode,
        }))
    }

    fn raw_writer(&self, params: &Params, _: Budget) -> Result<Option<Box<dyn WriteStream>>> {
        Ok(Some(Box::new(RawWriter {
            coding: *self,
            params: params.clone(),
            encoder: None,
            unflushed_len: 0,
        })))
    }

    fn raw_reader(&self, params: &Params, budget: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Ok(Some(Box::new(Members::raw(*self, params, budget))))
    }

    fn traits(&self) -> Traits {
        C::TRAITS
    }

    fn levels(&self) -> Option<Setting<i32>> {
        Some(C::LEVELS)
    }

    fn size_logs(&self) -> Option<Setting<u8>> {
        Some(C::WINDOW_LOGS)
    }

    /// A window is not touched until there is output to put in it. A dictionary is copied.
    fn setup_len(&self, params: &Params) -> usize {
        members::setup_len(params)
    }

    fn is_slow(&self) -> bool {
        false
    }

    fn encoding_cost(&self, level: i32) -> usize {
        C::encoding_cost(level)
    }

    fn writer_setup_len(&self, params: &Params) -> usize {
        if params.lean { 0 } else { C::tables_len(params.level) }
    }

    fn runs_ahead(&self, size_log: u8) -> bool {
        runs_ahead::<C>(1 << size_log)
    }

    fn takes_model(&self) -> bool {
        C::TAKES_MODEL
    }

    fn is_prepared(&self, primer: &Primer, params: &Params, block: Block<'_>) -> bool {
        matches!(block, Block::Code(_)) || C::has_dictionary(primer, params)
    }

    fn footprint(&self, primer: &Primer, _: usize) -> Footprint {
        Footprint { shared: 0, each: primer.sample().len() + members::MAX_IDLE_LEN }
    }
}

/// The constant bytes that a block's code goes without, before and after.
fn elided<C: Coding>(mode: Mode) -> (&'static [u8], &'static [u8]) {
    match mode {
        Mode::Stream => (&[], C::FLUSH_TAIL),
        Mode::Alone => (C::MEMBER_HEAD, &[]),
    }
}

/// On a stream a block is one flush of a member that never ends; alone it is a whole member.
struct BlockEncoder {
    encoder: Box<dyn Encode>,
    mode: Mode,
    head: &'static [u8],
    tail: &'static [u8],
}

impl Compress for BlockEncoder {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        let (then, outcome) = match self.mode {
            Mode::Stream => (Then::Flush, Outcome::Committed),
            Mode::Alone => (Then::Finish, Outcome::Coded),
        };
        let start = out.len();
        self.encoder.encode(block, then, out)?;
        if !out[start..].starts_with(self.head) || !out[start..].ends_with(self.tail) {
            return Err(backend("its output lacks the usual markers"));
        }
        out.truncate(out.len() - self.tail.len());
        out.drain(start..start + self.head.len());
        Ok(outcome)
    }
}

struct BlockDecoder<C> {
    members: Members<C>,
    mode: Mode,
}

impl<C: Coding> BlockDecoder<C> {
    fn decode(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        let (head, tail) = elided::<C>(self.mode);
        for mut part in [head, code, tail] {
            while !part.is_empty() || self.members.has_output() {
                self.members.read(&mut part, out)?;
                check_len(out.len() - start, max_len)?;
            }
        }
        if self.mode == Mode::Alone {
            self.members.finish(out)?;
        }
        check_len(out.len() - start, max_len)
    }
}

impl<C: Coding> Decompress for BlockDecoder<C> {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        if self.mode == Mode::Stream {
            return self.decode(code, max_len, out);
        }
        self.members.expect_at_most(Limit::Message, max_len as u64);
        let decoded = self.decode(code, max_len, out);
        // Such a library also takes its window on a header's word, and is cheap to make again.
        if C::FILLS_WINDOW_FIRST {
            self.members.restart();
        }
        self.members.start_over();
        decoded
    }

    fn end_stream(&mut self) -> Result<()> {
        if !C::CLOSING.is_empty() && self.members.is_inside() {
            let closed = self.decode(C::CLOSING, 0, &mut Vec::new());
            if closed.is_err() || !self.members.is_at_end() {
                return Err(Error::corrupt("the stream ends inside a block of its coding"));
            }
        }
        self.members.start_over();
        Ok(())
    }
}

struct RawWriter<C> {
    coding: C,
    params: Params,
    /// Made by the first step, since preparing a dictionary can be too slow for a constructor.
    encoder: Option<Box<dyn Encode>>,
    unflushed_len: usize,
}

impl<C: Coding> RawWriter<C> {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        let encoder = match &mut self.encoder {
            Some(encoder) => encoder,
            slot => slot.insert(self.coding.encoder(&self.params, true)?),
        };
        self.unflushed_len = match then {
            Then::Continue => self.unflushed_len.saturating_add(input.len()),
            Then::Flush | Then::Finish => 0,
        };
        encoder.encode(input, then, out)
    }
}

impl<C: Coding> WriteStream for RawWriter<C> {
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        if input.is_empty() {
            return Ok(());
        }
        self.encode(take_up_to(input, STEP_LEN), Then::Continue, out)
    }

    fn can_flush(&self) -> bool {
        true
    }

    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.unflushed_len > 0 { self.encode(&[], Then::Flush, out) } else { Ok(()) }
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.finish_with(&[], out)
    }

    fn finish_with(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.encode(input, Then::Finish, out)
    }

    /// The libraries gather input, and code it when a block is full or is flushed.
    fn cost(&self, len: usize, flushes: bool) -> usize {
        let codes_block = flushes || self.unflushed_len % STEP_LEN + len >= STEP_LEN;
        let coded_len = if codes_block { self.unflushed_len.saturating_add(len) } else { len };
        let spec: &dyn Spec = &self.coding;
        spec.writing_cost(&self.params, coded_len.min(STEP_LEN), self.encoder.is_none())
    }
}
