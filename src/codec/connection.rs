//! Messages on a connection, with long work moved off the runtime's threads.

use std::{
    collections::VecDeque,
    fmt, io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes, BytesMut};
use futures_core::Stream;
use futures_sink::Sink;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::{
    codec::{Decoder, Encoder},
    io::{poll_read_buf, poll_write_buf},
};

use super::{
    AsBytesMut,
    plain::{Message, Plain},
};
use crate::{
    Algorithm, Config, Result,
    algorithm::check_len,
    runtime::{
        Direction, Flow, Incoming, MessageReader, MessageWriter, Meter, Outgoing, SecretMarks,
        Transport, Written,
    },
    wire::{MessageCompressor, MessageDecompressor, Progress, ReaderState, Stats},
};

const READ_LEN: usize = 8 << 10;
/// With this much unsent, the sink waits for the connection before it takes another message.
const MAX_UNSENT_LEN: usize = 8 << 10;

/// A `Stream` and `Sink` of messages: the asynchronous twin of a `Framed` with a
/// [`Codec`](super::Codec), which may be its peer.
///
/// A codec must code each message in one call, however long that takes. A connection yields
/// between frames, moves long work to tokio's blocking pool, and waits for its
/// [`MemoryBudget`](crate::MemoryBudget). Closing it sends the end marker. Waiting for a message is
/// cancel safe. Errors are [`io::Error`]s that wrap an [`Error`](crate::Error).
///
/// ```
/// use futures_util::StreamExt;
/// use tightwire::{Config, codec::Connection};
///
/// async fn echo(socket: tokio::net::TcpStream) -> std::io::Result<()> {
///     let (sink, messages) = Connection::new(socket, Config::default()).split();
///     messages.forward(sink).await
/// }
/// ```
pub struct Connection<T> {
    io: T,
    incoming: Incoming<MessageDecompressor>,
    outgoing: Outgoing<MessageCompressor>,
    read_buffer: BytesMut,
    unsent: VecDeque<u8>,
    secrets: SecretMarks,
    algorithm: Algorithm,
    max_message: usize,
    sent: Stats,
    plain: Option<Box<Plain>>,
    is_shutting_down: bool,
}

impl<T> Connection<T> {
    /// Writes as `config` says, and reads within its limits.
    pub fn new(io: T, config: impl Into<Config>) -> Self {
        let config = config.into();
        let meter = |direction| Meter::new(Transport::Framed, direction, config.naming);
        let (reader, writer) = (MessageDecompressor::new(&config), MessageCompressor::new(&config));
        Self {
            io,
            incoming: Incoming::new(reader, meter(Direction::Received), Flow::of_reader(&config)),
            outgoing: Outgoing::new(writer, config.algorithm(), meter(Direction::Sent)),
            read_buffer: BytesMut::new(),
            unsent: VecDeque::new(),
            secrets: SecretMarks::default(),
            algorithm: config.algorithm(),
            max_message: config.max_message,
            sent: Stats::default(),
            plain: None,
            is_shutting_down: false,
        }
    }

    /// As [`Codec::bytes_mut`](super::Codec::bytes_mut).
    pub fn bytes_mut(self) -> AsBytesMut<Self> {
        AsBytesMut(self)
    }

    /// As [`Codec::or_plain`](super::Codec::or_plain).
    pub fn or_plain<C>(self, plain: C) -> Self
    where
        C: Decoder<Item: Into<BytesMut>, Error = io::Error> + Encoder<Bytes, Error = io::Error>,
        C: Send + 'static,
    {
        Self { plain: Some(Plain::new(plain)), ..self }
    }

    /// As [`Codec::peer_is_plain`](super::Codec::peer_is_plain).
    pub fn peer_is_plain(&self) -> bool {
        self.plain.as_deref().is_some_and(Plain::is_peer_plain)
    }

    /// As [`Codec::store_next`](super::Codec::store_next).
    pub fn store_next(&mut self) {
        self.secrets.next = true;
    }

    /// As [`Codec::store_if`](super::Codec::store_if).
    pub fn store_if(&mut self, is_secret: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
        self.secrets.rules.add(move |_, message| is_secret(message));
    }

    /// What has been sent.
    pub fn sent(&self) -> Stats {
        self.plain.as_deref().and_then(Plain::sent).unwrap_or(self.sent)
    }

    /// What has been received.
    pub fn received(&self) -> Stats {
        self.plain.as_deref().and_then(Plain::received).unwrap_or(self.incoming.stats())
    }

    /// The connection beneath.
    pub fn get_ref(&self) -> &T {
        &self.io
    }

    fn buffer(&mut self, written: Option<Written<()>>) {
        if let Some(Written { message, payload, .. }) = written {
            self.sent.add_message(message.len(), payload.len());
            self.unsent.extend(&payload[..]);
        }
    }

    fn buffer_end_marker(&mut self) -> Result<()> {
        let mut marker = Vec::new();
        self.outgoing.writer_mut().map(|writer| writer.finish(&mut marker)).transpose()?;
        self.outgoing.meter().framing(self.algorithm, marker.len());
        self.sent.add_bytes(0, marker.len());
        self.unsent.extend(marker);
        Ok(())
    }
}

impl<T: AsyncWrite + Unpin> Connection<T> {
    /// Writes out every message so far, the one on the blocking pool included.
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            while self.unsent.has_remaining() {
                if ready!(poll_write_buf(Pin::new(&mut self.io), cx, &mut self.unsent))? == 0 {
                    return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
                }
            }
            self.unsent.shrink_to(2 * MAX_UNSENT_LEN);
            match ready!(self.outgoing.poll_idle(cx))? {
                None => return Poll::Ready(Ok(())),
                written => self.buffer(written),
            }
        }
    }
}

impl<T: AsyncRead + Unpin> Connection<T> {
    pub(super) fn poll_message<M: Message>(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<M>>> {
        let Self { io, incoming, read_buffer, plain, .. } = self;
        let mut poll_is_eof = |cx: &mut Context<'_>, buffer: &mut BytesMut| {
            buffer.reserve(READ_LEN);
            poll_read_buf(Pin::new(&mut *io), cx, buffer).map_ok(|len| len == 0)
        };
        while let Some(plain) = plain.as_deref_mut()
            && plain.takes_input(read_buffer)
        {
            if let Some(message) = plain.decode(read_buffer, false, incoming.meter())? {
                return Poll::Ready(Some(Ok(message)));
            }
            if ready!(poll_is_eof(cx, read_buffer))? {
                return Poll::Ready(plain.decode(read_buffer, true, incoming.meter()).transpose());
            }
        }
        loop {
            if let Some(message) = ready!(incoming.poll_message(cx))? {
                return Poll::Ready(Some(Ok(message.into())));
            }
            // The buffer holds something here only if that has just shown the peer not to be plain.
            if read_buffer.is_empty() && ready!(poll_is_eof(cx, read_buffer))? {
                return Poll::Ready(
                    incoming.end(MessageDecompressor::finish).err().map(|error| Err(error.into())),
                );
            }
            incoming.push(read_buffer.split().freeze());
        }
    }
}

impl<T: AsyncRead + Unpin> Stream for Connection<T> {
    type Item = io::Result<Bytes>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.get_mut().poll_message(cx)
    }
}

impl<T: AsyncWrite + Unpin> Sink<Bytes> for Connection<T> {
    type Error = io::Error;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let written = ready!(this.outgoing.poll_ready(cx))?;
        this.buffer(written);
        if this.unsent.len() < MAX_UNSENT_LEN { Poll::Ready(Ok(())) } else { this.poll_send(cx) }
    }

    fn start_send(self: Pin<&mut Self>, message: Bytes) -> io::Result<()> {
        let this = self.get_mut();
        if let Some(plain) = &mut this.plain
            && plain.takes_output()
        {
            let mut frame = BytesMut::new();
            plain.encode(message, &mut frame, this.outgoing.meter())?;
            this.unsent.extend(&frame[..]);
            return Ok(());
        }
        // The compressor would say so only once a long message was back from the blocking pool.
        check_len(message.len(), this.max_message)
            .inspect_err(|error| this.outgoing.meter().error(Some(this.algorithm), error))?;
        let is_secret = this.secrets.covers(&message);
        let written = this.outgoing.start((), message, is_secret)?;
        this.buffer(written);
        this.secrets.next = false;
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        ready!(this.poll_send(cx))?;
        Pin::new(&mut this.io).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // Some writers refuse a flush once their shutdown has begun.
        if !self.is_shutting_down {
            ready!(self.poll_send(cx))?;
            if !self.plain.as_deref_mut().is_some_and(Plain::takes_output) {
                self.buffer_end_marker()?;
            }
            ready!(self.as_mut().poll_flush(cx))?;
            self.is_shutting_down = true;
        }
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

impl<T> fmt::Debug for Connection<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("sent", &self.sent())
            .field("received", &self.received())
            .finish_non_exhaustive()
    }
}

impl MessageWriter for MessageCompressor {
    type Kind = ();

    fn cost(&self, len: usize) -> usize {
        self.cost(len)
    }

    fn write(&mut self, (): (), message: &[u8], is_secret: bool, out: &mut Vec<u8>) -> Result<()> {
        if is_secret { self.store(message, out) } else { self.compress(message, out) }
    }
}

impl MessageReader for MessageDecompressor {
    type Message = Bytes;

    #[inline]
    fn step(&mut self, input: &mut &[u8]) -> Result<Progress<Bytes>> {
        self.step(input)
    }

    #[inline]
    fn state(&self) -> ReaderState {
        self.state()
    }

    fn tables_len(&self) -> usize {
        self.tables_len()
    }
}
