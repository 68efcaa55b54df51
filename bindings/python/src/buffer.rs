//! Bytes from Python, and back.

use std::ops::Deref;

use pyo3::{
    exceptions::{PyMemoryError, PyTypeError},
    prelude::*,
    types::{PyByteArray, PyBytes, PyMemoryView, PyString},
};

/// A scratch buffer that has grown beyond this is not kept.
const MAX_KEPT_LEN: usize = 64 << 10;

/// The contents of any object with the buffer protocol.
///
/// Only `bytes` is borrowed. Another thread could change anything else while a codec reads it, even
/// through a read-only view, so Python copies that first.
pub struct Buffer<'py>(Bound<'py, PyBytes>);

impl<'py> Buffer<'py> {
    fn copy_of(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyString>() {
            return Err(PyTypeError::new_err(
                "a bytes-like object is required, not 'str'; encode it first",
            ));
        }
        // `bytes` would also take a count, or a list of numbers.
        let is_buffer = object.is_exact_instance_of::<PyByteArray>()
            || object.is_exact_instance_of::<PyMemoryView>();
        let view = if is_buffer { object.clone() } else { PyMemoryView::from(object)?.into_any() };
        Ok(Self(object.py().get_type::<PyBytes>().call1((view,))?.cast_into()?))
    }
}

impl<'py> FromPyObject<'_, 'py> for Buffer<'py> {
    type Error = PyErr;

    #[inline]
    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match object.cast_exact::<PyBytes>() {
            Ok(bytes) => Ok(Self(bytes.to_owned())),
            Err(_) => Self::copy_of(&object),
        }
    }
}

impl Deref for Buffer<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

/// The buffers in an iterable of `messages`.
pub fn each_of<'py>(
    messages: &Bound<'py, PyAny>,
) -> PyResult<impl Iterator<Item = PyResult<Buffer<'py>>> + use<'py>> {
    if messages.is_instance_of::<PyBytes>()
        || messages.is_instance_of::<PyByteArray>()
        || messages.is_instance_of::<PyMemoryView>()
    {
        return Err(PyTypeError::new_err("expected a list of messages, not a single one"));
    }
    Ok(messages.try_iter()?.map(|message| message?.extract()))
}

/// A copy of `data`. Unlike `PyBytes::new`, it raises `MemoryError` if there is no room.
#[inline]
pub fn to_bytes<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, data.len(), |copy| {
        copy.copy_from_slice(data);
        Ok(())
    })
}

/// Empties a scratch buffer into `bytes`.
#[inline]
pub fn hand_out<'py>(py: Python<'py>, scratch: &mut Vec<u8>) -> PyResult<Bound<'py, PyBytes>> {
    let bytes = to_bytes(py, scratch);
    scratch.clear();
    if scratch.capacity() > MAX_KEPT_LEN {
        *scratch = Vec::new();
    }
    bytes
}

/// Input that has been given to a decompressor, and that it has not reached yet.
#[derive(Default)]
pub struct Backlog {
    bytes: Vec<u8>,
    taken: usize,
}

impl Backlog {
    pub fn push(&mut self, input: &[u8]) -> PyResult<()> {
        self.bytes.drain(..std::mem::take(&mut self.taken));
        self.bytes
            .try_reserve(input.len())
            .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
        self.bytes.extend_from_slice(input);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Lets `step` take bytes off the front.
    pub fn read<T>(&mut self, step: impl FnOnce(&mut &[u8]) -> T) -> T {
        let mut rest = &self.bytes[self.taken..];
        let result = step(&mut rest);
        self.taken = self.bytes.len() - rest.len();
        if rest.is_empty() {
            *self = Self::default();
        }
        result
    }
}
