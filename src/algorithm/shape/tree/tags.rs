//! Coding a tag, and keeping the pointer in step with it.

use super::{
    detect::{Precedent, is_message},
    field::Field,
    token::{Token, read_tag},
    walk::{Level, Walk},
    wire::{Parsed, Tag, Type, varint},
};
use crate::{
    algorithm::{
        mixing::{
            Key,
            history::History,
            kernel::{Kernel, LANES},
        },
        shape::{
            coder::{FieldSide, bit_len},
            keys::key,
            table::Slot,
        },
    },
    entropy::range::ONE,
};

/// Lane 0 is the end, and the numbers below this have a lane each.
const DIRECT: u32 = 13;
/// The numbers below this take a second choice. Any other, or an unexpected type, is spelt out.
const INDIRECT: u32 = DIRECT + 2 * LANES as u32;
const SPELT: usize = LANES - 1;
/// A tag that had less probability than this is hard.
const EASY_CHANCE: u32 = ONE / 16 * 13;
/// How many tags the pointer looks through for the one that came.
const MAX_SKIPPED_TAGS: usize = 16;

/// What a tag has opened or closed.
pub(super) enum Step {
    End,
    /// A nested message, with its number and path, and where the pointer is to follow it.
    Nested {
        number: u32,
        path: u32,
        expected: Option<usize>,
        is_aligned: bool,
    },
    Leaf(Leaf),
}

/// A field with a value, whose tag has been coded.
#[derive(Clone, Copy)]
pub(super) struct Leaf {
    pub(super) tag: Tag,
    pub(super) ty: Type,
    pub(super) path: u32,
    pub(super) slot: Slot,
    /// Where the field's last value is.
    pub(super) last: Option<usize>,
    /// Where its value is in the message that the pointer follows, or else `last`.
    pub(super) expected: Option<usize>,
    /// Whether that message has the field.
    pub(super) is_aligned: bool,
}

/// The tag under the pointer.
#[derive(Clone, Copy)]
struct Guess {
    tag: Tag,
    /// Where the token after it starts.
    next: usize,
    is_easy: bool,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    #[inline(always)]
    pub(super) fn code_tag(
        &mut self,
        level: &Level<'m>,
        parsed: Parsed<'m>,
        may_nest: bool,
    ) -> Step {
        self.history.make_room();
        let (place, is_easy) =
            (key!(Place, level.path, level.previous), !self.history.is_hard(self.pointer));
        let guess =
            read_tag(self.history, self.pointer).filter(|_| self.pointer != self.history.head());
        let guess = guess.map(|(tag, next)| Guess { tag, next, is_easy });
        let (tag, aligned, mut slot) = match guess {
            Some(Guess { tag, next, is_easy: true })
                if self.code_same_tag(place, tag, S::IS_ENCODER && fits(parsed, tag, may_nest)) =>
            {
                self.pass_tag(tag, false);
                // Most tags go this way, and a message that the pointer leads into needs no more.
                if tag.ty() == Type::Message {
                    let path = key!(Path, level.path, tag.number()) as u32;
                    return Step::Nested {
                        number: tag.number(),
                        path,
                        expected: Some(next),
                        is_aligned: true,
                    };
                }
                (tag, Some(next), None)
            }
            _ => self.code_hard_tag(level, place, guess, parsed, may_nest),
        };
        if tag == Tag::END {
            self.pointer = aligned.unwrap_or(self.pointer);
            return Step::End;
        }

        let slot = self.field_slot(&mut slot, level.path, tag.number());
        let field = &mut self.trees.fields[slot];
        let last = (field.ty == tag.ty()).then_some(field.position as usize);
        (field.ty, field.position) = (tag.ty(), self.history.head() as u32);
        let path = key!(Path, level.path, tag.number()) as u32;
        let (expected, is_aligned) = (aligned.or(last), aligned.is_some());
        match tag.ty() {
            Type::Message => Step::Nested { number: tag.number(), path, expected, is_aligned },
            _ => Step::Leaf(Leaf { tag, ty: tag.ty(), path, slot, last, expected, is_aligned }),
        }
    }

    /// Returns the tag, where the pointer's message goes on after the same tag, and the field.
    #[inline(always)]
    fn code_hard_tag(
        &mut self,
        level: &Level<'m>,
        place: Key,
        guess: Option<Guess>,
        parsed: Parsed<'m>,
        may_nest: bool,
    ) -> (Tag, Option<usize>, Option<Slot>) {
        let (mut tag, mut slot) = (parsed.tag, None);
        if S::IS_ENCODER && tag != Tag::END {
            let slot = self.field_slot(&mut slot, level.path, tag.number());
            if tag.ty() == Type::Bytes && may_nest && is_message(parsed.bytes, self.precedent(slot))
            {
                tag = tag.nested();
            }
        }
        let (keys, guessed) = (self.tag_keys(level, place, guess), guess.map(|guess| guess.tag));
        let (tag, chance) = self.choose_tag(keys, (level.path, &mut slot), guessed, tag);
        self.pass_tag(tag, chance < EASY_CHANCE || Some(tag) != guessed);
        let aligned = match guess {
            Some(guess) if guess.tag == tag => Some(guess.next),
            Some(_) => skip_to(tag, self.history, self.pointer),
            None => None,
        };
        (tag, aligned, slot)
    }

    #[inline(always)]
    fn pass_tag(&mut self, tag: Tag, is_hard: bool) {
        let (bytes, len) = varint(tag.code().into());
        self.history.push_token(bytes, len, is_hard);
        self.history.make_room();
        self.tags = self.tags << 6 ^ tag.number();
        if tag != Tag::END {
            self.coder.side.emit_short(varint(tag.on_wire().code().into()));
        }
    }

    /// Looks a field up once, which an encoder does before its tag and a decoder after.
    #[inline(always)]
    fn field_slot(&mut self, known: &mut Option<Slot>, parent: u32, number: u32) -> Slot {
        if let Some(slot) = *known {
            return slot;
        }
        *known.insert(self.trees.fields.find_or_insert(key!(Path, parent, number), Field::NEW))
    }

    #[inline(always)]
    fn precedent(&self, slot: Slot) -> Precedent {
        match self.trees.fields[slot].ty {
            Type::Message => Precedent::Message,
            Type::Bytes if slot.uses > 1 => Precedent::Bytes,
            _ => Precedent::None,
        }
    }

    #[inline(always)]
    fn code_same_tag(&mut self, place: Key, guess: Tag, is_same: bool) -> bool {
        let keys = [
            key!(SameTagByTrust, self.trees.recent.trust),
            key!(SameTagByPlace, place, guess.code()),
        ];
        self.coder.flag(keys, is_same)
    }

    #[inline(always)]
    fn tag_keys(&self, level: &Level<'m>, place: Key, guess: Option<Guess>) -> [Key; 5] {
        let (recent, (guess, was_easy)) = (
            &self.trees.recent,
            guess.map_or((0, false), |guess| (guess.tag.code(), guess.is_easy)),
        );
        [
            key!(TagByValue, place, recent.values[0]),
            key!(TagByKey, place, level.key),
            key!(TagByTags, place, self.tags & 0xff_ffff),
            key!(TagByPointer, place, guess, was_easy),
            key!(TagByTrust, recent.trust.min(5), guess, was_easy),
        ]
    }

    /// Codes a tag by its number. Returns it, and the chance that its first choice had.
    #[inline(always)]
    fn choose_tag(
        &mut self,
        keys: [Key; 5],
        (parent, slot): (u32, &mut Option<Slot>),
        guess: Option<Tag>,
        tag: Tag,
    ) -> (Tag, u32) {
        let implied = |number: u32, field: &Field| {
            guess.filter(|guess| guess.number() == number).map_or(field.ty, |guess| guess.ty())
        };
        let has_implied_type =
            slot.is_none_or(|slot| implied(tag.number(), &self.trees.fields[slot]) == tag.ty());
        let lane = match tag.number() {
            number @ ..DIRECT if has_implied_type => number as usize,
            number @ ..INDIRECT if has_implied_type => (DIRECT + (number - DIRECT) / 16) as usize,
            _ => SPELT,
        };
        let first = self.coder.choice(keys, 0, lane);
        let (lane, number) = (first.lane as u32, u64::from(tag.number()));
        let number = match lane {
            0 => return (Tag::END, first.chance),
            1..DIRECT => lane,
            _ => {
                let (base, count, value) = match first.lane {
                    SPELT => (
                        0,
                        self.coder.choice(keys, 1, bit_len(number).div_ceil(4) as usize).lane
                            as u32,
                        number,
                    ),
                    _ => (DIRECT + 16 * (lane - DIRECT), 1, number.wrapping_sub(DIRECT.into())),
                };
                let prefix = if first.lane == SPELT { count } else { lane };
                base + self.coder.nibbles(keys, prefix.into(), count.min(8), value) as u32
            }
        };
        let slot = self.field_slot(slot, parent, number);
        let mut ty = implied(number, &self.trees.fields[slot]) as usize;
        if first.lane == SPELT {
            let keys = [key!(TypeByLast, ty), key!(TypeByField, parent, number)];
            ty = self.coder.choice(keys, 0, tag.ty() as usize).lane % 8;
        }
        let tag = Tag::of(u64::from(number) << 3 | ty as u64).filter(|&tag| tag != Tag::END);
        if tag.is_none() {
            self.coder.side.reject();
        }
        (tag.unwrap_or(Tag::END), first.chance)
    }
}

/// Whether an encoder's field can go under the tag `guess`.
#[inline(always)]
fn fits(parsed: Parsed<'_>, guess: Tag, may_nest: bool) -> bool {
    parsed.tag == guess.on_wire()
        && match guess.ty() {
            Type::Message => may_nest && is_message(parsed.bytes, Precedent::Message),
            Type::Bytes => !(may_nest && is_message(parsed.bytes, Precedent::Bytes)),
            _ => true,
        }
}

/// Looks for `wanted` among the next few tags of the message that `position` is in. Returns where
/// the token after it starts.
#[inline(never)]
fn skip_to(wanted: Tag, history: &History, mut position: usize) -> Option<usize> {
    let mut depth = 0u32;
    for _ in 0..MAX_SKIPPED_TAGS {
        let (tag, next) = read_tag(history, position)?;
        if next == history.head() {
            break;
        } else if depth == 0 && tag == wanted {
            return Some(next);
        }
        (position, depth) = match tag.ty() {
            Type::End => (next, depth.checked_sub(1)?),
            Type::Message => (next, depth + 1),
            ty => (Token::read(history, next, ty).next, depth),
        };
    }
    None
}
