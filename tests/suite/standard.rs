//! The standard codings in their own formats.

use std::io::{Read, Write};

use tightwire::{
    Algorithm, Config, Error,
    wire::{ByteCompressor, ByteDecompressor},
};

use crate::support::*;

fn read(algorithm: Algorithm, wire: &[u8], piece_len: usize) -> (Vec<u8>, Result<(), Error>) {
    read_bytes(ByteDecompressor::raw(algorithm).unwrap(), wire, piece_len)
}

#[test]
fn members_in_a_row_decode_as_they_arrive() {
    for algorithm in [Algorithm::Gzip, Algorithm::Zstd] {
        let (mut decompressor, mut out) = (ByteDecompressor::raw(algorithm).unwrap(), Vec::new());
        for part in [text(100), vec![], noise(3000)] {
            let mut member = &to_raw(algorithm, &part)[..];
            while decompressor.decompress(&mut member, &mut out).unwrap() {}
            assert_eq!(std::mem::take(&mut out), part);
        }
        assert_eq!(decompressor.finish(&mut out), Ok(false));
    }
}

#[test]
fn junk_after_a_member_fails_at_once_and_after_the_good_data() {
    for algorithm in STANDARD {
        let mut wire = &[&to_raw(algorithm, &text(500))[..], b"xy"].concat()[..];
        let (mut decompressor, mut out) = (ByteDecompressor::raw(algorithm).unwrap(), Vec::new());
        let error = (0..100).find_map(|_| decompressor.decompress(&mut wire, &mut out).err());
        assert!(
            matches!(error, Some(Error::UnknownFormat { found: b'x', .. })),
            "{algorithm}: {error:?}"
        );
        assert_eq!(out, text(500));
        assert_eq!(decompressor.finish(&mut out).err(), error);
    }
}

#[test]
fn a_good_member_and_a_corrupt_one_give_the_data_then_an_error() {
    for algorithm in [Algorithm::Gzip, Algorithm::Zstd] {
        let mut wire = to_raw(algorithm, &text(500)).repeat(2);
        *wire.last_mut().unwrap() ^= 1;
        let (plain, ending) = read(algorithm, &wire, usize::MAX);
        assert!(plain.starts_with(&text(500)) && matches!(ending, Err(Error::Corrupt { .. })));
    }
}

#[test]
fn every_proper_prefix_is_a_truncation() {
    for algorithm in STANDARD {
        let wire = to_raw(algorithm, &text(300));
        for cut in 0..wire.len() {
            assert_eq!(
                read(algorithm, &wire[..cut], 7).1,
                Err(Error::Truncated),
                "{algorithm} at {cut}"
            );
        }
    }
}

#[test]
fn a_flush_makes_everything_so_far_readable() {
    for algorithm in STANDARD {
        let (mut compressor, mut decompressor) =
            (ByteCompressor::raw(algorithm).unwrap(), ByteDecompressor::raw(algorithm).unwrap());
        for message in awkward_messages() {
            let (mut wire, mut out) = (Vec::new(), Vec::new());
            compressor
                .compress(&message, &mut wire)
                .and_then(|()| compressor.flush(&mut wire))
                .unwrap();
            let mut unread = &wire[..];
            while decompressor.decompress(&mut unread, &mut out).unwrap() {}
            assert!(out == message, "{algorithm}");
        }
    }
}

#[test]
fn gzip_headers_with_every_option_decode_a_byte_at_a_time() {
    let plain = to_raw(Algorithm::Gzip, &text(200));
    let mut header =
        [&[0x1f, 0x8b, 8, 0b1_1110, 0, 0, 0, 0, 0, 3][..], b"\x03\x00abc", b"name\0", b"comment\0"]
            .concat();
    let mut crc = flate2::Crc::new();
    crc.update(&header);
    header.extend_from_slice(&crc.sum().to_le_bytes()[..2]);
    assert_eq!(
        read(Algorithm::Gzip, &[&header[..], &plain[10..]].concat(), 1),
        (text(200), Ok(()))
    );
}

#[test]
fn deflate_is_written_wrapped_and_read_either_way() {
    for plain in [vec![], text(200), vec![0; 300_000]] {
        let (wrapped, mut theirs) = (to_raw(Algorithm::Deflate, &plain), Vec::new());
        flate2::read::ZlibDecoder::new(&wrapped[..]).read_to_end(&mut theirs).unwrap();
        assert_eq!(theirs, plain);

        let mut bare =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::default());
        bare.write_all(&plain).unwrap();
        for wire in [wrapped, bare.finish().unwrap()] {
            for piece_len in [1, usize::MAX] {
                assert!(read(Algorithm::Deflate, &wire, piece_len) == (plain.clone(), Ok(())));
            }
        }
    }
}

#[test]
fn zstd_skips_skippable_frames_and_never_declares_more_than_8_mib() {
    let skippable = b"\x5e\x2a\x4d\x18\x02\x00\x00\x00ab";
    let strict = Config::new(Algorithm::Zstd).max_memory(8 * MIB);
    for level in [1, 19, 22] {
        let wire = to_raw(Config::new(Algorithm::Zstd).level(level).unwrap(), &text(100_000));
        assert_eq!(
            from_raw(&strict, &[skippable, &wire[..], skippable].concat()),
            Ok(text(100_000))
        );
    }
    assert!(strict.memory(16 * MIB).is_err());
}

#[test]
fn zeros_after_a_gzip_member_are_padding_but_nothing_else_is() {
    let member = to_raw(Algorithm::Gzip, b"data");
    let read = |parts: &[&[u8]], piece_len| {
        read_bytes(ByteDecompressor::raw(Algorithm::Gzip).unwrap(), &parts.concat(), piece_len)
    };
    for (zeros, piece_len) in [(1, 1), (511, 7), (100_000, usize::MAX)] {
        let zeros = &vec![0; zeros][..];
        assert_eq!(read(&[&member, zeros], piece_len), (b"data".into(), Ok(())));
        assert_eq!(read(&[&member, zeros, &member], piece_len), (b"datadata".into(), Ok(())));
        for junk in [&[&member, zeros, b"x"][..], &[zeros, &member]] {
            assert!(matches!(read(junk, piece_len).1, Err(Error::UnknownFormat { .. })));
        }
    }
}
