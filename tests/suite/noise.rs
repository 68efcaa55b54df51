//! Our own codecs store noise without trying it, and never take for noise what would shrink.

use tightwire::{
    Algorithm, Config,
    wire::{ByteCompressor, ByteDecompressor, Packer, Unpacker},
};

use crate::support::*;

const CODECS: [Algorithm; 3] = [Algorithm::Predict, Algorithm::Quick, Algorithm::Shape];
/// What the history of a stream holds at the default size.
const HISTORY_LEN: usize = 256 << 10;

/// Unlike [`noise`], it differs with `seed`, and has no short period in its low bits.
fn random(seed: usize, len: usize) -> Vec<u8> {
    let mut next = numbers((seed as u64) << 32 | len as u64);
    (0..len).map(|_| (next() >> 23) as u8).collect()
}

/// The bytes that each message takes on one stream, which must read back.
fn sizes_on_a_stream(config: impl Into<Config>, messages: &[Vec<u8>]) -> Vec<usize> {
    let config = config.into();
    let (wire, ends) = stream_of(&config, messages);
    let (read, ending) = read_messages(&config, &wire, usize::MAX);
    assert!(ending.is_ok() && read == messages);
    ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end))).collect()
}

/// The bytes of an envelope, which must read back.
fn size_alone(algorithm: Algorithm, message: &[u8]) -> usize {
    let (mut envelope, mut read) = (Vec::new(), Vec::new());
    Packer::new(algorithm).pack(message, &mut envelope).unwrap();
    Unpacker::new(algorithm).unpack(&envelope, &mut read).unwrap();
    assert!(read == message);
    envelope.len()
}

/// Asserts that `message` takes at most `percent` of its length, alone and on a stream.
fn assert_shrinks(message: &[u8], percent: usize, case: &str) {
    for algorithm in CODECS {
        let sizes =
            [size_alone(algorithm, message), sizes_on_a_stream(algorithm, &[message.to_vec()])[0]];
        let max = message.len() * percent / 100;
        assert!(sizes.iter().all(|&size| size <= max), "{algorithm}, {case}: {sizes:?} over {max}");
    }
}

/// Asserts that the last of several rounds of messages takes at most a tenth of its length.
fn assert_learns(config: &Config, rounds: &[Vec<Vec<u8>>], case: &str) {
    let (sizes, last) = (sizes_on_a_stream(config, &rounds.concat()), rounds.last().unwrap());
    let size: usize = sizes[sizes.len() - last.len()..].iter().sum();
    assert!(size <= last.concat().len() / 10, "{}, {case}: {size}", config.algorithm());
}

#[test]
fn padded_records_shrink_whatever_their_size_and_count() {
    for len in [128, 256, 500, 512, 1024, 4096] {
        for count in [8, 16, 63, 64, 65, 128, 256] {
            let record = |seed| [random(seed, len.max(512) / 8), vec![0; len]].concat();
            let block: Vec<_> = (0..count).flat_map(|seed| record(seed)[..len].to_vec()).collect();
            assert_shrinks(&block, 75, &format!("{count} records of {len}"));
        }
    }
}

#[test]
fn a_random_stretch_that_repeats_within_a_block_shrinks() {
    for period in [100, 600, 1024, 2000, 4096, 5000, 16_384, 30_000] {
        for copies in [2, 5] {
            let block = [random(0, 37), random(1, period).repeat(copies.max(1100 / period))];
            assert_shrinks(&block.concat(), 85, &format!("{copies} times {period}"));
        }
    }
}

#[test]
fn an_envelope_shrinks_at_the_longest_periods_that_its_codec_reaches() {
    use Algorithm::{Predict, Quick};
    for (algorithm, period) in [(Predict, 200_000), (Quick, 200_000), (Quick, 2 * MIB)] {
        let size = size_alone(algorithm, &random(2, period).repeat(2));
        assert!(size < period * 3 / 2, "{algorithm} {period}: {size}");
    }
}

#[test]
fn noise_with_a_part_that_compresses_shrinks() {
    for len in [1024, 5000, 65_536] {
        for part in [vec![0; len / 8], text(len / 5), random(3, len / 16).repeat(4)] {
            for start in [0, len / 3, len - part.len()] {
                let mut block = random(start, len);
                block[start..][..part.len()].copy_from_slice(&part);
                assert_shrinks(&block, 99, &format!("{} at {start} of {len}", part.len()));
            }
        }
    }
}

#[test]
fn a_random_message_that_is_sent_again_shrinks_from_its_third_copy() {
    let lens = [1024, 1025, 4096, 8192, 8193, 20_000, 65_536, 70_000, HISTORY_LEN - 4096];
    for (algorithm, len) in CODECS.into_iter().flat_map(|codec| lens.map(|len| (codec, len))) {
        let round = vec![random(4, len)];
        assert_learns(&algorithm.into(), &vec![round; 3], &format!("{len}"));
    }
}

#[test]
fn it_shrinks_behind_a_header_that_changes() {
    for algorithm in CODECS {
        for (seed, len) in [1024, 3000, 8180, 40_000, 150_000].into_iter().enumerate() {
            let header = |count: usize| format!("{}:", 7usize.pow(count as u32 * 2)).into_bytes();
            let round = |count| vec![[header(count), random(seed, len)].concat()];
            assert_learns(&algorithm.into(), &Vec::from_iter((0..6).map(round)), &format!("{len}"));
        }
    }
}

/// Blocks over 8 KiB are searched more sparsely than shorter ones.
#[test]
fn it_is_recognised_when_it_grows_a_little() {
    for seed in 0..40 {
        let message = random(seed, 8193);
        let rounds = [1, 0, 1].map(|skipped| vec![message[skipped..].to_vec()]);
        assert_learns(&Algorithm::Quick.into(), &rounds, &format!("seed {seed}"));
    }
}

#[test]
fn random_messages_in_rotation_shrink() {
    for algorithm in CODECS {
        for (count, len) in
            [(2, 1024), (7, 1500), (100, 1024), (240, 1024), (20, 9000), (3, 70_000)]
        {
            let round = Vec::from_iter((0..count).map(|seed| random(seed, len)));
            assert_learns(&algorithm.into(), &vec![round; 8], &format!("{count} of {len}"));
        }
    }
}

#[test]
fn a_message_is_recognised_among_others_and_after_it_has_left_the_history() {
    for algorithm in CODECS {
        let again = vec![random(0, 2000)];
        let others =
            |round: usize| (1..30).map(|seed| random(100 * round + seed, 20_000)).collect();
        let mut rounds = vec![again.clone(), again.clone(), vec![text(2 * HISTORY_LEN)]];
        rounds.extend((0..3).flat_map(|round| [others(round), events(1, 50), again.clone()]));
        assert_learns(&algorithm.into(), &rounds, "among others");
    }
}

#[test]
fn other_sizes_of_history_and_models_find_it_too() {
    for algorithm in CODECS {
        let sized = |memory| Config::new(algorithm).memory(memory).unwrap();
        let primed = Config::new(algorithm).model(model()).unwrap();
        for (config, len) in [(sized(16 << 10), 3500), (sized(16 * MIB), 3 * MIB), (primed, 5000)] {
            assert_learns(&config, &vec![vec![random(5, len)]; 3], &format!("{len}"));
        }
    }
}

#[test]
fn a_byte_stream_shrinks_at_a_period_longer_than_its_blocks() {
    for algorithm in CODECS {
        for period in [70_001, 100_000, 200_000] {
            let plain = random(6, period).repeat(12);
            let wire = write_bytes(ByteCompressor::new(algorithm), &plain);
            assert!(wire.len() < plain.len() / 3, "{algorithm} {period}: {}", wire.len());
            let read = read_bytes(ByteDecompressor::new(algorithm), &wire, usize::MAX);
            assert!(read == (plain, Ok(())));
        }
    }
}

/// If the codec had been given any noise, the text after it would be coded otherwise.
#[test]
fn fresh_noise_never_reaches_the_codec() {
    let lens = [1024, 1400, 4096, 16_384, 65_536];
    let noise = Vec::from_iter((0..1000).map(|seed| random(seed, lens[seed % lens.len()])));
    for algorithm in CODECS {
        let (before, after) = (events(1, 50), events(2, 50));
        let with = sizes_on_a_stream(algorithm, &[&before[..], &noise, &after].concat());
        let without = sizes_on_a_stream(algorithm, &[before, after].concat());
        assert_eq!(with[50 + noise.len()..], without[50..], "{algorithm}");
    }
}
