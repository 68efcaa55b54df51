//! Coding a tag, and keeping the pointer in step with it.

use super::{
    detect::{Precedent, is_message},
    field::Field,
    token::{Token, read_tag},
    walk::{Level, Walk},
    wire::{MAX_NUMBER, Parsed, Tag, Type, varint},
};
use crate::{
    algorithm::{
        mixing::{
            Key,
            history::History,
            kernel::{Kernel, LANES},
        },
        shape::{
            coder::{Party, bit_len},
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

/// A field whose tag has been coded.
#[derive(Clone, Copy)]
pub(super) struct Entered {
    pub(super) tag: Tag,
    pub(super) path: u32,
    pub(super) slot: Slot,
    /// Where the content of the field was last time.
    pub(super) last: Option<usize>,
    /// Where it is in the message that the pointer follows, or else `last`.
    pub(super) expected: Option<usize>,
    /// Whether that message has the field.
    pub(super) is_aligned: bool,
}

impl<'m, K: Kernel, P: Party<'m>> Walk<'_, K, P> {
    /// Codes the next tag of `level`. Returns `None` at its end.
    #[inline(always)]
    pub(super) fn code_tag(
        &mut self,
        level: &Level<'m>,
        parsed: Parsed<'m>,
        may_nest: bool,
    ) -> Option<Entered> {
        self.history.make_room();
        let guess =
            read_tag(self.history, self.pointer).filter(|_| self.pointer != self.history.head());
        let (mut tag, mut slot) = (parsed.tag, None);
        if P::IS_ENCODER && tag != Tag::END {
            let slot = self.field_slot(&mut slot, level.path, tag.number);
            if tag.ty == Type::Bytes && may_nest && is_message(parsed.bytes, self.precedent(slot)) {
                tag.ty = Type::Message;
            }
        }

        let (place, guessed) = (key!(Place, level.path, level.previous), guess.map(|(tag, _)| tag));
        let easy = guessed.filter(|_| self.history.hard_bits(self.pointer) & 1 == 0);
        let mut is_hard = false;
        match easy {
            Some(easy) if self.code_same_tag(place, easy, tag == easy) => tag = easy,
            _ => {
                let keys = self.tag_keys(level, place, guessed, easy.is_some());
                let chance;
                (tag, chance) = self.choose_tag(keys, (level.path, &mut slot), guessed, tag);
                is_hard = chance < EASY_CHANCE || Some(tag) != guessed;
            }
        }

        let (bytes, len) = varint(tag.code().into());
        self.history.push_token(bytes, len, is_hard);
        self.history.make_room();
        self.trees.recent.tag_hits =
            self.trees.recent.tag_hits << 1 | u32::from(Some(tag) == guessed);
        self.tags = self.tags << 6 ^ tag.number;
        let aligned = match guess {
            Some((guessed, next)) if guessed == tag => Some(next),
            Some(_) => skip_to(tag, self.history, self.pointer),
            None => None,
        };
        if tag == Tag::END {
            self.pointer = aligned.unwrap_or(self.pointer);
            return None;
        }

        self.coder.party.emit_short(varint(tag.wire_code().into()));
        let slot = self.field_slot(&mut slot, level.path, tag.number);
        let field = &mut self.trees.fields[slot];
        let last = (field.ty == tag.ty).then_some(field.position as usize);
        (field.ty, field.position) = (tag.ty, self.history.head() as u32);
        let path = key!(Path, level.path, tag.number) as u32;
        Some(Entered {
            tag,
            path,
            slot,
            last,
            expected: aligned.or(last),
            is_aligned: aligned.is_some(),
        })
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
        let recent = &self.trees.recent;
        let keys = [
            key!(SameTagByTrust, recent.trust(), recent.tag_hits & 3),
            key!(SameTagByPlace, place, guess.code()),
        ];
        self.coder.flag(keys, is_same)
    }

    #[inline(always)]
    fn tag_keys(
        &self,
        level: &Level<'m>,
        place: Key,
        guess: Option<Tag>,
        was_easy: bool,
    ) -> [Key; 6] {
        let (recent, guess) = (&self.trees.recent, guess.map_or(0, Tag::code));
        [
            place,
            key!(TagByValue, place, recent.values[0]),
            key!(TagByKey, place, level.key),
            key!(TagByTags, place, self.tags & 0xff_ffff),
            key!(TagByPointer, place, guess, was_easy),
            key!(TagByTrust, recent.trust().min(5), guess, was_easy),
        ]
    }

    /// Codes a tag by its number. Returns it, and the chance that its first choice had.
    #[inline(always)]
    fn choose_tag(
        &mut self,
        keys: [Key; 6],
        (parent, slot): (u32, &mut Option<Slot>),
        guess: Option<Tag>,
        tag: Tag,
    ) -> (Tag, u32) {
        let implied = |number: u32, field: &Field| {
            guess.filter(|guess| guess.number == number).map_or(field.ty, |guess| guess.ty)
        };
        let has_implied_type =
            slot.is_none_or(|slot| implied(tag.number, &self.trees.fields[slot]) == tag.ty);
        let lane = match tag.number {
            number @ ..DIRECT if has_implied_type => number as usize,
            number @ ..INDIRECT if has_implied_type => (DIRECT + (number - DIRECT) / 16) as usize,
            _ => SPELT,
        };
        let first = self.coder.choice(keys, 0, lane);
        let (lane, number) = (first.lane as u32, u64::from(tag.number));
        let number = match lane {
            0 => return (Tag::END, first.chance),
            ..DIRECT => lane,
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
        let mut ty = implied(number, &self.trees.fields[slot]);
        if first.lane == SPELT {
            let keys = [key!(TypeByLast, ty), key!(TypeByField, parent, number)];
            let lane = self.coder.choice(keys, 0, tag.ty as usize).lane;
            ty = Type::of(lane as u64).unwrap_or_default();
        }
        if ty == Type::End || !(1..=MAX_NUMBER).contains(&number) {
            self.coder.party.reject();
            return (Tag::END, first.chance);
        }
        (Tag { number, ty }, first.chance)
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
        (position, depth) = match tag.ty {
            Type::End => (next, depth.checked_sub(1)?),
            Type::Message => (next, depth + 1),
            ty => (Token::read(history, next, ty).next, depth),
        };
    }
    None
}
