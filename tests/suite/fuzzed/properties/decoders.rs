//! Each algorithm's decoder, with no container's check or length in the way.
//!
//! An input is a byte that picks the configuration, a byte that picks the route, and then codes.

use tightwire::{
    Algorithm, Config,
    wire::{ByteCompressor, ByteDecompressor, Unpacker},
};

use super::{containers::pack, *};

const FRAMES: u8 = 0;
const ENVELOPE: u8 = 1;
const RAW: u8 = 2;

fn chosen(prefixes: &[&str]) -> Vec<Config> {
    let is_chosen = |name: &str| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let configs = CONFIGS.iter().filter(|config| is_chosen(config.algorithm().name()));
    configs.map(|config| config.clone().checks(false).max_total(LIMIT as u64)).collect()
}

/// The header of a stream with no checks.
fn header(config: &Config) -> Vec<u8> {
    let (mut wire, _) = stream_of(config, &[]);
    wire.pop();
    wire
}

/// What comes before the code in an envelope.
fn envelope_head(config: &Config) -> Vec<u8> {
    let envelope = pack(config, &[b'a'; 300]);
    envelope[..if envelope[0] >= 0xa0 { 6 } else { 5 }].to_vec()
}

pub fn check(prefixes: &[&str], input: &[u8]) {
    let [pick, route, codes @ ..] = input else { return };
    let configs = chosen(prefixes);
    let config = &configs[usize::from(*pick) % configs.len()];
    match route % 3 {
        FRAMES => check_frames(config, codes),
        ENVELOPE => {
            let (envelope, mut out) = ([&envelope_head(config), codes].concat(), Vec::new());
            let result = Unpacker::new(config).unpack(&envelope, &mut out);
            assert!(out.len() <= LIMIT * usize::from(result.is_ok()));
            LIMITS.open_envelopes(config, &[envelope]);
        }
        _ => check_raw(config, codes, usize::from(route / 3) + 1),
    }
}

/// A piece that starts with `s` is a stored frame, which the decoder learns from.
fn check_frames(config: &Config, codes: &[u8]) {
    let mut wire = header(config);
    for code in pieces(codes) {
        let len = code.len();
        wire.push(if code.starts_with(b"s") { 0xf4 } else { 0xf0 });
        wire.extend([len as u8 | 0x80, (len >> 7) as u8 | 0x80, (len >> 14) as u8]);
        wire.extend(code);
    }
    assert!(read_messages(config, &wire, usize::MAX).0.concat().len() <= LIMIT);

    let (head, frames) = wire.split_at(header(config).len());
    for wire in [[head, &repeated(frames)].concat(), repeated(&[head, frames, &[0xff]].concat())] {
        let _ = LIMITS.read_messages(config, &wire, usize::MAX);
    }
}

fn check_raw(config: &Config, code: &[u8], piece_len: usize) {
    let read = |piece_len| {
        let (bytes, ending) = read_bytes(ByteDecompressor::raw(config).ok()?, code, piece_len);
        assert!(bytes.len() <= LIMIT);
        ending.ok().map(|()| bytes)
    };
    assert_eq!(read(piece_len), read(usize::MAX));
    if let Ok(reader) = ByteDecompressor::raw(config.clone().max_memory(LIMITS.memory))
        .or_else(|_| ByteDecompressor::raw(config))
    {
        let _ = LIMITS.read_bytes(reader, &repeated(code));
    }
}

fn payload(frame: &[u8]) -> &[u8] {
    let length_len = frame[1..].iter().take_while(|&&byte| byte >= 0x80).count() + 1;
    &frame[1 + if frame[0] >= 0xf0 { length_len } else { 0 }..]
}

pub fn seeds(prefixes: &[&str]) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (pick, config) in (0..).zip(chosen(prefixes)) {
        let mut add = |route, codes: &[u8]| seeds.push([&[pick, route], codes].concat());
        let usual = [sample(), vec![vec![b'a'; 40]], vec![text(40_000)], vec![vec![0; 40_000]]];
        let binary = binary_samples().filter(|_| config.algorithm() == Algorithm::Shape);
        for messages in usual.into_iter().chain(binary) {
            let (wire, ends) = stream_of(&config, &messages);
            let starts = [header(&config).len()].into_iter().chain(ends.clone());
            let codes = starts.zip(ends).map(|(start, end)| payload(&wire[start..end]));
            add(FRAMES, &codes.collect::<Vec<_>>().join(SEPARATOR));
            add(ENVELOPE, &pack(&config, &messages[0])[envelope_head(&config).len()..]);
        }
        if let Ok(compressor) = ByteCompressor::raw(&config) {
            add(RAW, &write_bytes(compressor, &text(400)));
        }
    }
    seeds
}
