//! The stream container: a header, frames, and an end marker. `docs/formats.md` has every bit.

mod check;
mod frame;
mod header;
mod open;
mod reader;
mod spares;
mod writer;

pub(super) use self::{
    header::{Header, MAGIC},
    reader::{Event, FrameReader, Quota},
    writer::FrameWriter,
};

/// The result of parsing the front of a buffer.
pub(super) enum Parsed<T> {
    /// The item, and how many bytes it took.
    Whole(T, usize),
    /// The buffer must hold at least this many bytes first.
    Needs(usize),
}
