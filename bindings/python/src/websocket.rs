//! The payloads of the WebSocket subprotocol.

use pyo3::{
    prelude::*,
    types::{PyBytes, PyString},
};
use tightwire::{
    Error, Limit, Result,
    wire::websocket::{self, Kind, TEXT_FRAME, close_code, close_reason},
};

use crate::{
    buffer::{Buffer, hand_out, to_bytes},
    errors::exception,
    forks::without_gil,
    model::Model,
    pacing::{Deadline, MAX_BRIEF_INPUT},
    settings::{self, Codecs, Level, Models, Size},
    sharing::{Exclusive, Pace, run},
};

#[pyclass(frozen, module = "tightwire._native")]
pub struct PayloadCompressor(Exclusive<Writer>);

struct Writer {
    compressor: websocket::Compressor,
    pace: Pace,
    payload: Vec<u8>,
}

#[pymethods]
impl PayloadCompressor {
    #[new]
    fn new(
        codec: &str,
        level: Option<Level>,
        model: Option<&Model>,
        memory: Option<Size>,
    ) -> PyResult<Self> {
        // websockets limits only what it receives.
        let config = settings::for_writing(codec, level, model, memory)?.max_message(usize::MAX);
        let pace = Pace::of(config.algorithm());
        let compressor = websocket::Compressor::new(config);
        Ok(Self(Exclusive::new(Writer { compressor, pace, payload: Vec::new() })))
    }

    #[pyo3(signature = (message, *, is_text, is_secret))]
    fn compress<'py>(
        &self,
        py: Python<'py>,
        message: Buffer<'_>,
        is_text: bool,
        is_secret: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let (Writer { compressor, pace, payload }, message) = (&mut *self.0.claim()?, &*message);
        let kind = if is_text { Kind::Text } else { Kind::Binary };
        let written = if is_secret {
            run(py, pace.is_brief(message.len()), || compressor.store(kind, message, payload))
        } else {
            run(py, pace.next(message.len()), || compressor.compress(kind, message, payload))
        };
        written.map_err(exception)?;
        hand_out(py, payload)
    }
}

#[pyclass(frozen, module = "tightwire._native")]
pub struct PayloadDecompressor(Exclusive<Reader>);

struct Reader {
    decompressor: websocket::Decompressor,
    /// A payload that was too long work for the event loop, and how much of it has been read.
    payload: Vec<u8>,
    read_len: usize,
    /// The message so far, and the most that it may come to.
    message: Vec<u8>,
    max_len: u64,
    refusal: Option<(u16, String)>,
}

/// A message, and whether it is text.
type Decoded<'py> = (Bound<'py, PyBytes>, bool);

impl Reader {
    /// Decodes until the message is whole, or the `deadline` has come.
    fn decode(&mut self, rest: &mut &[u8], deadline: Deadline) -> Result<Option<Kind>> {
        loop {
            let is_brief = rest.len() <= MAX_BRIEF_INPUT && !self.decompressor.is_next_step_long();
            if !deadline.allows(is_brief) {
                return Ok(None);
            }
            let kind = self.decompressor.decompress_step(rest, &mut self.message)?;
            let (size, max) = (self.message.len() as u64, self.max_len);
            if size > max {
                return Err(Error::LimitExceeded { limit: Limit::Message, size, max });
            } else if kind.is_some() {
                return Ok(kind);
            }
        }
    }

    fn hand_over<'py>(
        &mut self,
        py: Python<'py>,
        outcome: Result<Option<Kind>>,
    ) -> PyResult<Option<Decoded<'py>>> {
        let Some(outcome) = outcome.transpose() else { return Ok(None) };
        let message = std::mem::take(&mut self.message);
        self.payload = Vec::new();
        let kind = outcome
            .inspect_err(|error| self.refusal = Some((close_code(error), close_reason(error))));
        let is_text = kind.map_err(exception)? == Kind::Text;
        Ok(Some((to_bytes(py, &message)?, is_text)))
    }
}

#[pymethods]
impl PayloadDecompressor {
    #[new]
    #[pyo3(signature = (models, max_size, max_memory, accept_only=None))]
    fn new(models: Models, max_size: Size, max_memory: Size, accept_only: Option<Codecs>) -> Self {
        let config = settings::for_reading(models, max_size, max_memory, accept_only);
        let decompressor = websocket::Decompressor::new(config);
        let (payload, read_len, message, max_len, refusal) = Default::default();
        Self(Exclusive::new(Reader { decompressor, payload, read_len, message, max_len, refusal }))
    }

    /// Return the message in `payload`, of at most `max_size` bytes, and whether it is text. If that
    /// is too long work for an event loop, return None, and leave the rest to `resume`.
    fn begin<'py>(
        &self,
        payload: &Bound<'py, PyAny>,
        max_size: Option<u128>,
    ) -> PyResult<Option<Decoded<'py>>> {
        let (py, reader) = (payload.py(), &mut *self.0.claim()?);
        if payload.is_instance_of::<PyString>() {
            return reader.hand_over(py, Err(TEXT_FRAME));
        }
        reader.max_len = max_size.and_then(|size| size.try_into().ok()).unwrap_or(u64::MAX);
        let payload = payload.extract::<Buffer<'_>>()?;
        let mut rest = &*payload;
        let outcome = reader.decode(&mut rest, Deadline::brief());
        (reader.payload, reader.read_len) = (rest.to_vec(), 0);
        reader.hand_over(py, outcome)
    }

    /// Decode for one turn on a thread. Return as `begin` does.
    fn resume<'py>(&self, py: Python<'py>) -> PyResult<Option<Decoded<'py>>> {
        let reader = &mut *self.0.claim()?;
        let payload = std::mem::take(&mut reader.payload);
        let mut rest = &payload[reader.read_len.min(payload.len())..];
        let outcome = without_gil(py, || reader.decode(&mut rest, Deadline::one_turn()));
        reader.read_len = payload.len() - rest.len();
        reader.payload = payload;
        reader.hand_over(py, outcome)
    }

    /// The status and the reason with which to close the connection, once input has been refused.
    #[getter]
    fn refusal(&self) -> PyResult<Option<(u16, String)>> {
        Ok(self.0.claim()?.refusal.clone())
    }
}
