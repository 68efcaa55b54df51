//! One look at half a window ahead, which says where an operation is worth trying. Every other
//! byte is spelt out with no more thought.

use crate::algorithm::quick::{
    cursor::Cursor,
    kernel::{HALF, Kernel},
    tokens::Token,
    words,
};

/// The bytes that one survey settles. The rest of its half window shows how matches go on.
const LEN: usize = HALF - 4;

/// The shortest matches that are taken, in text and in binary.
pub(super) const MIN_ALIGNED: [usize; 2] = [3, 2];
pub(super) const MIN_SAME: [usize; 2] = [4, 3];

/// What to try at each byte from `start` to `end`, as a bit for each.
#[derive(Clone, Copy, Default)]
pub(super) struct Survey {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) aligned: u32,
    pub(super) same: u32,
    pub(super) recall: u32,
    pub(super) far: u32,
    pub(super) run: u32,
    /// Any of those, or the end.
    pub(super) any: u32,
}

/// A bit for each of `bits` that starts `len` in a row.
#[inline(always)]
fn streaks(bits: u32, len: usize) -> u32 {
    let (mut streaks, mut found) = (bits, 1);
    while found < len {
        let step = found.min(len - found);
        (streaks, found) = (streaks & streaks >> step, found + step);
    }
    streaks
}

impl Survey {
    /// `right` has a bit for each byte of `ahead` that the last match would give.
    #[inline(always)]
    pub(super) fn of_text(
        kernel: impl Kernel,
        cursor: &Cursor,
        ahead: &[u8; HALF],
        right: u32,
    ) -> Self {
        let (delimiters, digits) =
            (words::delimiters(kernel, ahead) as u32, words::digits(kernel, ahead) as u32);
        let (long, letters) = (streaks(!delimiters, 8), !(delimiters | digits));
        let (first, is_fresh) = (u32::from(cursor.at == 0), cursor.spelt() == 0);
        let starts = delimiters << 1 | u32::from(cursor.offset() == 0);
        // Far from any match, a lone delimiter between letters is prose, which has no fields.
        let prose = if is_fresh { 0 } else { delimiters & letters << 1 & letters >> 1 };
        // A run may go on at once, or after one delimiter, as a UUID does.
        let after_run = if is_fresh && cursor.last_op == Token::RUN { 0b11 } else { 0 };
        Self {
            aligned: delimiters & !prose | first,
            same: streaks(right, MIN_SAME[0]),
            // A match's tail has tried a recall already.
            recall: starts & !u32::from(is_fresh) & !(prose << 1) | first,
            // Scripts without spaces have one of these bytes in every few characters.
            far: starts & (letters | long)
                | kernel.within(ahead, [0x80..=0x87]) as u32
                | after_run & 1,
            run: (starts | 1) & long | after_run,
            ..Self::default()
        }
    }

    /// `earlier` has a bit for each byte that the match before the last would give. Far matches
    /// are looked for everywhere, and so have no bits.
    #[inline(always)]
    pub(super) fn of_binary(cursor: &Cursor, right: u32, earlier: u32) -> Self {
        let (aligned, same) = (streaks(earlier, MIN_ALIGNED[1]), streaks(right, MIN_SAME[1]));
        let run = streaks(!(right | aligned), 8) & (right << 1 | 1);
        Self { aligned, same, recall: u32::from(cursor.offset() == 0), run, ..Self::default() }
    }

    /// Says where it starts, in a message of `len` bytes.
    #[inline(always)]
    pub(super) fn placed(self, start: usize, len: usize) -> Self {
        let end = len.min(start + LEN);
        let any = self.aligned | self.same | self.recall | self.far | self.run | 1 << (end - start);
        Self { start, end, any, ..self }
    }
}
