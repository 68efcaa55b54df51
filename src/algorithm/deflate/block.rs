//! Writing deflate's blocks (RFC 1951, sections 3.2.4 to 3.2.7).

use std::sync::LazyLock;

use super::{
    bits::{Code, LowBitsFirst},
    token::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS, Token},
};
use crate::entropy::huffman::code_lens;

const MAX_CODE_LEN: u8 = 15;
/// After the length and the distance of one match.
const MAX_EXTRA_BITS: u32 = 5 + 13;

/// A block's header is the last-block bit, and above it one of these.
const STORED_BLOCK: u32 = 0b000;
const FIXED_BLOCK: u32 = 0b010;
const DYNAMIC_BLOCK: u32 = 0b100;
const HEADER_LEN: u32 = 3;
/// What a stored block adds to its text.
pub(in crate::algorithm) const STORED_OVERHEAD: usize = 5;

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

const FIXED: [&[u8]; 2] = [&FIXED_LENS, &FIXED_DISTANCE_LENS];
static FIXED_CODES: LazyLock<[Code; SYMBOLS]> = LazyLock::new(|| codes_of(FIXED));

/// Appends a block of `tokens`, which end with [`END_OF_BLOCK`]. It has the fixed codes or codes of
/// its own, whichever is shorter. `header` is scratch space.
pub(in crate::algorithm) fn write(
    tokens: &[Token],
    is_last: bool,
    header: &mut Vec<Token>,
    writer: &mut LowBitsFirst<'_>,
) {
    let counts: [u32; SYMBOLS] = count(tokens);
    let (literal_counts, distance_counts) = counts.split_at(FIRST_DISTANCE);
    let literal_lens: [u8; FIRST_DISTANCE] = code_lens(literal_counts, MAX_CODE_LEN);
    let distance_lens: [u8; SYMBOLS - FIRST_DISTANCE] = code_lens(distance_counts, MAX_CODE_LEN);
    let own = [without_last_zeros(&literal_lens), without_last_zeros(&distance_lens)];
    let cost = |[literal_lens, distance_lens]: [&[u8]; 2]| {
        bits(literal_counts, literal_lens) + bits(distance_counts, distance_lens)
    };

    let start = writer.mark();
    writer.put(DYNAMIC_BLOCK | u32::from(is_last), HEADER_LEN);
    put_lens(own, header, writer);
    let (own_cost, fixed_cost) = (cost(own), cost(FIXED));
    let extra_bits = MAX_EXTRA_BITS * distance_counts.iter().sum::<u32>();
    if writer.bits_since(start) + own_cost < HEADER_LEN + fixed_cost {
        writer.put_tokens(tokens, &codes_of(own), own_cost + extra_bits);
    } else {
        writer.rewind(start);
        writer.put(FIXED_BLOCK | u32::from(is_last), HEADER_LEN);
        writer.put_tokens(tokens, &*FIXED_CODES, fixed_cost + extra_bits);
    }
}

/// Appends a block of `tokens` with the fixed codes. It is not the last.
pub(super) fn write_fixed(tokens: &[Token], writer: &mut LowBitsFirst<'_>) {
    writer.put(FIXED_BLOCK, HEADER_LEN);
    writer.put_tokens(tokens, &*FIXED_CODES, MAX_EXTRA_BITS * tokens.len() as u32);
}

/// Appends the header of a stored block that is not the last, up to its length.
pub(super) fn begin_stored<'a>(writer: &'a mut LowBitsFirst<'_>) -> &'a mut Vec<u8> {
    writer.put(STORED_BLOCK, HEADER_LEN);
    writer.align()
}

/// Appends `text` in stored blocks, of which none is the last.
pub(super) fn write_stored(text: &[u8], writer: &mut LowBitsFirst<'_>) {
    for piece in text.chunks(u16::MAX.into()) {
        let (out, len) = (begin_stored(writer), piece.len() as u16);
        out.extend([len, !len].map(u16::to_le_bytes).as_flattened());
        out.extend_from_slice(piece);
    }
}

fn codes_of([literal_lens, distance_lens]: [&[u8]; 2]) -> [Code; SYMBOLS] {
    let mut codes = [Code::default(); SYMBOLS];
    assign_codes(literal_lens, &mut codes[..FIRST_DISTANCE]);
    assign_codes(distance_lens, &mut codes[FIRST_DISTANCE..]);
    codes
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
