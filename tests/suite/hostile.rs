//! Small inputs that ask a reader for as much as they can, for the tests and the benchmark.

use tightwire::{
    Algorithm, Config,
    wire::{ByteCompressor, MessageCompressor, MessageDecompressor},
};

/// A body that is `head`, any number of `unit`, and `tail`.
pub struct Attack {
    pub name: String,
    pub algorithm: Algorithm,
    /// Whether it is in the algorithm's own format, and not in our container.
    pub raw: bool,
    head: Vec<u8>,
    unit: Vec<u8>,
    tail: Vec<u8>,
}

impl Attack {
    /// A body of about `len` bytes.
    pub fn body(&self, len: usize) -> Vec<u8> {
        [&self.head[..], &self.unit.repeat(len.div_ceil(self.unit.len())), &self.tail].concat()
    }

    pub fn parts(&self) -> [&[u8]; 3] {
        [&self.head, &self.unit, &self.tail]
    }

    /// Whether a reader ends it with an error, as it may only for what no writer makes.
    pub fn is_refused(&self) -> bool {
        ["copies of nothing", "sizes in turn"].iter().any(|name| self.name.ends_with(name))
    }

    /// Its `Content-Encoding`.
    pub fn coding(&self) -> String {
        format!("{}{}", if self.raw { "" } else { "tw-" }, self.algorithm)
    }
}

fn repeated(name: &str, algorithm: Algorithm, raw: bool, unit: Vec<u8>) -> Attack {
    let name = format!("{algorithm}: {name}");
    Attack { name, algorithm, raw, head: Vec::new(), unit, tail: Vec::new() }
}

/// One stream that is nothing but frames of `code`.
fn frames(name: &str, algorithm: Algorithm, code: &[u8]) -> Attack {
    let unit = [&[code.len() as u8], code].concat();
    Attack {
        head: header(algorithm, 0),
        tail: vec![0xff],
        ..repeated(name, algorithm, false, unit)
    }
}

/// The header of a stream with no checks.
fn header(algorithm: Algorithm, size_log: u8) -> Vec<u8> {
    let mut header = stream(&algorithm.into(), b"")[..7].to_vec();
    header[5] = size_log;
    header.extend((crc32c::crc32c(&header) as u16).to_le_bytes());
    header
}

/// A whole stream of one message, with no checks.
pub fn stream(config: &Config, message: &[u8]) -> Vec<u8> {
    let (mut compressor, mut wire) =
        (MessageCompressor::new(config.clone().checks(false)), Vec::new());
    compressor.compress(message, &mut wire).and(compressor.finish(&mut wire)).unwrap();
    wire
}

pub fn member(config: impl Into<Config>, plain: &[u8]) -> Vec<u8> {
    let (mut compressor, mut wire) = (ByteCompressor::raw(config).unwrap(), Vec::new());
    compressor.compress(plain, &mut wire).and(compressor.finish(&mut wire)).unwrap();
    wire
}

/// The largest tables or window that the HTTP layers and the tunnel allow by default.
pub fn largest(algorithm: Algorithm) -> Config {
    let sizes = [16 << 20, 8 << 20].into_iter();
    sizes
        .filter_map(|size| Config::new(algorithm).memory(size).ok())
        .next()
        .unwrap_or(algorithm.into())
}

/// An rzip code of "a" and then `2^depth` copies of length zero.
pub fn rzip_copies_of_nothing(depth: u8) -> Vec<u8> {
    let doublings = (b'A'..b'A' + depth).flat_map(|name| [name, name + 1, name + 1]);
    doublings.chain([b'A' + depth]).chain(*b"xyx~0y00~~aA").collect()
}

/// A code that picks the largest tables of a block coded alone, and ends there.
fn nothing_in(algorithm: Algorithm) -> Vec<u8> {
    let is_empty_message = |code: &[u8; 3]| {
        let wire = [&header(algorithm, 0)[..], &[3], code].concat();
        let message = MessageDecompressor::new(Config::default()).decompress(&mut &wire[..]);
        message.is_ok_and(|message| message.is_some_and(|message| message.is_empty()))
    };
    let range =
        if algorithm == Algorithm::Quick { 0xfe_1a00..0xfe_2000 } else { 0xff_fc00..1 << 24 };
    let mut codes = range.rev().map(u32::to_be_bytes).map(|[_, a, b, c]| [a, b, c]);
    codes.find(is_empty_message).unwrap().to_vec()
}

/// Four deflate blocks that each describe a code, and then end (RFC 1951, section 3.2.7).
fn deflate_tables_for_nothing() -> Vec<u8> {
    let code_lengths = (0..18).map(|place| (u32::from(place == 2 || place == 17), 3));
    let zeros_then_two_ones = [(1, 1), (127, 7), (1, 1), (107, 7), (0, 2)];
    let block = [(0b100, 3), (0, 10), (14, 4)].into_iter().chain(code_lengths);
    let block = block.chain(zeros_then_two_ones).chain([(0, 1)]);
    let bits = block.flat_map(|(value, len)| (0..len).map(move |bit| (value >> bit) as u8 & 1));
    let bits = bits.collect::<Vec<_>>().repeat(4);
    bits.chunks(8).map(|byte| byte.iter().rfold(0, |sum, bit| sum << 1 | bit)).collect()
}

pub fn attacks() -> Vec<Attack> {
    use Algorithm::{Deflate, Gzip, Predict, Quick, Rzip, Shape, Sr, Zstd};
    let mut attacks = Vec::new();
    for &algorithm in Algorithm::ALL {
        let unit = [&b"a"[..], &[b'a'; 100]].map(|message| stream(&largest(algorithm), message));
        attacks.push(repeated("tiny streams", algorithm, false, unit.concat()));
    }
    for algorithm in [Predict, Quick, Shape, Sr] {
        let sized = |log: u32| stream(&Config::new(algorithm).memory(1 << log).unwrap(), b"a");
        attacks.push(repeated("sizes in turn", algorithm, false, [24, 23].map(sized).concat()));
    }
    for algorithm in [Gzip, Zstd] {
        attacks.push(repeated("tiny members", algorithm, true, member(algorithm, b"a")));
    }
    // Too long for the smallest learner to remember, and short enough for gzip to.
    let scrambled = (0..16_384u32).map(|n| crc32c::crc32c(&n.wrapping_pow(3).to_le_bytes()) as u8);
    let block = scrambled.collect::<Vec<_>>().repeat(4);
    let stored = [&[0xf4, 0x80, 0x80, 0x04], &block[..]].concat();
    // The longest stored block that `quick` learns from, and one that makes it start over.
    let relearnt =
        [&[0xf4, 0x80, 0x40], &block[..8192], &[0xf4, 0x81, 0x40], &block[..8193]].concat();
    for (algorithm, unit) in [(Predict, stored.clone()), (Quick, relearnt), (Shape, stored)] {
        let (head, tail) = (header(algorithm, 14), vec![0xff]);
        attacks.push(Attack {
            head,
            tail,
            ..repeated("noise to learn from", algorithm, false, unit)
        });
    }
    // A walk is set up for each of the shortest strings, and runs of fields are cut ever so short.
    let strings = (0..=255).flat_map(|byte| [0x0a, 2, 1, byte]).collect::<Vec<_>>().repeat(16);
    let cut_runs = [&b"\x0a\x02\x08\x01".repeat(4)[..], &[0xff; 16]].concat().repeat(1024);
    for (name, block) in
        [("short strings to learn from", strings), ("cut runs to learn from", cut_runs)]
    {
        let unit = [&[0xf4, 0x80, 0x80, (block.len() >> 14) as u8], &block[..]].concat();
        attacks.push(Attack {
            head: header(Shape, 14),
            tail: vec![0xff],
            ..repeated(name, Shape, false, unit)
        });
    }
    attacks.extend([
        frames("copies of nothing", Rzip, &rzip_copies_of_nothing(15)),
        frames("empty codes", Rzip, b"~~"),
        frames("empty codes", Predict, &nothing_in(Predict)),
        frames("empty codes", Quick, &nothing_in(Quick)),
        Attack {
            tail: vec![0x03, 0x00],
            ..repeated("tables for nothing", Deflate, true, deflate_tables_for_nothing())
        },
    ]);
    attacks
}
