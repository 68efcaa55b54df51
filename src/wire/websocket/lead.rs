//! The byte that leads each message.
//!
//! ```text
//! llll htff   lane, a stream's header follows, text, form
//! ```

use bytes::Bytes;

use crate::{Error, Result, wire::stream::frame};

const OPENS: u8 = 8;
const TEXT: u8 = 4;
const FRAMES: u8 = 3;

pub(crate) const NOT_UTF8: Error = Error::corrupt("a text message is not UTF-8");

/// Which of WebSocket's two kinds of message something is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// UTF-8.
    Text,
    /// Any bytes.
    Binary,
}

impl Kind {
    pub(super) fn check(self, message: &[u8]) -> Result<()> {
        match self {
            Self::Text if str::from_utf8(message).is_err() => Err(NOT_UTF8),
            _ => Ok(()),
        }
    }

    /// Changes the last check of a message, or changes it back, so that it covers the kind too.
    #[inline]
    pub(super) fn mark(self, check: &mut [u8]) {
        if let (Self::Text, Some(last)) = (self, check.last_mut()) {
            *last = !*last;
        }
    }
}

/// One of the streams that run side by side in one direction of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane(u8);

impl Lane {
    /// For the messages that go to one peer alone.
    pub(super) const PRIVATE: Self = Self(0);

    pub(super) const FIRST_SHARED: Self = Self(1);

    /// One of the other fifteen, counting from 0.
    pub(crate) fn shared(index: usize) -> Option<Self> {
        (index < 15).then(|| Self(Self::FIRST_SHARED.0 + index as u8))
    }

    /// `payload` on this lane. It is only copied if it was written for another.
    pub(crate) fn carry(self, payload: &Bytes) -> Bytes {
        match payload.split_first().map(|(&lead, rest)| (Lead::from_byte(lead), rest)) {
            Some((lead, rest)) if lead.lane != self => {
                [&[Lead { lane: self, ..lead }.to_byte()], rest].concat().into()
            }
            _ => payload.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Lead {
    pub(super) lane: Lane,
    /// A header follows, and the lane starts over.
    pub(super) opens: bool,
    pub(super) kind: Kind,
    /// The kind of the message's only frame, which then has no head. `None` if frames have theirs.
    pub(super) bare: Option<frame::Kind>,
}

impl Lead {
    #[inline]
    pub(super) fn to_byte(self) -> u8 {
        let flags = u8::from(self.opens) * OPENS + u8::from(self.kind == Kind::Text) * TEXT;
        self.lane.0 << 4 | flags | self.bare.map_or(FRAMES, |kind| kind as u8)
    }

    #[inline]
    pub(super) fn from_byte(byte: u8) -> Self {
        use frame::Kind::{Coded, Stored, Unseen};
        Self {
            lane: Lane(byte >> 4),
            opens: byte & OPENS != 0,
            kind: if byte & TEXT != 0 { Kind::Text } else { Kind::Binary },
            bare: [Some(Coded), Some(Stored), Some(Unseen), None][usize::from(byte & FRAMES)],
        }
    }
}
