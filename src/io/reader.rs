//! Coding what is read.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use pin_project_lite::pin_project;
use tokio::io::{AsyncBufRead, AsyncRead, ReadBuf};

use super::pump::Pull;
use crate::{
    Config, Result,
    runtime::Coder,
    wire::{ByteCompressor, ByteDecompressor, Stats},
};

pin_project! {
    /// Decompresses, or compresses, what it reads from another reader. It does its own buffering.
    ///
    /// Whenever the source is `Pending`, everything that it has given so far can be read, unless
    /// the format [cannot be flushed](super::Writer::compress_raw).
    #[derive(Debug)]
    pub struct Reader<R> {
        #[pin]
        source: R,
        pull: Pull,
    }
}

impl<R> Reader<R> {
    /// Decompresses tightwire's container, in any algorithm.
    pub fn decompress(source: R, config: impl Into<Config>) -> Self {
        let config = config.into();
        Self { source, pull: Pull::new(Coder::Decompress(ByteDecompressor::new(&config)), &config) }
    }

    /// Decompresses the own format of `config`'s algorithm.
    ///
    /// # Errors
    ///
    /// As for [`ByteDecompressor::raw`].
    pub fn decompress_raw(source: R, config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self {
            source,
            pull: Pull::new(Coder::Decompress(ByteDecompressor::raw(&config)?), &config),
        })
    }

    /// Compresses into tightwire's container.
    pub fn compress(source: R, config: impl Into<Config>) -> Self {
        let config = config.into();
        Self { source, pull: Pull::new(Coder::Compress(ByteCompressor::new(&config)), &config) }
    }

    /// Compresses into the own format of `config`'s algorithm.
    ///
    /// # Errors
    ///
    /// As for [`ByteCompressor::raw`].
    pub fn compress_raw(source: R, config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self {
            source,
            pull: Pull::new(Coder::Compress(ByteCompressor::raw(&config)?), &config),
        })
    }

    /// Ends with the first stream or member, instead of decompressing any that follow until the
    /// source ends. [`unused`](Self::unused) then has what was read beyond it.
    ///
    /// Our container, `gzip`, `deflate`, `br` and `zstd` mark their ends. The raw formats of
    /// `splay`, `sr`, `rzip` and Skrót end only with their source.
    #[must_use]
    pub fn single_stream(mut self) -> Self {
        self.pull.single_stream = true;
        self
    }

    /// Whether a compressor flushes whenever the source is `Pending`, as it does by default. Turn
    /// that off for a file: tokio's is `Pending` at every read, which would keep blocks small.
    #[must_use]
    pub fn flush_when_pending(mut self, flush: bool) -> Self {
        self.pull.holds_back = !flush && self.pull.engine.compresses();
        self
    }

    /// Bytes that have been read from the source, but not yet used.
    pub fn unused(&self) -> &[u8] {
        self.pull.unused()
    }

    /// Bytes so far.
    pub fn stats(&self) -> Stats {
        self.pull.engine.stats()
    }

    /// The source.
    pub fn get_ref(&self) -> &R {
        &self.source
    }

    /// The source. Reading from it takes bytes out of the stream.
    pub fn get_mut(&mut self) -> &mut R {
        &mut self.source
    }

    /// The source. Whatever is buffered is lost.
    pub fn into_inner(self) -> R {
        self.source
    }
}

impl<R: AsyncRead> AsyncRead for Reader<R> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.project();
        this.pull.poll_read(cx, this.source, buf)
    }
}

impl<R: AsyncRead> AsyncBufRead for Reader<R> {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.project();
        this.pull.poll_fill(cx, this.source)
    }

    fn consume(self: Pin<&mut Self>, len: usize) {
        self.project().pull.engine.consume(len);
    }
}
