//! Bit-level building blocks that the algorithms share.

pub(crate) mod binary;
pub(crate) mod bits;
pub(crate) mod huffman;
pub(crate) mod range;
pub(crate) mod varint;
