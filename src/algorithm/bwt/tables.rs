//! Huffman coding with several tables, one of which is chosen for each group of symbols.

use super::huffman::{self, HuffmanDecoder};
use crate::{
    Result,
    entropy::bits::{BitReader, BitWriter},
};

/// A multiple of [`CODES_PER_WORD`].
pub(super) const GROUP_LEN: usize = 48;
pub(super) const MAX_TABLES: usize = 8;
/// As many of the longest codes as one read or write of bits holds.
const CODES_PER_WORD: usize = 3;
const QUICK_REFINEMENTS: usize = 4;
const THOROUGH_REFINEMENTS: usize = 10;
/// A power of two above the 257 symbols that there can be.
const SYMBOL_SLOTS: usize = 512;
/// Staying with the last group's table is about this many bits cheaper to say.
const SWITCH_COST: u16 = 2;

/// One way to fit a block's tables.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    count: usize,
    refinements: usize,
}

impl Plan {
    pub(super) fn quick(symbol_count: usize, alphabet_len: usize) -> Self {
        // A table pays for itself only with enough symbols behind each of its entries.
        let count = (symbol_count / (8 * alphabet_len)).isqrt().clamp(1, MAX_TABLES);
        Self { count, refinements: QUICK_REFINEMENTS.min(2 * (count - 1)) }
    }

    /// Slower plans, with about as many tables.
    pub(super) fn alternatives(self) -> impl Iterator<Item = Self> {
        let counts = (self.count - 1).max(2)..=(2 * self.count - 1).min(MAX_TABLES);
        counts.map(|count| Self { count, refinements: THOROUGH_REFINEMENTS })
    }
}

/// The tables of a block, and which one each group uses.
pub(super) struct Tables {
    pub(super) lens: Vec<Vec<u8>>,
    pub(super) selectors: Vec<u8>,
}

impl Tables {
    /// Clusters the groups: each table is fitted to its groups, and each group then moves to the
    /// table that codes it best.
    pub(super) fn fit(symbols: &[u16], alphabet_len: usize, plan: Plan) -> Self {
        let Plan { count, refinements } = plan;
        let mut tables =
            Self { lens: vec![Vec::new(); count], selectors: first_selectors(symbols, count) };
        tables.fit_lens(symbols, alphabet_len);
        for _ in 0..refinements {
            tables.choose_selectors(symbols);
            tables.fit_lens(symbols, alphabet_len);
        }
        tables
    }

    fn fit_lens(&mut self, symbols: &[u16], alphabet_len: usize) {
        // Two sets of counters, because the same symbol often comes twice in a row.
        let mut counts = vec![[[0u32; SYMBOL_SLOTS]; 2]; self.lens.len()];
        for (group, &table) in symbols.chunks(GROUP_LEN).zip(&self.selectors) {
            let [even, odd] = &mut counts[usize::from(table)];
            let (pairs, last) = group.as_chunks();
            for &[first, second] in pairs {
                even[usize::from(first) % SYMBOL_SLOTS] += 1;
                odd[usize::from(second) % SYMBOL_SLOTS] += 1;
            }
            last.iter().for_each(|&symbol| even[usize::from(symbol)] += 1);
        }
        for (lens, [even, odd]) in self.lens.iter_mut().zip(&counts) {
            *lens = huffman::code_lens((0..alphabet_len).map(|symbol| even[symbol] + odd[symbol]));
        }
    }

    fn choose_selectors(&mut self, symbols: &[u16]) {
        // A symbol's lengths under all tables lie side by side, and are added as one vector.
        let mut lens = [[0u16; MAX_TABLES]; SYMBOL_SLOTS];
        for (table, table_lens) in self.lens.iter().enumerate() {
            lens.iter_mut().zip(table_lens).for_each(|(lens, &len)| lens[table] = len.into());
        }
        let mut last = 0;
        for (group, selector) in symbols.chunks(GROUP_LEN).zip(&mut self.selectors) {
            let mut costs = [SWITCH_COST; MAX_TABLES];
            for &symbol in group {
                let lens = &lens[usize::from(symbol) % SYMBOL_SLOTS];
                costs = std::array::from_fn(|table| costs[table].wrapping_add(lens[table]));
            }
            costs[last] -= SWITCH_COST;
            let ranked = (0..)
                .zip(&costs[..self.lens.len()])
                .map(|(table, &cost)| u32::from(cost) << 8 | table);
            *selector = ranked.min().unwrap_or(0) as u8;
            last = usize::from(*selector);
        }
    }

    pub(super) fn encode(&self, symbols: &[u16], out: &mut Vec<u8>) {
        let codes: Vec<Vec<_>> =
            self.lens.iter().map(|lens| huffman::codes(lens).collect()).collect();
        let mut writer = BitWriter::default();
        for (group, &table) in symbols.chunks(GROUP_LEN).zip(&self.selectors) {
            let codes = &codes[usize::from(table)][..];
            let append = |(bits, bits_len): (u64, u32), &symbol: &u16| {
                let (code, len) = codes[usize::from(symbol)];
                (bits << len | u64::from(code), bits_len + len)
            };
            let (words, rest) = group.as_chunks::<CODES_PER_WORD>();
            let words = words.iter().map(|word| word.iter().fold((0, 0), append));
            words
                .chain([rest.iter().fold((0, 0), append)])
                .for_each(|(bits, len)| writer.put(bits, len, out));
        }
        writer.put(0, writer.missing_len(), out);
    }

    /// Fills `symbols`, which has one group for each selector.
    pub(super) fn decode(&self, reader: &mut BitReader<'_>, symbols: &mut [u16]) -> Result<()> {
        let decoders =
            self.lens.iter().map(|lens| HuffmanDecoder::new(lens)).collect::<Result<Vec<_>>>()?;
        for (group, &table) in symbols.chunks_mut(GROUP_LEN).zip(&self.selectors) {
            let decoder = &decoders[usize::from(table)];
            let (words, rest) = group.as_chunks_mut::<CODES_PER_WORD>();
            words.iter_mut().for_each(|word| decode_word(decoder, reader, word));
            decode_word(decoder, reader, rest);
        }
        Ok(())
    }
}

#[inline(always)]
fn decode_word(decoder: &HuffmanDecoder, reader: &mut BitReader<'_>, symbols: &mut [u16]) {
    let mut bits = reader.peek();
    for slot in symbols {
        let (symbol, len) = decoder.decode(bits);
        *slot = symbol;
        bits <<= len;
        reader.skip(len);
    }
}

/// Deals the groups out to the tables in equal shares, from the lowest ranks to the highest.
fn first_selectors(symbols: &[u16], tables: usize) -> Vec<u8> {
    const CAP: u16 = 16;
    if tables == 1 {
        return vec![0; symbols.len().div_ceil(GROUP_LEN)];
    }
    let weigh = |group: &[u16]| group.iter().map(|&symbol| symbol.min(CAP)).sum::<u16>();
    let weights: Vec<u16> = symbols.chunks(GROUP_LEN).map(weigh).collect();
    let mut shares = [0; GROUP_LEN * CAP as usize + 1];
    weights.iter().for_each(|&weight| shares[usize::from(weight)] += 1);
    let mut lighter = 0;
    for share in &mut shares {
        (*share, lighter) = (lighter * tables / weights.len(), lighter + *share);
    }
    weights.iter().map(|&weight| shares[usize::from(weight)] as u8).collect()
}
