//! The parser, which greedily chooses a message's tokens. Readers parse too, for a model's sample
//! and for stored blocks, so every choice here is part of the format.

mod candidates;
mod indexes;
mod random;

use self::candidates::{Candidates, MIN_ALIGNED};
pub(super) use self::indexes::Indexes;
use super::{
    alphabets::{ALPHABETS, MAX_RUN_LEN, Run},
    cursor::{Cursor, hash, value_key},
    history::{History, bytes_at},
    kernel::{HALF, Kernel, WINDOW, cold},
    side::Operands,
    tokens::Token,
    words::{first_bits, low_bytes},
};

const MIN_RECALL: usize = 4;
/// How much longer than a match's tail a recall must be, to replace it.
const RECALL_GAIN: usize = 4;
/// The shortest far match, in text and in binary. It is also how many bytes an index key covers.
const MIN_FAR: [usize; 2] = [8, 7];
/// The shortest far match that may start at a digit. A shorter one mostly covers the text around a
/// number, which would have been cheap anyway.
const MIN_FAR_FROM_DIGIT: usize = 24;
/// A far match of this many bytes ends a run.
const MIN_FAR_IN_RUN: usize = 8;

pub(super) struct Parser<'a, 'b> {
    /// The message, and then zeros.
    pub(super) padded: &'a [u8],
    pub(super) len: usize,
    indexes: Indexes<'b>,
    candidates: Candidates,
    /// Before this position every token is a literal, unless a search finds a far match in binary.
    next_stop: usize,
    /// The distance of a far match that has been found for the next token, or else zero.
    found: u32,
    pub(super) operands: Operands,
    /// Whether a match from an index has changed the parse.
    pub(super) used_index: bool,
}

impl<'a, 'b> Parser<'a, 'b> {
    #[inline(always)]
    pub(super) fn new(padded: &'a [u8], len: usize, indexes: Indexes<'b>) -> Self {
        let (candidates, operands) = Default::default();
        Self {
            padded,
            len,
            indexes,
            candidates,
            next_stop: 0,
            found: 0,
            operands,
            used_index: false,
        }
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
    pub(super) fn common_len<const N: usize>(
        &self,
        kernel: impl Kernel,
        at: usize,
        source: &[u8; N],
    ) -> usize {
        (kernel.equal(bytes_at(self.padded, at), source).trailing_ones() as usize)
            .min(self.len - at)
    }

    /// A mask with a bit for each of the `N` bytes from `at` that equals the byte `distance` before
    /// it.
    #[inline(always)]
    fn matching<const N: usize>(
        &self,
        kernel: impl Kernel,
        history: &History,
        at: usize,
        distance: u32,
    ) -> u64 {
        kernel.equal::<N>(bytes_at(self.padded, at), history.peek(self.padded, at, distance))
    }

    /// A mask of the next [`HALF`] bytes from `at` that a match at `distance` would copy correctly,
    /// wherever among them the match starts. It has no bits from the end of the message on, nor
    /// from where the match's source would pass from the ring into the message.
    #[inline(always)]
    fn matching_ahead(
        &self,
        kernel: impl Kernel,
        history: &History,
        at: usize,
        distance: u32,
    ) -> u32 {
        let len = (self.len - at).min((distance as usize).wrapping_sub(at));
        (self.matching::<HALF>(kernel, history, at, distance) & ((1 << len.min(HALF)) - 1)) as u32
    }

    #[inline(always)]
    fn match_len(&self, kernel: impl Kernel, history: &History, at: usize, distance: u32) -> usize {
        self.common_len::<HALF>(kernel, at, history.peek(self.padded, at, distance))
    }

    #[inline(always)]
    fn eight(&self, at: usize) -> u64 {
        u64::from_le_bytes(*bytes_at(self.padded, at))
    }

    #[inline(always)]
    pub(super) fn plain_token<const BINARY: bool>(
        &mut self,
        history: &History,
        at: usize,
    ) -> Option<Token> {
        if at >= self.next_stop {
            return None;
        }
        if BINARY {
            self.found = self.search::<BINARY>(history, at);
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
        history: &History,
        cursor: &Cursor,
    ) -> Token {
        let at = cursor.at;
        if at >= self.candidates.end {
            if at == self.len {
                return Token::END;
            }
            let matching = self.matching_ahead(kernel, history, at, cursor.same);
            let candidates = match BINARY {
                true => Candidates::of_binary(
                    cursor,
                    matching,
                    self.matching_ahead(kernel, history, at, cursor.earlier),
                ),
                false => Candidates::of_text(kernel, cursor, bytes_at(self.padded, at), matching),
            };
            self.candidates = candidates.starting_at(at, self.len);
        }
        let passed = (at - self.candidates.start) as u32;
        if let Some((op, distance)) = self.find_match::<BINARY>(kernel, history, cursor, passed) {
            (self.operands.distance, self.candidates.end) = (distance, 0);
            return op;
        }
        if self.candidates.run >> passed & 1 == 1
            && let Some(run) = self.run::<BINARY>(kernel, history, cursor)
        {
            (self.operands.run, self.candidates.end) = (run, 0);
            return Token::RUN;
        }
        self.next_stop = at + (self.candidates.any >> passed & !1).trailing_zeros() as usize;
        Token::of(self.padded[at])
    }

    /// The first candidate match that is long enough, at the byte `passed` bytes after the start of
    /// the candidates. Looking on for a longer match would gain next to nothing.
    #[inline(always)]
    fn find_match<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        history: &History,
        cursor: &Cursor,
        passed: u32,
    ) -> Option<(Token, u32)> {
        let (at, data_type, candidates) = (cursor.at, usize::from(BINARY), self.candidates);
        let is_candidate = |tries: u32| tries >> passed & 1 == 1;
        let found = std::mem::take(&mut self.found);
        if is_candidate(candidates.same) {
            return Some((Token::SAME, cursor.same));
        }
        if is_candidate(candidates.aligned) {
            let distance = cursor.aligned::<BINARY>(history.position(at));
            if BINARY || self.repeats(history, at, distance, MIN_ALIGNED[data_type]) {
                return Some((Token::ALIGNED, distance));
            }
        }
        if is_candidate(candidates.recall) {
            let distance = self.recall::<BINARY>(history, cursor);
            if distance != 0 && self.repeats(history, at, distance, MIN_RECALL) {
                return Some((Token::RECALL, distance));
            }
        }
        if !BINARY && !is_candidate(candidates.far) {
            return None;
        }
        let distance = if found == 0 { self.search::<BINARY>(history, at) } else { found };
        let is_digit = !BINARY && found == 0 && self.padded[at].is_ascii_digit();
        let min_len = if is_digit { MIN_FAR_FROM_DIGIT } else { MIN_FAR[data_type] };
        if distance == 0 || self.match_len(kernel, history, at, distance) < min_len {
            return None;
        }
        self.used_index = true;
        Some((Token::FAR, distance))
    }

    /// Whether a match at `distance` is at least `len` bytes long. `len` is at most eight.
    #[inline(always)]
    fn repeats(&self, history: &History, at: usize, distance: u32, len: usize) -> bool {
        let source = u64::from_le_bytes(*history.peek(self.padded, at, distance));
        low_bytes(source ^ self.eight(at), len) == 0 && at + len <= self.len
    }

    #[inline(always)]
    pub(super) fn instead_of_tail(
        &mut self,
        kernel: impl Kernel,
        history: &History,
        cursor: &Cursor,
        tail_len: usize,
    ) -> Option<Token> {
        if cursor.at == self.len {
            return Some(Token::END);
        }
        let distance = self.recall::<false>(history, cursor);
        self.operands.distance = distance;
        let is_longer = distance != 0
            && self.match_len(kernel, history, cursor.at, distance) >= tail_len + RECALL_GAIN;
        is_longer.then_some(Token::RECALL)
    }

    /// The distance back to where the current field last had the value that starts here, or else
    /// zero.
    #[inline(always)]
    fn recall<const BINARY: bool>(&mut self, history: &History, cursor: &Cursor) -> u32 {
        let (key, value) = value_key(cursor.field_key, self.eight(cursor.at), BINARY);
        self.operands.value = value;
        history.values.distance(key, history.position(cursor.at))
    }

    #[inline(always)]
    fn index_key<const BINARY: bool>(&self, at: usize) -> u32 {
        hash(low_bytes(self.eight(at), MIN_FAR[usize::from(BINARY)]))
    }

    /// Inserts `at` in the index, and returns the distance to an earlier position with the same
    /// key, or zero if none is within reach.
    #[inline(always)]
    fn search<const BINARY: bool>(&mut self, history: &History, at: usize) -> u32 {
        let distance = self.indexes.exchange(self.index_key::<BINARY>(at), history.position(at));
        if distance != 0 && distance <= history.reach(at) { distance } else { 0 }
    }

    /// The run of random characters that starts at the cursor, if there is one. It stops where a
    /// match at the last distance would take over.
    #[inline(always)]
    fn run<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        history: &History,
        cursor: &Cursor,
    ) -> Option<Run> {
        cold();
        let (at, room) = (cursor.at, (self.len - cursor.at).min(MAX_RUN_LEN));
        let resumes = cursor.last_op == Token::RUN && cursor.literals() <= 1;
        let ahead: &[u8; WINDOW] = bytes_at(self.padded, at);
        let text = random::text(kernel, ahead, room, resumes);
        if !BINARY && text.is_none() {
            return None;
        }
        let matching = self.matching::<WINDOW>(kernel, history, at, cursor.same);
        let twice = matching & matching >> 1 & !1;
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
            || (matching & first_bits(run.len)).count_ones() as usize > by_chance
        {
            return None;
        }
        Some(Run { len: self.len_before_repeat::<BINARY>(kernel, history, at, run.len), ..run })
    }

    /// How many of the `len` bytes from `at` come before a far match. Only anchors are looked up:
    /// positions that are chosen by their byte, so that both copies of a repeat have the same ones.
    #[inline(always)]
    fn len_before_repeat<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        history: &History,
        at: usize,
        len: usize,
    ) -> usize {
        let ahead: &[u8; WINDOW] = bytes_at(self.padded, at);
        let mut anchors =
            kernel.within(ahead, [b'0'..=b'1', b'A'..=b'C', b'a'..=b'c', 0xe0..=0xff]);
        anchors &= first_bits(len) & !first_bits(random::MIN_LEN);
        while anchors != 0 {
            let anchor = at + anchors.trailing_zeros() as usize;
            let distance = self.search::<BINARY>(history, anchor);
            if distance != 0 && self.match_len(kernel, history, anchor, distance) >= MIN_FAR_IN_RUN
            {
                (self.found, self.used_index) = (distance, true);
                return anchor - at;
            }
            anchors &= anchors - 1;
        }
        len
    }
}
