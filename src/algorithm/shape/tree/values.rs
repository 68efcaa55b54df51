//! Coding a value: first where it comes from, and then whatever that leaves open.

use super::{
    field::Field,
    numbers::{Plan, size_of_number},
    sources::Source,
    tags::Leaf,
    token::{self, Token, fold},
    walk::Walk,
    wire::{Parsed, Type, varint},
};
use crate::{
    algorithm::{
        mixing::kernel::Kernel,
        shape::{
            coder::{FieldSide, bit_len},
            keys::key,
        },
    },
    entropy::range::ONE,
};

/// A value that had less probability than this is hard.
const EASY_CHANCE: u32 = ONE / 16 * 15;
/// A value of this many bytes moves the pointer even if that has been guessing well.
const TELLING_LEN: usize = 3;

/// One value of a field.
pub(super) struct Occurrence<'m> {
    pub(super) leaf: Leaf,
    /// What an encoder has to code.
    pub(super) parsed: Parsed<'m>,
    pub(super) key: u32,
}

/// How a value was coded.
#[derive(Clone, Copy)]
pub(super) struct Coded {
    /// The value, in an earlier place if it was found in one.
    pub(super) token: Token,
    pub(super) source: Source,
    /// Whether it is new, and worth a dictionary entry.
    pub(super) was_costly: bool,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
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
                Coded { token, source: Source::Pointer, was_costly: false }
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
        self.coder.flag(keys, S::IS_ENCODER && self.equals(expected, value))
    }

    /// Whether `token` is an encoder's value.
    #[inline(always)]
    pub(super) fn equals(&self, token: Token, value: &Occurrence<'m>) -> bool {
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
            if S::IS_ENCODER { self.plan(value, &offers, &mut bases) } else { Plan::default() };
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
                coded = Some(Coded { token, source, was_costly: false });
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
            self.coder.side.reject();
            return Coded {
                token: Token::read(self.history, here, Type::Fixed32),
                source,
                was_costly: false,
            };
        };

        self.remember(&field, ty, here, coded, entry);
        offer_keys[..in_use].iter().for_each(|&key| self.history.file(key, here));
        coded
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
        self.coder.side.emit_short(varint(token.len as u64));
        self.coder.side.emit(token.bytes(self.history));
        token::push_again(self.history, token, is_hard);
    }

    #[inline(always)]
    pub(super) fn pass_number(&mut self, number: u64, ty: Type, is_hard: bool) {
        let (bytes, len) = token::number_bytes(number, ty);
        self.coder.side.emit_short((bytes, len));
        self.history.push_token(bytes, len, is_hard);
    }

    /// Keeps the value at `here` for other fields and for later, if it came from a dictionary
    /// `entry` or was costly to code.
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
            coded.was_costly && (ty == Type::Bytes || !field.is_novel() || hash >> 29 == 0);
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
