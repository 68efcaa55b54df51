//! What goes into a broadcast, and what comes out.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::deflate_stream::DeflateCodes;
#[cfg(feature = "http")]
use super::event::Event;
use crate::{
    Algorithm,
    runtime::CodecLabel,
    wire::{EndMarker, websocket::Kind},
};

/// A message to broadcast. A string converts to a text message, and bytes convert to a binary
/// message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    kind: Kind,
    bytes: Bytes,
}

impl Message {
    /// Whether a WebSocket carries it as text or as binary. Other connections make no such
    /// distinction.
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

/// A message as a subscriber gets it, with the compressed copy that subscribers share.
#[derive(Clone, Debug)]
pub struct Shared {
    pub(super) sent: Arc<Sent>,
    pub(super) source: Source,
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

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.sent.algorithm
    }

    pub(super) fn is_of(&self, subscription: &Weak<Subscription>) -> bool {
        subscription.as_ptr() == Arc::as_ptr(&self.subscription)
    }

    pub(super) fn coded(&self) -> Option<&Coded> {
        match self.source {
            Source::Other => None,
            Source::Main => self.sent.main.as_ref(),
            Source::Newcomers => self.sent.newcomers.as_ref(),
        }
    }
}

/// Which of the streams in the broadcast's own codec a subscriber reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// Neither: it takes another [`Form`](super::Form).
    Other,
    /// The long-lived stream that most subscribers share.
    Main,
    /// The stream for those who have joined since the main stream last started over.
    Newcomers,
}

/// A message in every form that somebody needs.
#[derive(Debug)]
pub(super) struct Sent {
    pub(super) message: Message,
    pub(super) is_secret: bool,
    pub(super) algorithm: Algorithm,
    pub(super) main: Option<Coded>,
    pub(super) newcomers: Option<Coded>,
    pub(super) deflate: Option<DeflateCodes>,
    #[cfg(feature = "http")]
    pub(super) event: Option<Box<Event>>,
}

impl Sent {
    /// The memory that it holds.
    pub(super) fn held_len(&self) -> usize {
        let codes = self.main.iter().chain(&self.newcomers);
        let codes_len: usize = codes.map(|coded| coded.frames.len() + coded.payload.len()).sum();
        let codes_len = codes_len + self.deflate.as_ref().map_or(0, DeflateCodes::held_len);
        #[cfg(feature = "http")]
        let codes_len = codes_len + self.event.as_deref().map_or(0, Event::held_len);
        size_of::<Self>() + self.message.bytes.len() + codes_len
    }

    /// The code that stands for it in the broadcast's counts, and its length.
    pub(super) fn counted_code(&self) -> Option<(CodecLabel, usize)> {
        let own = self.main.as_ref().or(self.newcomers.as_ref());
        let code = own.map(|coded| (self.algorithm.into(), coded.frames.len()));
        let code =
            code.or_else(|| Some((CodecLabel::DEFLATE, self.deflate.as_ref()?.shortest_len())));
        #[cfg(feature = "http")]
        let code = code.or_else(|| {
            Some((CodecLabel::GZIP, self.event.as_ref()?.codes.as_ref()?.shortest_len()))
        });
        code
    }
}

/// A message in one stream.
#[derive(Debug)]
pub(super) struct Coded {
    /// Whether it starts a stream. If not, a reader needs the previous message to decode it.
    pub(super) opens_stream: bool,
    /// The message's frames, for a byte connection.
    pub(super) frames: Bytes,
    /// What ends the stream on a byte connection, if this is the last message that it gets of it.
    pub(super) end: EndMarker,
    /// The message's payload, for a WebSocket.
    pub(super) payload: Bytes,
}
