//! The first two passes: choosing the control character, and replacing repeats with references.
//!
//! With `~` as the control character, the text starts with `~~`, and then:
//!
//! | Escape | Meaning |
//! | --- | --- |
//! | `~_` | a line feed |
//! | `~-` | the control character |
//! | `~` and three of `0-9a-z` | two digits of distance minus one, then a length |
//! | `~` and two of `A-P` | any other byte, high nibble first |

use super::PRINTABLE;
use crate::{
    Error, Result,
    algorithm::{check_len, matching::common_prefix_len},
};

const DIGITS: &[u8; 36] = b"0123456789abcdefghijklmnopqrstuvwxyz";
const MAX_DISTANCE: usize = 36 * 36;
const MAX_COPY: usize = 35;
/// A reference takes four characters, so shorter repeats gain nothing.
const MIN_COPY: usize = 5;
/// The most characters that a decoded byte can have taken: a reference of length one.
pub(super) const MAX_EXPANSION: usize = 4;

const HASH_BITS: u32 = 12;
/// A power of two that covers the window.
const CHAIN_LEN: usize = 2048;
/// Candidates tried for each position. The cap is what keeps time linear.
const MAX_PROBES: usize = 16;

/// Hash chains over the window. An entry is a position plus one plus `base`.
pub(super) struct Finder {
    /// The length of all earlier blocks. Their entries are at most this, so they are out of reach
    /// without the table being cleared, which would take longer than coding a short block.
    base: u32,
    latest: [u32; 1 << HASH_BITS],
    earlier: [u32; CHAIN_LEN],
}

#[derive(Clone, Copy, Default)]
struct Repeat {
    distance: usize,
    len: usize,
}

impl Finder {
    pub(super) fn new() -> Self {
        Self { base: 0, latest: [0; _], earlier: [0; _] }
    }

    /// Records `position`, and returns the chain of earlier ones that hash alike.
    #[inline(always)]
    fn insert(&mut self, text: &[u8], position: usize) -> u32 {
        let Some(&[a, b, c, d, e]) = text[position..].first_chunk::<MIN_COPY>() else { return 0 };
        let key = u64::from_le_bytes([a, b, c, d, e, 0, 0, 0]);
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - HASH_BITS);
        let entry = self.base.wrapping_add(position as u32 + 1);
        let chain = std::mem::replace(&mut self.latest[hash as usize], entry);
        self.earlier[entry as usize % CHAIN_LEN] = chain;
        chain
    }

    /// Records `position`, and returns its longest repeat, the nearest among equals.
    #[inline(always)]
    fn longest(&mut self, text: &[u8], position: usize) -> Repeat {
        let mut entry = self.insert(text, position) as usize;
        let ahead = &text[position..text.len().min(position + MAX_COPY)];
        let base = self.base as usize;
        let oldest = base + position.saturating_sub(MAX_DISTANCE);
        let mut best = Repeat::default();
        for _ in 0..MAX_PROBES {
            if entry <= oldest || best.len == ahead.len() {
                break;
            }
            let start = entry - base - 1;
            let len = common_prefix_len(&text[start..], ahead);
            if len > best.len {
                best = Repeat { distance: position - start, len };
            }
            entry = self.earlier[entry % CHAIN_LEN] as usize;
        }
        best
    }

    pub(super) fn encode(&mut self, text: &[u8], out: &mut Vec<u8>) {
        let len = u32::try_from(text.len()).unwrap_or(u32::MAX);
        if self.base.checked_add(len).is_none() {
            self.latest.fill(0);
            self.base = 0;
        }
        let control = rarest_printable(text);
        out.extend_from_slice(&[control; 2]);
        let mut position = 0;
        while let Some(&byte) = text.get(position) {
            let Repeat { distance, len } = self.longest(text, position);
            if len < MIN_COPY {
                put_byte(byte, control, out);
                position += 1;
                continue;
            }
            let offset = distance - 1;
            out.extend_from_slice(&[
                control,
                DIGITS[offset / 36],
                DIGITS[offset % 36],
                DIGITS[len],
            ]);
            for covered in position + 1..position + len {
                self.insert(text, covered);
            }
            position += len;
        }
        self.base += len;
    }
}

/// The lowest code wins a tie.
fn rarest_printable(text: &[u8]) -> u8 {
    let mut counts = [0usize; 256];
    for &byte in text {
        counts[usize::from(byte)] += 1;
    }
    PRINTABLE.min_by_key(|&byte| counts[usize::from(byte)]).unwrap_or(b' ')
}

#[inline(always)]
fn put_byte(byte: u8, control: u8, out: &mut Vec<u8>) {
    match byte {
        b'\n' => out.extend_from_slice(&[control, b'_']),
        _ if byte == control => out.extend_from_slice(&[control, b'-']),
        _ if PRINTABLE.contains(&byte) => out.push(byte),
        _ => out.extend_from_slice(&[control, b'A' + (byte >> 4), b'A' + (byte & 15)]),
    }
}

/// The value of each base-36 digit, and 0xff for other bytes.
const DIGIT_VALUES: [u8; 256] = {
    let mut values = [0xff; 256];
    let mut value = 0;
    while value < DIGITS.len() {
        values[DIGITS[value] as usize] = value as u8;
        value += 1;
    }
    values
};

/// Undoes the escapes in a piece of the text that follows the doubled `control`. The block began
/// at `start` in `out`. Returns the length of the incomplete escape that `text` ends in, or zero.
pub(super) fn decode(
    mut text: &[u8],
    control: u8,
    start: usize,
    max_len: usize,
    out: &mut Vec<u8>,
) -> Result<usize> {
    loop {
        copy_plain(&mut text, control, out);
        check_len(out.len() - start, max_len)?;
        text = match *text {
            [_, b'_', ref rest @ ..] => {
                out.push(b'\n');
                rest
            }
            [_, b'-', ref rest @ ..] => {
                out.push(control);
                rest
            }
            [_, high @ b'A'..=b'P', low @ b'A'..=b'P', ref rest @ ..] => {
                out.push((high - b'A') << 4 | (low - b'A'));
                rest
            }
            [_, high, low, len, ref rest @ ..] => {
                let [high, low, len] =
                    [high, low, len].map(|digit| usize::from(DIGIT_VALUES[usize::from(digit)]));
                let distance = high * 36 + low + 1;
                // Copies of nothing, nested in pairs, would be any amount of work for no output.
                if high | low | len == 0xff || len == 0 || distance > out.len() - start {
                    return Err(Error::corrupt("an rzip reference is invalid"));
                }
                copy_repeat(Repeat { distance, len }, out);
                rest
            }
            _ => return Ok(text.len()),
        };
    }
}

/// Copies up to the next control character. Runs are short, so whole words are copied and cut.
#[inline(always)]
fn copy_plain(text: &mut &[u8], control: u8, out: &mut Vec<u8>) {
    const ONES: u128 = u128::MAX / 0xff;
    while let Some(chunk) = text.first_chunk::<16>() {
        let difference = u128::from_le_bytes(*chunk) ^ (ONES * u128::from(control));
        let matches = difference.wrapping_sub(ONES) & !difference & (ONES << 7);
        let plain = matches.trailing_zeros() as usize / 8;
        out.extend_from_slice(chunk);
        out.truncate(out.len() - chunk.len() + plain);
        *text = &text[plain..];
        if matches != 0 {
            return;
        }
    }
    let plain = text.iter().take_while(|&&byte| byte != control).count();
    out.extend_from_slice(&text[..plain]);
    *text = &text[plain..];
}

#[inline(always)]
fn copy_repeat(Repeat { distance, len }: Repeat, out: &mut Vec<u8>) {
    let (from, end) = (out.len() - distance, out.len() + len);
    if let Some(&longest) = out[from..].first_chunk::<MAX_COPY>() {
        out.extend_from_slice(&longest);
        out.truncate(end);
    } else {
        crate::algorithm::matching::repeat(distance, len, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn earlier_blocks_change_nothing_even_when_positions_run_out() {
        let encode = |finder: &mut Finder, block: &[u8]| {
            let mut out = Vec::new();
            finder.encode(block, &mut out);
            out
        };
        let mut finder = Finder { base: u32::MAX - 5000, ..Finder::new() };
        for block in crate::testing::events(300).chunks(3).map(<[_]>::concat) {
            assert_eq!(encode(&mut finder, &block), encode(&mut Finder::new(), &block));
        }
        assert!(finder.base < u32::MAX / 2);
    }
}
