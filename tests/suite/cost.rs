//! What a stranger's bytes can cost, with no transport and on connections.

use std::sync::atomic::Ordering;

use futures_util::TryStreamExt;
use tightwire::{
    Algorithm, Config, Error, Limit, Model,
    codec::Codec,
    io::Reader,
    wire::{ByteDecompressor, MessageDecompressor, Packer, Unpacker},
};
use tokio::io::AsyncWriteExt;
use tokio_util::codec::FramedRead;

use crate::{heap, hostile::*, rule::Limits, support::*};

const LIMITS: Limits = Limits { memory: 16 * MIB, output: 16 * MIB };

fn work_of(task: impl FnOnce()) -> usize {
    tightwire::__measure_work(task).1
}

#[test]
fn every_attack_keeps_to_the_rule_and_only_those_that_no_writer_makes_are_refused() {
    for attack in attacks() {
        let (config, wire) = (Config::new(attack.algorithm), attack.body(100_000));
        let limits = Limits { output: MIB, ..LIMITS };
        let reader = if attack.raw {
            ByteDecompressor::raw(limits.on(&config)).unwrap()
        } else {
            ByteDecompressor::new(limits.on(&config))
        };
        let result = limits.read_bytes(reader, &wire);
        match attack.name.rsplit(": ").next() {
            Some("copies of nothing") => assert!(matches!(result, Err(Error::Corrupt { .. }))),
            Some("sizes in turn") => {
                assert!(matches!(result, Err(Error::LimitExceeded { limit: Limit::Setup, .. })))
            }
            _ => assert!(result.is_ok(), "{}: {result:?}", attack.name),
        }
        // A pause after every byte lets the reader free its tables between streams.
        for piece_len in [1, usize::MAX].into_iter().filter(|_| !attack.raw) {
            assert_eq!(limits.read_messages(&config, &wire, piece_len).ok(), result.clone().ok());
        }
    }
}

#[test]
fn a_stream_reads_the_same_whatever_the_streams_before_it_left_behind() {
    let lens = [1, 40, 0, 300, 5, 3000, 2, 9000, 70_000, 1, 20, 3500, 3500, 60];
    let sized =
        |config: Config| [config.clone().memory(16 << 10).unwrap_or(config.clone()), config];
    for config in configs().into_iter().flat_map(sized) {
        let message = |(index, len)| if index % 3 == 2 { noise(len) } else { text(len + index) };
        let messages: Vec<_> = lens.into_iter().enumerate().map(message).collect();
        let wire: Vec<_> = messages.chunks(1).flat_map(|one| stream_of(&config, one).0).collect();
        assert!(read_messages(&config, &wire, usize::MAX) == (messages, Ok(())), "{config:?}");
    }
}

#[test]
fn a_file_of_very_many_short_streams_in_every_algorithm_reads() {
    let streams = configs().into_iter().map(|config| stream_of(&config, &[text(70)]).0);
    let wire = streams.collect::<Vec<_>>().concat().repeat(1000);
    let reader =
        skrot_models().into_iter().chain([model()]).fold(Config::default(), Config::accept_model);
    let limits = Limits { memory: 64 * MIB, ..LIMITS };
    assert_eq!(limits.read_messages(&reader, &wire, 4096), Ok(70_000 * configs().len()));
}

#[test]
fn streams_of_the_largest_tables_read_in_turn_with_ordinary_ones() {
    let trained = Model::train(events(8, 20_000)).unwrap();
    let primed = |algorithm| largest(algorithm).model(trained.clone()).unwrap();
    let learners = [Algorithm::Predict, Algorithm::Quick, Algorithm::Shape].map(primed);
    for large in learners.into_iter().chain([largest(Algorithm::Sr)]) {
        for len in [1, 64_000] {
            let configs = [large.clone(), Algorithm::Predict.into(), Algorithm::Zstd.into()];
            let wire = configs.map(|config| stream(&config, &text(len))).concat().repeat(20);
            let reader = LIMITS.on(&Config::default().accept_model(trained.clone()));
            let (messages, ending) = read_messages(&reader, &wire, 1500);
            assert_eq!((messages.len(), ending), (60, Ok(())), "{large:?}");
        }
    }
}

#[test]
fn cheap_output_buys_few_tables() {
    let zeros = |log: u32| stream(&Config::default().memory(1 << log).unwrap(), &[0; 48 << 10]);
    let result =
        LIMITS.read_messages(&Config::default(), &[24, 23].map(zeros).concat().repeat(99), 99);
    assert!(matches!(result, Err(Error::LimitExceeded { limit: Limit::Setup, .. })));
}

#[test]
fn nothing_that_a_stream_asked_for_outlives_it() {
    let trained = Model::train(events(7, 300)).unwrap();
    for algorithm in [Algorithm::Predict, Algorithm::Quick, Algorithm::Shape] {
        let writer = |log: u32| Config::new(algorithm).memory(1 << log)?.model(trained.clone());
        let wires: Vec<_> =
            (14..=24).map(|log| stream(&writer(log).unwrap(), &text(100))).collect();
        let reader = Config::default().accept_model(Model::from_bytes(trained.as_bytes()).unwrap());
        let ((), usage) = heap::measure(|| {
            wires.iter().for_each(|wire| assert_eq!(read_messages(&reader, wire, 99).1, Ok(())))
        });
        assert!(usage.held < 2 * MIB as isize, "{algorithm} {usage:?}");
    }

    for &algorithm in Algorithm::ALL {
        let wire = stream(&largest(algorithm), &text(MIB));
        let (mut decompressor, mut unread) = (MessageDecompressor::new(algorithm), &wire[..]);
        let ((), usage) =
            heap::measure(|| while decompressor.decompress(&mut unread).unwrap().is_some() {});
        assert!(decompressor.is_finished() && usage.held < 256 << 10, "{algorithm} {usage:?}");
    }
}

#[test]
fn nothing_that_an_envelope_asked_for_outlives_it() {
    for &algorithm in Algorithm::ALL {
        let (mut envelope, mut unpacker) = (Vec::new(), Unpacker::new(algorithm));
        Packer::new(largest(algorithm)).pack(&text(2 * MIB), &mut envelope).unwrap();
        for len in [envelope.len(), envelope.len() - 9] {
            let (result, usage) =
                heap::measure(|| unpacker.unpack(&envelope[..len], &mut Vec::new()));
            assert_eq!(result.is_ok(), len == envelope.len());
            assert!(usage.held < 3 * MIB as isize / 2, "{algorithm} {usage:?}");
        }
    }
}

#[test]
fn envelopes_that_take_turns_or_fail_set_nothing_up_again() {
    let mut envelopes = vec![[&[0x86, 0, 0, 0, 0], &rzip_copies_of_nothing(23)[..]].concat()];
    for config in configs() {
        let mut envelope = Vec::new();
        Packer::new(&config).pack(&[b'a'; 200], &mut envelope).unwrap();
        envelopes.extend([envelope[..envelope.len() - 1].to_vec(), envelope]);
    }
    // A zstd frame of one byte that declares a window of 2 MiB, against a model.
    let mut windowed = Vec::new();
    let zstd = Config::new(Algorithm::Zstd).model(model()).unwrap();
    Packer::new(zstd).pack(&[b'a'; 200], &mut windowed).unwrap();
    envelopes.push([&windowed[..6], &[0x00, 0x58, 0x09, 0, 0, b'a']].concat());
    // Predict's flags for its largest learner.
    envelopes.push(vec![0x81, 0, 0, 0, 0, 0xff, 0xff, 0xff]);
    // Quick's flag for a long message, and shape's.
    envelopes.push(vec![0x8f, 0, 0, 0, 0, 0xff, 0xff]);
    envelopes.push(vec![0x8e, 0, 0, 0, 0, 0xfe, 0x1c]);
    let reader =
        skrot_models().into_iter().chain([model()]).fold(Config::default(), Config::accept_model);
    let mut unpacker = Unpacker::new(reader);
    for (round, envelope) in (0..3).flat_map(|round| envelopes.iter().map(move |one| (round, one)))
    {
        let work = work_of(|| drop(unpacker.unpack(envelope, &mut Vec::new())));
        assert!(
            round < 2 || work < if envelope[0] == 0x86 { 20_000 } else { 5000 },
            "{work} for {envelope:x?}"
        );
    }
}

#[test]
fn a_window_is_no_larger_than_the_limit_can_use() {
    let limited = |algorithm, max| Config::new(algorithm).max_total(max as u64).max_message(max);
    let wire = to_raw(largest(Algorithm::Brotli), &vec![0; 16 * MIB]);
    let (result, usage) = heap::measure(|| from_raw(limited(Algorithm::Brotli, 1000), &wire));
    assert!(matches!(result, Err(Error::LimitExceeded { limit: Limit::Total, .. })));
    assert!(usage.peak < MIB as isize, "{usage:?}");

    let wire = write_bytes(tightwire::wire::ByteCompressor::new(Algorithm::Bwt), &vec![0; 2 * MIB]);
    let reader = ByteDecompressor::new(limited(Algorithm::Bwt, 1000));
    let ((_, result), usage) = heap::measure(|| read_bytes(reader, &wire, usize::MAX));
    assert!(matches!(result, Err(Error::LimitExceeded { limit: Limit::Total, max: 1000, .. })));
    assert!(usage.peak < 16 << 10, "{usage:?}");

    // The end repeats the start, as far back as the limit lets a match reach.
    for len in [1000, 131_072, 262_127, 262_128, 262_144, 524_288] {
        let plain = [noise(400), text(len - 800), noise(400)].concat();
        for algorithm in [Algorithm::Brotli, Algorithm::Zstd] {
            let wire = to_raw(largest(algorithm), &plain);
            assert!(
                from_raw(limited(algorithm, len), &wire) == Ok(plain.clone()),
                "{algorithm} {len}"
            );
            let over = from_raw(limited(algorithm, len - 1), &wire);
            assert!(matches!(over, Err(Error::LimitExceeded { .. })), "{algorithm} {len}");
        }
    }
}

#[test]
fn a_brotli_stream_cannot_end_in_a_block_that_it_only_declared() {
    let honest = stream(&largest(Algorithm::Brotli), b"a");
    // A window of 16 MiB, then the head of an uncompressed block as long.
    let wire = [&honest[..9], &[5, 0xcf, 0xff, 0xff, 0xff, b'a', 0xff]].concat().repeat(100);
    let result = LIMITS.read_messages(&Config::default(), &wire, usize::MAX);
    assert!(matches!(result, Err(Error::Corrupt { .. })), "{result:?}");
}

#[tokio::test]
async fn setting_up_makes_a_task_yield() {
    let turns = count_turns();
    let sized = |algorithm| stream(&Config::new(algorithm).memory(4 * MIB).unwrap(), b"a");
    let wire = [Algorithm::Predict, Algorithm::Sr].map(sized).concat();
    let mut reader = Reader::decompress(&wire[..], Config::default());
    assert_eq!(tokio::io::copy(&mut reader, &mut tokio::io::sink()).await.unwrap(), 2);
    assert!(turns.swap(0, Ordering::Relaxed) >= 2);

    let (mut near, far) = tokio::io::duplex(4096);
    near.write_all(&wire).await.and(near.shutdown().await).unwrap();
    let messages: Vec<_> = FramedRead::new(far, Codec::default()).try_collect().await.unwrap();
    assert!(messages == ["a", "a"] && turns.load(Ordering::Relaxed) >= 1);
}
