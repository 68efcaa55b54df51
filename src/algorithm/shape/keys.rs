//! Hashing contexts into keys.

use crate::algorithm::mixing::Key;

/// What a key predicts or finds, and from what. Each has a number of its own so that they can share
/// a table, and the numbers are part of the format.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    HeaderByLast = 1,
    HeaderByLastThree = 2,

    Lot = 3,
    RootKind = 4,
    ChildKind = 5,
    KindAndLength = 6,
    Column = 7,
    LongRepeat = 8,
    ShortRepeat = 9,
    LengthByRoot = 10,
    LengthByKind = 11,
    LengthByKinds = 12,
    ChecksumByLength = 13,
    ChecksumByKind = 14,
    SpanByTrust = 15,
    SpanByText = 16,
    SpanByColumn = 17,
    SpanByOtherPointer = 18,
    OffsetByTrust = 19,
    OffsetByText = 20,
    OffsetByColumn = 21,
    OffsetByOtherPointer = 22,
    OffsetByHardBits = 23,
    LiteralByReference = 24,
    LiteralByOne = 25,
    LiteralByTwo = 26,
    LiteralByRemainder = 27,
    LiteralByPairs = 28,
    LiteralGuess = 29,
    DiscriminantByKinds = 30,
    DiscriminantGuess = 31,
    ResidualByStep = 32,
    ResidualByLast = 33,
    ResidualByRepeat = 34,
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
    TypeByLast = 46,
    TypeByField = 47,
    SameValueByTrust = 48,
    SameValueByHits = 49,
    SameValueByValue = 50,
    OfferByKey = 51,
    OfferByValues = 52,
    OfferByKeyAndLast = 53,
    SameSourceBySources = 54,
    SameSourceByTags = 55,
    SameSourceByValue = 56,
    SourceByOffers = 57,
    SourceByPointer = 58,
    SourceByValue = 59,
    SourceByLast = 60,
    SourceByTrust = 61,
    SourceByTags = 62,
    EntryByField = 63,
    EntryByValue = 64,
    EntryByKey = 65,
    EntryByLast = 66,
    UnitByField = 67,
    UnitByKey = 68,
    UnitByBase = 69,
    WidthByField = 70,
    WidthByKey = 71,
    WidthByLast = 72,
    WidthByPointer = 73,
    TopByField = 74,
    TopByValue = 75,
    TopByWidth = 76,
    FloatByField = 77,
    FloatByLast = 78,
    FloatByKey = 79,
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
