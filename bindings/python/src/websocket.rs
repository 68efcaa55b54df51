//! The handshake and the payloads of `tightwire.v1`.

use pyo3::{
    prelude::*,
    types::{PyBytes, PyString},
};
use tightwire::wire::websocket::{self, Agreement, Kind, TEXT_FRAME, close_code, close_reason};

use crate::{
    buffer::{Buffer, hand_out, to_bytes},
    errors::exception,
    forks::without_gil,
    model::Model,
    settings::{self, Codecs, Level, Models, Size},
    sharing::{Exclusive, Pace, run},
};

/// Return the subprotocols that a client offers, given its application's.
#[pyfunction]
pub fn offer(own: Vec<String>) -> Vec<String> {
    websocket::offer(&own.iter().map(String::as_str).collect::<Vec<_>>())
}

/// Return what a server answers in place of `chosen`, or None if the connection stays plain.
#[pyfunction]
pub fn answer(offered: Vec<String>, chosen: Option<&str>) -> Option<String> {
    websocket::answer(offered.iter().map(String::as_str), chosen)
}

/// Return whether a server's `answer` compresses, and the application's own subprotocol.
#[pyfunction]
pub fn agreement(answer: Option<&str>) -> (bool, Option<&str>) {
    let Agreement { is_compressed, protocol, .. } = Agreement::of(answer);
    (is_compressed, protocol)
}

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
    refusal: Option<(u16, String)>,
}

#[pymethods]
impl PayloadDecompressor {
    #[new]
    #[pyo3(signature = (models, max_size, max_memory, accept_only=None))]
    fn new(models: Models, max_size: Size, max_memory: Size, accept_only: Option<Codecs>) -> Self {
        let config = settings::for_reading(models, max_size, max_memory, accept_only);
        let decompressor = websocket::Decompressor::new(config);
        Self(Exclusive::new(Reader { decompressor, refusal: None }))
    }

    /// Return the message in `payload`, and whether it is text.
    fn decompress<'py>(
        &self,
        payload: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyBytes>, bool)> {
        let (py, reader, mut message) = (payload.py(), &mut *self.0.claim()?, Vec::new());
        let kind = if payload.is_instance_of::<PyString>() {
            Err(TEXT_FRAME)
        } else {
            let payload = &*payload.extract::<Buffer<'_>>()?;
            without_gil(py, || reader.decompressor.decompress(payload, &mut message))
        };
        let kind = kind
            .inspect_err(|error| reader.refusal = Some((close_code(error), close_reason(error))));
        let is_text = kind.map_err(exception)? == Kind::Text;
        Ok((to_bytes(py, &message)?, is_text))
    }

    /// The status and the reason with which to close the connection, once input has been refused.
    #[getter]
    fn refusal(&self) -> PyResult<Option<(u16, String)>> {
        Ok(self.0.claim()?.refusal.clone())
    }
}
