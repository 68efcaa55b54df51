//! Limits, settings and memory.

use bytes::BytesMut;
use tightwire::{
    Algorithm, Config, Error, Limit,
    codec::Codec,
    wire::{
        ByteCompressor, ByteDecompressor, MessageCompressor, MessageDecompressor, Packer, Unpacker,
    },
};
use tokio_util::codec::{Decoder, Encoder};

use crate::{heap, support::*};

fn exceeds<T>(result: &Result<T, Error>, kind: Limit, allowed: usize) -> bool {
    matches!(*result, Err(Error::LimitExceeded { limit, size, max }) if limit == kind && max == allowed as u64 && size > max)
}

#[test]
fn exactly_the_limit_passes_and_one_byte_more_fails() {
    for config in configs() {
        for message in [text(100), noise(100), text(70_000)] {
            let (len, mut envelope) = (message.len(), Vec::new());
            Packer::new(&config).pack(&message, &mut envelope).unwrap();
            let (wire, _) = stream_of(&config, &[message]);
            let read = |max| read_messages(&config.clone().max_message(max), &wire, 999).1;
            let unpack = |max| {
                Unpacker::new(config.clone().max_message(max)).unpack(&envelope, &mut Vec::new())
            };
            assert_eq!((read(len), unpack(len)), (Ok(()), Ok(())), "{config:?}");
            assert!(
                exceeds(&read(len - 1), Limit::Message, len - 1),
                "{config:?}: {:?}",
                read(len - 1)
            );
            assert!(exceeds(&unpack(len - 1), Limit::Message, len - 1), "{config:?}");
        }
    }
}

#[test]
fn the_total_limit_counts_across_streams_and_members() {
    let members = [Algorithm::Gzip, Algorithm::Zstd].map(|algorithm| to_raw(algorithm, &text(500)));
    for one in members.into_iter().chain([stream_of(&Config::default(), &[text(500)]).0]) {
        let read = |max| {
            read_bytes(
                ByteDecompressor::detect(Config::default().max_total(max)),
                &one.repeat(2),
                50,
            )
            .1
        };
        assert_eq!(read(1000), Ok(()));
        assert!(exceeds(&read(999), Limit::Total, 999));
    }
    let (wire, _) = stream_of(&Config::default(), &[text(500), text(500)]);
    assert!(exceeds(
        &read_messages(&Config::default().max_total(999), &wire, 50).1,
        Limit::Total,
        999
    ));
}

#[test]
fn an_oversized_message_is_refused_and_the_stream_goes_on() {
    let (mut compressor, mut wire) =
        (MessageCompressor::new(Config::default().max_message(10)), Vec::new());
    assert!(exceeds(&compressor.compress(&[0; 11], &mut wire), Limit::Message, 10));
    compressor.compress(&[0; 10], &mut wire).unwrap();
    assert_eq!(read_messages(&Config::default(), &wire, 1).0, [[0; 10]]);
}

#[test]
fn huge_declared_sizes_fail_before_any_allocation() {
    let greedy = stream_of(&Config::new(Algorithm::Sr).memory(128 * MIB).unwrap(), &[]).0;
    let header = &stream_of(&Config::default(), &[]).0[..9];
    let four_gib = |first: u8| [header, &[first, 0xff, 0xff, 0xff, 0xff, 0x0f]].concat();
    let zstd_gib_window = [0x28, 0xb5, 0x2f, 0xfd, 0x00, 0xa0];
    let ((), usage) = heap::measure(|| {
        let read = |wire: &[u8]| read_messages(&Config::default(), wire, 1).1;
        assert!(exceeds(&read(&greedy), Limit::Memory, 64 * MIB));
        assert!(exceeds(&read(&four_gib(0xf6)), Limit::Message, 16 * MIB));
        assert!(matches!(read(&four_gib(0xf2)), Err(Error::Corrupt { .. })));
        assert!(exceeds(&from_raw(Algorithm::Zstd, &zstd_gib_window), Limit::Memory, 64 * MIB));
        assert!(exceeds(
            &from_raw(Config::new(Algorithm::Brotli).max_memory(MIB), &[0x0f]),
            Limit::Memory,
            MIB
        ));
        assert!(exceeds(
            &read_bytes(ByteDecompressor::detect(Config::default()), b"SRZ4U", 1).1,
            Limit::Memory,
            64 * MIB
        ));
    });
    assert!(usage.peak < 16 << 10, "{usage:?}");
}

#[test]
fn a_bomb_is_taken_apart_in_bounded_steps() {
    let zeros = vec![0; 32 * MIB];
    for config in configs() {
        let raw = ByteCompressor::raw(&config)
            .ok()
            .filter(|_| !config.algorithm().name().starts_with("skrot"));
        let raw = raw
            .map(|writer| (write_bytes(writer, &zeros), ByteDecompressor::raw(&config).unwrap()));
        let ours =
            (write_bytes(ByteCompressor::new(&config), &zeros), ByteDecompressor::new(&config));
        for (wire, mut decompressor) in raw.into_iter().chain([ours]) {
            let (mut input, mut out) = (&wire[..], Vec::new());
            while decompressor.decompress(&mut input, &mut out).unwrap()
                || decompressor.finish(&mut out).unwrap()
            {
                assert!(out.len() <= 2 * MIB, "{config:?}");
                out.clear();
            }
            assert_eq!(decompressor.stats().plain_bytes, zeros.len() as u64);
        }
    }
}

#[test]
fn a_bomb_in_one_message_stops_at_the_limit() {
    let zeros = vec![0; 8 * MIB];
    for config in configs() {
        let (mut envelope, (wire, _)) =
            (Vec::new(), stream_of(&config, std::slice::from_ref(&zeros)));
        Packer::new(&config).pack(&zeros, &mut envelope).unwrap();
        let reader = config.max_message(10_000);
        let (results, usage) = heap::measure(|| {
            [
                read_messages(&reader, &wire, usize::MAX).1,
                Unpacker::new(&reader).unpack(&envelope, &mut Vec::new()),
            ]
        });
        assert!(
            results.iter().all(|result| exceeds(result, Limit::Message, 10_000)),
            "{reader:?} {results:?}"
        );
        assert!(usage.peak < 6 * MIB as isize, "{reader:?} {usage:?}");
    }
}

#[test]
fn a_connection_that_has_sent_nothing_holds_no_tables() {
    for config in configs() {
        let (_codec, usage) = warmed_up(|| heap::measure(|| Codec::new(&config)));
        assert!(usage.held < 256, "{config:?} {usage:?}");
    }
}

#[test]
fn buffers_shrink_after_a_16_mib_message() {
    let large = bytes::Bytes::from(text(MIB).repeat(16));
    // Brotli's window fills as it is used, which is state and not a buffer.
    for config in Algorithm::ALL
        .iter()
        .map(|&algorithm| Config::new(algorithm))
        .map(|config| config.clone().memory(256 << 10).unwrap_or(config))
    {
        let (mut codec, mut buffer) = (Codec::new(&config), BytesMut::new());
        let mut exchange = |message: bytes::Bytes| {
            codec.encode(message.clone(), &mut buffer).unwrap();
            assert!(codec.decode(&mut buffer).unwrap().unwrap() == message);
        };
        exchange(large.slice(..100));
        let ((), usage) = heap::measure(|| {
            [large.clone(), large.slice(..100)].into_iter().for_each(&mut exchange)
        });
        assert!(usage.held < 2 * MIB as isize, "{config:?} {usage:?}");
    }
}

#[test]
fn a_streams_state_fits_its_setting_and_never_grows() {
    let primed = Config::default().model(model()).unwrap();
    // The model keeps a primed state for all its streams to copy.
    stream_of(&primed, &events(1, 1));
    let small = Config::default().memory(128 << 10).unwrap();
    for (config, size) in [
        (Config::default(), MIB),
        (primed, MIB),
        (small, 128 << 10),
        (Algorithm::Sr.into(), MIB),
        (Algorithm::Splay.into(), 3 << 10),
    ] {
        let (messages, mut wire) = (events(2, 30_000), Vec::with_capacity(4 * MIB));
        let (mut compressor, mut decompressor) =
            (MessageCompressor::new(&config), MessageDecompressor::new(&config));
        let ((), sending) = heap::measure(|| {
            messages.iter().for_each(|message| compressor.compress(message, &mut wire).unwrap())
        });
        let mut unread = &wire[..];
        let ((), receiving) =
            heap::measure(|| while decompressor.decompress(&mut unread).unwrap().is_some() {});
        assert!(
            sending.peak.max(receiving.peak) <= size as isize,
            "{config:?} {sending:?} {receiving:?}"
        );
    }
}

#[test]
fn bad_settings_are_errors() {
    for &algorithm in Algorithm::ALL {
        for result in [i32::MIN, 23, i32::MAX].map(|level| Config::new(algorithm).level(level)) {
            assert!(
                matches!(result, Err(Error::OutOfRange { .. } | Error::Unsupported { .. })),
                "{algorithm}"
            );
        }
        assert!(
            [0, 1, usize::MAX].iter().all(|&bytes| Config::new(algorithm).memory(bytes).is_err())
        );
        assert_eq!(algorithm.name().parse(), Ok(algorithm));
    }
    let error = Config::new(Algorithm::Brotli).level(12).unwrap_err();
    assert_eq!(error.to_string(), "br takes a level from 0 to 11, not 12");
    assert!(Config::new(Algorithm::Sr).model(model()).is_err());
    assert!(matches!("lzw".parse::<Algorithm>(), Err(Error::UnknownName { .. })));
}

#[test]
fn every_accepted_setting_works() {
    let messages = [text(3000), text(10), noise(50)];
    for &algorithm in Algorithm::ALL {
        let levels = (0..=22).filter_map(|level| Config::new(algorithm).level(level).ok());
        let sizes = (0..=24).filter_map(|log| Config::new(algorithm).memory(1 << log).ok());
        for config in levels.chain(sizes) {
            let (wire, _) = stream_of(&config, &messages);
            assert_eq!(
                read_messages(&Config::default(), &wire, 100),
                (messages.to_vec(), Ok(())),
                "{config:?}"
            );
        }
    }
}
