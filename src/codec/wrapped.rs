//! Compressing the items of another codec.

use std::io;

use bytes::{Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::Codec;
use crate::{
    algorithm::{STEP_LEN, check_len},
    error::Fuse,
};

/// Another codec whose items travel compressed. Made by [`Codec::wrap`].
///
/// ```
/// use futures_util::{SinkExt, StreamExt};
/// use tightwire::codec::Codec;
/// use tokio_util::codec::{FramedRead, FramedWrite, LinesCodec, LinesCodecError};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), LinesCodecError> {
/// let (near, far) = tokio::io::duplex(4096);
/// let mut writer = FramedWrite::new(near, Codec::default().wrap(LinesCodec::new()));
/// let mut reader = FramedRead::new(far, Codec::default().wrap(LinesCodec::new()));
///
/// writer.send("a line").await?;
/// assert_eq!(reader.next().await.unwrap()?, "a line");
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Wrapped<C> {
    codec: Codec,
    inner: C,
    outgoing: BytesMut,
    /// Decompressed bytes that the inner codec has not yet taken.
    incoming: BytesMut,
    /// `incoming` has held a large message, and is freed once it is empty.
    stretched: bool,
    fuse: Fuse,
}

impl<C> Wrapped<C> {
    pub(super) fn new(codec: Codec, inner: C) -> Self {
        Self {
            codec,
            inner,
            outgoing: BytesMut::new(),
            incoming: BytesMut::new(),
            stretched: false,
            fuse: Fuse::default(),
        }
    }

    /// The compressing codec, which has the counters.
    pub fn codec(&self) -> &Codec {
        &self.codec
    }

    /// The compressing codec, to call [`Codec::store_next`].
    pub fn codec_mut(&mut self) -> &mut Codec {
        &mut self.codec
    }

    /// The wrapped codec.
    pub fn get_ref(&self) -> &C {
        &self.inner
    }

    /// The wrapped codec.
    pub fn get_mut(&mut self) -> &mut C {
        &mut self.inner
    }

    fn append(&mut self, message: Bytes) -> io::Result<()> {
        // An inner codec with no limit of its own must not collect messages for ever. A plain peer
        // keeps the limits that it had without us.
        if !self.codec.peer_is_plain() {
            self.fuse.guard(|| check_len(self.incoming.len(), self.codec.max_message))?;
        }
        self.incoming.extend_from_slice(&message);
        self.stretched |= self.incoming.len() > STEP_LEN;
        Ok(())
    }
}

impl<C> AsMut<Codec> for Wrapped<C> {
    fn as_mut(&mut self) -> &mut Codec {
        &mut self.codec
    }
}

impl<C: Encoder<Item>, Item> Encoder<Item> for Wrapped<C> {
    type Error = C::Error;

    fn encode(&mut self, item: Item, dst: &mut BytesMut) -> Result<(), C::Error> {
        self.outgoing.clear();
        self.inner.encode(item, &mut self.outgoing)?;
        let encoded = self.codec.encode_message(&self.outgoing[..], Bytes::copy_from_slice, dst);
        if self.outgoing.len() > STEP_LEN {
            self.outgoing = BytesMut::new();
        }
        Ok(encoded?)
    }
}

impl<C: Decoder> Decoder for Wrapped<C> {
    type Item = C::Item;
    type Error = C::Error;

    fn decode(&mut self, src: &mut BytesMut) -> Result<Option<C::Item>, C::Error> {
        self.fuse.guard(|| Ok(())).map_err(io::Error::from)?;
        loop {
            let item = self.inner.decode(&mut self.incoming)?;
            if self.stretched && self.incoming.is_empty() {
                (self.incoming, self.stretched) = (BytesMut::new(), false);
            }
            if item.is_some() {
                return Ok(item);
            }
            let Some(message) = self.codec.decode(src)? else { return Ok(None) };
            self.append(message)?;
        }
    }

    fn decode_eof(&mut self, src: &mut BytesMut) -> Result<Option<C::Item>, C::Error> {
        if let Some(item) = self.decode(src)? {
            return Ok(Some(item));
        }
        // The outer verdict comes first, or half a line from a cut stream would pass for a line.
        while let Some(message) = self.codec.decode_eof(src)? {
            self.append(message)?;
        }
        self.inner.decode_eof(&mut self.incoming)
    }
}
