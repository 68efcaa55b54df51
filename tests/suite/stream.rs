//! The stream container, with no runtime.

use std::num::NonZeroUsize;

use proptest::prelude::*;
use tightwire::{
    Algorithm, Config, Error,
    wire::{ByteCompressor, ByteDecompressor, Description, MessageCompressor, MessageDecompressor},
};

use crate::support::*;

#[test]
fn awkward_messages_survive_with_and_without_checks() {
    let messages = awkward_messages();
    for config in configs().into_iter().flat_map(|config| [config.clone(), config.checks(false)]) {
        let (wire, _) = stream_of(&config, &messages);
        assert!(read_messages(&config, &wire, 4099) == (messages.clone(), Ok(())), "{config:?}");
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn messages_survive_any_chunking(
        config in prop::sample::select(configs()),
        messages in prop::collection::vec(any_message(), 0..8),
        piece_len in 1..=64usize,
    ) {
        let (wire, _) = stream_of(&config, &messages);
        prop_assert_eq!(read_messages(&config, &wire, piece_len), (messages, Ok(())));
    }

    #[test]
    fn raw_formats_survive_any_chunking(
        config in prop::sample::select(configs()), mut plain in any_message(), piece_len in 1..=64usize,
    ) {
        plain.truncate(plain.len() / 2 * 2);
        let mut compressor = match ByteCompressor::raw(&config) {
            Err(Error::Unsupported { .. }) => return Err(TestCaseError::reject("no raw format")),
            compressor => compressor.unwrap(),
        };
        let mut wire = Vec::new();
        plain.chunks(piece_len).for_each(|piece| compressor.compress(piece, &mut wire).unwrap());
        compressor.finish(&mut wire).unwrap();
        prop_assert_eq!(read_bytes(ByteDecompressor::raw(&config).unwrap(), &wire, piece_len), (plain, Ok(())));
    }
}

#[test]
fn each_message_decodes_from_its_own_bytes() {
    for config in configs() {
        let (mut sender, mut receiver) =
            (MessageCompressor::new(&config), MessageDecompressor::new(&config));
        for message in events(9, 50) {
            let mut payload = Vec::new();
            sender.compress(&message, &mut payload).unwrap();
            let mut unread = &payload[..];
            assert_eq!(receiver.decompress(&mut unread).unwrap().unwrap(), message);
            assert!(unread.is_empty());
        }
        assert_eq!(sender.stats(), receiver.stats());
        assert_eq!(sender.stats().messages, 50);
    }
}

#[test]
fn what_does_not_shrink_costs_little_and_both_sides_stay_in_step() {
    for config in configs() {
        let messages = [events(1, 1), vec![noise(100), noise(60_000)], events(2, 5)].concat();
        let (wire, ends) = stream_of(&config, &messages);
        let (short, long) = if STANDARD.contains(&config.algorithm()) { (16, 64) } else { (3, 8) };
        assert!(
            ends[1] - ends[0] <= 100 + short && ends[2] - ends[1] <= 60_000 + long,
            "{config:?} {ends:?}"
        );
        assert_eq!(read_messages(&config, &wire, 1000), (messages, Ok(())));
    }
}

#[test]
fn learning_codecs_improve_from_message_to_message() {
    for algorithm in [
        Algorithm::Predict,
        Algorithm::Quick,
        Algorithm::Shape,
        Algorithm::Sr,
        Algorithm::Splay16Le,
    ] {
        let (_, ends) = stream_of(&algorithm.into(), &events(1, 200));
        assert!(ends[199] - ends[198] < ends[0] - 20, "{algorithm}");
    }
}

#[test]
fn a_stored_secret_leaves_no_trace_in_later_sizes() {
    for config in configs() {
        let guess_after = |secret: &[u8]| {
            let (mut compressor, mut wire) = (MessageCompressor::new(&config), Vec::new());
            compressor.store(secret, &mut wire).unwrap();
            let before = wire.len();
            compressor.compress(b"token=0123456789abcdef0123456789abcdef", &mut wire).unwrap();
            assert_eq!(read_messages(&config, &wire, 7).0[0], secret);
            wire.len() - before
        };
        assert_eq!(
            guess_after(b"token=0123456789abcdef0123456789abcdef"),
            guess_after(b"something else entirely")
        );
    }
}

#[test]
fn concatenated_streams_decode_as_one() {
    let configs: Vec<Config> = Algorithm::ALL.iter().map(|&algorithm| algorithm.into()).collect();
    let wire: Vec<u8> =
        configs.iter().flat_map(|config| stream_of(config, &events(1, 2)).0).collect();
    let expected = vec![events(1, 2); configs.len()].concat();
    assert_eq!(read_messages(&Config::default(), &wire, 5), (expected.clone(), Ok(())));
    assert_eq!(
        read_bytes(ByteDecompressor::detect(Config::default()), &wire, 5),
        (expected.concat(), Ok(()))
    );
}

#[test]
fn a_stream_has_one_end_marker() {
    let (mut compressor, mut wire) = (MessageCompressor::new(Config::default()), Vec::new());
    compressor.finish(&mut wire).unwrap();
    compressor.finish(&mut wire).unwrap();
    assert_eq!(compressor.compress(b"late", &mut wire), Err(Error::Finished));
    assert_eq!(wire, stream_of(&Config::default(), &[]).0);
}

#[test]
fn a_missing_model_is_named() {
    let (wire, _) = stream_of(&Config::default().model(model()).unwrap(), &events(1, 1));
    let tag = Description::of(&wire).unwrap().model.unwrap();
    assert!(tag.matches(&model().id()) && model().id().to_string().starts_with(&tag.to_string()));
    assert_eq!(
        read_messages(&Config::default(), &wire, 3),
        (vec![], Err(Error::MissingModel { model: tag }))
    );
}

#[test]
fn bwt_gives_the_same_bytes_at_any_thread_count() {
    let config = Config::new(Algorithm::Bwt).level(1).unwrap();
    let plain = [text(400_000), noise(100_000), vec![0; 100_000], text(12_345)].concat();
    let wire = write_bytes(ByteCompressor::new(&config), &plain);
    let then_empty_and_more =
        [&wire[..], &stream_of(&config, &[text(30_000), vec![], text(9)]).0].concat();
    for threads in [1, 2, 5].map(|count| NonZeroUsize::new(count).unwrap()) {
        assert!(write_bytes(ByteCompressor::parallel(&config, threads), &plain) == wire);
        for piece_len in [1000, usize::MAX] {
            let read = |wire| {
                read_bytes(ByteDecompressor::detect_parallel(&config, threads), wire, piece_len)
            };
            assert!(
                read(&then_empty_and_more)
                    == ([plain.clone(), text(30_000), text(9)].concat(), Ok(()))
            );

            let mut damaged = wire.clone();
            *damaged.last_mut().unwrap() ^= 1;
            let (before, ending) = read_bytes(
                ByteDecompressor::detect_parallel(&config, threads),
                &damaged,
                piece_len,
            );
            assert!(before == plain && matches!(ending, Err(Error::Checksum { .. })));
        }
    }
}

#[test]
fn decompressing_into_a_buffer_gives_the_same_messages() {
    let (config, messages) = (Config::new(Algorithm::Quick), awkward_messages());
    let (wire, _) = stream_of(&config, &messages);
    let (mut decompressor, mut out) = (MessageDecompressor::new(&config), Vec::new());
    let (mut expected, mut kept, mut before) = (messages.iter(), 0, Vec::new());
    for mut piece in wire.chunks(999) {
        while decompressor.decompress_into(&mut piece, &mut out).unwrap() {
            assert!(out[kept..] == expected.next().unwrap()[..] && out[..kept] == before[..]);
            out.truncate(if kept == 0 { 3 } else { 0 });
            (kept, before) = (out.len(), out.clone());
        }
    }
    assert_eq!((expected.next(), decompressor.finish()), (None, Ok(())));
}

#[test]
fn an_algorithm_that_a_build_lacks_is_named_if_it_is_known() {
    let [known, unknown] = [13, 31].map(|id| Error::UnknownAlgorithm { id });
    assert_eq!((known.missing_algorithm(), unknown.missing_algorithm()), (Some("zstd"), None));
    assert!(known.to_string().contains("`zstd`") && unknown.to_string().contains("upgrade"));
}
