//! The characters that random fields, such as ids, hashes and keys, are made of.

use super::kernel::LANES;

/// A set of `2^bits` characters. Each is sent as its index in the set, in `bits` raw bits.
pub(super) struct Alphabet {
    pub(super) bits: u32,
    characters: [u8; 256],
    numbers: [u8; 256],
}

impl Alphabet {
    /// `ranges` holds pairs: the first and the last character of each range in the alphabet.
    const fn new(ranges: &[u8]) -> Self {
        let (mut characters, mut numbers) = ([0; 256], [0; 256]);
        let (mut len, mut at) = (0usize, 0);
        while at < ranges.len() {
            let mut character = ranges[at] as usize;
            while character <= ranges[at + 1] as usize {
                (characters[len], numbers[character]) = (character as u8, len as u8);
                (len, character) = (len + 1, character + 1);
            }
            at += 2;
        }
        Self { bits: len.ilog2(), characters, numbers }
    }

    /// The indices of `characters`, packed side by side with the first lowest.
    #[inline(always)]
    pub(super) fn pack(&self, characters: &[u8]) -> u32 {
        let number = |&character: &u8| u32::from(self.numbers[usize::from(character)]);
        characters.iter().rfold(0, |packed, character| packed << self.bits | number(character))
    }

    #[inline(always)]
    pub(super) fn unpack(&self, mut packed: u32, characters: &mut [u8]) {
        for character in characters {
            *character = self.characters[usize::from((packed & ((1 << self.bits) - 1)) as u8)];
            packed >>= self.bits;
        }
    }
}

pub(super) const LOWER_HEX: usize = 0;
pub(super) const UPPER_HEX: usize = 1;
pub(super) const BASE64: usize = 2;
pub(super) const BASE64_URL: usize = 3;
pub(super) const BYTES: usize = 4;

pub(super) static ALPHABETS: [Alphabet; 5] = [
    Alphabet::new(b"09af"),
    Alphabet::new(b"09AF"),
    Alphabet::new(b"AZaz09++//"),
    Alphabet::new(b"AZaz09--__"),
    Alphabet::new(&[0, 255]),
];

/// A run's length is coded as one of this many classes of sixteen lengths, and then a place in it.
pub(super) const LENGTH_CLASSES: usize = 3;
pub(super) const MAX_RUN_LEN: usize = LENGTH_CLASSES * LANES;

#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub(super) alphabet: usize,
    pub(super) len: usize,
}
