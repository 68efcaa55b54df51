//! The files in `tests/data/golden/quick`. A reader parses samples and stored blocks just as a
//! writer does, so what is written is pinned as well.
//!
//! The messages hold every operation in both dialects, every alphabet of runs, stored blocks on
//! both sides of the length that is learnt from, and enough to wrap the smallest ring.

use super::*;

fn pinned(name: &str) -> Vec<u8> {
    data(&format!("golden/quick/{name}"))
}

/// Each file's name, and the settings that wrote it.
fn cases() -> Vec<(String, Config)> {
    let plain = Config::new(Algorithm::Quick);
    let with = |name| (format!("quick+{name}"), plain.clone().model(model_named(name)).unwrap());
    let small = plain.clone().memory(16 << 10).unwrap().checks(false);
    vec![
        with("trained"),
        with("sample"),
        ("quick-16k-unchecked".into(), small),
        ("quick".into(), plain),
    ]
}

#[test]
fn streams_and_envelopes_open_and_are_still_written_the_same() {
    assert_pinned("quick", &cases());
}

/// The HTTP layers write such a stream for a short body.
#[test]
fn a_stream_without_state_opens() {
    let reader = ByteDecompressor::new(Config::default());
    assert!(read_bytes(reader, &pinned("stateless.stream"), 7) == (text(2000), Ok(())));
}
