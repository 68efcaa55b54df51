//! Opening envelopes.

use pyo3::{
    prelude::*,
    types::{PyBytes, PyList},
};
use tightwire::{Algorithm, Config, Error, ModelTag, wire};

use crate::{
    buffer::{Buffer, hand_out},
    errors::exception,
    forks::without_gil,
    lists::code_each,
    settings::{self, Codecs, Models, Size},
    sharing::{MAX_BRIEF_LEN, Pool},
};

/// The most that is decoded with the GIL held.
const MAX_BRIEF_OUTPUT: usize = 8 << 10;

/// Opens envelopes in the codecs of `accept_only`, or in any, with the `models` that they name.
///
/// A bad envelope does not affect the next. Threads may share one unpacker.
#[pyclass(frozen, module = "tightwire")]
pub struct Unpacker {
    config: Config,
    max_size: usize,
    has_twins: bool,
    workers: Pool<Worker>,
}

/// A short envelope may hold megabytes, and does not say so. It is therefore tried under a low
/// limit first, and only if it passes that limit is the GIL released.
struct Worker {
    brief: wire::Unpacker,
    full: wire::Unpacker,
    /// The models whose tables have been derived, which takes up to a quarter of a second.
    warm: Vec<(ModelTag, Algorithm)>,
    message: Vec<u8>,
}

impl Worker {
    fn open_at_length(&mut self, envelope: &[u8]) -> tightwire::Result<()> {
        self.full.unpack(envelope, &mut self.message)?;
        self.warm.extend(wire::model_of(envelope).filter(|model| !self.warm.contains(model)));
        Ok(())
    }
}

impl Unpacker {
    /// Opens `envelope` if that is little work, and says whether it did. It fails only where
    /// decoding at length would fail in the same way.
    #[inline]
    fn try_briefly(&self, worker: &mut Worker, envelope: &[u8]) -> PyResult<bool> {
        let is_brief = envelope.len() <= MAX_BRIEF_LEN
            && wire::model_of(envelope).is_none_or(|model| worker.warm.contains(&model));
        if !is_brief {
            return Ok(false);
        }
        match worker.brief.unpack(envelope, &mut worker.message) {
            Ok(()) => Ok(true),
            Err(error) if self.may_need_more_room(envelope, &error) => Ok(false),
            Err(error) => Err(exception(error)),
        }
    }

    fn may_need_more_room(&self, envelope: &[u8], error: &Error) -> bool {
        // Among twins the error is the last one's, and may hide that the right one ran out of room.
        let may_be_hidden = self.has_twins && wire::model_of(envelope).is_some();
        self.max_size > MAX_BRIEF_OUTPUT
            && (may_be_hidden || matches!(error, Error::LimitExceeded { .. }))
    }

    #[inline]
    fn with_worker<T>(&self, work: impl FnOnce(&mut Worker) -> T) -> T {
        let new = || Worker {
            brief: wire::Unpacker::new(
                self.config.clone().max_message(self.max_size.min(MAX_BRIEF_OUTPUT)),
            ),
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
        signature = (models=Models::default(), *, max_size=Size::MAX_MESSAGE, accept_only=None),
        text_signature = "(models=(), *, max_size=16777216, accept_only=None)"
    )]
    fn new(models: Models, max_size: Size, accept_only: Option<Codecs>) -> Self {
        Self {
            has_twins: models.has_twins(),
            config: settings::for_reading(models, max_size, Size::MAX_MEMORY, accept_only),
            max_size: max_size.0,
            workers: Pool::new(),
        }
    }

    /// Return the message in `envelope`.
    #[pyo3(signature = (envelope, /))]
    fn unpack<'py>(&self, py: Python<'py>, envelope: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let envelope = &*envelope;
        self.with_worker(|worker| {
            if !self.try_briefly(worker, envelope)? {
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

    /// Like `unpack`, but return None if that is work for another thread.
    #[pyo3(signature = (envelope, /))]
    fn _unpack_briefly<'py>(
        &self,
        py: Python<'py>,
        envelope: Buffer<'_>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        self.with_worker(|worker| {
            let is_open = self.try_briefly(worker, &envelope)?;
            is_open.then(|| hand_out(py, &mut worker.message)).transpose()
        })
    }

    /// Like `unpack`, with no brief attempt first. This is for a thread that an event loop calls.
    #[pyo3(signature = (envelope, /))]
    fn _unpack_at_length<'py>(
        &self,
        py: Python<'py>,
        envelope: Buffer<'_>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let envelope = &*envelope;
        self.with_worker(|worker| {
            without_gil(py, || worker.open_at_length(envelope)).map_err(exception)?;
            hand_out(py, &mut worker.message)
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

/// Return the codec of an `envelope` that names a model.
#[pyfunction]
#[pyo3(signature = (envelope, /))]
pub fn codec_of(envelope: Buffer<'_>) -> Option<&'static str> {
    wire::model_of(&envelope).map(|(_, algorithm)| algorithm.name())
}
