//! The files in `tests/data/golden/shape`. A reader learns from samples and stored blocks just as a
//! writer does, so what is written is pinned as well.
//!
//! The messages hold every way, source and scheme of CRC, columns that grow mature, protobuf that is
//! cut into blocks, and enough to wrap the smallest history.

use super::*;

#[test]
fn streams_and_envelopes_open_and_are_still_written_the_same() {
    let plain = Config::new(Algorithm::Shape);
    let binary = Model::from_bytes(&data("golden/shape/binary.model")).unwrap();
    let cases = [
        ("shape+binary", plain.clone().model(binary).unwrap()),
        ("shape+trained", plain.clone().model(model_named("trained")).unwrap()),
        ("shape+sample", plain.clone().model(model_named("sample")).unwrap()),
        ("shape-16k-unchecked", plain.clone().memory(16 << 10).unwrap().checks(false)),
        ("shape", plain),
    ];
    assert_pinned("shape", &cases.map(|(name, config)| (name.to_owned(), config)));
}
