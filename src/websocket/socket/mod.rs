//! The wrapped socket.

mod coders;
mod greeting;
mod receive;
mod refusal;
mod send;

use std::{fmt, future::poll_fn, pin::Pin, task::Waker};

use futures_core::Stream;
use futures_sink::Sink;

use self::{
    coders::{DeflateReader, Reader, Writer},
    receive::Reading,
};
use super::{
    Compression, Transport,
    settings::Settings,
    terms::{Subprotocol, Terms},
};
use crate::{
    Config,
    algorithm::deflate::Reach,
    broadcast::{DeflatePeer, Form, Peer, Shared},
    runtime::{Direction, Incoming, Meter, Outgoing, SecretMarks},
    wire::{
        Stats,
        websocket::{Agreement, Invitation},
    },
};

/// A `Stream` and `Sink` of a library's own messages, which compresses them if the peer agreed.
///
/// Text stays text, binary stays binary, and ping, pong and close pass untouched. The limits of the
/// socket's [`Config`] apply on an uncompressed connection too. A direction takes no memory for
/// compression until it is used. Long work, such as compressing a message of over 64 KiB, goes to
/// tokio's blocking pool.
pub struct WebSocket<S: Transport> {
    inner: S,
    /// Boxed, since a future tends to hold a socket twice.
    session: Box<Session>,
    compression: Compression,
    /// Whether the peer's messages are payloads of the subprotocol by now.
    reads_payloads: bool,
    /// `None` before the first of those payloads, and after an error.
    incoming: Option<Box<Incoming<Reader<S::Message>>>>,
    /// `None` unless permessage-deflate has been agreed.
    deflate: Option<Box<Deflate<S::Message>>>,
    /// With `None`, the next message starts a new stream, which the peer takes at any time.
    outgoing: Option<Box<Outgoing<Writer>>>,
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

/// What the handshake has settled.
struct Session {
    /// Its `max_message` is for what is received.
    config: Config,
    max_sent: usize,
    protocol: Option<Box<str>>,
    /// Under `tightwire.v2`, until the peer has greeted.
    invitation: Option<Invitation>,
    /// The greeting to send before the first compressed message.
    unsent_greeting: Option<String>,
    /// For what is sent and received without a coder of this socket's.
    sent_meter: Meter,
    received_meter: Meter,
}

/// A socket's part in permessage-deflate.
struct Deflate<M: Send + 'static> {
    /// How far this end's matches may reach, and the peer's.
    sent_limit: Reach,
    received_limit: Reach,
    form: Form,
    peer: DeflatePeer,
    /// `None` before the first compressed message, and after an error.
    inflating: Option<Box<Incoming<DeflateReader<M>>>>,
    /// The length of the payload that is being inflated.
    payload_len: usize,
}

impl<S: Transport> WebSocket<S> {
    /// Wraps a socket whose handshake you have made yourself, with the help of
    /// [`wire::websocket`](crate::wire::websocket).
    pub fn new(inner: S, agreement: Agreement<'_>, config: impl Into<Config>) -> Self {
        Self::with_terms(inner, agreement.into(), config.into())
    }

    pub(super) fn with_settings(inner: S, terms: Terms, settings: &Settings) -> Self {
        let mut socket = Self::with_terms(inner, terms, settings.for_socket());
        socket.session.config.max_message = settings.max_received();
        socket
    }

    pub(super) fn with_terms(inner: S, terms: Terms, config: Config) -> Self {
        let Terms { protocol, subprotocol, deflate, is_client } = terms;
        let deflate = deflate.map(|agreed| {
            let (own, peers) = if is_client {
                (agreed.client, agreed.server)
            } else {
                (agreed.server, agreed.client)
            };
            Box::new(Deflate {
                sent_limit: own.reach(),
                received_limit: peers.reach(),
                form: own.form(),
                peer: DeflatePeer::default(),
                inflating: None,
                payload_len: 0,
            })
        });
        let (reads_payloads, invitation) = match subprotocol {
            Subprotocol::None => (false, None),
            Subprotocol::V1 => (true, None),
            Subprotocol::V2(invitation) => (false, Some(invitation)),
        };
        let unsent_greeting = invitation.as_ref().filter(|_| !is_client);
        let unsent_greeting = unsent_greeting.map(|offer| offer.greeting(protocol.as_deref()));
        let compression = match &deflate {
            _ if reads_payloads || unsent_greeting.is_some() => Compression::Tightwire,
            Some(_) => Compression::Deflate,
            None => Compression::None,
        };
        let session = Session {
            sent_meter: coders::meter(Direction::Sent, &config),
            received_meter: coders::meter(Direction::Received, &config),
            max_sent: config.max_message,
            config,
            protocol,
            invitation,
            unsent_greeting,
        };
        Self {
            inner,
            session: Box::new(session),
            compression,
            reads_payloads,
            deflate,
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

    /// Whether it compresses, in any way.
    pub fn is_compressed(&self) -> bool {
        self.compression != Compression::None
    }

    /// How this socket compresses. Behind a proxy that answers the handshake itself, a client's
    /// value changes to [`Compression::Tightwire`] only when the server's first message arrives.
    pub fn compression(&self) -> Compression {
        self.compression
    }

    /// The form in which it takes a broadcast.
    pub(super) fn form(&self) -> Form {
        match &self.deflate {
            _ if self.compression == Compression::Tightwire => Form::Tightwire,
            Some(deflate) => deflate.form,
            None => Form::Plain,
        }
    }

    /// The application's own subprotocol.
    pub fn protocol(&self) -> Option<&str> {
        self.session.protocol.as_deref()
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

    /// Sends a broadcast's message and flushes. If the peer can decode the compressed copy that
    /// subscribers share, that copy is sent. Otherwise the socket sends the message as one of its
    /// own.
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

    /// Sends uncompressed, as [`store_next`](Self::store_next) does, every message for which
    /// `is_secret` is true. The rule still works after a `split`, and does not apply to a
    /// broadcast's messages. Calling this again adds another rule.
    pub fn store_if(&mut self, is_secret: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
        self.secrets.rules.add(move |_, message| is_secret(message));
    }

    /// Totals for what has been sent, without WebSocket's own framing.
    pub fn sent(&self) -> Stats {
        self.sent
    }

    /// Totals for what has been received, without WebSocket's own framing.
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
            .field("compression", &self.compression)
            .field("protocol", &self.protocol())
            .field("sent", &self.sent)
            .field("received", &self.received)
            .finish_non_exhaustive()
    }
}
