//! What a writer and a reader each do for the walk.
//!
//! One walk drives both, so they cannot fall out of step. It asks its side what comes next, and
//! passes the answer back to be coded. A writer answers from its message. A reader gives a dummy
//! answer, ignores it when it comes back, and returns what it decodes. The default methods are the
//! reader's dummy answers, and the hooks that a writer has no use for.

use super::{
    alphabets::Run, cursor::Cursor, frequencies::Context, history::History, kernel::Kernel,
    tokens::Token,
};

/// The operands of the operation that the parser chose last.
#[derive(Clone, Copy, Default)]
pub(super) struct Operands {
    pub(super) distance: u32,
    /// The hash of a recalled value, in the low byte.
    pub(super) value: u32,
    pub(super) run: Run,
}

pub(super) trait Side {
    /// Whether this side has the message, so that every decision comes out as the walk asked.
    const IS_WRITER: bool;

    /// The message so far, with a window's room after it.
    fn message(&self) -> &[u8];

    #[inline(always)]
    fn is_binary(&self, _: impl Kernel) -> bool {
        false
    }

    #[inline(always)]
    fn next_token<const BINARY: bool>(&mut self, _: impl Kernel, _: &History, _: &Cursor) -> Token {
        Token::END
    }

    /// The token at `at`, if that needs no search and no call of [`proceed`](Self::proceed).
    fn plain_token<const BINARY: bool>(&mut self, history: &History, at: usize) -> Option<Token>;

    /// The operation that should replace a match's tail of the given length, at the start of a
    /// word: `END`, `RECALL` or none.
    #[inline(always)]
    fn instead_of_tail(
        &mut self,
        _: impl Kernel,
        _: &History,
        _: &Cursor,
        _: usize,
    ) -> Option<Token> {
        None
    }

    #[inline(always)]
    fn operands(&self) -> Operands {
        Operands::default()
    }

    /// How many of the bytes from `at` equal those of `source`.
    #[inline(always)]
    fn common_len<const N: usize>(&self, _: impl Kernel, _at: usize, _source: &[u8; N]) -> usize {
        0
    }

    /// Codes one decision in `context`, and returns its lane. A writer codes the low four bits of
    /// `lane`, and a reader ignores `lane`.
    fn decide(&mut self, kernel: impl Kernel, context: Context, lane: usize) -> usize;

    /// Codes one decision as [`decide`](Self::decide) does, and also returns whether its lane is at
    /// least `split`. A reader knows that long before it knows the lane, so a branch on it costs
    /// less when it is mispredicted.
    #[inline(always)]
    fn decide_around(
        &mut self,
        kernel: impl Kernel,
        context: Context,
        lane: usize,
        split: usize,
    ) -> (usize, bool) {
        let lane = self.decide(kernel, context, lane);
        (lane, lane >= split)
    }

    fn code_raw(&mut self, value: u32, bits: u32) -> u32;

    /// Writes `bytes` at `at` of a reader's message. Only those that the cursor then passes count,
    /// and the rest are overwritten later.
    #[inline(always)]
    fn put<const N: usize>(&mut self, _at: usize, _bytes: &[u8; N]) {}

    /// Lets a writer code a full batch, and a reader make room and check its limits. Returns false
    /// if the input is bad, and the walk should stop.
    fn proceed(&mut self, at: usize) -> bool;
}
