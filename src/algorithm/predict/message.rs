//! The walk through one message, the same for encoder and decoder.
//!
//! Each round tries a span, then codes a symbol. A *span* is the stretch under the pointer that
//! was easy to predict last time: one flag says that it is all right again, or else an offset says
//! where it stops being so. A *symbol* is one byte, or the end, predicted from the byte under the
//! pointer, the bytes before it and its place in its field.

use super::{
    alphabet::{self, Page, Step},
    context::{Context, Purpose, SPAN_DELIMITERS, TERMINATOR, key},
    pointer::{Pointer, Texts},
    scout::Scout,
};
use crate::{
    algorithm::{
        masks::first_bits,
        mixing::{
            Key,
            history::{History, MAX_SPAN, Window, read},
            kernel::{Kernel, LANES, Task},
            side::{END, Side},
            weights::{Question, Weights},
        },
    },
    entropy::range::{ONE, PRECISION},
};

/// A lone easy byte costs less as a symbol.
const MIN_SPAN: usize = 2;
/// Two hard bytes right in a row suggest a real repeat, so the span ignores further hard ones.
const REPEAT_EVIDENCE: u32 = 2;
/// A symbol that had less probability than this is hard.
const EASY_CHANCE: u32 = ONE * 2 / 5;
/// An offset's last lane means "at least this much further".
const OFFSET_STRIDE: usize = LANES - 1;

/// Codes one message, and hands the side back.
pub(in crate::algorithm) struct Message<'a, W, S> {
    pub(in crate::algorithm) weights: W,
    pub(in crate::algorithm) own: &'a mut History,
    pub(in crate::algorithm) side: S,
}

/// The same against a frozen model's sample.
pub(super) struct FrozenMessage<'a, W, S> {
    pub(super) message: Message<'a, W, S>,
    pub(super) sample: &'a History,
}

impl<W: Weights, S: Side> Task for Message<'_, W, S> {
    type Output = S;

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> S {
        Walk::new(kernel, self, None).run()
    }
}

impl<W: Weights, S: Side> Task for FrozenMessage<'_, W, S> {
    type Output = S;

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> S {
        Walk::new(kernel, self.message, Some(self.sample)).run()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Span {
    /// There was none, or it was right and a hard byte follows.
    Passed,
    /// It was right and as long as a span can be, so another may follow at once.
    Full,
    /// The byte under the pointer is known to be wrong.
    Broke,
}

struct Walk<'a, K, W, S> {
    kernel: K,
    weights: W,
    texts: Texts<'a>,
    side: S,
    pointer: Pointer,
    context: Context,
    scout: Scout,
}

impl<'a, K: Kernel, W: Weights, S: Side> Walk<'a, K, W, S> {
    #[inline(always)]
    fn new(
        kernel: K,
        Message { weights, own, side }: Message<'a, W, S>,
        sample: Option<&'a History>,
    ) -> Self {
        let texts = Texts { sample, own };
        let pointer = Pointer::at_latest_message(&texts);
        if side.to_scout().is_some() {
            texts.own.prefetch_latest();
        }
        texts.own.make_room();
        texts.own.latest = texts.own.head();
        Self { kernel, weights, texts, side, pointer, context: Context::START, scout: Scout::NEW }
    }

    #[inline(always)]
    fn run(mut self) -> S {
        while !self.side.has_failed() {
            self.texts.own.make_room();
            self.pointer.settle(self.texts.under(&self.pointer));
            let (mut hard_bits, mut span) = (self.hard_bits(), Span::Passed);
            if self.may_have_span(hard_bits) {
                span = self.code_span(hard_bits);
                hard_bits = self.hard_bits();
            }
            if span != Span::Full
                && self.code_symbol(span == Span::Broke, hard_bits & 1 == 1) == END
            {
                break;
            }
        }
        self.side
    }

    /// Which bytes under the pointer were hard to predict, the first lowest.
    #[inline(always)]
    fn hard_bits(&self) -> u64 {
        self.texts.under(&self.pointer).hard_bits(self.pointer.position)
    }

    #[inline(always)]
    fn may_have_span(&self, hard_bits: u64) -> bool {
        let Pointer { matched, hard_matched, .. } = self.pointer;
        (matched > 0) & (hard_bits & first_bits(MIN_SPAN) == 0) | (hard_matched >= REPEAT_EVIDENCE)
    }

    #[inline(always)]
    fn code_span(&mut self, hard_bits: u64) -> Span {
        let (text, Pointer { position, hard_matched, .. }) =
            (self.texts.under(&self.pointer), self.pointer);
        let suspect_repeat = hard_matched >= REPEAT_EVIDENCE;
        let easy_len = (hard_bits | 1 << MAX_SPAN).trailing_zeros() as usize;
        let window: Window = text.read(position);
        let repeat_len = if suspect_repeat { line_len(self.kernel, &window) } else { 0 };
        let len = easy_len.max(repeat_len).min(text.distance(position));
        if len < MIN_SPAN {
            return Span::Passed;
        }

        let is_repeat = repeat_len > easy_len;
        let agreed = self.side.agreement(&window);
        let all_right = self.code_span_flag(&window, len, is_repeat, agreed >= len);
        let right_len =
            if all_right { len } else { self.code_offset(&window, len, is_repeat, agreed) };
        self.side.pass_span(&window, right_len);
        self.texts.own.push_span(&window, right_len);
        self.pointer.pass_span(right_len);
        self.context.push_span(self.kernel, &window, right_len);
        match (all_right, len) {
            (false, _) => Span::Broke,
            (true, MAX_SPAN) => Span::Full,
            (true, _) => Span::Passed,
        }
    }

    #[inline(always)]
    fn code_span_flag(
        &mut self,
        window: &Window,
        len: usize,
        is_repeat: bool,
        all_right: bool,
    ) -> bool {
        let text = u64::from_le_bytes(read(window, 0)) << (64 - 8 * len.min(8));
        let text = key(text.swap_bytes(), Purpose::SpanText);
        let (kind, field) = (u64::from(is_repeat), self.context.field(SPAN_DELIMITERS));
        let (matched, hits) =
            (u64::from(self.pointer.matched.min(16)), u64::from(self.pointer.hits));
        let shape = (len as u64) << 1 | kind;
        let trust = matched << 8 | (hits & 15) << 4 | u64::from(len.ilog2()) << 1 | kind;
        let text_and_recent = text ^ self.context.recent << 8 & 0xffff_ff00;
        let keys = [
            key(trust, Purpose::SpanByTrust),
            key(text << 7 | shape, Purpose::SpanByText),
            key(field << 7 | shape, Purpose::SpanByField),
            key(text_and_recent << 7 | shape, Purpose::SpanByTextAndRecent),
            key(field << 7 | (hits & 3) << 5 | matched.min(9), Purpose::SpanByFieldAndTrust),
        ];
        self.weights.code_flag(&mut self.side, keys, all_right)
    }

    /// Codes how many bytes of a span of `len` are right, given that not all are.
    #[inline(always)]
    fn code_offset(
        &mut self,
        window: &Window,
        len: usize,
        is_repeat: bool,
        agreed: usize,
    ) -> usize {
        let field = self.context.field(SPAN_DELIMITERS);
        let trust = u64::from(self.pointer.matched.min(9)) << 1 | u64::from(is_repeat);
        let mut offset = 0;
        while offset < len {
            let [near, far] = [offset, offset + 8].map(|at| u64::from_le_bytes(read(window, at)));
            let left = (len - offset).min(LANES) as u64;
            let all_text = key(near, Purpose::OffsetNearText) ^ key(far, Purpose::OffsetFarText);
            let keys = [
                key(left << 6 | u64::from(offset > 0) << 5 | trust, Purpose::OffsetByTrust),
                key(near & 0xffff_ffff, Purpose::OffsetByNearText),
                key(field << 6 | offset as u64, Purpose::OffsetByField),
                key(all_text, Purpose::OffsetByAllText),
            ];
            let lane = agreed.wrapping_sub(offset).min(OFFSET_STRIDE);
            let lane = self
                .weights
                .code_lane(self.kernel, &mut self.side, Question::Offset, keys, lane)
                .lane;
            offset += lane;
            if lane < OFFSET_STRIDE {
                break;
            }
        }
        // Only damaged input points beyond the span.
        offset.min(len - 1)
    }

    #[inline(always)]
    fn code_symbol(&mut self, guess_is_wrong: bool, guess_was_hard: bool) -> u16 {
        let (text, Pointer { position, matched, .. }) =
            (self.texts.under(&self.pointer), self.pointer);
        let guess = text.byte(position);
        let trust =
            if guess_is_wrong { 3 } else { u64::from(matched > 0) + u64::from(matched >= 8) };
        let by_guess = key(
            u64::from(guess) << 3 | trust << 1 | u64::from(guess_was_hard),
            Purpose::SymbolByGuess,
        );
        let [by_one, by_two, by_three, by_field] = self.context.symbol_keys();
        let keys = [by_guess, by_one, by_two, by_three, by_field];
        if let Some(rest) = self.side.to_scout() {
            self.scout.advance(rest, self.context, &self.weights, &self.texts);
        }
        Pointer::prepare_search(self.context, &self.texts);
        let (symbol, chance) = self.spell(keys);
        if symbol == END {
            self.texts.own.push(TERMINATOR, true);
            return END;
        }
        let byte = symbol as u8;
        self.side.pass_byte(byte);
        // A frozen walk must not depend on the weights, or training could not record it first.
        self.texts.own.push(byte, self.texts.sample.is_some() || chance < EASY_CHANCE);
        self.context.push(byte);
        self.pointer.pass_byte(byte, guess, guess_was_hard, self.texts.under(&self.pointer));
        self.pointer.search(self.context, &mut self.texts);
        symbol
    }

    /// Codes the next symbol choice by choice. Returns it, and the probability that it had.
    #[inline(always)]
    fn spell<const N: usize>(&mut self, keys: [Key; N]) -> (u16, u32) {
        let page = Page::after(self.context.last_byte());
        let (mut node, mut path, mut chance) = (page.root(), page.path(self.side.symbol()), ONE);
        loop {
            let question = Question::Symbol(node);
            let choice =
                self.weights.code_lane(self.kernel, &mut self.side, question, keys, path % LANES);
            chance = (chance / 2 * choice.chance) >> (PRECISION - 1);
            match alphabet::follow(node, choice.lane) {
                Step::Symbol(symbol) => return (symbol, chance),
                Step::Node(next) => (node, path) = (next, path / LANES),
            }
        }
    }
}

/// How much of a span's worth of `window` belongs to one message.
#[inline(always)]
fn line_len(kernel: impl Kernel, window: &Window) -> usize {
    (kernel.equal(window, &[TERMINATOR; _]) | 1 << MAX_SPAN).trailing_zeros() as usize
}
