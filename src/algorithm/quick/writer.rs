//! The side that has the message.
//!
//! It lists a message's decisions before it codes any. Their rows are fetched meanwhile, and the
//! loop that codes them has hardly a branch to mispredict.

use super::{
    cursor::Cursor,
    kernel::{Kernel, LANES, Task, cold, dispatch},
    odds::{Odds, Patience, Prefetcher, Question, Recorder},
    parse::Parser,
    past::Past,
    range::{Chunks, Encoder, MAX_CHUNKS, max_code_len},
    side::{Plan, Side},
    tokens::Token,
};

/// A step adds at most one chunk to the code.
pub(super) type Steps = [Step; MAX_CHUNKS];
/// More steps than the walk adds between two calls of [`Side::proceed`].
const HEADROOM: usize = 256;

/// A decision, or with a lane from [`LANES`] on, that many more raw bits.
#[derive(Clone, Copy)]
pub(super) struct Step {
    question: Question,
    lane: u32,
}

impl Step {
    #[inline(always)]
    pub(super) const fn raw(value: u32, bits: u32) -> Self {
        Self { question: Question::new(value, 0, 0, Patience::Most), lane: LANES as u32 + bits }
    }
}

/// Codes some steps, and hands the encoder back.
pub(super) struct Batch<'a, 'b, O> {
    pub(super) steps: &'a [Step],
    pub(super) odds: &'a mut O,
    pub(super) encoder: Encoder,
    pub(super) chunks: &'a mut Chunks,
    pub(super) undo: &'a mut Recorder<'b>,
}

impl<O: Odds> Batch<'_, '_, O> {
    #[inline(always)]
    pub(super) fn code(self) -> Encoder {
        let steps = self.steps.iter().map(|step| (step.question, step.lane < LANES as u32));
        if self.odds.is_watched() {
            self.odds.watch_all(steps.clone());
        }
        if self.odds.care().is_cold {
            let decisions = steps.filter(|&(_, is_decision)| is_decision);
            decisions.for_each(|(question, _)| self.odds.prefetch_broad(&question));
        }
        match self.undo.is_idle() {
            true => dispatch(Coding::<O, false>(self)),
            false => dispatch(Coding::<O, true>(self)),
        }
    }
}

/// The loop over a batch, which `SAVES` rows for an undo or does not. Each is a function of its
/// own, since the usual one needs every register.
struct Coding<'a, 'b, O, const SAVES: bool>(Batch<'a, 'b, O>);

impl<O: Odds, const SAVES: bool> Task for Coding<'_, '_, O, SAVES> {
    type Output = Encoder;

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> Encoder {
        let Batch { steps, odds, encoder, chunks, undo } = self.0;
        if !SAVES {
            return code(kernel, steps, odds.reborrow(), encoder, chunks, &mut Recorder::default());
        }
        let mut recorder = std::mem::take(undo);
        let encoder = code(kernel, steps, odds.reborrow(), encoder, chunks, &mut recorder);
        *undo = recorder;
        encoder
    }
}

#[inline(always)]
fn code(
    kernel: impl Kernel,
    steps: &[Step],
    mut odds: impl Odds,
    mut encoder: Encoder,
    chunks: &mut Chunks,
    undo: &mut Recorder<'_>,
) -> Encoder {
    odds.assert_not_empty();
    for Step { question, lane } in steps {
        if let Some(bits) = lane.checked_sub(LANES as u32) {
            encoder.encode_raw(question.narrow, bits, chunks);
            continue;
        }
        let lane = *lane as usize;
        odds.decide(
            kernel,
            question,
            undo,
            #[inline(always)]
            |row| {
                encoder.encode(row, lane, chunks);
                lane
            },
        );
    }
    encoder
}

pub(super) struct Writer<'a, 'b> {
    parser: Parser<'a, 'b>,
    prefetcher: Prefetcher,
    steps: &'a mut Steps,
    listed: usize,
    /// Whether these are the message's first steps.
    is_first: bool,
    /// Takes a batch of steps, and whether it may have to be undone.
    code: &'a mut dyn FnMut(&[Step], bool),
}

impl<'a, 'b> Writer<'a, 'b> {
    #[inline(always)]
    pub(super) fn new(
        parser: Parser<'a, 'b>,
        prefetcher: Prefetcher,
        steps: &'a mut Steps,
        code: &'a mut dyn FnMut(&[Step], bool),
    ) -> Self {
        Self { parser, prefetcher, steps, listed: 0, is_first: true, code }
    }

    #[inline(always)]
    fn list(&mut self, step: Step) {
        self.steps[self.listed % MAX_CHUNKS] = step;
        self.listed += 1;
    }

    /// Codes the last steps, and says whether an index has changed any.
    #[inline(always)]
    pub(super) fn finish(self) -> bool {
        let must_shrink = self.is_first && max_code_len(self.listed) < self.parser.len;
        (self.code)(&self.steps[..self.listed], self.parser.used_index && !must_shrink);
        self.parser.used_index
    }
}

impl Side for Writer<'_, '_> {
    const KNOWS: bool = true;

    #[inline(always)]
    fn message(&self) -> &[u8] {
        self.parser.padded
    }

    #[inline(always)]
    fn is_binary(&self, kernel: impl Kernel) -> bool {
        self.parser.is_binary(kernel)
    }

    #[inline(always)]
    fn next_token<const BINARY: bool>(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
    ) -> Token {
        self.parser.next_token::<BINARY>(kernel, past, cursor)
    }

    #[inline(always)]
    fn plain_token<const BINARY: bool>(&mut self, past: &Past, at: usize) -> Option<Token> {
        self.parser.plain_token::<BINARY>(past, at)
    }

    #[inline(always)]
    fn instead_of_tail(
        &mut self,
        kernel: impl Kernel,
        past: &Past,
        cursor: &Cursor,
        len: usize,
    ) -> Option<Token> {
        self.parser.instead_of_tail(kernel, past, cursor, len)
    }

    #[inline(always)]
    fn plan(&self) -> Plan {
        self.parser.plan
    }

    #[inline(always)]
    fn agreement<const N: usize>(&self, kernel: impl Kernel, at: usize, source: &[u8; N]) -> usize {
        self.parser.agreement(kernel, at, source)
    }

    #[inline(always)]
    fn decide(&mut self, _: impl Kernel, question: Question, lane: usize) -> usize {
        self.prefetcher.fetch(question);
        self.list(Step { question, lane: (lane % LANES) as u32 });
        lane % LANES
    }

    #[inline(always)]
    fn code_raw(&mut self, value: u32, bits: u32) -> u32 {
        self.list(Step::raw(value, bits));
        value
    }

    #[inline(always)]
    fn proceed(&mut self, _: usize) -> bool {
        if self.listed > MAX_CHUNKS - HEADROOM {
            cold();
            self.is_first = false;
            (self.code)(&self.steps[..std::mem::take(&mut self.listed)], true);
        }
        true
    }
}
