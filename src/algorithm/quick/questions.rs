//! The contexts of every decision: a narrow one, and a broad one for when that is new.

use std::hint::select_unpredictable;

use super::{
    cursor::{Cursor, hash},
    odds::{
        Patience::{self, *},
        Question, ROOTS,
    },
    tokens::{AFTER_DIGITS, DIGITS, NODES, Node},
    words::low_bytes,
};

// What a decision is for, which is also its root. The nodes of the tree of tokens come first.
const LATER_DIGIT: usize = NODES;
const VALUE_HIGH: usize = LATER_DIGIT + 1;
const VALUE_LOW: usize = VALUE_HIGH + 1;
/// The first decision, and the second.
const DISTANCE: usize = VALUE_LOW + 1;
/// The first decision, and any later one.
const TAIL: usize = DISTANCE + 2;
/// The alphabet, and the length in each of its stretches.
const RUN: usize = TAIL + 2;
/// The first decision for each of the four matches, and any later one.
const LENGTH: usize = RUN + 4;
const DIALECT: usize = LENGTH + 5;
const _: () = assert!(DIALECT < ROOTS);

// Many of a field's rows lie side by side, so that they share cache lines and pages. They start
// this far after its key, before their purpose is added.
const TAIL_ROWS: usize = 0;
const DIGIT_ROWS: usize = TAIL_ROWS + 32 + TAIL - LATER_DIGIT;
const VALUE_ROWS: usize = DIGIT_ROWS + 32 + LATER_DIGIT - VALUE_LOW;
/// Its top byte is not that of an unused row.
const FIRST_KEY: u32 = 1 << 31;

const LAST_COLUMN: usize = 63;
const ADRIFT_OFFSET: usize = 4;

/// Binary shares the roots of text, but no other row.
#[inline(always)]
fn ask<const BINARY: bool>(
    purpose: usize,
    narrow_key: u32,
    broad: u64,
    patience: Patience,
) -> Question {
    let purpose = purpose + ROOTS * usize::from(BINARY);
    Question::new(narrow_key.wrapping_add(purpose as u32), broad as u32, purpose, patience)
}

/// Appends a byte to `first` for each of `bytes`.
#[inline(always)]
fn join<const N: usize>(first: u64, bytes: [usize; N]) -> u64 {
    bytes.iter().fold(first, |context, &byte| context << 8 | byte as u64)
}

impl Cursor {
    #[inline(always)]
    fn field_bytes(&self, len: usize) -> u64 {
        low_bytes(self.field, len)
    }

    #[inline(always)]
    fn field_row(&self, first: usize, number: usize) -> u32 {
        self.field_key.wrapping_add((first + number) as u32)
    }

    /// How far into its field the next byte is.
    #[inline(always)]
    fn place(&self) -> usize {
        self.offset() % 32
    }

    /// How far into the message. Many binary records have a fixed layout.
    #[inline(always)]
    fn column(&self) -> usize {
        self.at.min(LAST_COLUMN)
    }
}

/// Whether a message is text or binary.
#[inline(always)]
pub(super) fn dialect() -> Question {
    ask::<false>(DIALECT, 0, 0, Most)
}

/// A token of text, straight after an operation. These rows lie side by side.
#[inline(always)]
pub(super) fn first(cursor: &Cursor) -> Question {
    let key = FIRST_KEY + 4 * u32::from(cursor.guess) + cursor.offset().min(3) as u32;
    ask::<false>(DIGITS, key, 0, ThirtyTwo)
}

/// A later token on the page of digits.
#[inline(always)]
pub(super) fn digit(cursor: &Cursor) -> Question {
    let key = cursor.field_row(DIGIT_ROWS, cursor.place());
    ask::<false>(LATER_DIGIT, key, join(cursor.field_bytes(2), [cursor.place()]), ThirtyTwo)
}

/// A second step on the page of digits.
#[inline(always)]
pub(super) fn after_digits(cursor: &Cursor) -> Question {
    ask::<false>(AFTER_DIGITS, hash(join(cursor.field_bytes(2), [cursor.place()])), 0, Eight)
}

/// A step on another page, after the bytes `earlier` and `last`.
#[inline(always)]
pub(super) fn byte<const BINARY: bool>(
    cursor: &Cursor,
    node: Node,
    is_first: bool,
    (earlier, last): (u8, u8),
) -> Question {
    if BINARY {
        // Far from the start and from any match there is no layout to go by, but only the last byte.
        let is_adrift = (cursor.at >= LAST_COLUMN) & (cursor.offset() >= ADRIFT_OFFSET);
        let layout = join(cursor.field_bytes(1), [cursor.place(), cursor.column()]);
        let last = join(last.into(), [0, LAST_COLUMN + 1]);
        let key = hash(select_unpredictable(is_adrift, last, layout));
        return ask::<true>(node, key, if is_first { cursor.place() as u64 } else { 0 }, ThirtyTwo);
    }
    // The last byte stays out of the hash, since a reader is waiting for it.
    let offset = cursor.offset().min(3);
    let (key, broad) = match is_first {
        true => (hash(join(1, [earlier.into(), offset])).wrapping_add(last.into()), last),
        false => (hash(join(2, [last.into(), offset])), 0),
    };
    ask::<false>(node, key, broad.into(), SixtyFour)
}

/// The first nibble of a recalled value's hash. `earlier` is what the last match would give.
#[inline(always)]
pub(super) fn value_high<const BINARY: bool>(cursor: &Cursor, earlier: [u8; 2]) -> Question {
    let narrow = match BINARY {
        true => u16::from_le_bytes(earlier).into(),
        false => join(cursor.field_key.into(), [earlier[0].into()]),
    };
    ask::<BINARY>(VALUE_HIGH, hash(narrow), 0, ThirtyTwo)
}

#[inline(always)]
pub(super) fn value_low<const BINARY: bool>(cursor: &Cursor, high: usize) -> Question {
    ask::<BINARY>(VALUE_LOW, cursor.field_row(VALUE_ROWS, high), 0, Sixteen)
}

/// How many bits a distance has.
#[inline(always)]
pub(super) fn distance<const BINARY: bool>(cursor: &Cursor, is_later: bool) -> Question {
    let purpose = DISTANCE + usize::from(is_later);
    match BINARY {
        true => ask::<true>(purpose, hash(cursor.field_bytes(2)), cursor.column() as u64, Sixteen),
        false => ask::<false>(purpose, 0, 0, SixtyFour),
    }
}

#[inline(always)]
fn length_purpose(cursor: &Cursor) -> usize {
    LENGTH + if cursor.copied() == 0 { cursor.last_op.number() } else { 4 }
}

/// How many words a match passes. `names` is how the earlier text goes on, less its digits.
#[inline(always)]
pub(super) fn words(cursor: &Cursor, names: u64) -> Question {
    let key = hash(names.wrapping_add(cursor.field_bytes(4)).rotate_left(24));
    ask::<false>(length_purpose(cursor), key, names, Sixteen)
}

/// How far a match goes into the next word, which has `word_len` bytes in the earlier text.
#[inline(always)]
pub(super) fn tail(cursor: &Cursor, is_later: bool, word_len: usize) -> Question {
    let key = cursor.field_row(TAIL_ROWS, 2 * cursor.copied().min(15));
    ask::<false>(TAIL + usize::from(is_later), key, word_len.min(15) as u64, Sixteen)
}

/// Roughly how long a match in binary is. `earlier` is its next two bytes.
#[inline(always)]
pub(super) fn binary_length(cursor: &Cursor, earlier: u16) -> Question {
    let key = hash(join(cursor.field_bytes(2), [cursor.place(), cursor.column()]));
    ask::<true>(length_purpose(cursor), key, earlier.into(), Eight)
}

/// Just how long.
#[inline(always)]
pub(super) fn binary_tail(cursor: &Cursor, earlier: u16) -> Question {
    ask::<true>(TAIL, hash(earlier.into()), cursor.column() as u64, Eight)
}

/// A run's alphabet and stretch at step 0, and its length in stretch `step - 1` after that.
#[inline(always)]
pub(super) fn run<const BINARY: bool>(cursor: &Cursor, step: usize) -> Question {
    ask::<BINARY>(
        RUN + step,
        hash(join(cursor.field_key.into(), [cursor.offset().min(255)])),
        0,
        SixtyFour,
    )
}
