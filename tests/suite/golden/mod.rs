//! Files that version 1 of each format wrote. They must open in every later release, so nothing in
//! `tests/data/golden/v1` is ever rewritten: a new version or code gets a folder of its own.

use std::fs;

use tightwire::{
    Algorithm, Config, Model,
    wire::{ByteDecompressor, MessageCompressor, Packer, Unpacker},
};

use crate::support::*;

#[cfg(feature = "grpc")]
mod grpc;
mod quick;
mod shape;
mod websocket;

fn golden(name: &str) -> Vec<u8> {
    data(&format!("golden/v1/{name}"))
}

fn model_named(name: &str) -> Model {
    Model::from_bytes(&golden(&format!("{name}.model"))).unwrap()
}

const MODELS: [&str; 4] = ["trained", "sample", "skrot-lzma", "skrot-lz4"];

/// Each file's name, and the settings that wrote it.
fn cases() -> Vec<(String, Config)> {
    let mut cases: Vec<_> =
        Algorithm::ALL.iter().map(|&algorithm| (algorithm.to_string(), algorithm.into())).collect();
    for (&algorithm, name) in
        Algorithm::ALL.iter().flat_map(|algorithm| MODELS.map(|name| (algorithm, name)))
    {
        if name == "trained" || model_named(name).algorithm() == algorithm {
            cases.extend(
                Config::new(algorithm)
                    .model(model_named(name))
                    .map(|config| (format!("{algorithm}+{name}"), config)),
            );
        }
    }
    cases.push((
        "predict-16k-unchecked".into(),
        Config::default().memory(16 << 10).unwrap().checks(false),
    ));
    cases
}

/// The second message is kept out of compression.
fn write_stream(config: &Config, messages: &[Vec<u8>]) -> Vec<u8> {
    let (mut compressor, mut wire) = (MessageCompressor::new(config), Vec::new());
    for (index, message) in messages.iter().enumerate() {
        if index == 1 {
            compressor.store(message, &mut wire)
        } else {
            compressor.compress(message, &mut wire)
        }
        .unwrap();
    }
    compressor.finish(&mut wire).map(|()| wire).unwrap()
}

fn write_envelopes(config: &Config, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (mut packer, mut envelopes) = (Packer::new(config), vec![Vec::new(); messages.len()]);
    messages
        .iter()
        .zip(&mut envelopes)
        .for_each(|(message, envelope)| packer.pack(message, envelope).unwrap());
    envelopes
}

fn open_envelopes(config: &Config, envelopes: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (mut unpacker, mut messages) = (Unpacker::new(config), vec![Vec::new(); envelopes.len()]);
    envelopes
        .iter()
        .zip(&mut messages)
        .for_each(|(envelope, message)| unpacker.unpack(envelope, message).unwrap());
    messages
}

/// Checks that the files of each case in `folder` open, and are still written the same. An envelope
/// has no size, so a case of a small one has only a stream.
fn assert_pinned(folder: &str, cases: &[(String, Config)]) {
    let pinned = |name: &str| data(&format!("golden/{folder}/{name}"));
    let messages = records(&pinned("messages"));
    for (name, config) in cases {
        let file = pinned(&format!("{name}.stream"));
        assert!(read_messages(config, &file, 1000) == (messages.clone(), Ok(())), "{name}");
        assert!(write_stream(config, &messages) == file, "{name}");
        if !name.contains("16k") {
            let envelopes = records(&pinned(&format!("{name}.envelopes")));
            assert!(open_envelopes(config, &envelopes) == messages, "{name}");
            assert!(write_envelopes(config, &messages) == envelopes, "{name}");
        }
    }
}

#[test]
fn version_1_opens() {
    let messages = records(&golden("messages"));
    let reader = MODELS.into_iter().map(model_named).fold(Config::default(), Config::accept_model);
    let mut opened = 0;
    for path in fs::read_dir(data_path("golden/v1")).unwrap().map(|entry| entry.unwrap().path()) {
        let file = || fs::read(&path).unwrap();
        let decoded = match path.extension().and_then(|extension| extension.to_str()) {
            Some("stream") => {
                let (decoded, ending) = read_messages(&reader, &file(), 1000);
                ending.map(|()| decoded).unwrap()
            }
            Some("envelopes") => open_envelopes(&reader, &records(&file())),
            _ => continue,
        };
        assert!(decoded == messages, "{path:?}");
        opened += 1;
    }
    assert_eq!(opened, 42);
}

/// These have no choices to make, so what they write is pinned as well.
#[test]
fn adaptive_codecs_still_write_version_1() {
    let messages = records(&golden("messages"));
    for (name, config) in cases()
        .iter()
        .filter(|(name, _)| ["predict", "splay", "sr"].iter().any(|start| name.starts_with(start)))
    {
        assert!(write_stream(config, &messages) == golden(&format!("{name}.stream")), "{name}");
        assert!(
            write_envelopes(config, &messages) == records(&golden(&format!("{name}.envelopes"))),
            "{name}"
        );
    }
}

/// Enough to fill and wrap the smallest tables, with changes of subject that raise the learning
/// rate again, every byte value, and a run so sure that the flag's odds reach their limit.
fn long_conversation() -> Vec<Vec<u8>> {
    let every_byte = (0..=255).map(|byte| [b"key=".as_slice(), &[byte], &noise(3)].concat());
    [events(9, 1500), every_byte.collect(), vec![b"ping".to_vec(); 2000], log_lines(9, 1500)]
        .concat()
}

#[test]
fn predict_still_learns_a_long_stream_as_version_1_did() {
    let (config, messages) = (Config::default().memory(16 << 10).unwrap(), long_conversation());
    let file = golden("corners/long.stream");
    let (decoded, ending) = read_messages(&config, &file, 1000);
    assert!(ending.is_ok() && decoded == messages);
    assert!(write_stream(&config, &messages) == file);
}

/// The HTTP layers write such a stream for a short body.
#[test]
fn a_version_1_stream_without_state_opens() {
    let reader = ByteDecompressor::new(Config::default().accept_model(model_named("trained")));
    let (decoded, ending) = read_bytes(reader, &golden("corners/stateless.stream"), 7);
    assert!(ending.is_ok() && decoded == text(2000));
}

#[test]
fn version_1_envelopes_of_several_bwt_blocks_and_of_the_lz4_escape_open() {
    let reader = Config::default().accept_model(model_named("corners/escape"));
    for (name, message) in [("blocks", text(70_000)), ("escape", vec![b'x'; 200])] {
        let (envelope, mut decoded) = (golden(&format!("corners/{name}.envelope")), Vec::new());
        Unpacker::new(&reader).unpack(&envelope, &mut decoded).unwrap();
        assert!(decoded == message, "{name}");
    }
}
