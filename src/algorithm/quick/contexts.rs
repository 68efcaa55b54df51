//! The context of each kind of decision. It has a narrow part, and a broad part to fall back on
//! while the narrow one has no row.

use std::hint::select_unpredictable;

use super::{
    cursor::{Cursor, hash},
    frequencies::{
        Context,
        LearningRate::{self, *},
        ROOTS,
    },
    tokens::{AFTER_DIGITS, DIGITS, NODES, Node},
    words::low_bytes,
};

// The purposes: which kind a decision is, which is also the number of its root. The first `NODES`
// purposes are the nodes of the tree of tokens.
const LATER_DIGIT: usize = NODES;
const VALUE_HIGH: usize = LATER_DIGIT + 1;
const VALUE_LOW: usize = VALUE_HIGH + 1;
/// Two purposes: the first decision of a far match's distance, and the second.
const DISTANCE: usize = VALUE_LOW + 1;
/// Two purposes: the first decision of a match's tail, and any later one.
const TAIL: usize = DISTANCE + 2;
/// Four purposes: a run's alphabet and class of length, and then its length within each class.
const RUN: usize = TAIL + 2;
/// Five purposes: the first decision of a length for each of the four kinds of match, and any later
/// decision.
const LENGTH: usize = RUN + 4;
const DATA_TYPE: usize = LENGTH + 5;
const _: () = assert!(DATA_TYPE < ROOTS);

// Many of a field's rows lie side by side, so that they share cache lines and pages. These are the
// offsets of each group from the field's key, before the purpose is added.
const TAIL_ROWS: usize = 0;
const DIGIT_ROWS: usize = TAIL_ROWS + 32 + TAIL - LATER_DIGIT;
const VALUE_ROWS: usize = DIGIT_ROWS + 32 + LATER_DIGIT - VALUE_LOW;
/// Where the keys for [`first`] start. Its top byte differs from the tag of an unused row, so that
/// such a row is not taken for one of these.
const FIRST_KEY: u32 = 1 << 31;

const LAST_COLUMN: usize = 63;
const UNSTRUCTURED_OFFSET: usize = 4;

/// Builds a context. Binary adds [`ROOTS`] to the purpose, so it shares the roots of text but no
/// other row.
#[inline(always)]
fn new_context<const BINARY: bool>(
    purpose: usize,
    narrow_key: u32,
    broad: u64,
    rate: LearningRate,
) -> Context {
    let purpose = purpose + ROOTS * usize::from(BINARY);
    Context::new(narrow_key.wrapping_add(purpose as u32), broad as u32, purpose, rate)
}

/// Packs a context: shifts each of `bytes` into the low end of `first`.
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

    /// How far into the message the next byte is, up to [`LAST_COLUMN`]. Many binary records have a
    /// fixed layout.
    #[inline(always)]
    fn column(&self) -> usize {
        self.at.min(LAST_COLUMN)
    }
}

/// The context for whether a message is text or binary.
#[inline(always)]
pub(super) fn data_type() -> Context {
    new_context::<false>(DATA_TYPE, 0, 0, Slowest)
}

/// The context for a token of text at the start of a message or straight after an operation. Its
/// keys are not hashed, so their rows lie side by side.
#[inline(always)]
pub(super) fn first(cursor: &Cursor) -> Context {
    let key = FIRST_KEY + 4 * u32::from(cursor.match_byte) + cursor.offset().min(3) as u32;
    new_context::<false>(DIGITS, key, 0, Medium)
}

/// The context for any other token that starts on the page of digits.
#[inline(always)]
pub(super) fn digit(cursor: &Cursor) -> Context {
    let key = cursor.field_row(DIGIT_ROWS, cursor.place());
    new_context::<false>(LATER_DIGIT, key, join(cursor.field_bytes(2), [cursor.place()]), Medium)
}

/// The context for the second decision of a token that started on the page of digits.
#[inline(always)]
pub(super) fn after_digits(cursor: &Cursor) -> Context {
    new_context::<false>(
        AFTER_DIGITS,
        hash(join(cursor.field_bytes(2), [cursor.place()])),
        0,
        Fastest,
    )
}

/// The context for a decision at `node` of the letters or nibbles, after the bytes `earlier` and
/// `last`. `is_first` says that it is the token's first decision.
#[inline(always)]
pub(super) fn byte<const BINARY: bool>(
    cursor: &Cursor,
    node: Node,
    is_first: bool,
    (earlier, last): (u8, u8),
) -> Context {
    if BINARY {
        // Far from the start and from any match the layout predicts nothing, so only the last byte
        // is used.
        let is_unstructured = (cursor.at >= LAST_COLUMN) & (cursor.offset() >= UNSTRUCTURED_OFFSET);
        let layout = join(cursor.field_bytes(1), [cursor.place(), cursor.column()]);
        let last = join(last.into(), [0, LAST_COLUMN + 1]);
        let key = hash(select_unpredictable(is_unstructured, last, layout));
        return new_context::<true>(
            node,
            key,
            if is_first { cursor.place() as u64 } else { 0 },
            Medium,
        );
    }
    // The last byte is added after hashing, so that a reader can hash before it has decoded that
    // byte.
    let offset = cursor.offset().min(3);
    let (key, broad) = match is_first {
        true => (hash(join(1, [earlier.into(), offset])).wrapping_add(last.into()), last),
        false => (hash(join(2, [last.into(), offset])), 0),
    };
    new_context::<false>(node, key, broad.into(), Slow)
}

/// The context for the high nibble of a recalled value's hash. `earlier` is the next two bytes at
/// the last match's distance.
#[inline(always)]
pub(super) fn value_high<const BINARY: bool>(cursor: &Cursor, earlier: [u8; 2]) -> Context {
    let narrow = match BINARY {
        true => u16::from_le_bytes(earlier).into(),
        false => join(cursor.field_key.into(), [earlier[0].into()]),
    };
    new_context::<BINARY>(VALUE_HIGH, hash(narrow), 0, Medium)
}

#[inline(always)]
pub(super) fn value_low<const BINARY: bool>(cursor: &Cursor, high: usize) -> Context {
    new_context::<BINARY>(VALUE_LOW, cursor.field_row(VALUE_ROWS, high), 0, Fast)
}

/// The context for how many bits a far match's distance has.
#[inline(always)]
pub(super) fn distance<const BINARY: bool>(cursor: &Cursor, is_later: bool) -> Context {
    let purpose = DISTANCE + usize::from(is_later);
    match BINARY {
        true => {
            new_context::<true>(purpose, hash(cursor.field_bytes(2)), cursor.column() as u64, Fast)
        }
        false => new_context::<false>(purpose, 0, 0, Slow),
    }
}

#[inline(always)]
fn length_purpose(cursor: &Cursor) -> usize {
    LENGTH + if cursor.copied() == 0 { cursor.last_op.number() } else { 4 }
}

/// The context for how many words a match copies. `non_digits` is the first eight bytes of its
/// source, less the digits.
#[inline(always)]
pub(super) fn words(cursor: &Cursor, non_digits: u64) -> Context {
    let key = hash(non_digits.wrapping_add(cursor.field_bytes(4)).rotate_left(24));
    new_context::<false>(length_purpose(cursor), key, non_digits, Fast)
}

/// The context for how far a match goes into the next word, which has `word_len` bytes in the
/// source.
#[inline(always)]
pub(super) fn tail(cursor: &Cursor, is_later: bool, word_len: usize) -> Context {
    let key = cursor.field_row(TAIL_ROWS, 2 * cursor.copied().min(15));
    new_context::<false>(TAIL + usize::from(is_later), key, word_len.min(15) as u64, Fast)
}

/// The context for the length of a binary match, or for its range if it is long. `earlier` is the
/// next two bytes of its source.
#[inline(always)]
pub(super) fn binary_length(cursor: &Cursor, earlier: u16) -> Context {
    let key = hash(join(cursor.field_bytes(2), [cursor.place(), cursor.column()]));
    new_context::<true>(length_purpose(cursor), key, earlier.into(), Fastest)
}

/// The context for the exact length of a binary match, within the range that [`binary_length`]
/// chose.
#[inline(always)]
pub(super) fn binary_tail(cursor: &Cursor, earlier: u16) -> Context {
    new_context::<true>(TAIL, hash(earlier.into()), cursor.column() as u64, Fastest)
}

/// The context for a run's alphabet and class of length if `step` is 0, and otherwise for its
/// length within class `step - 1`.
#[inline(always)]
pub(super) fn run<const BINARY: bool>(cursor: &Cursor, step: usize) -> Context {
    new_context::<BINARY>(
        RUN + step,
        hash(join(cursor.field_key.into(), [cursor.offset().min(255)])),
        0,
        Slow,
    )
}
