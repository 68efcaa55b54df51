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
    pacing::{Deadline, Pacing},
    settings::{self, Codecs, Level, Models, Size},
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
/// It reads the codecs in `accept_only`, or all. After an error it keeps failing. A call that
/// overlaps another thread's raises `RuntimeError`.
#[pyclass(frozen, module = "tightwire")]
pub struct MessageDecompressor(Exclusive<Reader>);

struct Reader {
    decompressor: wire::MessageDecompressor,
    backlog: Backlog,
    /// Only for a `Connection`, which decodes through `_take_briefly` and `_decode_at_length`.
    pacing: Pacing,
    ready: VecDeque<Bytes>,
    /// It is raised once the messages before it have been taken.
    failure: Option<tightwire::Error>,
}

impl Reader {
    /// Says whether a message is ready. The length of input says little about the work in it, so
    /// this always releases the GIL to decode.
    fn fill(&mut self, py: Python<'_>) -> PyResult<bool> {
        if self.needs_decoding() {
            without_gil(py, || self.decode_batch(None));
        }
        self.has_message()
    }

    fn needs_decoding(&self) -> bool {
        self.ready.is_empty() && self.failure.is_none() && !self.backlog.is_empty()
    }

    fn has_message(&self) -> PyResult<bool> {
        match &self.failure {
            Some(error) if self.ready.is_empty() => Err(exception(error.clone())),
            _ => Ok(!self.ready.is_empty()),
        }
    }

    /// Decodes about `BATCH_LEN` of messages, through `pacing` if it is given a `deadline`.
    fn decode_batch(&mut self, deadline: Option<Deadline>) {
        let Self { decompressor, backlog, pacing, ready, failure } = self;
        let mut len = 0;
        while len < BATCH_LEN {
            let decoded = backlog.read(|input| match deadline {
                Some(deadline) => pacing.decompress(decompressor, input, deadline),
                None => decompressor.decompress(input),
            });
            let Ok(Some(message)) = decoded else {
                *failure = decoded.err();
                return;
            };
            len += message.len() + size_of::<Bytes>();
            ready.push_back(message);
        }
    }

    fn take<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyBytes>>> {
        // If there is no memory for the copy, the message stays.
        let message = self.ready.front().map(|message| to_bytes(py, message)).transpose()?;
        self.ready.pop_front();
        Ok(message)
    }
}

#[pymethods]
impl MessageDecompressor {
    #[new]
    #[pyo3(
        signature = (
            models=Models::default(), *, max_size=Size::MAX_MESSAGE, max_memory=Size::MAX_MEMORY,
            require_finish=true, accept_only=None
        ),
        text_signature = "(models=(), *, max_size=16777216, max_memory=67108864, \
            require_finish=True, accept_only=None)"
    )]
    fn new(
        models: Models,
        max_size: Size,
        max_memory: Size,
        require_finish: bool,
        accept_only: Option<Codecs>,
    ) -> Self {
        let config = settings::for_reading(models, max_size, max_memory, accept_only);
        Self(Exclusive::new(Reader {
            decompressor: wire::MessageDecompressor::new(config.require_finish(require_finish)),
            backlog: Backlog::default(),
            pacing: Pacing::default(),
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

    /// Return the next message, or None if that takes more input or `_decode_at_length`.
    fn _take_briefly<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let mut reader = self.0.claim()?;
        if reader.needs_decoding() {
            reader.decode_batch(Some(Deadline::brief()));
        }
        reader.has_message()?;
        reader.take(py)
    }

    /// Whether input is waiting for `_decode_at_length`.
    #[getter(_needs_decoding)]
    fn needs_decoding(&self) -> PyResult<bool> {
        Ok(self.0.claim()?.needs_decoding())
    }

    /// Decode for one turn without the GIL, and keep the messages or the error for `_take_briefly`.
    fn _decode_at_length(&self, py: Python<'_>) -> PyResult<()> {
        let reader = &mut *self.0.claim()?;
        if reader.needs_decoding() {
            without_gil(py, || reader.decode_batch(Some(Deadline::one_turn())));
        }
        Ok(())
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
        reader.take(py)
    }
}
