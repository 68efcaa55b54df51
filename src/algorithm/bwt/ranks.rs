//! Move-to-front with zero runs.
//!
//! A symbol above 1 is a rank plus one. Symbols 0 and 1 are the digits, lowest first, of a run of
//! rank zero in bijective base 2: in place `k` they count 2^k and 2^(k+1).

use std::hint::select_unpredictable;

use super::front::{FRONT_LEN, Front, Task, dispatch};
use crate::{Error, Result};

/// Runs are found this many bytes at a time, so that their notes are quick to set up.
const BATCH_LEN: usize = 512;
/// Digits that are written at once.
const DIGITS_AT_ONCE: usize = 4;

/// Bytes by recency. The first sixteen in `all` are stale; `front` has them.
struct List<F> {
    front: F,
    all: [u8; 256],
}

impl<F: Front> List<F> {
    #[inline(always)]
    fn new(front: F, used: &[u8]) -> Self {
        let mut all = [0; 256];
        all[..used.len()].copy_from_slice(used);
        Self { front: front.with(all.as_chunks().0[0]), all }
    }

    #[inline(always)]
    fn rank_of(&self, byte: u8) -> usize {
        let rank = self.front.find(byte);
        if rank < FRONT_LEN {
            return rank;
        }
        for (index, &entries) in self.all.as_chunks().0.iter().enumerate().skip(1) {
            let place = self.front.with(entries).find(byte);
            if place < FRONT_LEN {
                return index * FRONT_LEN + place;
            }
        }
        0
    }

    #[inline(always)]
    fn promote(&mut self, mut rank: usize) {
        if rank >= FRONT_LEN {
            // Swap the far entry with the last of the front, which then heads the rest.
            let mut entries = self.front.entries();
            let last = std::mem::replace(&mut entries[FRONT_LEN - 1], self.all[rank]);
            self.all.copy_within(FRONT_LEN..rank, FRONT_LEN + 1);
            self.all[FRONT_LEN] = last;
            (self.front, rank) = (self.front.with(entries), FRONT_LEN - 1);
        }
        self.front = self.front.promote(rank);
    }
}

/// The distinct bytes of `text`, in ascending order. They are the list's first state.
pub(super) fn used_bytes(text: &[u8]) -> Vec<u8> {
    let mut seen = [false; 256];
    text.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    let (mut used, mut count) = ([0; 256], 0);
    for (high, sixteen) in (0..).zip(seen.as_chunks::<16>().0) {
        if *sixteen != [false; 16] {
            // Which bytes of a short block are in use is too irregular to branch on.
            for (low, &is_seen) in (0..).zip(sixteen) {
                used[count % 256] = high << 4 | low;
                count += usize::from(is_seen);
            }
        }
    }
    used[..count].to_vec()
}

pub(super) fn encode(sorted: &[u8], used: &[u8], symbols: &mut Vec<u16>) {
    dispatch(Encode { sorted, used, symbols });
}

struct Encode<'a> {
    sorted: &'a [u8],
    used: &'a [u8],
    symbols: &'a mut Vec<u16>,
}

impl Task for Encode<'_> {
    type Output = ();

    /// Whether a byte repeats the one before is unpredictable, so nothing branches on it: one
    /// pass notes where bytes change, and the other visits only those places.
    #[inline(always)]
    fn run(self, front: impl Front) {
        let Self { sorted, used, symbols } = self;
        symbols.resize(sorted.len() + DIGITS_AT_ONCE, 0);
        let mut list = List::new(front, used);
        let (mut previous, mut run_start, mut count) = (used[0], 0, 0);
        let mut changes = [0u16; BATCH_LEN];
        for (batch_start, batch) in (0..).step_by(BATCH_LEN).zip(sorted.chunks(BATCH_LEN)) {
            let mut change_count = 0;
            for (offset, &byte) in batch.iter().enumerate() {
                changes[change_count % BATCH_LEN] = offset as u16;
                change_count += usize::from(byte != previous);
                previous = byte;
            }
            for offset in changes[..change_count].iter().map(|&offset| usize::from(offset)) {
                count += put_run(batch_start + offset - run_start, &mut symbols[count..]);
                let rank = list.rank_of(batch[offset]);
                list.promote(rank);
                symbols[count] = rank as u16 + 1;
                (count, run_start) = (count + 1, batch_start + offset + 1);
            }
        }
        count += put_run(sorted.len() - run_start, &mut symbols[count..]);
        symbols.truncate(count);
    }
}

/// Writes the digits of a run, which may be empty, and returns how many there are.
#[inline(always)]
fn put_run(len: usize, symbols: &mut [u16]) -> usize {
    let (digits, count) = (len + 1, (len + 1).ilog2() as usize);
    let spread = ((digits as u64 & 15) * 0x2000_4000_8001) & 0x0001_0001_0001_0001;
    symbols[..DIGITS_AT_ONCE]
        .copy_from_slice(&[0, 16, 32, 48].map(|shift| (spread >> shift) as u16));
    for (place, symbol) in symbols.iter_mut().enumerate().take(count).skip(DIGITS_AT_ONCE) {
        *symbol = (digits >> place & 1) as u16;
    }
    count
}

/// Makes `sorted` the `len` bytes behind `symbols`, none of which is above `used.len()`.
pub(super) fn decode(symbols: &[u16], used: &[u8], len: usize, sorted: &mut Vec<u8>) -> Result<()> {
    sorted.resize(len + FRONT_LEN, 0);
    let filled = dispatch(Decode { symbols, used, sorted });
    sorted.truncate(len);
    if filled == Some(len) {
        Ok(())
    } else {
        Err(Error::corrupt("a bwt run does not fit its block"))
    }
}

struct Decode<'a> {
    symbols: &'a [u16],
    used: &'a [u8],
    sorted: &'a mut [u8],
}

impl Task for Decode<'_> {
    type Output = Option<usize>;

    /// A digit is a move of rank zero that is written several times, so both kinds of symbol
    /// take the same path.
    #[inline(always)]
    fn run(self, front: impl Front) -> Option<usize> {
        let mut list = List::new(front, self.used);
        let (mut filled, mut place) = (0, 0);
        for symbol in self.symbols.iter().map(|&symbol| usize::from(symbol)) {
            let is_digit = symbol < 2;
            list.promote(symbol.saturating_sub(1));
            // A run outgrows any block long before `place` nears the width of a word.
            let count = select_unpredictable(is_digit, (symbol + 1) << place, 1);
            place = select_unpredictable(is_digit, place + 1, 0);
            let copies = list.front.splat();
            self.sorted.get_mut(filled..filled + FRONT_LEN)?.copy_from_slice(&copies);
            if count > FRONT_LEN {
                self.sorted.get_mut(filled..filled + count)?.fill(copies[0]);
            }
            filled += count;
        }
        Some(filled)
    }
}
