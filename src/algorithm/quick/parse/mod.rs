//! Choosing a message's tokens. Readers do this too, for a model's sample and for stored blocks,
//! so every choice here is part of the format.

mod indexes;
mod random;
mod survey;

pub(super) use self::indexes::Indexes;
use self::survey::{MIN_ALIGNED, Survey};
use super::{
    alphabets::{ALPHABETS, MAX_RUN_LEN, Run},
    cursor::{Cursor, hash, value_key},
    kernel::{HALF, Kernel, WINDOW, cold},
    past::{Past, bytes_at},
    side::Plan,
    tokens::Token,
    words::{first_bits, low_bytes},
};

const MIN_RECALL: usize = 4;
/// How much longer than a match's tail a recall must be, to replace it.
const RECALL_GAIN: usize = 4;
/// The bytes that an index knows a place by, and the shortest far match: in text, and in binary.
const MIN_FAR: [usize; 2] = [8, 7];
/// A far match that starts at a digit mostly has the rest from the text around a number, which
/// would have been cheap.
const MIN_FAR_FROM_DIGIT: usize = 24;
/// A far match of this many bytes ends a run.
const MIN_FAR_IN_RUN: usize = 8;

pub(super) struct Parser<'a, 'b> {
    /// The message, and then zeros.
    pub(super) padded: &'a [u8],
    pub(super) len: usize,
    indexes: Indexes<'b>,
    survey: Survey,
    /// Up to here no operation is worth trying, but for a far match in binary.
    next_stop: usize,
    /// The distance of a far match that has been found for the next token, or else zero.
    found: u32,
    pub(super) plan: Plan,
    /// Whether an index has changed any choice.
    pub(super) used_index: bool,
}

impl<'a, 'b> Parser<'a, 'b> {
    #[inline(always)]
    pub(super) fn new(padded: &'a [u8], len: usize, indexes: Indexes<'b>) -> Self {
        let (survey, plan) = Default::default();
        Self { padded, len, indexes, survey, next_stop: 0, found: 0, plan, used_index: false }
    }

    /// Whether the message has two different control bytes, white space aside, near its start or
    /// near its middle.
    #[inline(always)]
    pub(super) fn is_binary(&self, kernel: impl Kernel) -> bool {
        self.has_controls(kernel, 0) | self.has_controls(kernel, self.len / 2)
    }

    #[inline(always)]
    fn has_controls(&self, kernel: impl Kernel, at: usize) -> bool {
        let window: &[u8; WINDOW] = bytes_at(self.padded, at);
        let controls = kernel.within(window, [0..=8, 11..=12, 14..=31]) & first_bits(self.len - at);
        let first = window[controls.trailing_zeros() as usize % WINDOW];
        controls != 0 && controls & !kernel.equal(window, &[first; WINDOW]) != 0
    }

    #[inline(always)]
    pub(super) fn agreement<const N: usize>(
        &self,
        kernel: impl Kernel,
        at: usize,
        source: &[u8; N],
    ) -> usize {
        (kernel.equal(bytes_at(self.padded, at), source).trailing_ones() as usize)
            .min(self.len - at)
    }

    /// A bit for each of the `N` bytes from `at` that a match at `distance` would give.
    #[inline(always)]
    fn right<const N: usize>(
        &self,
        kernel: impl Kernel,
        past: &Past,
        at: usize,
        distance: u32,
    ) -> u64 {
        kernel.equal::<N>(bytes_at(self.padded, at), past.peek(self.padded, at, distance))
    }

    /// The same for half a window, as far as it holds for a match that starts at any of them. So it
    /// stops at the end of the message, and where the source passes from the ring into the message.
    #[inline(always)]
    fn surely_right(&self, kernel: impl Kernel, past: &Past, at: usize, distance: u32) -> u32 {
        let len = (self.len - at).min((distance as usize).wrapping_sub(at));
        (self.right::<HALF>(kernel, past, at, distance) & ((1 << len.min(HALF)) - 1)) as u32
    }

    #[inline(always)]
    fn match_len(&self, kernel: impl Kernel, past: &Past, at: usize, distance: u32) -> usize {
        self.agreement::<HALF>(kernel, at, past.peek(self.padded, at, distance))
    }

    #[inline(always)]
    fn eight(&self, at: usize) -> u64 {
        u64::from_le_bytes(*bytes_at(self.padded, at))
    }

    #[inline(always)]
    pub(super) fn plain_token<const BINARY: bool>(
        &mut self,
        past: &Past,
        at: usize,
    ) -> Option<Token> {
        if at >= self.next_stop {
            return None;
        }
        if BINARY {
            self.found = self.search::<BINARY>(past, at);
            if self.found != 0 {
                return None;
            }
        }
        Some(Token::of(self.padded[at]))
    }

    #[inline(always)]
    pub(super) fn next_token<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
    ) -> Token {
        let at = cursor.at;
        if at >= self.survey.end {
            if at == self.len {
                return Token::END;
            }
            let right = self.surely_right(kernel, past, at, cursor.same);
            let survey = match BINARY {
                true => Survey::of_binary(
                    cursor,
                    right,
                    self.surely_right(kernel, past, at, cursor.earlier),
                ),
                false => Survey::of_text(kernel, cursor, bytes_at(self.padded, at), right),
            };
            self.survey = survey.placed(at, self.len);
        }
        let passed = (at - self.survey.start) as u32;
        if let Some((op, distance)) = self.find_match::<BINARY>(kernel, past, cursor, passed) {
            (self.plan.distance, self.survey.end) = (distance, 0);
            return op;
        }
        if self.survey.run >> passed & 1 == 1
            && let Some(run) = self.run::<BINARY>(kernel, past, cursor)
        {
            (self.plan.run, self.survey.end) = (run, 0);
            return Token::RUN;
        }
        self.next_stop = at + (self.survey.any >> passed & !1).trailing_zeros() as usize;
        Token::of(self.padded[at])
    }

    /// The first match that the survey suggests at the byte that is `passed` from its start, and
    /// that is long enough. Looking on for a longer one would gain next to nothing.
    #[inline(always)]
    fn find_match<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
        passed: u32,
    ) -> Option<(Token, u32)> {
        let (at, dialect, survey) = (cursor.at, usize::from(BINARY), self.survey);
        let is_suggested = |tries: u32| tries >> passed & 1 == 1;
        let found = std::mem::take(&mut self.found);
        if is_suggested(survey.same) {
            return Some((Token::SAME, cursor.same));
        }
        if is_suggested(survey.aligned) {
            let distance = cursor.aligned::<BINARY>(past.position(at));
            if BINARY || self.repeats(past, at, distance, MIN_ALIGNED[dialect]) {
                return Some((Token::ALIGNED, distance));
            }
        }
        if is_suggested(survey.recall) {
            let distance = self.recall::<BINARY>(past, cursor);
            if distance != 0 && self.repeats(past, at, distance, MIN_RECALL) {
                return Some((Token::RECALL, distance));
            }
        }
        if !BINARY && !is_suggested(survey.far) {
            return None;
        }
        let distance = if found == 0 { self.search::<BINARY>(past, at) } else { found };
        let is_digit = !BINARY && found == 0 && self.padded[at].is_ascii_digit();
        let min_len = if is_digit { MIN_FAR_FROM_DIGIT } else { MIN_FAR[dialect] };
        if distance == 0 || self.match_len(kernel, past, at, distance) < min_len {
            return None;
        }
        self.used_index = true;
        Some((Token::FAR, distance))
    }

    /// Whether a match at `distance` gives `len` bytes, which is at most eight.
    #[inline(always)]
    fn repeats(&self, past: &Past, at: usize, distance: u32, len: usize) -> bool {
        let source = u64::from_le_bytes(*past.peek(self.padded, at, distance));
        low_bytes(source ^ self.eight(at), len) == 0 && at + len <= self.len
    }

    #[inline(always)]
    pub(super) fn instead_of_tail(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
        tail_len: usize,
    ) -> Option<Token> {
        if cursor.at == self.len {
            return Some(Token::END);
        }
        let distance = self.recall::<false>(past, cursor);
        self.plan.distance = distance;
        let is_longer = distance != 0
            && self.match_len(kernel, past, cursor.at, distance) >= tail_len + RECALL_GAIN;
        is_longer.then_some(Token::RECALL)
    }

    /// How far back this field last had the value that starts here, or else zero.
    #[inline(always)]
    fn recall<const BINARY: bool>(&mut self, past: &Past, cursor: &Cursor) -> u32 {
        let (key, value) = value_key(cursor.field_key, self.eight(cursor.at), BINARY);
        self.plan.value = value;
        past.values.distance(key, past.position(cursor.at))
    }

    #[inline(always)]
    fn index_key<const BINARY: bool>(&self, at: usize) -> u32 {
        hash(low_bytes(self.eight(at), MIN_FAR[usize::from(BINARY)]))
    }

    /// Files `at`, and returns the distance of the same bytes in an index, or else zero.
    #[inline(always)]
    fn search<const BINARY: bool>(&mut self, past: &Past, at: usize) -> u32 {
        let distance = self.indexes.exchange(self.index_key::<BINARY>(at), past.position(at));
        if distance != 0 && distance <= past.reach(at) { distance } else { 0 }
    }

    /// The random characters that start here, up to any that the last match would give.
    #[inline(always)]
    fn run<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
    ) -> Option<Run> {
        cold();
        let (at, room) = (cursor.at, (self.len - cursor.at).min(MAX_RUN_LEN));
        let resumes = cursor.last_op == Token::RUN && cursor.spelt() <= 1;
        let ahead: &[u8; WINDOW] = bytes_at(self.padded, at);
        let text = random::text(kernel, ahead, room, resumes);
        if !BINARY && text.is_none() {
            return None;
        }
        let right = self.right::<WINDOW>(kernel, past, at, cursor.same);
        let twice = right & right >> 1 & !1;
        let (len, later) =
            (room.min(twice.trailing_zeros() as usize), bytes_at(self.padded, at + 8));
        let run = match text {
            Some(run) => {
                Run { len: run.len.min((twice & twice >> 2).trailing_zeros() as usize), ..run }
            }
            None => random::bytes(kernel, ahead, later, len, resumes)?,
        };
        let by_chance = 1 + ((2 * run.len) >> ALPHABETS[run.alphabet].bits);
        if run.len < random::MIN_LEN
            || (right & first_bits(run.len)).count_ones() as usize > by_chance
        {
            return None;
        }
        Some(Run { len: self.len_before_repeat::<BINARY>(kernel, past, at, run.len), ..run })
    }

    /// How many of the `len` bytes from `at` come before a far match. Only some are looked up,
    /// chosen by their values, so that both copies of a repeat have the same ones.
    #[inline(always)]
    fn len_before_repeat<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        at: usize,
        len: usize,
    ) -> usize {
        let ahead: &[u8; WINDOW] = bytes_at(self.padded, at);
        let mut anchors =
            kernel.within(ahead, [b'0'..=b'1', b'A'..=b'C', b'a'..=b'c', 0xe0..=0xff]);
        anchors &= first_bits(len) & !first_bits(random::MIN_LEN);
        while anchors != 0 {
            let anchor = at + anchors.trailing_zeros() as usize;
            let distance = self.search::<BINARY>(past, anchor);
            if distance != 0 && self.match_len(kernel, past, anchor, distance) >= MIN_FAR_IN_RUN {
                (self.found, self.used_index) = (distance, true);
                return anchor - at;
            }
            anchors &= anchors - 1;
        }
        len
    }
}
