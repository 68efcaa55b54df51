//! Messages on an ordered connection.

use std::fmt;

use bytes::Bytes;

use super::{
    Progress, ReaderState, Stats, hand_out,
    stream::{EndMarker, Event, FrameReader, FrameWriter, Quota},
};
use crate::{
    Config, Error, Limit, Result,
    algorithm::{check_len, take_up_to, trim},
    error::Fuse,
    work,
};

/// Compresses a sequence of messages, keeping what it learns from one to the next.
///
/// What each call appends decodes at once, given everything before it. It suits any transport
/// that keeps order. See the [module](super) for an example.
pub struct MessageCompressor {
    frames: FrameWriter,
    max_message: usize,
    finished: bool,
    fuse: Fuse,
    stats: Stats,
}

impl MessageCompressor {
    /// A compressor that holds no tables until its first message.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self {
            frames: FrameWriter::new(&config),
            max_message: config.max_message,
            finished: false,
            fuse: Fuse::default(),
            stats: Stats::default(),
        }
    }

    /// Appends `message`, compressed, to `out`.
    ///
    /// The size of the result tells how much the message resembles earlier ones. Never compress a
    /// secret on a stream that also carries text an attacker chooses (CRIME, BREACH): send it with
    /// [`store`](Self::store).
    ///
    /// # Errors
    ///
    /// If the stream is finished, or the message is over [`Config::max_message`]. An oversized
    /// message changes nothing, so the stream can go on.
    pub fn compress(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.write(message, out, |frames, block, continues, out| {
            frames.compress(block, continues, out)
        })
    }

    /// Appends `message` uncompressed, and keeps it out of the state that both sides share.
    ///
    /// # Errors
    ///
    /// As for [`compress`](Self::compress).
    pub fn store(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.write(message, out, |frames, block, continues, out| {
            frames.bypass(block, continues, out);
            Ok(())
        })
    }

    /// Appends the end marker and frees the tables. Later calls append nothing.
    ///
    /// # Errors
    ///
    /// If compressing an earlier message failed part of the way through.
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.fuse.guard(|| Ok(()))?;
        if !std::mem::replace(&mut self.finished, true) {
            let start = out.len();
            self.frames.finish(out);
            self.stats.add_bytes(0, out.len() - start);
        }
        Ok(())
    }

    /// Messages and bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// The work of compressing a message of `len` bytes next.
    #[inline]
    pub(crate) fn cost(&self, len: usize) -> usize {
        self.frames.cost(len)
    }

    /// What [`finish`](Self::finish) would append now, for a reader that leaves here.
    pub(crate) fn end_marker(&self) -> Option<EndMarker> {
        self.frames.end_marker()
    }

    #[inline]
    fn write(
        &mut self,
        message: &[u8],
        out: &mut Vec<u8>,
        put: impl Fn(&mut FrameWriter, &[u8], bool, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        if self.finished {
            return Err(Error::Finished);
        }
        check_len(message.len(), self.max_message)?;
        let (start, mut rest) = (out.len(), message);
        let written = self.fuse.guard(|| {
            loop {
                let block = take_up_to(&mut rest, self.frames.block_len());
                put(&mut self.frames, block, !rest.is_empty(), out)?;
                if rest.is_empty() {
                    return Ok(());
                }
            }
        });
        written.inspect_err(|_| out.truncate(start))?;
        self.stats.add_message(message.len(), out.len() - start);
        Ok(())
    }
}

/// Decompresses what a [`MessageCompressor`] wrote, in any algorithm, from pieces of any size.
///
/// A message is handed on only after its check has passed. After an error every call fails.
pub struct MessageDecompressor {
    frames: FrameReader,
    message: Vec<u8>,
    fuse: Fuse,
    stats: Stats,
}

impl MessageDecompressor {
    /// A decompressor with the limits and models of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self {
            frames: FrameReader::new(config.into()),
            message: Vec::new(),
            fuse: Fuse::default(),
            stats: Stats::default(),
        }
    }

    /// Takes bytes off the front of `input` until a message is whole, and returns it.
    /// `None` means that all of `input` has been taken and more is needed.
    ///
    /// # Errors
    ///
    /// If the input is damaged, is over a limit, or needs a model that was not given.
    pub fn decompress(&mut self, input: &mut &[u8]) -> Result<Option<Bytes>> {
        Ok(self.read(input, false)?.is_whole().then(|| hand_out(&mut self.message)))
    }

    /// Like [`decompress`](Self::decompress), but reads at most one frame.
    #[inline]
    pub(crate) fn step(&mut self, input: &mut &[u8]) -> Result<Progress<Bytes>> {
        Ok(self.read(input, true)?.map(|()| hand_out(&mut self.message)))
    }

    #[inline]
    pub(crate) fn state(&self) -> ReaderState {
        let FrameReader { deferred_cost, algorithm, .. } = self.frames;
        ReaderState {
            next_cost: deferred_cost,
            message_len: self.message.len(),
            algorithm,
            stats: self.stats,
        }
    }

    pub(crate) fn tables_len(&self) -> usize {
        self.frames.tables_len()
    }

    /// Like [`decompress`](Self::decompress), but appends the message to `out`, and says whether
    /// there was one. With the same `out`, cleared each time, short ones need no allocation.
    ///
    /// # Errors
    ///
    /// As for [`decompress`](Self::decompress).
    pub fn decompress_into(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<bool> {
        let is_whole = self.read(input, false)?.is_whole();
        if is_whole {
            if out.is_empty() {
                std::mem::swap(out, &mut self.message);
            } else {
                out.append(&mut self.message);
            }
            trim(&mut self.message);
        }
        Ok(is_whole)
    }

    /// Adds to the message in hand until it is whole, or for just `one_frame`.
    #[inline(always)]
    fn read(&mut self, input: &mut &[u8], one_frame: bool) -> Result<Progress<()>> {
        let Self { frames, message, fuse, stats } = self;
        let (available, earlier) = (input.len(), message.len());
        let progress = fuse.guard(|| {
            let progress = read_message(frames, input, message, one_frame)?;
            if progress.is_whole() {
                let total = stats.plain_bytes + message.len() as u64;
                Limit::Total.check(total, frames.config().max_total)?;
            }
            Ok(progress)
        });
        stats.add_bytes(0, available - input.len());
        work::count_decoding(available - input.len(), message.len() - earlier);
        let progress = progress.inspect_err(|_| *message = Vec::new())?;
        if progress.is_whole() {
            stats.add_message(message.len(), 0);
        }
        Ok(progress)
    }

    /// Says that the input has ended.
    ///
    /// # Errors
    ///
    /// [`Error::Truncated`] or [`Error::Unfinished`] unless it ended with an end marker.
    pub fn finish(&mut self) -> Result<()> {
        self.fuse.guard(|| self.frames.finish())
    }

    /// Whether the input so far ends with an end marker. Another stream may still follow it.
    pub fn is_finished(&self) -> bool {
        !self.fuse.is_blown() && self.frames.is_finished()
    }

    /// Messages and bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}

/// Appends frames to `message`.
#[inline(always)]
fn read_message(
    frames: &mut FrameReader,
    input: &mut &[u8],
    message: &mut Vec<u8>,
    one_frame: bool,
) -> Result<Progress<()>> {
    let max = frames.config().max_message as u64;
    loop {
        let quota = Quota { limit: Limit::Message, used: message.len() as u64, max };
        match frames.read(input, quota, message)? {
            Event::NeedsInput => return Ok(Progress::NeedsInput),
            Event::Block { ends_message: true } => return Ok(Progress::Whole(())),
            _ if one_frame => return Ok(Progress::Partial),
            Event::Block { .. } | Event::Passed => {}
        }
    }
}

impl fmt::Debug for MessageCompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageCompressor").field("stats", &self.stats).finish_non_exhaustive()
    }
}

impl fmt::Debug for MessageDecompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageDecompressor").field("stats", &self.stats).finish_non_exhaustive()
    }
}
