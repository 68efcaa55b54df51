//! What is remembered of a *field*: one path of field numbers from the root of a tree.

use super::{numbers::BASES, sources::Source, wire::Type};

/// How often something has happened lately, out of 255.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) struct Rate(pub(super) u8);

impl Rate {
    /// Moves at least one step, and about `1 / 2^shift` of the way, to 255 or to 0.
    #[inline(always)]
    pub(super) fn learn(&mut self, happened: bool, shift: u32) {
        let target = if happened { 255 + (1 << shift) - 1 } else { 0 };
        self.0 = (i32::from(self.0) + ((target - i32::from(self.0)) >> shift)) as u8;
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Field {
    /// Where the token after its last tag is, or 0.
    pub(super) position: u32,
    /// The hash of its last value.
    pub(super) last: u32,
    /// The type that it last had, or [`Type::End`] if it is new.
    pub(super) ty: Type,
    pub(super) last_source: Source,
    /// The width of its last difference.
    pub(super) last_width: u8,
    /// What a difference from each base has cost, in quarters of a bit.
    pub(super) costs: [u8; BASES],
    /// Values that differ from the one before.
    pub(super) changes: Rate,
    /// Values that had to be spelt out.
    pub(super) novelty: Rate,
    /// New numbers that are multiples of ten, and those whose difference is one of sixteen.
    pub(super) rounded: Rate,
    pub(super) shifted: Rate,
    /// It grows with each new string that looks random, up to 32, and halves with any other.
    pub(super) randomness: u8,
}

impl Field {
    pub(super) const NEW: Self = Self {
        position: 0,
        last: 0,
        ty: Type::End,
        last_source: Source::Pointer,
        last_width: 0,
        costs: [0; _],
        changes: Rate(128),
        novelty: Rate(128),
        rounded: Rate(0),
        shifted: Rate(0),
        randomness: 0,
    };

    /// Whether nearly every value is new, so that keeping them would only crowd out others.
    #[inline(always)]
    pub(super) fn is_novel(&self) -> bool {
        self.novelty >= Rate(240)
    }

    /// Whether a value says something about later ones. A constant does not, nor one that is never
    /// seen again.
    #[inline(always)]
    pub(super) fn is_informative(&self, is_new: bool) -> bool {
        self.changes > Rate(16) && !(is_new && self.novelty == Rate(255))
    }

    /// Whether its values may name what their message is about, as an id or a map's key does.
    #[inline(always)]
    pub(super) fn may_be_key(&self) -> bool {
        self.changes > Rate(64) && self.randomness == 0
    }
}
