//! Models.

use std::{
    hash::{Hash, Hasher},
    path::PathBuf,
};

use pyo3::{
    prelude::*,
    types::{PyBytes, PyType},
};

use crate::{
    buffer::{Buffer, each_of, to_bytes},
    errors::{exception, file_exception},
    forks::without_gil,
};

/// What typical messages look like. With it on both sides, even one short message shrinks.
///
/// Get one from `train`, `load` or `from_bytes`. It never changes, and it pickles. It holds many of
/// its training messages word for word.
#[pyclass(frozen, eq, hash, module = "tightwire")]
#[derive(PartialEq)]
pub struct Model(pub tightwire::Model);

impl Hash for Model {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.id().hash(hasher);
    }
}

#[pymethods]
impl Model {
    /// Train on a few thousand `samples`, in the order in which they were sent.
    #[classmethod]
    fn train(class: &Bound<'_, PyType>, samples: &Bound<'_, PyAny>) -> PyResult<Self> {
        let samples: Vec<Buffer<'_>> = each_of(samples)?.collect::<PyResult<_>>()?;
        let samples: Vec<&[u8]> = samples.iter().map(|sample| &**sample).collect();
        without_gil(class.py(), || tightwire::Model::train(samples)).map(Self).map_err(exception)
    }

    /// Read and verify a model's file.
    #[classmethod]
    fn load(class: &Bound<'_, PyType>, path: &Bound<'_, PyAny>) -> PyResult<Self> {
        let file: PathBuf = path.extract()?;
        // Not `without_gil`, here or in `save`: a fork would then wait for a disk that hangs.
        let loaded = class.py().detach(|| tightwire::Model::load(file));
        loaded.map(Self).or_else(|error| Err(file_exception(error, path)?))
    }

    /// Read and verify what `to_bytes` gave.
    #[classmethod]
    #[pyo3(signature = (file, /))]
    fn from_bytes(class: &Bound<'_, PyType>, file: Buffer<'_>) -> PyResult<Self> {
        let file = &*file;
        without_gil(class.py(), || tightwire::Model::from_bytes(file)).map(Self).map_err(exception)
    }

    /// Write the model's file. Readers see the old file or the new one, never a part.
    fn save(&self, path: &Bound<'_, PyAny>) -> PyResult<()> {
        let file: PathBuf = path.extract()?;
        path.py().detach(|| self.0.save(file)).or_else(|error| Err(file_exception(error, path)?))
    }

    /// Return the model's file.
    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        to_bytes(py, self.0.as_bytes())
    }

    /// The hash of its content, as 64 hex digits. Input names a model by the first few.
    #[getter]
    fn id(&self) -> String {
        self.0.id().to_string()
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.to_bytes(py)?,)))
    }

    fn __repr__(&self) -> String {
        format!("<tightwire.Model {}>", self.0.id())
    }
}
