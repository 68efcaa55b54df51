//! Messages in order.

use std::collections::VecDeque;

use bytes::Bytes;
use pyo3::{exceptions::PyValueError, prelude::*, types::PyBytes};
use tightwire::wire;

use crate::{
    buffer::{Backlog, Buffer, hand_out, to_bytes},
    errors::exception,
    forks::without_gil,
    model::Model,
    settings::{self, Level, Models, Size},
    sharing::{Exclusive, Pace, run},
};

/// About how much is decoded each time that the GIL is released.
const BATCH_LEN: usize = 64 << 10;

/// Compresses messages in order, and learns from each for the next.
///
/// Everything that it returns must reach one `MessageDecompressor`, or Rust's `Codec`, in that
/// order. A call that overlaps another thread's raises `RuntimeError`.
#[pyclass(frozen, module = "tightwire")]
pub struct MessageCompressor(Exclusive<Writer>);

struct Writer {
    compressor: wire::MessageCompressor,
    pace: Pace,
    frames: Vec<u8>,
}

#[pymethods]
impl MessageCompressor {
    #[new]
    #[pyo3(
        signature = (
            codec="predict", *, level=None, model=None, memory=None, max_size=Size::MAX_MESSAGE
        ),
        text_signature =
            "(codec='predict', *, level=None, model=None, memory=None, max_size=16777216)"
    )]
    fn new(
        codec: &str,
        level: Option<Level>,
        model: Option<&Model>,
        memory: Option<Size>,
        max_size: Size,
    ) -> PyResult<Self> {
        let config = settings::for_writing(codec, level, model, memory)?.max_message(max_size.0);
        let pace = Pace::of(config.algorithm());
        let compressor = wire::MessageCompressor::new(config);
        Ok(Self(Exclusive::new(Writer { compressor, pace, frames: Vec::new() })))
    }

    /// Return `message` compressed. It decodes at once, given all that went before.
    #[pyo3(signature = (message, /))]
    fn compress<'py>(&self, py: Python<'py>, message: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let (Writer { compressor, pace, frames }, message) = (&mut *self.0.claim()?, &*message);
        let is_brief = pace.next(message.len());
        run(py, is_brief, || compressor.compress(message, frames)).map_err(exception)?;
        hand_out(py, frames)
    }

    /// Return `message` uncompressed, and learn nothing from it. This is for secrets.
    #[pyo3(signature = (message, /))]
    fn store<'py>(&self, py: Python<'py>, message: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let (Writer { compressor, pace, frames }, message) = (&mut *self.0.claim()?, &*message);
        let is_brief = pace.is_brief(message.len());
        run(py, is_brief, || compressor.store(message, frames)).map_err(exception)?;
        hand_out(py, frames)
    }

    /// Return the end marker, which tells the reader that nothing is missing.
    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let Writer { compressor, frames, .. } = &mut *self.0.claim()?;
        compressor.finish(frames).map_err(exception)?;
        hand_out(py, frames)
    }
}

/// Decompresses what a `MessageCompressor`, or Rust's `Codec`, wrote, from pieces of any size.
///
/// After an error it keeps failing. A call that overlaps another thread's raises `RuntimeError`.
#[pyclass(frozen, module = "tightwire")]
pub struct MessageDecompressor(Exclusive<Reader>);

struct Reader {
    decompressor: wire::MessageDecompressor,
    backlog: Backlog,
    ready: VecDeque<Bytes>,
    /// It is raised once the messages before it have been taken.
    failure: Option<tightwire::Error>,
}

impl Reader {
    /// Says whether a message is ready. The length of input says little about the work in it, so
    /// this always releases the GIL to decode.
    fn fill(&mut self, py: Python<'_>) -> PyResult<bool> {
        if self.ready.is_empty() && self.failure.is_none() && !self.backlog.is_empty() {
            self.failure = without_gil(py, || self.decode_batch()).err();
        }
        match &self.failure {
            Some(error) if self.ready.is_empty() => Err(exception(error.clone())),
            _ => Ok(!self.ready.is_empty()),
        }
    }

    fn decode_batch(&mut self) -> tightwire::Result<()> {
        let mut len = 0;
        while len < BATCH_LEN
            && let Some(message) = self.backlog.read(|input| self.decompressor.decompress(input))?
        {
            len += message.len() + size_of::<Bytes>();
            self.ready.push_back(message);
        }
        Ok(())
    }
}

#[pymethods]
impl MessageDecompressor {
    #[new]
    #[pyo3(
        signature = (
            models=Models::default(), *, max_size=Size::MAX_MESSAGE, max_memory=Size::MAX_MEMORY,
            require_finish=true
        ),
        text_signature =
            "(models=(), *, max_size=16777216, max_memory=67108864, require_finish=True)"
    )]
    fn new(models: Models, max_size: Size, max_memory: Size, require_finish: bool) -> Self {
        let config = settings::for_reading(models, max_size, max_memory);
        Self(Exclusive::new(Reader {
            decompressor: wire::MessageDecompressor::new(config.require_finish(require_finish)),
            backlog: Backlog::default(),
            ready: VecDeque::new(),
            failure: None,
        }))
    }

    /// Take in `data`, and return an iterator over the messages that are now whole.
    ///
    /// They are decoded as they are taken. Any that are left come from the next call.
    #[pyo3(signature = (data, /))]
    fn decompress(this: Py<Self>, data: Buffer<'_>) -> PyResult<Messages> {
        let mut reader = this.get().0.claim()?;
        if reader.failure.is_none() {
            reader.backlog.push(&data)?;
        }
        drop(reader);
        Ok(Messages(this))
    }

    /// Say that the input has ended. Raise `TruncatedError` unless the stream has ended too.
    fn finish(&self, py: Python<'_>) -> PyResult<()> {
        let mut reader = self.0.claim()?;
        if reader.fill(py)? {
            return Err(PyValueError::new_err("finish was called before all messages were taken"));
        }
        reader.failure = reader.decompressor.finish().err();
        reader.fill(py).map(drop)
    }

    /// Whether all input so far has been read, and ends with an end marker.
    #[getter]
    fn finished(&self) -> PyResult<bool> {
        let Reader { decompressor, backlog, ready, .. } = &*self.0.claim()?;
        Ok(ready.is_empty() && backlog.is_empty() && decompressor.is_finished())
    }
}

#[pyclass(frozen, module = "tightwire._native")]
struct Messages(Py<MessageDecompressor>);

#[pymethods]
impl Messages {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let mut reader = self.0.get().0.claim()?;
        reader.fill(py)?;
        // If there is no memory for the copy, the message stays.
        let message = reader.ready.front().map(|message| to_bytes(py, message)).transpose()?;
        reader.ready.pop_front();
        Ok(message)
    }
}
