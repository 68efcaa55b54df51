//! The crate's errors as the package's exceptions.

use std::io;

use pyo3::{
    exceptions::{PyOSError, PyValueError},
    import_exception,
    prelude::*,
};
use tightwire::{Error, Limit};

import_exception!(tightwire._errors, TightwireError);
import_exception!(tightwire._errors, CorruptError);
import_exception!(tightwire._errors, TruncatedError);
import_exception!(tightwire._errors, UnsupportedError);
import_exception!(tightwire._errors, LimitError);
import_exception!(tightwire._errors, MissingModelError);

pub fn exception(error: Error) -> PyErr {
    let text = error.to_string();
    match error {
        Error::Truncated | Error::Unfinished => TruncatedError::new_err(text),
        Error::Corrupt { .. } | Error::Checksum { .. } | Error::UnknownFormat { .. } => {
            CorruptError::new_err(text)
        }
        Error::UnknownVersion { .. }
        | Error::UnknownAlgorithm { .. }
        | Error::Unsupported { .. } => UnsupportedError::new_err(text),
        Error::NotAccepted { .. } => UnsupportedError::new_err(format!("{text} (accept_only)")),
        Error::LimitExceeded { limit, size, max } => {
            let setting = setting_for(limit);
            let text = setting.map_or(text.clone(), |setting| format!("{text} ({setting})"));
            LimitError::new_err((text, setting, size, max))
        }
        Error::MissingModel { model } => MissingModelError::new_err((text, model.to_string())),
        Error::NoSamples | Error::Finished => bad_value(error),
        _ => TightwireError::new_err(text),
    }
}

/// For a mistake of the caller's, and not of the data.
pub fn bad_value(error: Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// What Python's own functions raise for `path`: the subclass for its number, naming the file.
pub fn file_exception(error: io::Error, path: &Bound<'_, PyAny>) -> PyResult<PyErr> {
    if let Some(ours) = Error::from_io(&error) {
        return Ok(exception(ours.clone()));
    }
    let Some(number) = error.raw_os_error().filter(|_| cfg!(unix)) else {
        return Ok(error.into());
    };
    let os = path.py().import("os")?;
    let (text, name) =
        (os.call_method1("strerror", (number,))?, os.call_method1("fspath", (path,))?);
    Ok(PyOSError::new_err((number, text.unbind(), name.unbind())))
}

fn setting_for(limit: Limit) -> Option<&'static str> {
    match limit {
        Limit::Message | Limit::Total => Some("max_size"),
        Limit::Memory | Limit::Setup => Some("max_memory"),
        _ => None,
    }
}
