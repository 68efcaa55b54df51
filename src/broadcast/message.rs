//! What goes into a broadcast, and what comes out.

use std::sync::Arc;

use bytes::Bytes;

use crate::wire::{EndMarker, websocket::Kind};

/// A message to broadcast. Strings make text, and bytes make binary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    kind: Kind,
    bytes: Bytes,
}

impl Message {
    /// How a WebSocket carries it. A byte connection knows no difference.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The message itself.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { kind: Kind::Text, bytes: text.into() }
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Bytes> for Message {
    fn from(bytes: Bytes) -> Self {
        Self { kind: Kind::Binary, bytes }
    }
}

impl From<Vec<u8>> for Message {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}

impl From<&[u8]> for Message {
    fn from(bytes: &[u8]) -> Self {
        Bytes::copy_from_slice(bytes).into()
    }
}

/// A message as a subscriber gets it, with the code that it shares with the others.
#[derive(Clone, Debug)]
pub struct Shared {
    pub(super) sent: Arc<Sent>,
    pub(super) seat: Seat,
    pub(super) number: u64,
    pub(super) subscription: Arc<Subscription>,
}

/// Tells one subscriber's messages from another's, by its address.
#[derive(Debug)]
pub(super) struct Subscription;

impl Shared {
    /// The message as it was sent.
    pub fn message(&self) -> &Message {
        &self.sent.message
    }

    /// Whether it was sent with [`Broadcast::store`](super::Broadcast::store), and must never be
    /// compressed.
    pub fn is_secret(&self) -> bool {
        self.sent.is_secret
    }

    pub(super) fn coded(&self) -> Option<&Coded> {
        match self.seat {
            Seat::Plain => None,
            Seat::Main => self.sent.main.as_ref(),
            Seat::Lobby => self.sent.lobby.as_ref(),
        }
    }
}

/// Which form of a message a subscriber takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seat {
    Plain,
    Main,
    /// It has joined since the main stream began.
    Lobby,
}

/// A message in every form that somebody needs.
#[derive(Debug)]
pub(super) struct Sent {
    pub(super) message: Message,
    pub(super) is_secret: bool,
    pub(super) main: Option<Coded>,
    pub(super) lobby: Option<Coded>,
}

impl Sent {
    /// The memory that it holds.
    pub(super) fn weight(&self) -> usize {
        let codes = self.main.iter().chain(&self.lobby);
        let codes_len: usize = codes.map(|coded| coded.frames.len() + coded.payload.len()).sum();
        size_of::<Self>() + self.message.bytes.len() + codes_len
    }
}

/// A message in one stream.
#[derive(Debug)]
pub(super) struct Coded {
    /// Otherwise only a reader that has had the message before can decode it.
    pub(super) opens_stream: bool,
    /// For a byte connection.
    pub(super) frames: Bytes,
    /// What such a connection needs if it gets no more of this stream.
    pub(super) end: EndMarker,
    /// For a WebSocket.
    pub(super) payload: Bytes,
}
