//! The codec over `Bytes`.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::{
    AsBytesMut, Wrapped,
    plain::{Message, Plain},
};
use crate::{
    Algorithm, Config, Result,
    algorithm::{STEP_LEN, trim},
    runtime::{Direction, MessageWriter, Meter, SecretMarks, Transport, on_task_budget, timed},
    wire::{MessageCompressor, MessageDecompressor, Stats},
};

/// Sends and receives compressed messages, with their boundaries kept.
///
/// The constructor chooses what this side writes. It reads whatever the peer chose, within the
/// limits and with the models of its [`Config`]. A direction holds no tables until it is used.
///
/// It yields `Bytes`. For tokio-serde and tarpc, which need `BytesMut`, call
/// [`bytes_mut`](Self::bytes_mut).
///
/// Errors are [`io::Error`]s that wrap an [`Error`](crate::Error).
#[derive(Debug)]
pub struct Codec {
    compressor: MessageCompressor,
    decompressor: MessageDecompressor,
    frames: Vec<u8>,
    /// A large message has stretched `Framed`'s write buffer, which never shrinks by itself.
    stretched: bool,
    secrets: SecretMarks,
    pub(super) max_message: usize,
    algorithm: Algorithm,
    sent: Meter,
    received: Meter,
    plain: Option<Box<Plain>>,
}

impl Codec {
    /// A codec with settings of your own.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self {
            compressor: MessageCompressor::new(&config),
            max_message: config.max_message,
            algorithm: config.algorithm(),
            sent: Meter::new(Transport::Framed, Direction::Sent, config.naming),
            received: Meter::new(Transport::Framed, Direction::Received, config.naming),
            decompressor: MessageDecompressor::new(config),
            frames: Vec::new(),
            stretched: false,
            secrets: SecretMarks::default(),
            plain: None,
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

    /// Writes [`Algorithm::Shape`], the best for protobuf and other binary messages.
    pub fn shape() -> Self {
        Self::new(Algorithm::Shape)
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

    /// Yields `BytesMut`, as `LengthDelimitedCodec` does and as tokio-serde and tarpc require.
    /// Without this, they fail to compile with "expected `BytesMut`, found `Bytes`".
    pub fn bytes_mut(self) -> AsBytesMut<Self> {
        AsBytesMut(self)
    }

    /// Also serves a peer that does not have tightwire and speaks `plain`, such as a
    /// `LengthDelimitedCodec`. The peer's first bytes tell which kind it is, and this side answers
    /// in kind.
    ///
    /// **If this side sends or closes before it has read anything, it writes `plain` for the whole
    /// connection**, which a peer with a bare `Codec` takes for an error. So use this on the side
    /// that listens first, with one `Framed` for both directions.
    ///
    /// A plain peer meets the limits and errors of `plain`, and none of this codec's [`Config`].
    /// For a plain codec whose items are not `BytesMut` or `Bytes`, pass `BytesCodec` here and then
    /// [`wrap`](Self::wrap) that codec.
    ///
    /// ```
    /// use futures_util::{SinkExt, TryStreamExt};
    /// use tightwire::codec::Codec;
    /// use tokio_util::codec::{Framed, LengthDelimitedCodec};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
    /// let (near, far) = tokio::io::duplex(4096);
    /// let mut old_client = Framed::new(near, LengthDelimitedCodec::new());
    /// let mut server = Framed::new(far, Codec::predict().or_plain(LengthDelimitedCodec::new()));
    ///
    /// old_client.send(bytes::Bytes::from("ping")).await?;
    /// assert_eq!(server.try_next().await?.unwrap(), "ping");
    /// server.send("pong".into()).await?;
    /// assert_eq!(old_client.try_next().await?.unwrap(), "pong");
    /// # Ok(()) }
    /// ```
    pub fn or_plain<C>(self, plain: C) -> Self
    where
        C: Decoder<Item: Into<BytesMut>, Error = io::Error> + Encoder<Bytes, Error = io::Error>,
        C: Send + 'static,
    {
        Self { plain: Some(Plain::new(plain)), ..self }
    }

    /// Whether the peer has turned out to speak the codec given to [`or_plain`](Self::or_plain).
    pub fn peer_is_plain(&self) -> bool {
        self.plain.as_deref().is_some_and(Plain::is_peer_plain)
    }

    /// Sends the next message uncompressed, and keeps it out of the state that both sides share.
    ///
    /// Use it for a secret on a connection that also carries text an attacker chooses. Compressed
    /// together, the secret leaks through the sizes of messages (CRIME, BREACH).
    pub fn store_next(&mut self) {
        self.secrets.next = true;
    }

    /// Treats every message for which `is_secret` is true as [`store_next`](Self::store_next)
    /// would. Each call of this adds to the earlier ones, and they still hold after a `split`.
    ///
    /// After [`wrap`](Self::wrap), a message is all that the inner codec wrote for an item, with
    /// any length or delimiter of its own.
    pub fn store_if(&mut self, is_secret: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
        self.secrets.rules.add(move |_, message| is_secret(message));
    }

    /// Appends the end marker to `dst`, once. [`FramedExt::finish`](super::FramedExt::finish)
    /// does this and sends it. A [plain](Self::or_plain) stream has no end marker.
    ///
    /// # Errors
    ///
    /// If compressing an earlier message failed part of the way through.
    pub fn finish(&mut self, dst: &mut BytesMut) -> Result<()> {
        if self.plain.as_deref_mut().is_some_and(Plain::takes_output) {
            return Ok(());
        }
        self.compressor.finish(&mut self.frames)?;
        self.sent.framing(self.algorithm, self.frames.len());
        self.hand_over(dst);
        Ok(())
    }

    /// Whether what has been received ends with the peer's end marker.
    pub fn peer_finished(&self) -> bool {
        self.decompressor.is_finished()
    }

    /// What has been sent.
    pub fn sent(&self) -> Stats {
        self.plain.as_deref().and_then(Plain::sent).unwrap_or(self.compressor.stats())
    }

    /// What has been received.
    pub fn received(&self) -> Stats {
        self.plain.as_deref().and_then(Plain::received).unwrap_or(self.decompressor.stats())
    }

    /// Encodes `message`, which only a plain codec needs to own.
    pub(super) fn encode_message<M: AsRef<[u8]>>(
        &mut self,
        message: M,
        to_owned: impl FnOnce(M) -> Bytes,
        dst: &mut BytesMut,
    ) -> io::Result<()> {
        if let Some(plain) = &mut self.plain
            && plain.takes_output()
        {
            return plain.encode(to_owned(message), dst, &self.sent);
        }
        self.compress(message.as_ref(), dst)
    }

    fn compress(&mut self, message: &[u8], dst: &mut BytesMut) -> io::Result<()> {
        let is_secret = self.secrets.covers(message);
        let cost = message.len();
        let (written, spent) = timed(cost, || {
            on_task_budget(cost, || self.compressor.write((), message, is_secret, &mut self.frames))
        });
        written.inspect_err(|error| self.sent.error(Some(self.algorithm), error))?;
        self.sent.written(self.algorithm, is_secret, message.len(), self.frames.len(), spent);
        self.secrets.next = false;
        self.hand_over(dst);
        Ok(())
    }

    pub(super) fn decode_message<M: Message>(
        &mut self,
        src: &mut BytesMut,
        is_eof: bool,
    ) -> io::Result<Option<M>> {
        if let Some(plain) = &mut self.plain
            && plain.takes_input(src)
        {
            return plain.decode(src, is_eof, &self.received);
        }
        let (mut unread, before) = (&src[..], self.decompressor.stats());
        let (mut message, spent) =
            timed(0, || on_task_budget(0, || self.decompressor.decompress(&mut unread)));
        src.advance(src.len() - unread.len());
        let algorithm = self.decompressor.state().algorithm;
        self.received.add(algorithm, self.decompressor.stats().minus(before), spent);
        if is_eof && matches!(message, Ok(None)) {
            message = self.decompressor.finish().map(|()| None);
        }
        Ok(message.inspect_err(|error| self.received.error(algorithm, error))?.map(M::from))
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
        self.encode_message(message, |message| message, dst)
    }
}

impl Decoder for Codec {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, src: &mut BytesMut) -> io::Result<Option<Bytes>> {
        self.decode_message(src, false)
    }

    fn decode_eof(&mut self, src: &mut BytesMut) -> io::Result<Option<Bytes>> {
        self.decode_message(src, true)
    }
}
