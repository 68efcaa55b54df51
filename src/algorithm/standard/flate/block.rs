//! Writing tokens as one last deflate block (RFC 1951, sections 3.2.6 and 3.2.7).

use super::matches::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS, Token};
use crate::entropy::huffman::code_lens;

const MAX_CODE_LEN: u8 = 15;
/// After the length and the distance of one match.
const MAX_EXTRA_BITS: u32 = 5 + 13;

/// The last-block bit, then the kind of block.
const FIXED_BLOCK: u32 = 0b011;
const DYNAMIC_BLOCK: u32 = 0b101;

/// The alphabet in which a block's code lengths are written, in the order of its own lengths.
const LEN_SYMBOLS: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const MAX_LEN_CODE_LEN: u8 = 7;

/// The fixed code of literals and lengths has two more symbols than can occur.
static FIXED_LENS: [u8; 288] = {
    let (mut lens, mut symbol) = ([0; _], 0);
    while symbol < lens.len() {
        lens[symbol] = match symbol {
            144..256 => 9,
            256..280 => 7,
            _ => 8,
        };
        symbol += 1;
    }
    lens
};
const FIXED_DISTANCE_LENS: [u8; SYMBOLS - FIRST_DISTANCE] = [5; _];

/// Appends a block with the fixed codes or with codes of its own, whichever is shorter.
pub(super) fn write(tokens: &[Token], header: &mut Vec<Token>, out: &mut Vec<u8>) {
    let counts: [u32; SYMBOLS] = count(tokens);
    let (literal_counts, distance_counts) = counts.split_at(FIRST_DISTANCE);
    let literal_lens: [u8; FIRST_DISTANCE] = code_lens(literal_counts, MAX_CODE_LEN);
    let distance_lens: [u8; SYMBOLS - FIRST_DISTANCE] = code_lens(distance_counts, MAX_CODE_LEN);
    let own = [without_last_zeros(&literal_lens), without_last_zeros(&distance_lens)];
    let fixed = [&FIXED_LENS[..], &FIXED_DISTANCE_LENS];
    let cost = |[literal_lens, distance_lens]: [&[u8]; 2]| {
        bits(literal_counts, literal_lens) + bits(distance_counts, distance_lens)
    };

    let mut writer = LowBitsFirst { pending: 0, pending_len: 0, out };
    let start = writer.out.len();
    writer.put(DYNAMIC_BLOCK, 3);
    put_lens(own, header, &mut writer);
    let header_cost = 8 * (writer.out.len() - start) as u32 + writer.pending_len - 3;
    let (own_cost, fixed_cost) = (cost(own), cost(fixed));
    let [literal_lens, distance_lens] = if header_cost + own_cost < fixed_cost {
        own
    } else {
        writer.out.truncate(start);
        (writer.pending, writer.pending_len) = (FIXED_BLOCK.into(), 3);
        fixed
    };

    let mut codes = [Code::default(); SYMBOLS];
    assign_codes(literal_lens, &mut codes[..FIRST_DISTANCE]);
    assign_codes(distance_lens, &mut codes[FIRST_DISTANCE..]);
    let extra_bits = MAX_EXTRA_BITS * distance_counts.iter().sum::<u32>();
    writer.put_tokens(tokens, &codes, (header_cost + own_cost).min(fixed_cost) + extra_bits);
    writer.put(0, 7);
}

fn count<const N: usize>(tokens: &[Token]) -> [u32; N] {
    let mut counts = [0; N];
    tokens.iter().for_each(|token| counts[usize::from(token.symbol)] += 1);
    counts
}

fn bits(counts: &[u32], lens: &[u8]) -> u32 {
    counts.iter().zip(lens).map(|(&count, &len)| count * u32::from(len)).sum()
}

fn without_last_zeros(lens: &[u8]) -> &[u8] {
    &lens[..lens.iter().rposition(|&len| len > 0).map_or(0, |last| last + 1)]
}

/// Writes the lengths of a block's two codes, with `header` as scratch space.
fn put_lens(lens: [&[u8]; 2], header: &mut Vec<Token>, writer: &mut LowBitsFirst<'_>) {
    header.clear();
    lens.iter().flat_map(|lens| lens.chunk_by(u8::eq)).for_each(|run| describe_run(run, header));
    let len_lens: [u8; 19] = code_lens(&count::<19>(header), MAX_LEN_CODE_LEN);
    let ordered = LEN_SYMBOLS.map(|symbol| len_lens[symbol]);
    // Some length is above zero, and those come fifth at the earliest.
    let ordered = without_last_zeros(&ordered);

    writer.put((lens[0].len() - (END_OF_BLOCK + 1)) as u32, 5);
    writer.put(lens[1].len() as u32 - 1, 5);
    writer.put(ordered.len() as u32 - 4, 4);
    ordered.iter().for_each(|&len| writer.put(len.into(), 3));
    let mut codes = [Code::default(); 19];
    assign_codes(&len_lens, &mut codes);
    writer.put_tokens(header, &codes, 2 * u32::from(MAX_LEN_CODE_LEN) * header.len() as u32);
}

/// Symbol 16 repeats the last length, and 17 and 18 are short and long runs of zeros.
fn describe_run(run: &[u8], header: &mut Vec<Token>) {
    let (len, mut done) = (run[0], 0);
    while done < run.len() {
        let (symbol, shortest, extra_len) = match (len, run.len() - done) {
            (0, 11..) => (18, 11, 7),
            (0, 3..) => (17, 3, 3),
            (_, 3..) if done > 0 => (16, 3, 2),
            _ => (len.into(), 1, 0),
        };
        let extra = (run.len() - done - shortest).min((1 << extra_len) - 1);
        header.push(Token { symbol, extra: extra as u16, extra_len });
        done += shortest + extra;
    }
}

/// A Huffman code with its first bit lowest.
#[derive(Clone, Copy, Default)]
struct Code {
    bits: u16,
    len: u8,
}

/// The canonical code of section 3.2.2. `bwt` builds its own, since a routine general enough for
/// both made short members about 2% slower.
fn assign_codes(lens: &[u8], codes: &mut [Code]) {
    // Codes are kept at the top of a word, where one of `len` bits takes this share.
    let share = |len: u8| 1u32 << (16 - len);
    let mut next = [0; MAX_CODE_LEN as usize + 2];
    lens.iter().filter(|&&len| len > 0).for_each(|&len| next[usize::from(len) + 1] += share(len));
    (1..next.len()).for_each(|len| next[len] += next[len - 1]);
    for (code, &len) in codes.iter_mut().zip(lens).filter(|&(_, &len)| len > 0) {
        let next = &mut next[usize::from(len)];
        *code = Code { bits: (*next as u16).reverse_bits(), len };
        *next += share(len);
    }
}

/// Fills each byte from its low bit. It holds fewer than eight bits between calls.
struct LowBitsFirst<'a> {
    pending: u64,
    pending_len: u32,
    out: &'a mut Vec<u8>,
}

impl LowBitsFirst<'_> {
    #[inline(always)]
    fn put(&mut self, bits: u32, len: u32) {
        let (pending, pending_len) =
            (self.pending | u64::from(bits) << self.pending_len, self.pending_len + len);
        // Writing a whole word and keeping only its full bytes avoids an unpredictable branch.
        let keep = self.out.len() + (pending_len / 8) as usize;
        self.out.extend_from_slice(&pending.to_le_bytes());
        self.out.truncate(keep);
        (self.pending, self.pending_len) = (pending >> (pending_len & !7), pending_len % 8);
    }

    /// Like [`put`](Self::put) for each, but into room that is made once, so that the state stays
    /// in registers. They come to at most `bit_len` bits.
    fn put_tokens(&mut self, tokens: &[Token], codes: &[Code], bit_len: u32) {
        let (mut filled, mut pending, mut pending_len) =
            (self.out.len(), self.pending, self.pending_len);
        self.out.resize(filled + (pending_len + bit_len) as usize / 8 + size_of::<u64>(), 0);
        let room = &mut self.out[..];
        for &Token { symbol, extra, extra_len } in tokens {
            let Code { bits, len } = codes[usize::from(symbol)];
            pending |= (u64::from(bits) | u64::from(extra) << len) << pending_len;
            pending_len += u32::from(len + extra_len);
            room[filled..filled + size_of::<u64>()].copy_from_slice(&pending.to_le_bytes());
            filled += (pending_len / 8) as usize;
            (pending, pending_len) = (pending >> (pending_len & !7), pending_len % 8);
        }
        self.out.truncate(filled);
        (self.pending, self.pending_len) = (pending, pending_len);
    }
}
