//! Writing envelopes.

use pyo3::{
    prelude::*,
    types::{PyBytes, PyList},
};
use tightwire::{Config, wire};

use crate::{
    buffer::{Buffer, hand_out},
    errors::exception,
    lists::code_each,
    model::Model,
    settings::{self, Level, Size},
    sharing::{Pace, Pool, run},
};

/// Packs each message in an envelope that decodes by itself, and adds at most 6 bytes.
///
/// Short messages need a `model` to shrink. Threads may share one packer.
#[pyclass(frozen, module = "tightwire")]
pub struct Packer {
    config: Config,
    workers: Pool<Worker>,
}

struct Worker {
    packer: wire::Packer,
    pace: Pace,
    envelope: Vec<u8>,
}

impl Worker {
    #[inline]
    fn pack<'py>(&mut self, py: Python<'py>, message: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
        let Self { packer, pace, envelope } = self;
        run(py, pace.next(message.len()), || packer.pack(message, envelope)).map_err(exception)?;
        hand_out(py, envelope)
    }
}

impl Packer {
    #[inline]
    fn with_worker<T>(&self, work: impl FnOnce(&mut Worker) -> T) -> T {
        let new = || Worker {
            packer: wire::Packer::new(&self.config),
            pace: Pace::of(self.config.algorithm()),
            envelope: Vec::new(),
        };
        self.workers.with(new, work)
    }
}

#[pymethods]
impl Packer {
    #[new]
    #[pyo3(
        signature = (codec="predict", *, level=None, model=None, max_size=Size::MAX_MESSAGE),
        text_signature = "(codec='predict', *, level=None, model=None, max_size=16777216)"
    )]
    fn new(
        codec: &str,
        level: Option<Level>,
        model: Option<&Model>,
        max_size: Size,
    ) -> PyResult<Self> {
        let config = settings::for_writing(codec, level, model, None)?.max_message(max_size.0);
        Ok(Self { config, workers: Pool::new() })
    }

    /// Return an envelope of `message`.
    #[pyo3(signature = (message, /))]
    fn pack<'py>(&self, py: Python<'py>, message: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        self.with_worker(|worker| worker.pack(py, &message))
    }

    /// Return a list with an envelope of each of `messages`.
    #[pyo3(signature = (messages, /))]
    fn pack_many<'py>(&self, messages: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyList>> {
        self.with_worker(|Worker { packer, .. }| {
            code_each(messages, |message, out| packer.pack(message, out))
        })
    }

    /// Return an envelope of `message` uncompressed, so that its size gives no secret away.
    #[pyo3(signature = (message, /))]
    fn store<'py>(&self, py: Python<'py>, message: Buffer<'_>) -> PyResult<Bound<'py, PyBytes>> {
        let message = &*message;
        self.with_worker(|Worker { packer, pace, envelope }| {
            let is_brief = pace.is_brief(message.len());
            run(py, is_brief, || packer.store(message, envelope)).map_err(exception)?;
            hand_out(py, envelope)
        })
    }

    /// Like `pack`, but return None if that is work for another thread.
    #[pyo3(signature = (message, /))]
    fn _pack_briefly<'py>(
        &self,
        py: Python<'py>,
        message: Buffer<'_>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        self.with_worker(|worker| {
            worker.pace.is_brief(message.len()).then(|| worker.pack(py, &message)).transpose()
        })
    }
}
