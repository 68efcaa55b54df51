//! What the bytes so far say about the next one, boiled down to hash keys.

use std::hint::select_unpredictable;

use crate::algorithm::mixing::Key;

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
        let class = CLASSES[usize::from(byte)];
        let ends_name = class & CLASSES[usize::from(self.last_byte())] << 1 & ENDS_NAME != 0;
        let name = select_unpredictable(ends_name, (self.recent ^ self.recent >> 6) & 0x7f, 0);
        let extended = self.skeleton << DELIMITER_BITS ^ u64::from(byte) ^ name;
        let in_word = class & WORD != 0;
        self.skeleton = select_unpredictable(in_word, self.skeleton, extended);
        self.word_len = select_unpredictable(in_word, self.word_len.wrapping_add(1), 0);
        self.recent = self.recent << 8 | u64::from(byte);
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
