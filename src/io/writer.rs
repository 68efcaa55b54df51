//! Coding what is written.

use std::{
    future::poll_fn,
    io,
    pin::Pin,
    task::{Context, Poll},
};

use pin_project_lite::pin_project;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::pump::Push;
use crate::{
    Config, Result,
    runtime::{Coder, Cue},
    wire::{ByteCompressor, ByteDecompressor, Stats},
};

pin_project! {
    /// Compresses, or decompresses, what is written to it, into another writer.
    ///
    /// End with `shutdown` or [`finish`](Self::finish). Reads pass through untouched.
    #[derive(Debug)]
    pub struct Writer<W> {
        #[pin]
        sink: W,
        push: Push,
    }
}

impl<W> Writer<W> {
    /// Compresses into tightwire's container.
    ///
    /// Sizes tell how much new data resembles old. Do not write both a secret and text that an
    /// attacker chooses to one stream (CRIME, BREACH).
    pub fn compress(sink: W, config: impl Into<Config>) -> Self {
        let config = config.into();
        Self::around(sink, Coder::Compress(ByteCompressor::new(&config)), &config)
    }

    pub(super) fn around(sink: W, coder: Coder, config: &Config) -> Self {
        Self { sink, push: Push::new(coder, config) }
    }

    /// Compresses into the own format of `config`'s algorithm. Those of `splay`, `sr` and Skrót
    /// cannot be flushed, and give their last bytes only at the end.
    ///
    /// # Errors
    ///
    /// As for [`ByteCompressor::raw`].
    pub fn compress_raw(sink: W, config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self::around(sink, Coder::Compress(ByteCompressor::raw(&config)?), &config))
    }

    /// Decompresses tightwire's container, in any algorithm.
    pub fn decompress(sink: W, config: impl Into<Config>) -> Self {
        let config = config.into();
        Self::around(sink, Coder::Decompress(ByteDecompressor::new(&config)), &config)
    }

    /// Decompresses the own format of `config`'s algorithm.
    ///
    /// # Errors
    ///
    /// As for [`ByteDecompressor::raw`].
    pub fn decompress_raw(sink: W, config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        Ok(Self::around(sink, Coder::Decompress(ByteDecompressor::raw(&config)?), &config))
    }

    /// Ends the stream and flushes, but leaves the sink open.
    ///
    /// # Errors
    ///
    /// If the sink fails or, when decompressing, if what was written is not a whole stream.
    pub async fn finish(&mut self) -> io::Result<()>
    where
        W: AsyncWrite + Unpin,
    {
        poll_fn(|cx| self.push.poll_settle(cx, Pin::new(&mut self.sink), Cue::End)).await
    }

    /// Bytes so far.
    pub fn stats(&self) -> Stats {
        self.push.engine.stats()
    }

    /// The sink.
    pub fn get_ref(&self) -> &W {
        &self.sink
    }

    /// The sink. Writing to it before the stream is finished damages the stream.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.sink
    }

    /// The sink. Whatever has not been flushed is lost.
    pub fn into_inner(self) -> W {
        self.sink
    }
}

impl<W: AsyncWrite> AsyncWrite for Writer<W> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.project();
        this.push.poll_write(cx, this.sink, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.project();
        this.push.poll_settle(cx, this.sink, Cue::Pause)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.project();
        this.push.poll_shutdown(cx, this.sink)
    }
}

impl<W: AsyncRead> AsyncRead for Writer<W> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.project().sink.poll_read(cx, buf)
    }
}
