//! The encoding [`Side`] of the walk: it takes tokens from the parser, and turns them into steps.
//!
//! It lists a message's decisions before it codes any. Their rows are prefetched meanwhile, and the
//! loop that codes them has hardly a branch to mispredict.

use super::{
    cursor::Cursor,
    frequencies::{Context, Frequencies, LearningRate, Prefetcher, Recorder},
    history::History,
    kernel::{Kernel, LANES, Task, cold, dispatch},
    parse::Parser,
    range::{Chunks, Encoder, MAX_CHUNKS, max_code_len},
    side::{Operands, Side},
    tokens::Token,
};

/// One batch of steps. A step adds at most one chunk to the code, so the encoder has room for all.
pub(super) type Steps = [Step; MAX_CHUNKS];
/// More steps than the walk adds between two calls of [`Side::proceed`].
const HEADROOM: usize = 256;

/// One thing to encode. If `lane` is below [`LANES`], it is a decision in `context`. Otherwise it
/// is `lane - LANES` raw bits, whose value is in `context.narrow`.
#[derive(Clone, Copy)]
pub(super) struct Step {
    context: Context,
    lane: u32,
}

impl Step {
    #[inline(always)]
    pub(super) const fn raw(value: u32, bits: u32) -> Self {
        Self {
            context: Context::new(value, 0, 0, LearningRate::Slowest),
            lane: LANES as u32 + bits,
        }
    }
}

/// Steps that have been listed, and all that is needed to encode them.
pub(super) struct Batch<'a, 'b, O> {
    pub(super) steps: &'a [Step],
    pub(super) frequencies: &'a mut O,
    pub(super) encoder: Encoder,
    pub(super) chunks: &'a mut Chunks,
    pub(super) undo: &'a mut Recorder<'b>,
}

impl<O: Frequencies> Batch<'_, '_, O> {
    #[inline(always)]
    pub(super) fn code(self) -> Encoder {
        let steps = self.steps.iter().map(|step| (step.context, step.lane < LANES as u32));
        if self.frequencies.needs_upkeep() {
            self.frequencies.before_batch(steps.clone());
        }
        if self.frequencies.options().is_cold {
            let decisions = steps.filter(|&(_, is_decision)| is_decision);
            decisions.for_each(|(context, _)| self.frequencies.prefetch_broad(&context));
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

impl<O: Frequencies, const SAVES: bool> Task for Coding<'_, '_, O, SAVES> {
    type Output = Encoder;

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> Encoder {
        let Batch { steps, frequencies, encoder, chunks, undo } = self.0;
        if !SAVES {
            return code(
                kernel,
                steps,
                frequencies.reborrow(),
                encoder,
                chunks,
                &mut Recorder::default(),
            );
        }
        let mut recorder = std::mem::take(undo);
        let encoder = code(kernel, steps, frequencies.reborrow(), encoder, chunks, &mut recorder);
        *undo = recorder;
        encoder
    }
}

#[inline(always)]
fn code(
    kernel: impl Kernel,
    steps: &[Step],
    mut frequencies: impl Frequencies,
    mut encoder: Encoder,
    chunks: &mut Chunks,
    undo: &mut Recorder<'_>,
) -> Encoder {
    frequencies.assert_not_empty();
    for Step { context, lane } in steps {
        if let Some(bits) = lane.checked_sub(LANES as u32) {
            encoder.encode_raw(context.narrow, bits, chunks);
            continue;
        }
        let lane = *lane as usize;
        frequencies.decide::<true>(
            kernel,
            context,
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
    /// Whether no batch of this message has been coded yet.
    is_first: bool,
    /// Encodes a batch of steps. Its second argument says that the message may end up stored, so
    /// that what the batch teaches may have to be undone.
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

    /// Codes the last batch, and returns whether a match from an index has changed the parse.
    #[inline(always)]
    pub(super) fn finish(self) -> bool {
        let must_shrink = self.is_first && max_code_len(self.listed) < self.parser.len;
        (self.code)(&self.steps[..self.listed], self.parser.used_index && !must_shrink);
        self.parser.used_index
    }
}

impl Side for Writer<'_, '_> {
    const IS_WRITER: bool = true;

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
        history: &History,
        cursor: &Cursor,
    ) -> Token {
        self.parser.next_token::<BINARY>(kernel, history, cursor)
    }

    #[inline(always)]
    fn plain_token<const BINARY: bool>(&mut self, history: &History, at: usize) -> Option<Token> {
        self.parser.plain_token::<BINARY>(history, at)
    }

    #[inline(always)]
    fn instead_of_tail(
        &mut self,
        kernel: impl Kernel,
        history: &History,
        cursor: &Cursor,
        len: usize,
    ) -> Option<Token> {
        self.parser.instead_of_tail(kernel, history, cursor, len)
    }

    #[inline(always)]
    fn operands(&self) -> Operands {
        self.parser.operands
    }

    #[inline(always)]
    fn common_len<const N: usize>(
        &self,
        kernel: impl Kernel,
        at: usize,
        source: &[u8; N],
    ) -> usize {
        self.parser.common_len(kernel, at, source)
    }

    #[inline(always)]
    fn decide(&mut self, _: impl Kernel, context: Context, lane: usize) -> usize {
        self.prefetcher.fetch(context);
        self.list(Step { context, lane: (lane % LANES) as u32 });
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
