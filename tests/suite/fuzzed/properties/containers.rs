//! The stream and the envelope, from their first byte.

use std::{num::NonZeroUsize, sync::LazyLock};

use tightwire::{
    Algorithm, Config, Error, Limit,
    wire::{ByteDecompressor, Description, Packer, Unpacker},
};

use super::*;
use crate::hostile::attacks;

pub static READER: LazyLock<Config> = LazyLock::new(|| {
    let limited = Config::default().max_message(LIMIT).max_total(LIMIT as u64);
    let models = skrot_models().into_iter().chain([model()]);
    models.fold(limited.max_memory(32 * MIB), Config::accept_model)
});

/// Makes the header's check right, so that it does not hide the fields before it.
pub fn mend_header(wire: &mut [u8]) {
    let len = if wire.get(6).is_some_and(|flags| flags & 2 != 0) { 13 } else { 7 };
    if let Some((fields @ [0xf7, ..], [low, high, ..])) = wire.split_at_mut_checked(len) {
        [*low, *high] = (crc32c::crc32c(fields) as u16).to_le_bytes();
    }
}

/// How the input is cut up, and how many threads read it, never changes what comes out.
pub fn check_stream(input: &[u8]) {
    let Some((&piece_len, wire)) = input.split_first() else { return };
    let (piece_len, mut wire) = (usize::from(piece_len) + 1, wire.to_vec());
    mend_header(&mut wire);

    let (messages, ending) = read_messages(&READER, &wire, usize::MAX);
    assert!(messages.concat().len() <= LIMIT);
    assert_eq!(read_messages(&READER, &wire, piece_len), (messages.clone(), ending.clone()));

    let threads = NonZeroUsize::new(1 + piece_len % 2).unwrap();
    let (bytes, byte_ending) =
        read_bytes(ByteDecompressor::detect_parallel(&*READER, threads), &wire, piece_len);
    assert!(bytes.len() <= LIMIT && bytes.starts_with(&messages.concat()));
    if ending.is_ok() {
        assert_eq!((byte_ending, bytes), (Ok(()), messages.concat()));
        assert!(!Description::of(&wire).unwrap().raw);
    }

    let mut streams = pieces(&wire);
    streams.iter_mut().for_each(|stream| mend_header(stream));
    let wire = repeated(&streams.concat());
    let _ = LIMITS.read_messages(&READER, &wire, piece_len);
    let _ = LIMITS.read_bytes(ByteDecompressor::detect(LIMITS.on(&READER)), &wire);
}

pub fn stream_seeds() -> Vec<Vec<u8>> {
    let configs = CONFIGS.iter().flat_map(|config| [config.clone(), config.clone().checks(false)]);
    let ours = configs.map(|config| stream_of(&config, &sample()).0.repeat(2));
    let theirs = [Algorithm::Gzip, Algorithm::Zstd].map(|algorithm| to_raw(algorithm, &text(200)));
    let tiny = attacks().into_iter().map(|attack| attack.body(1));
    ours.chain(theirs).chain(tiny).map(|wire| [&[7], &wire[..]].concat()).collect()
}

/// What an unpacker has seen never changes what it makes of the next envelope. An envelope's check
/// is tested after decoding, so it hides nothing.
pub fn check_envelope(input: &[u8]) {
    let open = |unpacker: &mut Unpacker, envelope: &[u8]| {
        let mut out = b"kept".to_vec();
        let result = unpacker.unpack(envelope, &mut out);
        assert!(out.starts_with(b"kept") && out.len() - 4 <= LIMIT * usize::from(result.is_ok()));
        assert!(!matches!(result, Err(Error::LimitExceeded { limit: Limit::Total, .. })));
        result.map(|()| out)
    };
    let mut veteran = Unpacker::new(&*READER);
    for envelope in pieces(input).iter().take(8) {
        assert_eq!(open(&mut veteran, envelope), open(&mut Unpacker::new(&*READER), envelope));
    }
    LIMITS.open_envelopes(&READER, &pieces(input).into_iter().take(8).collect::<Vec<_>>());
}

pub fn envelopes() -> Vec<Vec<u8>> {
    let pack_all =
        |config| sample().iter().map(|message| pack(config, message)).collect::<Vec<_>>();
    CONFIGS.iter().map(|config| pack_all(config).join(SEPARATOR)).collect()
}

pub fn pack(config: &Config, message: &[u8]) -> Vec<u8> {
    let mut envelope = Vec::new();
    Packer::new(config).pack(message, &mut envelope).unwrap();
    envelope
}
