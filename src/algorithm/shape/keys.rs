//! Hashing contexts into keys.

use crate::algorithm::mixing::Key;

/// What a key predicts or finds, and from what. Each has a number of its own so that they can share
/// a table, and the numbers are part of the format.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    HeaderByLast = 1,
    HeaderByLastThree = 2,

    RootKind = 3,
    ChildKind = 4,
    KindAndLength = 5,
    Column = 6,
    LongRepeat = 7,
    ShortRepeat = 8,
    LengthByRoot = 9,
    LengthByKind = 10,
    LengthByKinds = 11,
    ChecksumByLength = 12,
    ChecksumByKind = 13,
    SpanByTrust = 14,
    SpanByText = 15,
    SpanByColumn = 16,
    SpanByOtherPointer = 17,
    OffsetByTrust = 18,
    OffsetByText = 19,
    OffsetByColumn = 20,
    OffsetByOtherPointer = 21,
    OffsetByHardBits = 22,
    LiteralByReference = 23,
    LiteralByOne = 24,
    LiteralByTwo = 25,
    LiteralByRemainder = 26,
    LiteralByPairs = 27,
    LiteralGuess = 28,
    DiscriminantByKinds = 29,
    DiscriminantGuess = 30,
    ResidualByStep = 31,
    ResidualByLast = 32,
    ResidualByRepeat = 33,
    ResidualByKind = 34,
    ResidualByCost = 35,

    Path = 36,
    Place = 37,
    Digest = 38,
    SameTagByTrust = 39,
    SameTagByPlace = 40,
    TagByValue = 41,
    TagByKey = 42,
    TagByTags = 43,
    TagByTrust = 44,
    TagByPointer = 45,
    SameValueByTrust = 46,
    SameValueByHits = 47,
    SameValueByValue = 48,
    OfferByKey = 49,
    OfferByValues = 50,
    OfferByKeyAndLast = 51,
    SourceByOffers = 52,
    SourceByPointer = 53,
    SourceByValue = 54,
    SourceByLast = 55,
    SourceByTrust = 56,
    SourceBySources = 57,
    SourceByTags = 58,
    EntryByNothing = 59,
    EntryByField = 60,
    EntryByValue = 61,
    EntryByKey = 62,
    EntryByLast = 63,
    UnitByField = 64,
    UnitByKey = 65,
    UnitByBase = 66,
    WidthByField = 67,
    WidthByKey = 68,
    WidthByLast = 69,
    WidthBySources = 70,
    WidthByPointer = 71,
    TopByField = 72,
    TopByValue = 73,
    TopByWidth = 74,
    FloatByField = 75,
    FloatByLast = 76,
    FloatByKey = 77,
    TypeByLast = 78,
    TypeByField = 79,
    Draw = 80,
    SameSourceBySources = 81,
    SameSourceByTags = 82,
    SameSourceByValue = 83,
}

/// The first fractional bits of the square roots of 5, 3, 7, 11, 13 and 19, made odd.
const FACTORS: [u64; 6] = [
    0x3c6e_f372_fe94_f82b,
    0xbb67_ae85_84ca_a73b,
    0xa54f_f53a_5f1d_36f1,
    0x510e_527f_ade6_82d1,
    0x9b05_688c_2b3e_6c1f,
    0x5be0_cd19_137e_2179,
];

/// Multilinear hashing. Its products do not wait for each other, and keys share those they have in
/// common.
#[inline(always)]
pub(super) fn hash<const N: usize>(purpose: Purpose, context: [u32; N]) -> Key {
    const { assert!(N < FACTORS.len()) };
    let mut sum = (purpose as u64).wrapping_mul(FACTORS[0]);
    for (part, factor) in context.into_iter().zip(&FACTORS[1..]) {
        sum = sum.wrapping_add(u64::from(part).wrapping_mul(*factor));
    }
    sum >> 32
}

/// The key for a [`Purpose`] and up to five integers or booleans, each cut to its low 32 bits.
macro_rules! key {
    ($purpose:ident $(, $part:expr)*) => {
        $crate::algorithm::shape::keys::hash(
            $crate::algorithm::shape::keys::Purpose::$purpose,
            [$(($part) as u32),*],
        )
    };
}

pub(super) use key;
