//! Byte streams with no message boundaries, in our container or an algorithm's own format.

use std::{fmt, num::NonZeroUsize};

use super::{
    Stats,
    blocks::BlockWriter,
    detect::Detector,
    raw::{raw_reader, raw_writer},
    stream::FrameReader,
};
use crate::{
    Algorithm, Config, Error, Limit, Result,
    algorithm::{ReadStream, WriteStream},
    error::Fuse,
    work,
};

/// Compresses a stream of bytes in bounded memory.
///
/// ```
/// use tightwire::{Algorithm, wire::{ByteCompressor, ByteDecompressor}};
///
/// let mut compressor = ByteCompressor::new(Algorithm::Sr);
/// let mut file = Vec::new();
/// compressor.compress(b"to be, or not to be", &mut file)?;
/// compressor.finish(&mut file)?;
///
/// let mut decompressor = ByteDecompressor::new(Algorithm::Sr);
/// let (mut input, mut text) = (&file[..], Vec::new());
/// while decompressor.decompress(&mut input, &mut text)? {}
/// while decompressor.finish(&mut text)? {}
/// assert_eq!(text, b"to be, or not to be");
/// # Ok::<(), tightwire::Error>(())
/// ```
pub struct ByteCompressor {
    algorithm: Algorithm,
    writer: Box<dyn WriteStream>,
    finished: bool,
    fuse: Fuse,
    stats: Stats,
}

impl ByteCompressor {
    /// Writes tightwire's stream container.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::parallel(config, NonZeroUsize::MIN)
    }

    /// Like [`new`](Self::new), but codes the blocks of `bwt` on up to `threads` threads, with three
    /// blocks in hand for each. The output is the same. Calls wait for those threads, so keep this
    /// off an async runtime.
    pub fn parallel(config: impl Into<Config>, threads: NonZeroUsize) -> Self {
        let config = config.into();
        Self::around(config.algorithm(), Box::new(BlockWriter::new(&config, threads.get())))
    }

    /// Writes the algorithm's own format, as its original tools do: a `.gz` file for `gzip`,
    /// SRZ4 at full table size for `sr`, printable lines for `rzip`.
    ///
    /// # Errors
    ///
    /// If the algorithm has no format of its own.
    pub fn raw(config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self::around(config.algorithm(), raw_writer(&config)?))
    }

    pub(crate) fn around(algorithm: Algorithm, writer: Box<dyn WriteStream>) -> Self {
        Self { algorithm, writer, finished: false, fuse: Fuse::default(), stats: Stats::default() }
    }

    /// Takes all of `input`, and appends whatever output is ready to `out`.
    ///
    /// # Errors
    ///
    /// If the stream is finished, or a raw format cannot hold the input.
    pub fn compress(&mut self, mut input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        while !input.is_empty() {
            self.compress_some(&mut input, out)?;
        }
        Ok(())
    }

    /// Takes one step's worth off the front of `input`.
    pub(crate) fn compress_some(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        if self.finished {
            return Err(Error::Finished);
        }
        let available = input.len();
        self.step(out, |writer, out| writer.write(input, out))?;
        self.stats.add_bytes(available - input.len(), 0);
        work::count(available - input.len());
        Ok(())
    }

    /// Appends what a reader needs to decode everything so far.
    ///
    /// # Errors
    ///
    /// If the format is raw and cannot be flushed, as those of `splay`, `sr` and Skrót cannot.
    pub fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.check_can_flush()?;
        let finished = self.finished;
        self.step(out, |writer, out| if finished { Ok(()) } else { writer.flush(out) })
    }

    /// Appends the rest of the stream and its end. Later calls append nothing.
    ///
    /// # Errors
    ///
    /// If a raw format cannot hold the input, as 16-bit `splay` cannot hold an odd length.
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.finish_with(&[], out)
    }

    /// Takes `input`, which is at most a step long and the last there is, and finishes.
    pub(crate) fn finish_with(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let finished = std::mem::replace(&mut self.finished, true);
        self.stats.add_bytes(input.len(), 0);
        work::count(input.len());
        self.step(out, |writer, out| if finished { Ok(()) } else { writer.finish_with(input, out) })
    }

    pub(crate) fn can_flush(&self) -> bool {
        self.writer.can_flush()
    }

    pub(crate) fn check_can_flush(&self) -> Result<()> {
        if self.can_flush() {
            Ok(())
        } else {
            Err(self.algorithm.unsupported("flushing in its raw format"))
        }
    }

    /// The work of taking `len` more bytes, and then flushing or finishing.
    pub(crate) fn cost(&self, len: usize, flushes: bool) -> usize {
        if self.finished || self.fuse.is_blown() { 0 } else { self.writer.cost(len, flushes) }
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Makes a compressor that has finished well as good as new, or says that it cannot.
    pub(crate) fn restart(&mut self) -> bool {
        self.stats = Stats::default();
        std::mem::take(&mut self.finished) && self.can_flush() && !self.fuse.is_blown()
    }

    /// Bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    fn step(
        &mut self,
        out: &mut Vec<u8>,
        call: impl FnOnce(&mut dyn WriteStream, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let start = out.len();
        self.fuse.guard(|| call(self.writer.as_mut(), out)).inspect_err(|_| out.truncate(start))?;
        self.stats.add_bytes(0, out.len() - start);
        work::count(out.len() - start);
        Ok(())
    }
}

/// Decompresses a stream of bytes a bounded step at a time, so that a small input which expands
/// enormously never has to be held whole. See [`ByteCompressor`] for an example.
///
/// After an error every call fails.
pub struct ByteDecompressor {
    reader: Box<dyn ReadStream>,
    /// The algorithm of a raw format, whose input does not name it.
    raw_algorithm: Option<Algorithm>,
    max_total: u64,
    fuse: Fuse,
    stats: Stats,
}

impl ByteDecompressor {
    /// Reads tightwire's stream container, in any algorithm. No byte is handed on before its
    /// check has passed.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self::around(None, config.max_total, Box::new(FrameReader::new(config)))
    }

    /// Reads the own format of `config`'s algorithm. Such formats check their data at its end, or
    /// not at all, so bytes are handed on before damage can be noticed.
    ///
    /// # Errors
    ///
    /// If the algorithm has no format of its own, or needs more than [`Config::max_memory`].
    pub fn raw(config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self::around(
            Some(config.algorithm()),
            config.max_total,
            raw_reader(config.algorithm(), &config)?,
        ))
    }

    /// Reads whichever format the first bytes announce: our container, SRZ4, splay behind its
    /// magic, gzip or zstd. SRZ4 needs a [`Config::max_memory`] of 97 MiB.
    pub fn detect(config: impl Into<Config>) -> Self {
        Self::detect_parallel(config, NonZeroUsize::MIN)
    }

    /// Like [`detect`](Self::detect), but decodes the blocks of `bwt` on up to `threads` threads,
    /// or as many as fit in [`Config::max_memory`]. A call with empty input waits for them, so make
    /// one only when the input pauses or ends, and keep this off an async runtime.
    pub fn detect_parallel(config: impl Into<Config>, threads: NonZeroUsize) -> Self {
        let config = config.into();
        Self::around(None, config.max_total, Box::new(Detector::new(config, threads.get())))
    }

    pub(crate) fn around(
        raw_algorithm: Option<Algorithm>,
        max_total: u64,
        reader: Box<dyn ReadStream>,
    ) -> Self {
        Self { reader, raw_algorithm, max_total, fuse: Fuse::default(), stats: Stats::default() }
    }

    /// Takes some bytes off the front of `input`, appends about one block at most to `out`, and
    /// says whether it did either. On `false`, `input` is empty and all that it held is out.
    ///
    /// # Errors
    ///
    /// If the input is damaged, is over a limit, or needs a model that was not given.
    pub fn decompress(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<bool> {
        let (available, start) = (input.len(), out.len());
        let wrote = self.step(out, |reader, out| reader.read(input, out))?;
        self.stats.add_bytes(0, available - input.len());
        work::count_decoding(available - input.len(), out.len() - start);
        Ok(wrote || available > 0)
    }

    /// Says that the input has ended, once [`decompress`](Self::decompress) has returned `false`.
    /// Some formats can only then give their last bytes, so call it until it returns `false`.
    ///
    /// # Errors
    ///
    /// [`Error::Truncated`] or [`Error::Unfinished`] if the stream has not ended too.
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        self.step(out, |reader, out| reader.finish(out))
    }

    pub(crate) fn is_at_end(&self) -> bool {
        !self.fuse.is_blown() && self.reader.is_at_end()
    }

    /// The work of the next call, if it may be far more than a step's.
    pub(crate) fn cost(&self, has_input: bool, finishes: bool) -> usize {
        if self.fuse.is_blown() { 0 } else { self.reader.cost(has_input, finishes) }
    }

    /// The tables or window that the input so far has asked for.
    pub(crate) fn tables_len(&self) -> usize {
        self.reader.tables_len()
    }

    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        self.raw_algorithm.or_else(|| self.reader.algorithm())
    }

    /// Makes a decompressor that has finished well as good as new, or says that it cannot.
    pub(crate) fn restart(&mut self) -> bool {
        let reusable = self.is_at_end();
        self.reader.restart();
        self.stats = Stats::default();
        reusable
    }

    /// Bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    fn step(
        &mut self,
        out: &mut Vec<u8>,
        call: impl FnOnce(&mut dyn ReadStream, &mut Vec<u8>) -> Result<()>,
    ) -> Result<bool> {
        let start = out.len();
        let result = self.fuse.guard(|| {
            call(self.reader.as_mut(), out)?;
            Limit::Total.check(self.stats.plain_bytes + (out.len() - start) as u64, self.max_total)
        });
        result.inspect_err(|_| out.truncate(start))?;
        self.stats.add_bytes(out.len() - start, 0);
        Ok(out.len() > start)
    }
}

impl fmt::Debug for ByteCompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteCompressor").field("stats", &self.stats).finish_non_exhaustive()
    }
}

impl fmt::Debug for ByteDecompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteDecompressor").field("stats", &self.stats).finish_non_exhaustive()
    }
}
