//! Coding both directions of a connection.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use pin_project_lite::pin_project;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};

use super::{Writer, pump::Pull};
use crate::{
    Config, Result,
    runtime::Coder,
    wire::{ByteCompressor, ByteDecompressor, Stats},
};

pin_project! {
    /// A connection that compresses what is written and decompresses what is read.
    ///
    /// The directions are independent, so it can be split, and half-closed. See the
    /// [module](super) for an example, and [`Writer::compress`] for a warning about secrets.
    #[derive(Debug)]
    pub struct Duplex<S> {
        #[pin]
        writer: Writer<S>,
        pull: Pull,
    }
}

impl<S> Duplex<S> {
    /// Speaks tightwire's container. The peer may write any algorithm.
    pub fn new(connection: S, config: impl Into<Config>) -> Self {
        let config = config.into();
        let pull = Pull::new(Coder::Decompress(ByteDecompressor::new(&config)), &config);
        Self { writer: Writer::compress(connection, config), pull }
    }

    /// Speaks the own format of `config`'s algorithm both ways.
    ///
    /// # Errors
    ///
    /// As for [`ByteDecompressor::raw`], and if the format cannot be flushed, as those of `splay`,
    /// `sr` and Skrót cannot: a request would wait for ever for its reply.
    pub fn new_raw(connection: S, config: impl Into<Config>) -> Result<Self> {
        let config = config.into();
        let compressor = ByteCompressor::raw(&config)?;
        compressor.check_can_flush()?;
        let pull = Pull::new(Coder::Decompress(ByteDecompressor::raw(&config)?), &config);
        Ok(Self { writer: Writer::around(connection, Coder::Compress(compressor), &config), pull })
    }

    /// Ends reading where the peer [finishes](Self::finish), instead of where it closes the
    /// connection. [`unused`](Self::unused) then has what was read beyond that.
    #[must_use]
    pub fn single_stream(mut self) -> Self {
        self.pull.single_stream = true;
        self
    }

    /// Bytes that have been read from the connection, but not yet used.
    pub fn unused(&self) -> &[u8] {
        self.pull.unused()
    }

    /// Ends the outgoing stream and flushes, but leaves the connection open. Only a peer that reads
    /// a [`single_stream`](Self::single_stream) sees that as the end.
    ///
    /// # Errors
    ///
    /// If the connection fails.
    pub async fn finish(&mut self) -> io::Result<()>
    where
        S: AsyncWrite + Unpin,
    {
        self.writer.finish().await
    }

    /// What has been written.
    pub fn sent(&self) -> Stats {
        self.writer.stats()
    }

    /// What has been read.
    pub fn received(&self) -> Stats {
        self.pull.engine.stats()
    }

    /// The connection.
    pub fn get_ref(&self) -> &S {
        self.writer.get_ref()
    }

    /// The connection. Reading or writing on it damages the streams.
    pub fn get_mut(&mut self) -> &mut S {
        self.writer.get_mut()
    }

    /// The connection. Whatever is buffered is lost.
    pub fn into_inner(self) -> S {
        self.writer.into_inner()
    }
}

impl<S: AsyncRead> AsyncRead for Duplex<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.project();
        this.pull.poll_read(cx, this.writer, buf)
    }
}

impl<S: AsyncRead> AsyncBufRead for Duplex<S> {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.project();
        this.pull.poll_fill(cx, this.writer)
    }

    fn consume(self: Pin<&mut Self>, len: usize) {
        self.project().pull.engine.consume(len);
    }
}

impl<S: AsyncWrite> AsyncWrite for Duplex<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.project().writer.poll_write(cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.project().writer.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.project().writer.poll_shutdown(cx)
    }
}
