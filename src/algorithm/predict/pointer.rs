//! The place in earlier text that the message is thought to be following.

use super::context::{Context, Purpose, in_word, key};
use crate::algorithm::mixing::{
    Key,
    history::{History, KEY_BITS_WITHIN_LINE},
};

/// A match of this many bytes is not given up for another.
const TRUSTED_LEN: u32 = 8;
/// Below this, the place where the same field last started is worth a try.
const WEAK_LEN: u32 = 3;
/// The shortest repeat within a message that is followed.
const OWN_LEN: u32 = 3;

/// The key for eight bytes. The last changes only its check and its place within a cache line.
#[inline(always)]
fn long_key(first_seven: u64, last: u8) -> Key {
    key(first_seven, Purpose::IndexByEight)
        ^ key(last.into(), Purpose::Plain) >> (32 - KEY_BITS_WITHIN_LINE)
}

/// The key for the field that starts here, if one does.
#[inline(always)]
fn field_key(context: Context) -> Option<Key> {
    (context.word_len == 0).then(|| key(context.skeleton, Purpose::IndexByField))
}

/// The text that a pointer can point into.
pub(super) struct Texts<'a> {
    /// A frozen model's sample.
    pub(super) sample: Option<&'a History>,
    /// What this coder has written: earlier messages on a stream, or just this one.
    pub(super) own: &'a mut History,
}

impl Texts<'_> {
    #[inline(always)]
    pub(super) fn under(&self, pointer: &Pointer) -> &History {
        match self.sample {
            Some(sample) if pointer.in_sample => sample,
            _ => self.own,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pointer {
    pub(super) position: usize,
    in_sample: bool,
    /// How many bytes before it agree with the message.
    pub(super) matched: u32,
    /// How many of those were hard to predict when they were first seen.
    pub(super) hard_matched: u32,
    /// Whether each of the latest guesses was right, the latest lowest.
    pub(super) hits: u32,
}

impl Pointer {
    /// A message is first thought to resemble the one before it.
    #[inline(always)]
    pub(super) fn at_latest_message(texts: &Texts<'_>) -> Self {
        let position = texts.sample.unwrap_or(texts.own).latest;
        Self { position, in_sample: texts.sample.is_some(), matched: 1, hard_matched: 0, hits: 0 }
    }

    #[inline(always)]
    pub(super) fn pass_span(&mut self, len: usize) {
        self.position += len;
        self.matched = self.matched.saturating_add(len as u32);
    }

    /// Moves past a byte that was coded against `guess`, which was `hard` in its time.
    #[inline(always)]
    pub(super) fn pass_byte(&mut self, byte: u8, guess: u8, hard: bool, text: &History) {
        let hit = byte == guess;
        self.hits = self.hits << 1 | u32::from(hit);
        self.matched = self.matched.saturating_add(1) * u32::from(hit);
        self.hard_matched = self.hard_matched.wrapping_add(hard.into()) * u32::from(hit);
        // If this word is longer than the old one, the pointer waits at the old one's end.
        self.position += usize::from(in_word(guess) | !in_word(byte));
        if !hit & !in_word(byte) {
            self.skip_to(byte, text);
        }
    }

    /// This word is shorter than the old one: looks a little way ahead for its delimiter.
    #[inline(always)]
    fn skip_to(&mut self, delimiter: u8, text: &History) {
        const ONES: u64 = u64::MAX / 0xff;
        let difference =
            u64::from_le_bytes(text.read(self.position)) ^ (ONES * u64::from(delimiter));
        let found = difference.wrapping_sub(ONES) & !difference & (ONES << 7);
        let skip = found.trailing_zeros() as usize / 8 + 1;
        if found != 0 && skip < text.distance(self.position) {
            (self.position, self.matched) = (self.position + skip, 1);
        }
    }

    /// Starts fetching the part of the index that [`search`](Self::search) will need, whatever the
    /// next byte turns out to be.
    #[inline(always)]
    pub(super) fn prepare_search(context: Context, texts: &Texts<'_>) {
        texts.sample.unwrap_or(texts.own).prefetch(long_key(context.recent & u64::MAX >> 8, 0));
    }

    /// The same for its other part, once the byte is known.
    #[inline(always)]
    pub(super) fn prepare_field_search(context: Context, texts: &Texts<'_>) {
        field_key(context).into_iter().for_each(|key| texts.own.prefetch(key));
    }

    /// Files the newest position in the index, and moves to any better match that it holds.
    #[inline(always)]
    pub(super) fn search(&mut self, context: Context, texts: &mut Texts<'_>) {
        let long_key = long_key(context.recent >> 8, context.last_byte());
        let field_key = field_key(context);
        match texts.sample {
            None => {
                let by_bytes = texts.own.exchange(long_key);
                self.offer(by_bytes, TRUSTED_LEN, TRUSTED_LEN, context, texts.own, false);
                if let Some(field_key) = field_key {
                    let by_field = texts.own.exchange(field_key);
                    self.offer(by_field, WEAK_LEN, 1, context, texts.own, false);
                }
            }
            Some(sample) => {
                self.offer(
                    sample.look_up(long_key),
                    TRUSTED_LEN,
                    TRUSTED_LEN,
                    context,
                    sample,
                    true,
                );
                let repeat =
                    texts.own.exchange(key(context.recent & 0xff_ffff, Purpose::IndexByThree));
                self.offer(repeat, TRUSTED_LEN, OWN_LEN, context, texts.own, false);
                if let Some(field_key) = field_key {
                    self.offer(sample.look_up(field_key), WEAK_LEN, 1, context, sample, true);
                }
            }
        }
    }

    /// Takes `candidate` if the current match is shorter than `give_up_below`, and the new one is
    /// longer and at least `min_len`.
    #[inline(always)]
    fn offer(
        &mut self,
        candidate: Option<usize>,
        give_up_below: u32,
        min_len: u32,
        context: Context,
        text: &History,
        in_sample: bool,
    ) {
        let Some(position) = candidate.filter(|_| self.matched < give_up_below) else { return };
        let matched = text.agreement(position, context.recent);
        if matched > self.matched && matched >= min_len {
            *self = Self { position, in_sample, matched, hard_matched: 0, hits: self.hits };
        }
    }

    /// Keeps the pointer inside `text`, and far enough behind its head for long spans.
    #[inline(always)]
    pub(super) fn settle(&mut self, text: &History) {
        self.position = text.wrap(self.position);
        text.lengthen_period(&mut self.position, &mut self.matched);
    }
}
