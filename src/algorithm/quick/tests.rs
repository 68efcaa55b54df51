use proptest::prelude::*;

use super::*;
use crate::{
    Model,
    algorithm::{Mode, Outcome},
    testing,
};

fn params(mode: Mode, size_log: u8, model: Option<&Model>) -> Params {
    let primer = model.map(|model| model.primer().clone());
    Params { mode, level: 0, size_log, primer, lean: false }
}

/// Sends `messages` as a container would, and returns their codes, or `None` for each that is
/// stored. `portable` says whether the writer and the reader use the portable kernel.
fn send(params: &Params, portable: [bool; 2], messages: &[Vec<u8>]) -> Vec<Option<Vec<u8>>> {
    let (mut writer, mut reader) =
        (Quick.compressor(params).unwrap(), Quick.decompressor(params).unwrap());
    let round_trip = |message: &Vec<u8>| {
        let (mut code, mut decoded) = (Vec::new(), Vec::new());
        testing::use_portable_kernels(portable[0]);
        let outcome = writer.compress(message, &mut code).unwrap();
        testing::use_portable_kernels(portable[1]);
        if outcome == Outcome::Declined {
            return None;
        }
        if code.len() >= message.len() && params.mode == Mode::Stream {
            reader.learn(message);
            return None;
        }
        reader.decompress(&code, message.len(), &mut decoded).unwrap();
        assert!(decoded == *message);
        Some(code)
    };
    messages.iter().map(round_trip).collect()
}

fn on_a_stream(size_log: u8, messages: &[Vec<u8>]) -> Vec<Option<Vec<u8>>> {
    send(&params(Mode::Stream, size_log, None), [false; 2], messages)
}

fn random(alphabet: &[u8], len: usize, next: &mut impl FnMut() -> u64) -> Vec<u8> {
    (0..len).map(|_| alphabet[next() as usize % alphabet.len()]).collect()
}

fn every_byte() -> Vec<u8> {
    (0..=255).collect()
}

#[test]
fn both_kernels_write_and_read_the_same_bits() {
    let mut next = testing::numbers(3);
    let mut messages = testing::events(600);
    let record = |id: u32| [&[1, 2, 0xff][..], &id.to_le_bytes(), &[0; 9], b"gauge"].concat();
    messages.extend((0..300).map(|id| record(id * id)));
    messages.extend([vec![0; 20_000], b"abc".repeat(3000), every_byte(), vec![0xff; 3]]);
    messages.extend([&every_byte()[..], b"0123456789abcdef"].map(|of| random(of, 900, &mut next)));

    let file = Model::train(&messages[..400]).unwrap();
    for mode in [Mode::Stream, Mode::Alone] {
        for has_model in [false, true] {
            // Each writer derives the model's tables with its own kernel.
            let codes = [[true, false], [false, true]].map(|portable| {
                testing::use_portable_kernels(portable[0]);
                let model = has_model.then(|| Model::from_bytes(file.as_bytes()).unwrap());
                send(&params(mode, 16, model.as_ref()), portable, &messages)
            });
            assert!(codes[0] == codes[1], "{mode:?} {has_model}");
        }
    }
}

#[test]
fn a_reader_stays_in_step_with_stored_blocks_that_only_the_writer_had_a_match_for() {
    let mut next = testing::numbers(4);
    for len in [400, 1000, 8192, 8193] {
        // One common byte keeps a long one from being declined as noise.
        let mut noise = || {
            let mut bytes = random(&every_byte(), len, &mut next);
            bytes.iter_mut().step_by(24).for_each(|byte| *byte = 0x55);
            [b"\x01\x02\x03\x04\x05\x06\x07", &bytes[7..]].concat()
        };
        let messages: Vec<_> = testing::events(120)
            .into_iter()
            .enumerate()
            .map(|(index, event)| if index % 4 == 1 { noise() } else { event })
            .collect();
        let stored = on_a_stream(18, &messages).iter().filter(|code| code.is_none()).count();
        assert!((10..=33).contains(&stored), "{stored} of length {len}");
    }
}

#[test]
fn long_random_fields_cost_their_entropy() {
    const BASE64: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let mut next = testing::numbers(5);
    let fields: [(&[u8], usize); 5] = [
        (b"0123456789abcdef", 32),
        (b"0123456789ABCDEF", 64),
        (BASE64, 44),
        (BASE64, 1200),
        (&every_byte(), 400),
    ];
    for (alphabet, len) in fields {
        let (before, after) = (br#"{"kind":"upload","data":""#, br#"","state":"accepted"}"#);
        let message = |_| [&before[..], &random(alphabet, len, &mut next), after].concat();
        let messages: Vec<_> = (0..600).map(message).collect();
        let codes = on_a_stream(20, &messages);
        let sizes = (300..600).map(|at| codes[at].as_ref().unwrap_or(&messages[at]).len());
        let (mean, entropy) =
            (sizes.sum::<usize>() / 300, len * alphabet.len().ilog2() as usize / 8);
        assert!(mean <= entropy + entropy / 25 + 2, "{mean} bytes for {entropy}");
    }
}

#[test]
fn a_random_field_that_comes_again_is_found() {
    let mut next = testing::numbers(6);
    let tokens: Vec<_> = (0..20).map(|_| random(b"0123456789abcdef", 200, &mut next)).collect();
    let message = |index: usize| [b"token=", &tokens[index * 7 % 20][..]].concat();
    let codes = on_a_stream(20, &(0..200).map(message).collect::<Vec<_>>());
    assert!(codes[100..].iter().all(|code| code.as_ref().is_some_and(|code| code.len() < 20)));
}

#[test]
fn a_damaged_code_gives_nothing_of_what_the_thread_coded_before() {
    let mut next = testing::numbers(7);
    let (alone, bytes) = (params(Mode::Alone, 0, None), every_byte());
    let (mut writer, mut reader) =
        (Quick.compressor(&alone).unwrap(), Quick.decompressor(&alone).unwrap());
    let mut opened = 0;
    for _ in 0..20_000 {
        let code = random(&bytes, 1 + next() as usize % 12, &mut next);
        let [first, second] = [b"secret 1, ", b"\x01\x02PRIVATE2"].map(|secret| {
            writer.compress(&secret.repeat(40), &mut Vec::new()).unwrap();
            let mut decoded = Vec::new();
            reader.decompress(&code, 400, &mut decoded).map(|()| decoded)
        });
        opened += usize::from(first.as_ref().is_ok_and(|decoded| decoded.len() > 8));
        assert_eq!(first, second);
    }
    assert!(opened > 20, "{opened}");
}

/// Messages of pieces that often repeat, so that every kind of match meets every other.
fn pieced_messages() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let piece = prop_oneof![
        "[0-9]{1,9}|[a-c]{1,30}|[ ,:\"=\n]{1,3}|[0-9a-f]{8,60}|[a-zA-Z0-9_-]{16,70}|[а-я語]{1,9}"
            .prop_map(String::into_bytes),
        prop::collection::vec(any::<u8>(), 1..50),
        (0..3u8, 1..200usize).prop_map(|(byte, len)| vec![byte; len]),
    ];
    let picks = prop::collection::vec(prop::collection::vec(any::<usize>(), 1..30), 1..40);
    (prop::collection::vec(piece, 1..40), picks).prop_map(|(pieces, picks)| {
        let message = |picks: &Vec<usize>| {
            picks.iter().flat_map(|pick| &pieces[pick % pieces.len()]).copied().collect()
        };
        picks.iter().map(message).collect()
    })
}

proptest! {
    #![proptest_config(testing::seeded(400))]

    #[test]
    fn any_messages_read_back(messages in pieced_messages()) {
        let model = Model::from_sample(&messages[0]).unwrap();
        for (mode, model) in [(Mode::Stream, None), (Mode::Alone, None), (Mode::Alone, Some(&model))] {
            let codes = send(&params(mode, *SIZE_LOGS.start(), model), [false, true], &messages);
            prop_assert_eq!(codes.len(), messages.len());
        }
    }
}
