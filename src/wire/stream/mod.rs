//! The stream container: a header, frames, and an end marker. `docs/formats.md` has every bit.

mod check;
pub(super) mod frame;
mod header;
mod open;
mod reader;
mod spares;
mod writer;

pub(crate) use self::{header::opens_stream, writer::EndMarker};
pub(super) use self::{
    header::{Header, MAGIC},
    open::{Frame, Item, Stream},
    reader::{Event, FrameReader, Quota},
    spares::Spares,
    writer::FrameWriter,
};
use crate::{Error, Result};

/// The result of parsing the front of a buffer.
pub(super) enum Parsed<T> {
    /// The item, and how many bytes it took.
    Whole(T, usize),
    /// The buffer must hold at least this many bytes first.
    Needs(usize),
}

impl<T> Parsed<T> {
    /// The item and its length, from a buffer to which nothing will be added.
    #[inline]
    pub(super) fn whole(self) -> Result<(T, usize)> {
        match self {
            Self::Whole(item, len) => Ok((item, len)),
            Self::Needs(_) => Err(Error::Truncated),
        }
    }
}
