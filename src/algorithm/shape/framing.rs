//! Telling text in binary framing from records. `predict` codes such text better, and what gives it
//! away is that most of the bytes that are hard to predict are printable.

use super::{keys::key, text::is_printable};
use crate::algorithm::mixing::history::{History, MAX_SPAN};

/// How many bytes at the start of a part are counted, to see whether it is mostly text.
const COUNTED_LEN: usize = 4 * MAX_SPAN;
/// A part counts as at most this many hard bytes.
const MAX_WEIGHT: u32 = 16;

#[derive(Clone, Copy)]
pub(super) struct Framing {
    /// Decaying counts of the hard bytes in binary parts, and of the printable ones among those.
    hard: u32,
    printable: u32,
    /// How many binary parts there have been, up to 255.
    counted: u8,
    /// Whether so many were printable that text is the better way.
    is_framed: bool,
}

impl Framing {
    pub(super) const UNKNOWN: Self = Self { hard: 0, printable: 0, counted: 0, is_framed: false };

    /// Whether to code `bytes` as text. Before anything is counted, they are judged by themselves.
    pub(super) fn holds_text(&self, bytes: &[u8]) -> bool {
        let printable = || bytes.iter().filter(|&&byte| is_printable(byte)).count() as u64;
        self.is_framed || self.hard == 0 && 10 * printable() > 7 * bytes.len() as u64
    }

    /// Counts the hard bytes of a binary part, which the history holds from `start` on.
    pub(super) fn count_hard_bytes(&mut self, history: &History, start: usize) {
        // Once the counts have settled far from the thresholds, a sample keeps them current.
        self.counted = self.counted.saturating_add(1);
        if self.counted == u8::MAX && 2 * self.printable < self.hard && key!(Lot, start) >> 29 != 0
        {
            return;
        }
        let end = history.head().min(start + COUNTED_LEN);
        let (mut hard, mut printable) = (0, 0);
        for at in (start..end).step_by(MAX_SPAN) {
            let mut bits = history.hard_bits(at) & ((1 << (end - at).min(MAX_SPAN)) - 1);
            hard += bits.count_ones();
            while bits != 0 {
                printable +=
                    u32::from(is_printable(history.byte(at + bits.trailing_zeros() as usize)));
                bits &= bits - 1;
            }
        }
        // A few long lines of text among short records must not outweigh them.
        let weight = 64 * MAX_WEIGHT / hard.max(MAX_WEIGHT);
        self.hard += weight * hard;
        self.printable += weight * printable;
        (self.hard, self.printable) =
            (self.hard - self.hard / 64, self.printable - self.printable / 64);
        // Random bytes give 38%. Changing ways is costly, so there are two thresholds.
        self.is_framed = 100 * self.printable > if self.is_framed { 58 } else { 70 } * self.hard;
    }
}
