//! `tightwire._native`: the crate's public API as Python classes. It knows no format.
//!
//! `python/tightwire/_native.pyi` has the types. Doc comments on exported items are docstrings.

mod buffer;
mod bytes;
mod errors;
mod forks;
mod handshake;
mod lists;
mod messages;
mod model;
mod pacing;
mod packer;
mod settings;
mod sharing;
mod unpacker;
mod websocket;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use pyo3::{prelude::*, types::PyTuple};
    use tightwire::Algorithm;

    #[pymodule_export]
    use crate::{
        bytes::{ByteCompressor, ByteDecompressor},
        handshake::{Invitation, agreement, answer, is_own, may_be_the_offers_fault},
        messages::{MessageCompressor, MessageDecompressor},
        model::Model,
        packer::Packer,
        settings::codec_names,
        unpacker::{Unpacker, codec_of, is_envelope, model_of},
        websocket::{PayloadCompressor, PayloadDecompressor},
    };

    #[pymodule_init]
    fn set_up(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::forks::watch(module.py())?;
        let names = Algorithm::ALL.iter().map(|algorithm| algorithm.name());
        module.add("CODECS", PyTuple::new(module.py(), names)?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
