//! Serving peers that do not have tightwire, through the codec that they have always used.

use std::{fmt, io};

use bytes::{Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use crate::{
    error::ErrorKind,
    runtime::{Elapsed, Fallback, Meter},
    wire::{Stats, opens_stream},
};

/// The user's codec, with its type erased so that `or_plain` changes no type of ours.
pub(super) trait PlainCodec: Send {
    fn encode(&mut self, message: Bytes, dst: &mut BytesMut) -> io::Result<()>;

    fn decode(&mut self, src: &mut BytesMut, is_eof: bool) -> io::Result<Option<BytesMut>>;
}

impl<C> PlainCodec for C
where
    C: Decoder<Item: Into<BytesMut>, Error = io::Error> + Encoder<Bytes, Error = io::Error> + Send,
{
    fn encode(&mut self, message: Bytes, dst: &mut BytesMut) -> io::Result<()> {
        Encoder::encode(self, message, dst)
    }

    fn decode(&mut self, src: &mut BytesMut, is_eof: bool) -> io::Result<Option<BytesMut>> {
        let item = if is_eof { self.decode_eof(src) } else { Decoder::decode(self, src) };
        Ok(item?.map(Into::into))
    }
}

/// What a reader yields: `Bytes` or `BytesMut`. A decompressed message is `Bytes` with one owner,
/// and a plain one is `BytesMut`, so either becomes either with no copy.
pub(super) trait Message: From<Bytes> + From<BytesMut> {}

impl<M: From<Bytes> + From<BytesMut>> Message for M {}

/// The format of one direction of a connection. It never changes once it has been chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Compressed,
    Plain,
}

/// A plain codec, and which directions of the connection go through it.
pub(super) struct Plain {
    codec: Box<dyn PlainCodec>,
    /// Chosen by the peer's first bytes.
    reads: Option<Format>,
    /// Chosen at this side's first write.
    writes: Option<Format>,
    /// What the codec failed with. It is not asked again, since it has lost its place.
    failure: Option<io::ErrorKind>,
    sent: Stats,
    received: Stats,
}

impl Plain {
    pub(super) fn new(codec: impl PlainCodec + 'static) -> Box<Self> {
        let (sent, received) = Default::default();
        let codec = Box::new(codec);
        Box::new(Self { codec, reads: None, writes: None, failure: None, sent, received })
    }

    pub(super) fn is_peer_plain(&self) -> bool {
        self.reads == Some(Format::Plain)
    }

    pub(super) fn sent(&self) -> Option<Stats> {
        (self.writes == Some(Format::Plain)).then_some(self.sent)
    }

    pub(super) fn received(&self) -> Option<Stats> {
        self.is_peer_plain().then_some(self.received)
    }

    /// Whether `src` is for [`decode`](Self::decode): it is plain, or still too short to tell.
    pub(super) fn takes_input(&mut self, src: &[u8]) -> bool {
        if self.reads.is_none() {
            let format = |is_ours| if is_ours { Format::Compressed } else { Format::Plain };
            self.reads = opens_stream(src).map(format);
        }
        self.reads != Some(Format::Compressed)
    }

    /// Whether what this side writes is for [`encode`](Self::encode). A side that speaks first
    /// speaks plainly, because a peer without tightwire must notice no change.
    pub(super) fn takes_output(&mut self) -> bool {
        *self.writes.get_or_insert(self.reads.unwrap_or(Format::Plain)) == Format::Plain
    }

    pub(super) fn encode(
        &mut self,
        message: Bytes,
        dst: &mut BytesMut,
        meter: &Meter,
    ) -> io::Result<()> {
        let (len, start) = (message.len(), dst.len());
        self.codec.encode(message, dst)?;
        let wire_len = dst.len().saturating_sub(start);
        self.sent.add_message(len, wire_len);
        meter.message(None, len, wire_len, Elapsed::default());
        meter.fallback(None, Fallback::NoLayer);
        Ok(())
    }

    pub(super) fn decode<M: Message>(
        &mut self,
        src: &mut BytesMut,
        is_eof: bool,
        meter: &Meter,
    ) -> io::Result<Option<M>> {
        if let Some(kind) = self.failure {
            return Err(io::Error::new(kind, "the plain codec has failed on earlier input"));
        }
        if self.reads.is_none() && !is_eof {
            return Ok(None);
        }
        let (available, before) = (src.len(), self.received);
        let message = self.codec.decode(src, is_eof).inspect_err(|error| {
            self.failure = Some(error.kind());
            // The codec's own words might quote the payload.
            let kind = if is_eof { ErrorKind::Truncated } else { ErrorKind::Corrupt };
            meter.failure(None, kind, &"the plain codec cannot read it");
        })?;
        self.received.add_bytes(0, available.saturating_sub(src.len()));
        if let Some(message) = &message {
            self.received.add_message(message.len(), 0);
        }
        meter.add(None, self.received.minus(before), Elapsed::default());
        Ok(message.map(M::from))
    }
}

impl fmt::Debug for Plain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plain")
            .field("reads", &self.reads)
            .field("writes", &self.writes)
            .finish_non_exhaustive()
    }
}
