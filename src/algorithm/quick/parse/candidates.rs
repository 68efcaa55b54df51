//! A vector scan of the next half window, which marks the bytes where an operation is worth trying.
//! Every other byte becomes a literal with no further test.

use crate::algorithm::quick::{
    cursor::Cursor,
    kernel::{HALF, Kernel},
    tokens::Token,
    words,
};

/// The bytes that one scan marks. The last four of its half window only show how matches go on.
const LEN: usize = HALF - 4;

/// The shortest `ALIGNED` and `SAME` matches that are taken, in text and in binary.
pub(super) const MIN_ALIGNED: [usize; 2] = [3, 2];
pub(super) const MIN_SAME: [usize; 2] = [4, 3];

/// For each operation, a mask of the bytes from `start` to `end` where it is worth trying.
#[derive(Clone, Copy, Default)]
pub(super) struct Candidates {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) aligned: u32,
    pub(super) same: u32,
    pub(super) recall: u32,
    pub(super) far: u32,
    pub(super) run: u32,
    /// The union of the other masks, with a bit for `end` as well.
    pub(super) any: u32,
}

/// A mask of the places where `len` consecutive bits of `bits` are set, from that place up.
#[inline(always)]
fn streaks(bits: u32, len: usize) -> u32 {
    let (mut streaks, mut found) = (bits, 1);
    while found < len {
        let step = found.min(len - found);
        (streaks, found) = (streaks & streaks >> step, found + step);
    }
    streaks
}

impl Candidates {
    /// The candidates in text. `matching` has a bit for each byte of `ahead` that a match at the
    /// last distance would copy correctly.
    #[inline(always)]
    pub(super) fn of_text(
        kernel: impl Kernel,
        cursor: &Cursor,
        ahead: &[u8; HALF],
        matching: u32,
    ) -> Self {
        let (delimiters, digits) =
            (words::delimiters(kernel, ahead) as u32, words::digits(kernel, ahead) as u32);
        let (long, letters) = (streaks(!delimiters, 8), !(delimiters | digits));
        let (first, is_fresh) = (u32::from(cursor.at == 0), cursor.literals() == 0);
        let starts = delimiters << 1 | u32::from(cursor.offset() == 0);
        // Far from any match, a lone delimiter between letters is prose, which has no fields.
        let prose = if is_fresh { 0 } else { delimiters & letters << 1 & letters >> 1 };
        // A run may go on at once, or after one delimiter, as a UUID does.
        let after_run = if is_fresh && cursor.last_op == Token::RUN { 0b11 } else { 0 };
        Self {
            aligned: delimiters & !prose | first,
            same: streaks(matching, MIN_SAME[0]),
            // No recall is tried straight after a match, because the match's tail has tried one.
            recall: starts & !u32::from(is_fresh) & !(prose << 1) | first,
            // Scripts without spaces have no word starts, but in UTF-8 they have a byte from `80`
            // to `87` in every few characters.
            far: starts & (letters | long)
                | kernel.within(ahead, [0x80..=0x87]) as u32
                | after_run & 1,
            run: (starts | 1) & long | after_run,
            ..Self::default()
        }
    }

    /// The candidates in binary. `matching` and `earlier` have a bit for each byte that a match
    /// would copy correctly, at the last distance and at the one before it. Far matches are
    /// searched for at every byte, and so have no mask.
    #[inline(always)]
    pub(super) fn of_binary(cursor: &Cursor, matching: u32, earlier: u32) -> Self {
        let (aligned, same) = (streaks(earlier, MIN_ALIGNED[1]), streaks(matching, MIN_SAME[1]));
        let run = streaks(!(matching | aligned), 8) & (matching << 1 | 1);
        Self { aligned, same, recall: u32::from(cursor.offset() == 0), run, ..Self::default() }
    }

    /// Sets where the masks start, in a message of `len` bytes, and fills in `end` and `any`.
    #[inline(always)]
    pub(super) fn starting_at(self, start: usize, len: usize) -> Self {
        let end = len.min(start + LEN);
        let any = self.aligned | self.same | self.recall | self.far | self.run | 1 << (end - start);
        Self { start, end, any, ..self }
    }
}
