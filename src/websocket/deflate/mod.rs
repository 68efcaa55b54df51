//! The extension permessage-deflate (RFC 7692), added to tungstenite from outside.

mod frames;
mod negotiation;
mod options;
mod reader;
mod writer;

pub use self::options::DeflateOptions;
pub(super) use self::{
    frames::Rsv1Filter, negotiation::Parameters, reader::Inflater, writer::Deflater,
};
