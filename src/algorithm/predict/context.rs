//! What the bytes so far say about the next one, boiled down to hash keys.

use std::hint::select_unpredictable;

use crate::algorithm::{
    IS_SLIM,
    masks::{Masks, delimiters, first_bits},
    mixing::{
        Key,
        history::{WINDOW, Window, read},
    },
};

/// Ends each message in the history, and counts as the byte before the first.
pub(super) const TERMINATOR: u8 = b'\n';

const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
/// Bits of the skeleton that each delimiter takes.
const DELIMITER_BITS: u32 = 7;

/// Delimiters that name a field, for spans and for symbols. Fewer are learnt sooner.
pub(super) const SPAN_DELIMITERS: u32 = 9;
const SYMBOL_DELIMITERS: u32 = 5;

/// What a key predicts or finds, and from what. Each has a number of its own so that they can share
/// a table, and the numbers are part of the format.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Plain = 0,
    SymbolByGuess = 1,
    SymbolByOne = 2,
    SymbolByTwo = 3,
    SymbolByThree = 4,
    SymbolByField = 5,
    SpanText = 10,
    SpanByTrust = 11,
    SpanByText = 12,
    SpanByField = 13,
    SpanByTextAndRecent = 14,
    SpanByFieldAndTrust = 15,
    OffsetNearText = 20,
    OffsetByTrust = 21,
    OffsetByNearText = 22,
    OffsetByField = 23,
    OffsetByAllText = 24,
    OffsetFarText = 25,
    IndexByEight = 31,
    IndexByField = 32,
    IndexByThree = 33,
}

#[inline(always)]
pub(super) fn key(context: u64, purpose: Purpose) -> Key {
    (context ^ (purpose as u64) << 24).wrapping_mul(MULTIPLIER) >> 32
}

const WORD: u8 = 1;
const LETTER: u8 = 2;
/// `"` and `=`, which follow the name of a field.
const ENDS_NAME: u8 = 4;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < classes.len() {
        classes[byte] = match byte as u8 {
            b'0'..=b'9' => WORD,
            b'a'..=b'z' | b'A'..=b'Z' | 0x80.. => WORD | LETTER,
            b'"' | b'=' => ENDS_NAME,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// Whether `byte` is part of a word or number, as opposed to a delimiter.
#[inline(always)]
pub(super) fn in_word(byte: u8) -> bool {
    CLASSES[usize::from(byte)] & WORD != 0
}

/// What `delimiter` adds to the skeleton. The bytes before it are in `recent`, the latest lowest.
#[inline(always)]
fn mark(delimiter: u8, recent: u64) -> u64 {
    let ends_name =
        CLASSES[usize::from(delimiter)] & CLASSES[usize::from(recent as u8)] << 1 & ENDS_NAME;
    u64::from(delimiter) ^ select_unpredictable(ends_name != 0, (recent ^ recent >> 6) & 0x7f, 0)
}

#[derive(Clone, Copy)]
pub(super) struct Context {
    /// The last eight bytes, the latest lowest.
    pub(super) recent: u64,
    /// The last nine delimiters, with a trace of any field name before them. It says which field
    /// of a JSON object, log line or CSV row this is, with no parser.
    pub(super) skeleton: u64,
    /// Bytes since the last delimiter.
    pub(super) word_len: u32,
}

impl Context {
    pub(super) const START: Self = Self { recent: TERMINATOR as u64, skeleton: 0, word_len: 0 };

    #[inline(always)]
    pub(super) fn last_byte(self) -> u8 {
        self.recent as u8
    }

    #[inline(always)]
    pub(super) fn push(&mut self, byte: u8) {
        let in_word = in_word(byte);
        let extended = self.skeleton << DELIMITER_BITS ^ mark(byte, self.recent);
        self.skeleton = select_unpredictable(in_word, self.skeleton, extended);
        self.word_len = select_unpredictable(in_word, self.word_len.wrapping_add(1), 0);
        self.recent = self.recent << 8 | u64::from(byte);
    }

    /// Pushes the first `len` bytes of `window`, but visits only the delimiters that will still be
    /// in the skeleton afterwards.
    #[inline(always)]
    pub(super) fn push_span(&mut self, kernel: impl Masks, window: &Window, len: usize) {
        if IS_SLIM {
            return window[..len].iter().for_each(|&byte| self.push(byte));
        }
        let mut text = [0; 8 + WINDOW];
        text[..8].copy_from_slice(&self.recent.to_be_bytes());
        text[8..].copy_from_slice(window);
        let mut unseen = delimiters(kernel, window) & first_bits(len);
        let last_word_len = (len as u32 + unseen.leading_zeros()).wrapping_sub(u64::BITS);
        self.word_len = select_unpredictable(
            unseen == 0,
            self.word_len.wrapping_add(len as u32),
            last_word_len,
        );
        let (mut marks, mut shift) = (0, 0);
        while unseen != 0 && shift < u64::BITS {
            let at = unseen.ilog2() as usize;
            let before = u64::from(text[at + 6]) << 8 | u64::from(text[at + 7]);
            marks |= mark(text[at + 8], before) << shift;
            (unseen, shift) = (unseen ^ 1 << at, shift + DELIMITER_BITS);
        }
        self.skeleton = self.skeleton.unbounded_shl(shift) | marks;
        let (tail_len, tail) = (len.min(8) as u32, read(window, len.saturating_sub(8)));
        self.recent = self.recent.unbounded_shl(8 * tail_len)
            | u64::from_be_bytes(tail).unbounded_shr(64 - 8 * tail_len);
    }

    /// The keys of a symbol that depend on nothing but the bytes before it.
    #[inline(always)]
    pub(super) fn symbol_keys(self) -> [Key; 4] {
        [
            key(self.recent & 0xff, Purpose::SymbolByOne),
            key(self.recent & 0xffff, Purpose::SymbolByTwo),
            key(self.recent & 0xff_ffff, Purpose::SymbolByThree),
            key(self.field(SYMBOL_DELIMITERS), Purpose::SymbolByField),
        ]
    }

    /// Which field, going by the last `delimiters`, and how far into it. It fits in 37 bits.
    #[inline(always)]
    pub(super) fn field(self, delimiters: u32) -> u64 {
        let skeleton = self.skeleton & ((1 << (delimiters * DELIMITER_BITS)) - 1);
        (skeleton.wrapping_mul(MULTIPLIER) >> 32) << 5 | u64::from(self.word_len.min(31))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algorithm::{cpu::Portable, mixing::history::MAX_SPAN};

    proptest! {
        #![proptest_config(crate::testing::seeded(4096))]

        #[test]
        fn a_span_gives_what_its_bytes_give_one_by_one(
            (recent, skeleton, word_len) in any::<(u64, u64, u32)>(),
            window in prop::collection::vec(prop::sample::select(&b"abcXY09\xc3\"=, \0"[..]), WINDOW),
            len in 0..=MAX_SPAN,
        ) {
            let [mut whole, mut each] = [Context { recent, skeleton, word_len }; 2];
            whole.push_span(Portable, &read(&window, 0), len);
            window[..len].iter().for_each(|&byte| each.push(byte));
            let fields = |context: Context| (context.recent, context.skeleton, context.word_len);
            prop_assert_eq!(fields(whole), fields(each));
        }
    }
}
