//! Opening envelopes.

use pyo3::{
    prelude::*,
    types::{PyBytes, PyList},
};
use tightwire::{Algorithm, Config, ModelTag, wire};

use crate::{
    buffer::{Buffer, hand_out},
    errors::exception,
    forks::without_gil,
    lists::code_each,
    settings::{self, Models, Size},
    sharing::{MAX_BRIEF_LEN, Pool},
};

/// The most that is decoded with the GIL held.
const MAX_BRIEF_OUTPUT: usize = 8 << 10;

/// Opens envelopes in any codec, with the `models` that they name.
///
/// A bad envelope does not affect the next. Threads may share one unpacker.
#[pyclass(frozen, module = "tightwire")]
pub struct Unpacker {
    config: Config,
    max_brief_output: usize,
    workers: Pool<Worker>,
}

/// A short envelope may hold megabytes, and does not say so. It is therefore tried under a low
/// limit first, and only if that fails is the GIL released.
struct Worker {
    brief: wire::Unpacker,
    full: wire::Unpacker,
    /// The models whose tables have been derived, which takes up to a quarter of a second.
    warm: Vec<(ModelTag, Algorithm)>,
    message: Vec<u8>,
}

impl Worker {
    /// Opens `envelope` if that is little work and nothing is wrong with it.
    #[inline]
    fn try_briefly(&mut self, envelope: &[u8]) -> bool {
        envelope.len() <= MAX_BRIEF_LEN
            && wire::model_of(envelope).is_none_or(|model| self.warm.contains(&model))
            && self.brief.unpack(envelope, &mut self.message).is_ok()
    }

    fn open_at_length(&mut self, envelope: &[u8]) -> tightwire::Result<()> {
        self.full.unpack(envelope, &mut self.message)?;
        self.warm.extend(wire::model_of(envelope).filter(|model| !self.warm.contains(model)));
        Ok(())
    }
}

impl Unpacker {
    #[inline]
    fn with_worker<T>(&self, work: impl FnOnce(&mut Worker) -> T) -> T {
        let new = || Worker {
            brief: wire::Unpacker::new(self.config.clone().max_message(self.max_brief_output)),
            full: wire::Unpacker::new(&self.config),
            warm: Vec::new(),
            message: Vec::new(),
        };
        self.workers.with(new, work)
    }
}

#[pymethods]
impl Unpacker {
    #[new]
    #[pyo3(
        signature = (models=Models::default(), *, max_size=Size::MAX_MESSAGE),
        text_signature = "(models=(), *, max_size=16777216)"
    )]
    fn new(models: Models, max_size: Size) -> Self {
        Self {
            config: settings::for_reading(models, max_size, Size::MAX_MEMORY),
            max_brief_output: max_size.0.min(MAX_BRIEF_OUTPUT),
            workers: Pool::new(),
        }
    }

    /// Return the message in `envelope`.
    #[pyo3(signature = (envelope, /))]
    fn unpack<'py>(&self, py: Python<'py>, envelope: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let envelope = &*envelope;
        self.with_worker(|worker| {
            if !worker.try_briefly(envelope) {
                without_gil(py, || worker.open_at_length(envelope)).map_err(exception)?;
            }
            hand_out(py, &mut worker.message)
        })
    }

    /// Return a list with the message in each of `envelopes`. An error's note has its index.
    #[pyo3(signature = (envelopes, /))]
    fn unpack_many<'py>(&self, envelopes: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyList>> {
        self.with_worker(|Worker { full, .. }| {
            code_each(envelopes, |envelope, out| full.unpack(envelope, out))
        })
    }

    /// Like `unpack`, but return None if that fails, or is work for another thread.
    #[pyo3(signature = (envelope, /))]
    fn _unpack_briefly<'py>(
        &self,
        py: Python<'py>,
        envelope: Buffer<'_>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        self.with_worker(|worker| {
            worker.try_briefly(&envelope).then(|| hand_out(py, &mut worker.message)).transpose()
        })
    }
}

/// Return whether `payload` starts as an envelope does. Text never does, but binary data may.
#[pyfunction]
#[pyo3(signature = (payload, /))]
pub fn is_envelope(payload: Buffer<'_>) -> bool {
    wire::is_envelope(&payload)
}

/// Return the tag of the model that `envelope` names, if any.
#[pyfunction]
#[pyo3(signature = (envelope, /))]
pub fn model_of(envelope: Buffer<'_>) -> Option<String> {
    wire::model_of(&envelope).map(|(tag, _)| tag.to_string())
}
