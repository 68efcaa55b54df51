//! The codec over `Bytes`.

use std::{
    io,
    task::{Context, Poll, Waker},
};

use bytes::{Buf, Bytes, BytesMut};
use tokio::task::coop;
use tokio_util::codec::{Decoder, Encoder};

use super::Wrapped;
use crate::{
    Algorithm, Config, Result,
    algorithm::{STEP_LEN, trim},
    wire::{MessageCompressor, MessageDecompressor, Stats},
    work,
};

/// The work that counts as one of the 128 operations that tokio lets a task do in a turn.
const WORK_PER_OPERATION: usize = 1024;

/// Sends and receives compressed messages, with their boundaries kept.
///
/// The constructor chooses what this side writes. It reads whatever the peer chose, within the
/// limits and with the models of its [`Config`]. A direction holds no tables until it is used.
///
/// Errors are [`io::Error`]s that wrap an [`Error`](crate::Error).
#[derive(Debug)]
pub struct Codec {
    compressor: MessageCompressor,
    decompressor: MessageDecompressor,
    frames: Vec<u8>,
    /// A large message has stretched `Framed`'s write buffer, which never shrinks by itself.
    stretched: bool,
    store_next: bool,
    pub(super) max_message: usize,
}

impl Codec {
    /// A codec with settings of your own.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self {
            compressor: MessageCompressor::new(&config),
            max_message: config.max_message,
            decompressor: MessageDecompressor::new(config),
            frames: Vec::new(),
            stretched: false,
            store_next: false,
        }
    }

    /// Writes [`Algorithm::Predict`], the best for small messages and the default.
    pub fn predict() -> Self {
        Self::new(Algorithm::Predict)
    }

    /// Writes [`Algorithm::Quick`], which takes a little more room than `predict` and far less time.
    pub fn quick() -> Self {
        Self::new(Algorithm::Quick)
    }

    /// Writes [`Algorithm::Splay`].
    pub fn splay() -> Self {
        Self::new(Algorithm::Splay)
    }

    /// Writes [`Algorithm::Splay16Le`].
    pub fn splay16le() -> Self {
        Self::new(Algorithm::Splay16Le)
    }

    /// Writes [`Algorithm::Splay16Be`].
    pub fn splay16be() -> Self {
        Self::new(Algorithm::Splay16Be)
    }

    /// Writes [`Algorithm::Sr`].
    pub fn sr() -> Self {
        Self::new(Algorithm::Sr)
    }

    /// Writes [`Algorithm::Rzip`].
    pub fn rzip() -> Self {
        Self::new(Algorithm::Rzip)
    }

    /// Writes [`Algorithm::Bwt`].
    #[cfg(feature = "bwt")]
    pub fn bwt() -> Self {
        Self::new(Algorithm::Bwt)
    }

    /// Writes [`Algorithm::SkrotLzma`] with no model. To give it one, see [`Config::model`].
    pub fn skrot_lzma() -> Self {
        Self::new(Algorithm::SkrotLzma)
    }

    /// Writes [`Algorithm::SkrotLz4`] with no model. To give it one, see [`Config::model`].
    pub fn skrot_lz4() -> Self {
        Self::new(Algorithm::SkrotLz4)
    }

    /// Writes [`Algorithm::Gzip`].
    #[cfg(feature = "gzip")]
    pub fn gzip() -> Self {
        Self::new(Algorithm::Gzip)
    }

    /// Writes [`Algorithm::Deflate`].
    #[cfg(feature = "gzip")]
    pub fn deflate() -> Self {
        Self::new(Algorithm::Deflate)
    }

    /// Writes [`Algorithm::Brotli`].
    #[cfg(feature = "brotli")]
    pub fn br() -> Self {
        Self::new(Algorithm::Brotli)
    }

    /// Writes [`Algorithm::Zstd`].
    #[cfg(feature = "zstd")]
    pub fn zstd() -> Self {
        Self::new(Algorithm::Zstd)
    }

    /// Carries the items of another codec, each as one compressed message.
    pub fn wrap<C>(self, inner: C) -> Wrapped<C> {
        Wrapped::new(self, inner)
    }

    /// Sends the next message uncompressed, and keeps it out of the state that both sides share.
    ///
    /// Use it for a secret on a connection that also carries text an attacker chooses. Compressed
    /// together, the secret leaks through the sizes of messages (CRIME, BREACH).
    pub fn store_next(&mut self) {
        self.store_next = true;
    }

    /// Appends the end marker to `dst`, once. [`FramedExt::finish`](super::FramedExt::finish)
    /// does this and sends it.
    ///
    /// # Errors
    ///
    /// If compressing an earlier message failed part of the way through.
    pub fn finish(&mut self, dst: &mut BytesMut) -> Result<()> {
        self.compressor.finish(&mut self.frames)?;
        self.hand_over(dst);
        Ok(())
    }

    /// Whether what has been received ends with the peer's end marker.
    pub fn peer_finished(&self) -> bool {
        self.decompressor.is_finished()
    }

    /// What has been sent.
    pub fn sent(&self) -> Stats {
        self.compressor.stats()
    }

    /// What has been received.
    pub fn received(&self) -> Stats {
        self.decompressor.stats()
    }

    pub(super) fn encode_slice(&mut self, message: &[u8], dst: &mut BytesMut) -> io::Result<()> {
        if self.store_next {
            self.compressor.store(message, &mut self.frames)?;
            self.store_next = false;
        } else {
            self.compressor.compress(message, &mut self.frames)?;
        }
        self.hand_over(dst);
        Ok(())
    }

    fn hand_over(&mut self, dst: &mut BytesMut) {
        if self.stretched && dst.is_empty() {
            (*dst, self.stretched) = (BytesMut::new(), false);
        }
        dst.extend_from_slice(&self.frames);
        self.stretched |= dst.len() > 4 * STEP_LEN;
        trim(&mut self.frames);
    }
}

impl Default for Codec {
    fn default() -> Self {
        Self::new(Config::default())
    }
}

impl AsMut<Self> for Codec {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}

impl Encoder<Bytes> for Codec {
    type Error = io::Error;

    fn encode(&mut self, message: Bytes, dst: &mut BytesMut) -> io::Result<()> {
        self.encode_slice(&message, dst)
    }
}

impl Decoder for Codec {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, src: &mut BytesMut) -> io::Result<Option<Bytes>> {
        let mut unread = &src[..];
        let (message, done) = work::measure(|| self.decompressor.decompress(&mut unread));
        spend_budget(done / WORK_PER_OPERATION);
        src.advance(src.len() - unread.len());
        Ok(message?)
    }

    fn decode_eof(&mut self, src: &mut BytesMut) -> io::Result<Option<Bytes>> {
        let message = self.decode(src)?;
        if message.is_none() {
            self.decompressor.finish()?;
        }
        Ok(message)
    }
}

/// A decoder has no way to yield, but can make the task's next read do so.
fn spend_budget(operations: usize) {
    let mut cx = Context::from_waker(Waker::noop());
    for _ in (0..operations).take_while(|_| coop::has_budget_remaining()) {
        if let Poll::Ready(operation) = coop::poll_proceed(&mut cx) {
            operation.made_progress();
        }
    }
}
