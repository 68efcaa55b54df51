//! The notes in a model store. Whatever is read of one is written again with the same meaning.

#![no_main]

#[path = "../../../src/store/training/notes/mod.rs"]
mod notes;

use tightwire::ModelId;

use self::notes::{claim::Note, model_list};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(note) = Note::parse(text) {
        assert_eq!(Note::parse(&note.to_string()), Some(note));
    }
    if let Some(&newest) = model_list::parse(text).last() {
        let again = model_list::parse(&model_list::with(newest, text));
        assert!(again[0].id == newest.id && again.iter().all(|listed| listed.ratio >= 0.0));
    }
});
