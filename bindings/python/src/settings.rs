//! Keyword arguments as a `Config`.

use std::collections::HashMap;

use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::{PyInt, PyString},
};
use tightwire::{Algorithm, Config};

use crate::{errors::bad_value, model::Model};

/// A number of bytes. As a limit, `None` lifts it.
#[derive(Clone, Copy)]
pub struct Size(pub usize);

impl Size {
    pub const MAX_MESSAGE: Self = Self(16 << 20);
    pub const MAX_MEMORY: Self = Self(64 << 20);
    pub const UNLIMITED: Self = Self(usize::MAX);
}

impl FromPyObject<'_, '_> for Size {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if object.is_none() {
            return Ok(Self::UNLIMITED);
        }
        let number = whole_number(&object)?;
        if number.lt(0)? {
            return Err(PyValueError::new_err(format!("a size cannot be negative: {number}")));
        }
        Ok(number.extract().map_or(Self::UNLIMITED, Self))
    }
}

/// A codec's level. One too large for Rust is as wrong as any other that the codec lacks.
pub struct Level(i32);

impl FromPyObject<'_, '_> for Level {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let number = whole_number(&object)?;
        let no_such_level = |_| PyValueError::new_err(format!("no codec has level {number}"));
        number.extract().map(Self).map_err(no_such_level)
    }
}

fn whole_number<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyInt>> {
    Ok(object.py().import("operator")?.call_method1("index", (object,))?.cast_into()?)
}

/// One model, or any iterable of them.
#[derive(Default)]
pub struct Models(Vec<tightwire::Model>);

impl FromPyObject<'_, '_> for Models {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let model_in = |object: &Bound<'_, PyAny>| match object.cast::<Model>() {
            Ok(model) => Ok(model.get().0.clone()),
            Err(_) => Err(PyTypeError::new_err(format!(
                "models must hold tightwire.Model objects, not {}",
                object.get_type().name()?
            ))),
        };
        if object.is_none() {
            return Ok(Self::default());
        }
        if object.is_instance_of::<Model>() {
            return Ok(Self(vec![model_in(&object)?]));
        }
        object.try_iter()?.map(|model| model_in(&model?)).collect::<PyResult<_>>().map(Self)
    }
}

impl Models {
    /// Whether two of them have the same tag, so that an envelope is tried with both.
    pub fn has_twins(&self) -> bool {
        let mut ids = HashMap::new();
        self.0
            .iter()
            .map(tightwire::Model::id)
            .any(|id| ids.insert(id.tag(), id).is_some_and(|other| other != id))
    }
}

/// The name of one codec, or any iterable of names.
pub struct Codecs(Vec<Algorithm>);

impl FromPyObject<'_, '_> for Codecs {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let codec_in = |object: &Bound<'_, PyAny>| match object.cast::<PyString>() {
            Ok(name) => name.to_str()?.parse::<Algorithm>().map_err(bad_value),
            Err(_) => Err(PyTypeError::new_err(format!(
                "accept_only must hold the names of codecs, not {}",
                object.get_type().name()?
            ))),
        };
        if object.is_instance_of::<PyString>() {
            return Ok(Self(vec![codec_in(&object)?]));
        }
        object.try_iter()?.map(|name| codec_in(&name?)).collect::<PyResult<_>>().map(Self)
    }
}

/// Return `accept_only` checked, spelt as in `CODECS`, and in a form that can be read again.
#[pyfunction]
#[pyo3(signature = (accept_only, /))]
pub fn codec_names(accept_only: Option<Codecs>) -> Option<Vec<&'static str>> {
    accept_only.map(|codecs| codecs.0.into_iter().map(Algorithm::name).collect())
}

pub fn for_writing(
    codec: &str,
    level: Option<Level>,
    model: Option<&Model>,
    memory: Option<Size>,
) -> PyResult<Config> {
    let config = || {
        let mut config = Config::new(codec.parse::<Algorithm>()?);
        if let Some(Level(level)) = level {
            config = config.level(level)?;
        }
        if let Some(Size(bytes)) = memory {
            config = config.memory(bytes)?;
        }
        model.into_iter().try_fold(config, |config, model| config.model(model.0.clone()))
    };
    config().map_err(bad_value)
}

pub fn for_reading(
    models: Models,
    max_message: Size,
    max_memory: Size,
    accept_only: Option<Codecs>,
) -> Config {
    let mut config = Config::default().max_message(max_message.0).max_memory(max_memory.0);
    if let Some(Codecs(algorithms)) = accept_only {
        config = config.accept_only(algorithms);
    }
    models.0.into_iter().fold(config, Config::accept_model)
}
