//! A file of samples, as `tightwire train` reads it. It gives messages or an error, and no panic.

#![no_main]

#[allow(dead_code, unused_imports, reason = "the program uses the rest")]
#[path = "../../../src/bin/tightwire"]
mod program {
    pub mod descriptors;
    pub mod failure;
    pub mod foreign;
    pub mod framing;
    pub mod input;
    pub mod interrupt;
    pub mod models;
    pub mod output;
    pub mod samples;
    pub mod signals;
    pub mod staged;
}

use std::fs;

use clap::ValueEnum;

use self::program::{
    samples::{Format, Reading},
    *,
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("samples"), input).unwrap();
    let formats = Format::value_variants();
    for format in [Format::Auto, formats[input.len() % formats.len()]] {
        let reading = Reading { format, keep_indent: input.len().is_multiple_of(3) };
        if let Ok(samples) = reading.read(&[folder.path().into()]) {
            assert!(!samples.account.is_empty());
        }
    }
});
