//! Keyword arguments as a `Config`.

use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::PyInt,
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

pub fn for_reading(models: Models, max_message: Size, max_memory: Size) -> Config {
    let config = Config::default().max_message(max_message.0).max_memory(max_memory.0);
    models.0.into_iter().fold(config, Config::accept_model)
}
