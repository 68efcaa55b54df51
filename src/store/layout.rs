//! The names of models and notes in a folder or a bucket. They are the same in both, so that one can
//! be copied to the other.

use std::io;

use super::check_note_name;
use crate::ModelId;

const MODEL_SUFFIX: &str = ".model";
/// The most that is read of a note.
pub(super) const MAX_NOTE_LEN: usize = 4 << 10;

pub(super) fn model_file(id: ModelId) -> String {
    format!("{id}{MODEL_SUFFIX}")
}

/// The identity of the model in a file of this name, if it is a model's.
pub(super) fn model_in(file: &str) -> Option<ModelId> {
    ModelId::from_hex(file.strip_suffix(MODEL_SUFFIX)?)
}

pub(super) fn note_file(name: &str) -> io::Result<String> {
    check_note_name(name).map(|()| format!("{name}.note"))
}

/// The text of a note whose file has been `read`, or `None` if there is no such file.
pub(super) fn note_text(read: io::Result<Vec<u8>>) -> io::Result<Option<String>> {
    match read {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        bytes => Ok(Some(String::from_utf8_lossy(&bytes?).into_owned())),
    }
}
