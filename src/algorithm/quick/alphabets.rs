//! The characters that random fields, such as ids, hashes and keys, are made of.

use super::kernel::LANES;

/// A power of two of characters, each of which is sent as its raw number.
pub(super) struct Alphabet {
    pub(super) bits: u32,
    characters: [u8; 256],
    numbers: [u8; 256],
}

impl Alphabet {
    /// From the first and last character of each of its ranges.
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

    /// The numbers of `characters`, the first lowest.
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

/// A run has up to this many stretches of sixteen characters.
pub(super) const STRETCHES: usize = 3;
pub(super) const MAX_RUN_LEN: usize = STRETCHES * LANES;

#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub(super) alphabet: usize,
    pub(super) len: usize,
}
