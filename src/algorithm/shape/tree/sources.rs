//! The *source* of a value: one of a few earlier values that are on offer, or a way to spell it.

use super::{
    numbers::{Bases, Plan},
    tags::Leaf,
    token::{Token, digest, fold},
    values::Occurrence,
    walk::Walk,
    wire::{Parsed, Type},
};
use crate::algorithm::{
    mixing::{Key, kernel::Kernel},
    shape::{coder::FieldSide, keys::key},
};

/// A number is worth a dictionary entry if its difference is wider than this.
pub(super) const CHEAP_WIDTH: u32 = 9;

/// Where a value comes from. Its number is its lane.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    /// What the pointer offers.
    #[default]
    Pointer,
    /// What the field last held in a message with the same key.
    ByKey,
    /// What it last held after the same two informative values.
    ByValues,
    /// What it last held after its own last value, with the same key.
    ByKeyAndLast,
    /// The field's last value.
    Last,
    /// The last new string of about that length in any field, as a parent's id may be.
    Neighbour,
    Dictionary,
    /// The number that differences are taken from.
    Base,
    Difference,
    /// A multiple of a round unit.
    Rounded,
    /// A difference that ends in zero bits.
    Shifted,
    /// A float that is a short decimal.
    Decimal,
    /// A float with nothing near it; or, for a string, random hexadecimal digits.
    FloatOrHex,
    /// Random bytes, as many as the last value had.
    Random,
    Text,
    Record,
}

pub(super) const OFFERS: usize = Source::Dictionary as usize;

impl Source {
    #[rustfmt::skip]
    const ALL: [Self; 16] = [
        Self::Pointer, Self::ByKey, Self::ByValues, Self::ByKeyAndLast, Self::Last, Self::Neighbour,
        Self::Dictionary, Self::Base, Self::Difference, Self::Rounded, Self::Shifted, Self::Decimal,
        Self::FloatOrHex, Self::Random, Self::Text, Self::Record,
    ];
}

/// The values that need no more than a [`Source`], in the order of those.
pub(super) type Offers = [Option<Token>; OFFERS];

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    #[inline(always)]
    pub(super) fn offers(&self, leaf: Leaf, expected: Option<Token>, keys: &[Key]) -> Offers {
        let (history, ty) = (&*self.history, leaf.ty);
        let mut offers = [None; OFFERS];
        offers[0] = expected;
        for (offer, &key) in offers[1..].iter_mut().zip(keys) {
            if let Some(position) = history.look_up(key) {
                *offer = Some(Token::read(history, history.wrap(position), ty));
            }
        }
        if let Some(position) = leaf.last {
            let last = Token::read(history, position, ty);
            offers[Source::Last as usize] = Some(last);
            if ty == Type::Bytes {
                let position = self.trees.recent.strings[last.len / 4 % 16] as usize;
                offers[Source::Neighbour as usize] = Some(Token::read(history, position, ty));
            }
        }
        offers
    }

    /// How an encoder codes its value. It keeps the `bases`, if it has had to work them out.
    #[inline(always)]
    pub(super) fn plan(
        &self,
        value: &Occurrence<'m>,
        offers: &Offers,
        bases: &mut Option<Bases>,
    ) -> Plan {
        for (offer, source) in offers.iter().zip(Source::ALL) {
            if offer.is_some_and(|offer| self.equals(offer, value)) {
                return Plan { source, ..Plan::default() };
            }
        }
        let (ty, Parsed { number, bytes, .. }) = (value.leaf.ty, value.parsed);
        let as_number = self.plan_number(value, offers, bases);
        if as_number.is_none_or(|plan| plan.width() > CHEAP_WIDTH) {
            let hash = fold(if ty == Type::Bytes { digest(bytes) } else { number });
            let is_equal = |position| self.equals(Token::read(self.history, position, ty), value);
            if let Some(entry) = self.trees.dictionary.find(hash, is_equal) {
                return Plan { source: Source::Dictionary, unit: entry as u32, difference: 0 };
            }
        }
        as_number
            .unwrap_or_else(|| Plan { source: self.plan_string(value, offers), ..Plan::default() })
    }

    /// Returns the source and the chance of its choice, or 0 if a flag has coded it.
    #[inline(always)]
    pub(super) fn code_source(
        &mut self,
        leaf: Leaf,
        offers: &Offers,
        was_easy: bool,
        source: Source,
    ) -> (Source, u32) {
        let (field, recent) = (self.trees.fields[leaf.slot], &self.trees.recent);
        // A field that nothing offers for keeps to one source, and a flag is quicker than a choice.
        if field.is_novel() && field.last_source > Source::Dictionary {
            let keys = [
                key!(SameSourceBySources, leaf.path, field.last_source, recent.sources & 0xff),
                key!(SameSourceByTags, leaf.path, field.last_source, self.tags & 0xff_ffff),
                key!(SameSourceByValue, leaf.path, field.last_source, recent.values[0]),
            ];
            if self.coder.flag(keys, source == field.last_source) {
                return (field.last_source, 0);
            }
        }
        let keys = self.source_keys(leaf, offers, was_easy);
        let choice = self.coder.choice(keys, 0, source as usize);
        (Source::ALL[choice.lane], choice.chance)
    }

    #[inline(always)]
    fn source_keys(&self, leaf: Leaf, offers: &Offers, was_easy: bool) -> [Key; 6] {
        // Which offers there are, and which of them agree with the first two.
        let value = |source: Source| {
            offers[source as usize].map_or(0, |token| token.value as u32 ^ 0x55 << 24)
        };
        let [pointer, by_key] = [value(Source::Pointer), value(Source::ByKey)];
        let class = |value: u32| {
            if value == 0 {
                0
            } else if value == pointer {
                1
            } else {
                2 + u32::from(value == by_key)
            }
        };
        let pattern = u32::from(was_easy)
            | class(by_key) << 1
            | class(value(Source::ByValues)) << 3
            | class(value(Source::ByKeyAndLast)) << 5
            | class(value(Source::Last)) << 7;
        let (Leaf { path, slot, ty, .. }, recent) = (leaf, &self.trees.recent);
        let last_source = self.trees.fields[slot].last_source;
        [
            key!(SourceByOffers, path, pattern),
            key!(SourceByPointer, path, offers[0].map_or(0, |token| fold(token.value)), was_easy),
            key!(SourceByValue, path, recent.values[0]),
            key!(
                SourceByLast,
                path,
                last_source,
                recent.sources & 0xff,
                self.is_first_in_tree(leaf)
            ),
            key!(SourceByTags, path, self.tags & 0xff_ffff),
            key!(SourceByTrust, ty, pattern, recent.trust),
        ]
    }

    /// Whether the field's last value, if any, was in an earlier tree.
    #[inline(always)]
    pub(super) fn is_first_in_tree(&self, leaf: Leaf) -> bool {
        leaf.last
            .is_none_or(|last| self.history.age(last) > self.history.age(self.trees.recent.start))
    }
}
