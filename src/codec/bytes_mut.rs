//! Messages as `BytesMut`, which is what code written for `LengthDelimitedCodec` expects.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::{Bytes, BytesMut};
use futures_core::Stream;
use futures_sink::Sink;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::codec::{Decoder, Encoder};

use super::{Codec, Connection};

/// A [`Codec`] or [`Connection`] with the item types of `LengthDelimitedCodec`: it takes `Bytes`
/// and yields `BytesMut`, so tokio-serde and tarpc accept it. Made by [`Codec::bytes_mut`] and
/// [`Connection::bytes_mut`].
///
/// The bytes on the wire are the same, and no message is copied.
#[derive(Debug)]
pub struct AsBytesMut<T>(pub(super) T);

impl<T> AsBytesMut<T> {
    /// The codec or connection, which has the counters.
    pub fn get_ref(&self) -> &T {
        &self.0
    }

    /// The codec or connection, to call `store_next`.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl AsMut<Codec> for AsBytesMut<Codec> {
    fn as_mut(&mut self) -> &mut Codec {
        &mut self.0
    }
}

impl Encoder<Bytes> for AsBytesMut<Codec> {
    type Error = io::Error;

    fn encode(&mut self, message: Bytes, dst: &mut BytesMut) -> io::Result<()> {
        self.0.encode(message, dst)
    }
}

impl Decoder for AsBytesMut<Codec> {
    type Item = BytesMut;
    type Error = io::Error;

    fn decode(&mut self, src: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        self.0.decode_message(src, false)
    }

    fn decode_eof(&mut self, src: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        self.0.decode_message(src, true)
    }
}

impl<T: AsyncRead + Unpin> Stream for AsBytesMut<Connection<T>> {
    type Item = io::Result<BytesMut>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_message(cx)
    }
}

impl<T: AsyncWrite + Unpin> Sink<Bytes> for AsBytesMut<Connection<T>> {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_ready(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Bytes) -> io::Result<()> {
        Pin::new(&mut self.0).start_send(message)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_close(cx)
    }
}
