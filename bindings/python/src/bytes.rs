//! Byte streams, a bounded step at a time. Python makes files and whole buffers of them.

use pyo3::{prelude::*, types::PyBytes};
use tightwire::wire;

use crate::{
    buffer::{Backlog, Buffer, to_bytes},
    errors::exception,
    forks::without_gil,
    model::Model,
    settings::{self, Codecs, Level, Models, Size},
    sharing::Exclusive,
};

/// `read` returns once it has this much.
const PIECE_LEN: usize = 64 << 10;

/// What `step` appends, which it does without the GIL.
fn output_of<'py>(
    py: Python<'py>,
    step: impl FnOnce(&mut Vec<u8>) -> tightwire::Result<()> + Send,
) -> PyResult<Bound<'py, PyBytes>> {
    let mut out = Vec::new();
    without_gil(py, || step(&mut out)).map_err(exception)?;
    to_bytes(py, &out)
}

#[pyclass(frozen, module = "tightwire._native")]
pub struct ByteCompressor(Exclusive<wire::ByteCompressor>);

#[pymethods]
impl ByteCompressor {
    #[new]
    fn new(codec: &str, level: Option<Level>, model: Option<&Model>) -> PyResult<Self> {
        let config = settings::for_writing(codec, level, model, None)?;
        Ok(Self(Exclusive::new(wire::ByteCompressor::new(config))))
    }

    fn compress<'py>(&self, py: Python<'py>, data: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let (compressor, data) = (&mut *self.0.claim()?, &*data);
        output_of(py, |out| compressor.compress(data, out))
    }

    fn flush<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let compressor = &mut *self.0.claim()?;
        output_of(py, |out| compressor.flush(out))
    }

    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let compressor = &mut *self.0.claim()?;
        output_of(py, |out| compressor.finish(out))
    }
}

#[pyclass(frozen, module = "tightwire._native")]
pub struct ByteDecompressor(Exclusive<Reader>);

struct Reader {
    decompressor: wire::ByteDecompressor,
    backlog: Backlog,
}

#[pymethods]
impl ByteDecompressor {
    #[new]
    fn new(models: Models, max_size: Size, max_memory: Size, accept_only: Option<Codecs>) -> Self {
        let config = settings::for_reading(models, Size::UNLIMITED, max_memory, accept_only);
        let decompressor = wire::ByteDecompressor::detect(config.max_total(max_size.0 as u64));
        Self(Exclusive::new(Reader { decompressor, backlog: Backlog::default() }))
    }

    fn feed(&self, data: Buffer<'_>) -> PyResult<()> {
        self.0.claim()?.backlog.push(&data)
    }

    /// Return the next piece of output, which is empty if more input is needed.
    fn read<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let Reader { decompressor, backlog } = &mut *self.0.claim()?;
        output_of(py, |out| {
            while out.len() < PIECE_LEN {
                match backlog.read(|input| decompressor.decompress(input, out)) {
                    Ok(true) => {}
                    // Good bytes go first. The next call fails in the same way.
                    Err(error) if out.is_empty() => return Err(error),
                    Ok(false) | Err(_) => break,
                }
            }
            Ok(())
        })
    }

    /// Say that the input has ended, and return the next of the last pieces.
    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let decompressor = &mut self.0.claim()?.decompressor;
        output_of(py, |out| decompressor.finish(out).map(drop))
    }
}
