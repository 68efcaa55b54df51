//! The wrapped socket.

mod coders;
mod receive;
mod refusal;
mod send;

use std::{fmt, future::poll_fn, pin::Pin, task::Waker};

use futures_core::Stream;
use futures_sink::Sink;

use self::{coders::Reader, receive::Reading};
use super::Transport;
use crate::{
    Config,
    broadcast::{Peer, Shared},
    runtime::{Direction, Incoming, Meter, Outgoing, SecretMarks},
    wire::{
        Stats,
        websocket::{Agreement, Compressor},
    },
};

/// A `Stream` and `Sink` of a library's own messages, which compresses them if the peer agreed.
///
/// Text stays text, binary stays binary, and ping, pong and close pass untouched. The limits of its
/// [`Config`] hold on a plain connection too. A direction takes no tables until it is used, and
/// long work, such as compressing a message of over 64 KiB, goes to tokio's blocking pool.
pub struct WebSocket<S: Transport> {
    inner: S,
    /// Boxed, since a future tends to hold a socket twice.
    settings: Box<Settings>,
    is_compressed: bool,
    protocol: Option<Box<str>>,
    /// `None` before the first compressed message, and after an error.
    incoming: Option<Box<Incoming<Reader<S::Message>>>>,
    /// With `None`, the next message starts a new stream, which the peer takes at any time.
    outgoing: Option<Box<Outgoing<Compressor>>>,
    peer: Peer,
    secrets: SecretMarks,
    /// A close frame has gone one way or the other.
    pub(super) is_closing: bool,
    reading: Reading<S>,
    /// A task that waits for the sink. The library keeps one such waker, which a refusal replaces.
    writer: Option<Waker>,
    sent: Stats,
    received: Stats,
}

/// What stays the same for a socket's life.
struct Settings {
    config: Config,
    /// For what is sent and received without a coder of this socket's.
    sent_meter: Meter,
    received_meter: Meter,
}

impl<S: Transport> WebSocket<S> {
    /// Wraps a socket whose handshake you have made yourself, with the help of
    /// [`wire::websocket`](crate::wire::websocket).
    pub fn new(inner: S, agreement: Agreement<'_>, config: impl Into<Config>) -> Self {
        let config = config.into();
        let [sent_meter, received_meter] =
            [Direction::Sent, Direction::Received].map(|way| coders::meter(way, &config));
        Self {
            inner,
            settings: Box::new(Settings { config, sent_meter, received_meter }),
            is_compressed: agreement.is_compressed,
            protocol: agreement.protocol.map(Box::from),
            incoming: None,
            outgoing: None,
            peer: Peer::default(),
            secrets: SecretMarks::default(),
            is_closing: false,
            reading: Reading::Open,
            writer: None,
            sent: Stats::default(),
            received: Stats::default(),
        }
    }

    /// Whether the peer speaks `tightwire.v1`.
    pub fn is_compressed(&self) -> bool {
        self.is_compressed
    }

    /// The application's own subprotocol.
    pub fn protocol(&self) -> Option<&str> {
        self.protocol.as_deref()
    }

    /// The library's socket.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// The next message, for those who have not imported `StreamExt`. It is cancel safe.
    pub async fn recv(&mut self) -> Option<Result<S::Message, S::Failure>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// Sends a message and flushes, for those who have not imported `SinkExt`.
    ///
    /// # Errors
    ///
    /// If the connection fails, or the message is over [`Config::max_message`].
    pub async fn send(&mut self, message: S::Message) -> Result<(), S::Failure> {
        self.send_with(|socket| Pin::new(socket).start_send(message)).await
    }

    /// Sends a broadcast's message and flushes. Its shared code goes out if the peer can read that,
    /// and otherwise the message is sent like any other.
    ///
    /// # Errors
    ///
    /// If the connection fails.
    pub async fn send_shared(&mut self, shared: &Shared) -> Result<(), S::Failure> {
        self.send_with(|socket| socket.start_send_shared(shared)).await
    }

    /// Sends the next text or binary message uncompressed, and keeps it out of the state that both
    /// sides share.
    ///
    /// Use it for a secret on a connection that also carries text an attacker chooses. Compressed
    /// together, the secret leaks through the sizes of messages (CRIME, BREACH).
    pub fn store_next(&mut self) {
        self.secrets.next = true;
    }

    /// Treats every message of your own for which `is_secret` is true as
    /// [`store_next`](Self::store_next) would. Unlike that, it still works after a `split`. Each
    /// call of this adds to the earlier ones.
    pub fn store_if(&mut self, is_secret: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
        self.secrets.rules.add(move |_, message| is_secret(message));
    }

    /// What has been sent, without WebSocket's own framing.
    pub fn sent(&self) -> Stats {
        self.sent
    }

    /// What has been received, without WebSocket's own framing.
    pub fn received(&self) -> Stats {
        self.received
    }

    async fn send_with(
        &mut self,
        start: impl FnOnce(&mut Self) -> Result<(), S::Failure>,
    ) -> Result<(), S::Failure> {
        poll_fn(|cx| Pin::new(&mut *self).poll_ready(cx)).await?;
        start(self)?;
        poll_fn(|cx| Pin::new(&mut *self).poll_flush(cx)).await
    }
}

impl<S: Transport> fmt::Debug for WebSocket<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebSocket")
            .field("is_compressed", &self.is_compressed)
            .field("protocol", &self.protocol)
            .field("sent", &self.sent)
            .field("received", &self.received)
            .finish_non_exhaustive()
    }
}
