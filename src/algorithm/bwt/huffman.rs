//! Canonical Huffman codes, high bit first, and decoding them by table.

use crate::{Error, Result, entropy::huffman};

pub(super) const MAX_LEN: u8 = 18;
/// Codes up to this long are decoded by one look-up.
const TABLE_BITS: u32 = 10;
const LEN_BITS: u32 = 5;
const MAX_SYMBOLS: usize = 257;
/// Enough for most short blocks, which would spend more time clearing full arrays than using them.
const FEW_SYMBOLS: usize = 64;

/// A code length for each of two or more symbols. Even one that never occurs gets a code.
pub(super) fn code_lens(counts: impl Iterator<Item = u32>) -> Vec<u8> {
    let weights: Vec<_> = counts.map(|count| (2 * count).max(1)).collect();
    if weights.len() <= FEW_SYMBOLS {
        return huffman::code_lens::<FEW_SYMBOLS>(&weights, MAX_LEN)[..weights.len()].to_vec();
    }
    huffman::code_lens::<MAX_SYMBOLS>(&weights, MAX_LEN)[..weights.len()].to_vec()
}

/// Each symbol's code and its length. Shorter codes come first, and among equals lower symbols.
pub(super) fn codes(lens: &[u8]) -> impl Iterator<Item = (u32, u32)> {
    let mut next_codes = [0; 1 << LEN_BITS];
    lens.iter().for_each(|&len| next_codes[usize::from(len)] += 1);
    let mut first = 0;
    for next in &mut next_codes[1..=usize::from(MAX_LEN)] {
        (*next, first) = (first, 2 * (first + *next));
    }
    lens.iter().map(move |&len| {
        let next = &mut next_codes[usize::from(len)];
        (std::mem::replace(next, *next + 1), len.into())
    })
}

pub(super) struct HuffmanDecoder {
    /// By the next `short_bits` bits: a symbol above its length, or zero where the code is longer.
    short: Vec<u16>,
    short_bits: u32,
    /// The longer codes in ascending order, at the top of [`MAX_LEN`] bits, each with its entry.
    long: Vec<(u32, u16)>,
}

impl HuffmanDecoder {
    /// Accepts only a complete code, so that all bits decode.
    pub(super) fn new(lens: &[u8]) -> Result<Self> {
        let share = |len: &u8| (1..=MAX_LEN).contains(len).then(|| 1u64 << (MAX_LEN - len));
        if lens.iter().map(share).sum::<Option<u64>>() != Some(1 << MAX_LEN) {
            return Err(Error::corrupt("a Huffman table is not a complete code"));
        }
        let short_bits = TABLE_BITS.min(lens.iter().copied().max().unwrap_or(1).into());
        let (mut short, mut long) = (vec![0; 1 << short_bits], Vec::new());
        for (symbol, (code, len)) in (0..).zip(codes(lens)) {
            let entry = symbol << LEN_BITS | len as u16;
            match short_bits.checked_sub(len) {
                Some(spare) => short[(code as usize) << spare..][..1 << spare].fill(entry),
                None => long.push((code << (u32::from(MAX_LEN) - len), entry)),
            }
        }
        long.sort_unstable();
        Ok(Self { short, short_bits, long })
    }

    /// The symbol at the top of `bits`, and the length of its code.
    #[inline(always)]
    pub(super) fn decode(&self, bits: u64) -> (u16, u32) {
        let entry = match self.short[(bits >> (64 - self.short_bits)) as usize] {
            0 => self.decode_long((bits >> (64 - MAX_LEN)) as u32),
            entry => entry,
        };
        (entry >> LEN_BITS, u32::from(entry) % (1 << LEN_BITS))
    }

    #[cold]
    fn decode_long(&self, bits: u32) -> u16 {
        self.long[self.long.partition_point(|&(code, _)| code <= bits) - 1].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skewed_counts_give_a_limited_code_that_decodes() {
        let lens = code_lens((0..44).map(|symbol| 1 << (symbol / 2)).chain([0, 0]));
        assert!(lens.contains(&2) && lens.iter().all(|&len| len <= MAX_LEN));
        let decoder = HuffmanDecoder::new(&lens).unwrap();
        for (symbol, (code, len)) in codes(&lens).enumerate() {
            assert_eq!(decoder.decode(u64::from(code) << (64 - len)), (symbol as u16, len));
        }
    }

    #[test]
    fn incomplete_and_overfull_codes_are_refused() {
        for lens in [&[1, 2][..], &[1, 1, 1], &[0, 1], &[1, MAX_LEN + 1], &[]] {
            assert!(HuffmanDecoder::new(lens).is_err(), "{lens:?}");
        }
    }
}
