//! What a block says before its symbols: the bytes in use, the code lengths and the selectors.
//!
//! One function describes the layout for both directions. It passes each bit through a coder that
//! writes the bit that it is given, or ignores that and returns the one that it reads.

use std::hint::select_unpredictable;

use super::{
    huffman::MAX_LEN,
    tables::{MAX_TABLES, Tables},
};
use crate::{
    Error, Result,
    entropy::binary::{BinaryDecoder, BinaryEncoder, Probability},
};

const MALFORMED: Error = Error::corrupt("a bwt block's tables are malformed");

pub(super) struct Preamble {
    pub(super) used: Vec<u8>,
    pub(super) tables: Tables,
}

trait BitCoder {
    fn code(&mut self, odds: &mut Probability, bit: bool) -> bool;

    /// Like `code`, for a caller that branches on the bit.
    fn branch(&mut self, odds: &mut Probability, bit: bool) -> bool;
}

impl BitCoder for (BinaryEncoder, &mut Vec<u8>) {
    #[inline(always)]
    fn code(&mut self, odds: &mut Probability, bit: bool) -> bool {
        self.0.encode(odds, bit, self.1);
        bit
    }

    #[inline(always)]
    fn branch(&mut self, odds: &mut Probability, bit: bool) -> bool {
        if bit { self.code(odds, true) } else { self.code(odds, false) }
    }
}

impl BitCoder for (BinaryDecoder, &[u8]) {
    #[inline(always)]
    fn code(&mut self, odds: &mut Probability, _: bool) -> bool {
        self.0.decode(odds, &mut self.1)
    }

    #[inline(always)]
    fn branch(&mut self, odds: &mut Probability, _: bool) -> bool {
        self.0.decode_branching(odds, &mut self.1)
    }
}

impl Preamble {
    pub(super) fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let mut coder = (BinaryEncoder::new(), out);
        self.code(&mut coder)?;
        coder.0.finish(coder.1);
        Ok(())
    }

    pub(super) fn read(mut bytes: &[u8], groups: usize) -> Result<Self> {
        let mut preamble = Self {
            used: Vec::new(),
            tables: Tables { lens: Vec::new(), selectors: vec![0; groups] },
        };
        let mut coder = (BinaryDecoder::new(&mut bytes), bytes);
        preamble.code(&mut coder)?;
        if coder.0.at_end() { Ok(preamble) } else { Err(MALFORMED) }
    }

    #[inline(always)]
    fn code(&mut self, coder: &mut impl BitCoder) -> Result<()> {
        self.code_used(coder);
        let Tables { lens, selectors } = &mut self.tables;
        let count = 1 + code_three_bits(lens.len().saturating_sub(1) as u8, &mut [0; _], coder);
        lens.resize_with(count.into(), || vec![0; self.used.len() + 1]);
        let mut odds = [[0; 3]; 3];
        for lens in lens {
            code_lens(lens, &mut odds, coder)?;
        }

        if count > 1 {
            let (mut odds, mut last) = ([[0; _]; MAX_TABLES], 0);
            for selector in selectors {
                *selector = code_three_bits(*selector, &mut odds[usize::from(last)], coder);
                last = Some(*selector).filter(|&selector| selector < count).ok_or(MALFORMED)?;
            }
        }
        Ok(())
    }

    /// A bit for each sixteen bytes, and where it is set, one for each of them.
    #[inline(always)]
    fn code_used(&mut self, coder: &mut impl BitCoder) {
        let mut given = [[false; 16]; 16];
        self.used.iter().for_each(|&byte| given.as_flattened_mut()[usize::from(byte)] = true);
        let (mut used, mut count) = ([0; 256], 0);
        // `odds` goes with the last bit. Swapping the two is quicker than indexing them in memory.
        let (mut sixteen_odds, mut odds, mut other_odds, mut previous) = (0, 0, 0, false);
        for (high, sixteen) in (0..).zip(given) {
            if !coder.branch(&mut sixteen_odds, sixteen != [false; 16]) {
                continue;
            }
            for (low, is_used) in (0..).zip(sixteen) {
                let is_used = coder.code(&mut odds, is_used);
                (odds, other_odds) = select_unpredictable(
                    is_used == previous,
                    (odds, other_odds),
                    (other_odds, odds),
                );
                used[count % 256] = high << 4 | low;
                (count, previous) = (count + usize::from(is_used), is_used);
            }
        }
        self.used.clear();
        self.used.extend_from_slice(&used[..count]);
    }
}

#[inline(always)]
fn code_three_bits(value: u8, odds: &mut [Probability; 8], coder: &mut impl BitCoder) -> u8 {
    let mut node = 1;
    for shift in [2, 1, 0] {
        node =
            node * 2 + u8::from(coder.code(&mut odds[usize::from(node)], value >> shift & 1 == 1));
    }
    node - 8
}

/// Each length as steps up or down from the one before, with odds by the size of the last change.
#[inline(always)]
fn code_lens(
    lens: &mut [u8],
    odds: &mut [[Probability; 3]; 3],
    coder: &mut impl BitCoder,
) -> Result<()> {
    let (mut current, mut last_change) = (2, 1);
    for len in lens {
        let [differs, longer, further] = &mut odds[last_change];
        let before = current;
        let mut going = coder.branch(differs, *len != current);
        let step = 2 * i8::from(going && coder.code(longer, *len > current)) - 1;
        while going {
            current =
                current.checked_add_signed(step).filter(|&len| len <= MAX_LEN).ok_or(MALFORMED)?;
            going = coder.branch(further, *len != current);
        }
        (*len, last_change) = (current, usize::from(current.abs_diff(before).min(2)));
    }
    Ok(())
}
