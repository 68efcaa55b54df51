//! Reading a message a frame at a time.

use super::Stats;
use crate::Algorithm;

/// What one step of a reader of messages came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress<Message> {
    Whole(Message),
    /// The next step has more to do, even with no more input.
    Partial,
    /// All the input has been taken.
    NeedsInput,
}

impl<Message> Progress<Message> {
    #[inline]
    pub(super) fn is_whole(&self) -> bool {
        matches!(self, Self::Whole(_))
    }

    #[inline]
    pub(crate) fn map<T>(self, change: impl FnOnce(Message) -> T) -> Progress<T> {
        match self {
            Self::Whole(message) => Progress::Whole(change(message)),
            Self::Partial => Progress::Partial,
            Self::NeedsInput => Progress::NeedsInput,
        }
    }
}

/// Where a reader of messages stands between two steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReaderState {
    /// The work of the next step, or 0 unless that is known to be much.
    pub(crate) next_cost: usize,
    /// What has been decoded of the message in hand.
    pub(crate) message_len: usize,
    /// The algorithm of the latest stream.
    pub(crate) algorithm: Option<Algorithm>,
    pub(crate) stats: Stats,
}
