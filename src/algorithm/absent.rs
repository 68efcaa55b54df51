//! What stands for the algorithms that a slim build leaves out. No input and no name leads to them.

use super::{Compress, Decompress, Params, Spec};
use crate::{Error, Result};

pub(super) struct Absent;

fn missing() -> Error {
    Error::Backend { reason: "not in a slim build".into() }
}

impl Spec for Absent {
    fn compressor(&self, _: &Params) -> Result<Box<dyn Compress>> {
        Err(missing())
    }

    fn decompressor(&self, _: &Params) -> Result<Box<dyn Decompress>> {
        Err(missing())
    }
}
