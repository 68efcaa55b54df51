//! Coding a value: first where it comes from, and then whatever that leaves open.

use super::{
    field::Field,
    numbers::{Bases, Plan, size_of_number},
    tags::Leaf,
    token::{self, Token, digest, fold},
    walk::Walk,
    wire::{Parsed, Type, varint},
};
use crate::{
    algorithm::{
        mixing::{Key, kernel::Kernel},
        shape::{
            coder::{Party, bit_len},
            keys::key,
        },
    },
    entropy::range::ONE,
};

/// A value that had less probability than this is hard.
const EASY_CHANCE: u32 = ONE / 16 * 15;
/// A number is worth a dictionary entry if its difference is wider than this.
pub(super) const CHEAP_WIDTH: u32 = 9;
/// A value of this many bytes says more about where we are than the pointer's record does.
const TELLING_LEN: usize = 3;

/// Where a value comes from. Its number is its lane.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    /// What the pointer offers.
    #[default]
    Pointer,
    /// What the field last held with this key, after these two values, and with this key after its
    /// own last value.
    ByKey,
    ByValues,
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

/// One value of a field.
pub(super) struct Occurrence<'m> {
    pub(super) leaf: Leaf,
    /// What an encoder has to code.
    pub(super) parsed: Parsed<'m>,
    pub(super) key: u32,
}

/// The values that need no more than a [`Source`], in the order of those.
pub(super) type Offers = [Option<Token>; OFFERS];

/// How a value was coded.
#[derive(Clone, Copy)]
pub(super) struct Coded {
    /// The value, in an earlier place if it was found in one.
    pub(super) token: Token,
    pub(super) source: Source,
    /// Whether it is new, and worth a dictionary entry.
    pub(super) was_dear: bool,
}

impl<'m, K: Kernel, P: Party<'m>> Walk<'_, K, P> {
    /// Codes a value, and returns its hash if that is of use as a context.
    #[inline(always)]
    pub(super) fn code_value(&mut self, value: &Occurrence<'m>) -> Option<u32> {
        let Leaf { ty, expected, slot, .. } = value.leaf;
        let expected = expected.map(|position| Token::read(self.history, position, ty));
        let easy = expected.filter(|token| !self.history.is_hard(token.position));
        let coded = match easy {
            Some(token) if self.code_same_value(value, token) => {
                self.pass_again(token, ty, false);
                self.pointer = token.next;
                Coded { token, source: Source::Pointer, was_dear: false }
            }
            _ => self.code_hard_value(value, expected, easy.is_some()),
        };

        let (recent, field) = (&mut self.trees.recent, &mut self.trees.fields[slot]);
        let (Coded { token, source, .. }, hash) = (coded, fold(coded.token.value));
        let (is_new, is_hit) =
            (source >= Source::Base && hash != field.last, source == Source::Pointer);
        let is_informative = field.is_informative(is_new);
        field.changes.learn(hash != field.last, 5);
        field.novelty.learn(is_new, 4);
        (field.last, field.last_source) = (hash, source);
        if ty != Type::Bytes {
            let offered = expected.map_or(token.value, |expected| expected.value);
            recent.numbers[size_of_number(token.value, ty)] = [token.value, offered];
        }
        recent.value_hits = recent.value_hits << 1 | u32::from(is_hit);
        recent.streak = if is_hit { (recent.streak + 1).min(254) } else { recent.streak / 8 };
        recent.trust = (recent.streak + 1).ilog2();
        recent.sources = recent.sources << 4 | source as u32;
        if is_informative {
            recent.values = [hash, recent.values[0]];
        }
        is_informative.then_some(hash)
    }

    #[inline(always)]
    fn code_same_value(&mut self, value: &Occurrence<'m>, expected: Token) -> bool {
        let (Leaf { path, is_aligned, .. }, recent) = (value.leaf, &self.trees.recent);
        let keys = [
            key!(SameValueByTrust, recent.trust, recent.value_hits & 7, is_aligned),
            key!(SameValueByHits, path, recent.value_hits & 3),
            key!(SameValueByValue, path, fold(expected.value)),
        ];
        self.coder.flag(keys, P::IS_ENCODER && self.equals(expected, value))
    }

    /// Whether `token` is an encoder's value.
    #[inline(always)]
    fn equals(&self, token: Token, value: &Occurrence<'m>) -> bool {
        match value.leaf.ty {
            Type::Bytes => {
                token.len == value.parsed.bytes.len()
                    && token.bytes(self.history) == value.parsed.bytes
            }
            _ => token.value == value.parsed.number,
        }
    }

    #[inline(always)]
    fn code_hard_value(
        &mut self,
        value: &Occurrence<'m>,
        expected: Option<Token>,
        was_easy: bool,
    ) -> Coded {
        let Leaf { path, slot, ty, .. } = value.leaf;
        let (field, here) = (self.trees.fields[slot], self.history.head());
        let [first, second] = self.trees.recent.values;
        let offer_keys = [
            key!(OfferByKey, path, value.key),
            key!(OfferByValues, path, first, second),
            key!(OfferByKeyAndLast, path, value.key, field.last),
        ];
        // Contexts that never come again would crowd the index. A key is likely to.
        let has_repeats = !field.is_novel() || ty == Type::Bytes && field.randomness == 0;
        let in_use = if has_repeats { offer_keys.len() } else { 1 };
        let offers = self.offers(value.leaf, expected, &offer_keys[..in_use]);
        let mut bases = None;
        let plan =
            if P::IS_ENCODER { self.plan(value, &offers, &mut bases) } else { Plan::default() };
        let (source, chance) = self.code_source(value.leaf, &offers, was_easy, plan.source);

        let (mut entry, mut coded) = (None, None);
        if source <= Source::Dictionary {
            let found = match offers.get(source as usize) {
                Some(&offer) => offer,
                None => {
                    let number = *entry.insert(self.code_entry(value, plan.unit));
                    let position = self.trees.dictionary.position(number);
                    position.map(|position| Token::read(self.history, position, ty))
                }
            };
            if let Some(token) = found {
                self.move_pointer(
                    value.leaf,
                    expected,
                    Some(token).filter(|_| source != Source::Pointer),
                );
                self.pass_again(token, ty, source != Source::Pointer || chance < EASY_CHANCE);
                coded = Some(Coded { token, source, was_dear: false });
            }
        } else {
            self.move_pointer(value.leaf, expected, None);
            coded = match ty == Type::Bytes && source >= Source::FloatOrHex {
                true => self.code_string(value, &offers, source),
                false => {
                    let bases = match bases {
                        Some(bases) => bases,
                        None => self.bases(value.leaf, &offers),
                    };
                    self.code_number(value, &bases, Plan { source, ..plan })
                }
            };
        }
        let Some(coded) = coded else {
            self.coder.party.reject();
            return Coded {
                token: Token::read(self.history, here, Type::Fixed32),
                source,
                was_dear: false,
            };
        };

        self.remember(&field, ty, here, coded, entry);
        offer_keys[..in_use].iter().for_each(|&key| self.history.file(key, here));
        coded
    }

    #[inline(always)]
    fn offers(&self, leaf: Leaf, expected: Option<Token>, keys: &[Key]) -> Offers {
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
    fn plan(&self, value: &Occurrence<'m>, offers: &Offers, bases: &mut Option<Bases>) -> Plan {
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

    /// Returns the source, and the chance that it had unless it is the field's usual one.
    #[inline(always)]
    fn code_source(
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

    #[inline(always)]
    fn code_entry(&mut self, value: &Occurrence<'m>, entry: u32) -> usize {
        let Leaf { path, slot, .. } = value.leaf;
        let keys = [
            key!(EntryByField, path),
            key!(EntryByValue, path, self.trees.recent.values[0]),
            key!(EntryByKey, path, value.key),
            key!(EntryByLast, path, self.trees.fields[slot].last),
        ];
        self.coder.nibbles(keys, 1, 3, entry.into()) as usize
    }

    /// Moves the pointer past `expected`, or else past the same field where the value was `found`.
    #[inline(always)]
    fn move_pointer(&mut self, leaf: Leaf, expected: Option<Token>, found: Option<Token>) {
        self.pointer = expected.map_or(self.pointer, |token| token.next);
        let Some(found) = found else { return };
        let len = if leaf.ty == Type::Bytes {
            found.len
        } else {
            bit_len(found.value).div_ceil(8) as usize
        };
        let is_doing_well = (self.trees.recent.value_hits & 0xff).count_ones() >= 6;
        let (tag, tag_len) = varint(leaf.tag.code().into());
        let has_same_tag = self.history.byte(found.position - 1) == tag[tag_len - 1];
        if has_same_tag && len >= if is_doing_well { TELLING_LEN } else { 1 } {
            (self.pointer, self.jumps, self.trees.recent.streak) =
                (found.next, self.jumps.wrapping_add(1), 0);
        }
    }

    /// Outputs and appends a value that the history holds.
    #[inline(always)]
    fn pass_again(&mut self, token: Token, ty: Type, is_hard: bool) {
        if ty != Type::Bytes {
            return self.pass_number(token.value, ty, is_hard);
        }
        self.coder.party.emit_short(varint(token.len as u64));
        self.coder.party.emit(token.bytes(self.history));
        token::push_again(self.history, token, is_hard);
    }

    #[inline(always)]
    pub(super) fn pass_number(&mut self, number: u64, ty: Type, is_hard: bool) {
        let (bytes, len) = token::number_bytes(number, ty);
        self.coder.party.emit_short((bytes, len));
        self.history.push_token(bytes, len, is_hard);
    }

    /// Keeps the value at `here` for other fields and for later, if it came from a dictionary
    /// `entry` or was dear to code.
    #[inline(always)]
    fn remember(
        &mut self,
        field: &Field,
        ty: Type,
        here: usize,
        coded: Coded,
        entry: Option<usize>,
    ) {
        let (hash, dictionary) = (fold(coded.token.value), &mut self.trees.dictionary);
        // A sample of a novel field's numbers is enough to notice when they begin to repeat.
        let is_wanted =
            coded.was_dear && (ty == Type::Bytes || !field.is_novel() || hash >> 29 == 0);
        if let Some(entry) =
            entry.or_else(|| is_wanted.then(|| dictionary.victim(hash, self.history)))
        {
            dictionary.put(entry, hash, here);
        }
        if ty == Type::Bytes && coded.source > Source::Base {
            self.trees.recent.strings[coded.token.len / 4 % 16] = here as u32;
        }
    }
}
