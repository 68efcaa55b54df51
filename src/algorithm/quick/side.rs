//! What a writer and a reader each do for the walk.
//!
//! One walk drives both, so they cannot fall out of step. It asks a side for the truth and has it
//! code that; a reader ignores what it is told and answers with what it reads. The methods with a
//! body are those whose answers mean nothing to a reader, or that a writer has no use for.

use super::{
    alphabets::Run, cursor::Cursor, kernel::Kernel, odds::Question, past::Past, tokens::Token,
};

/// What the latest operation needs.
#[derive(Clone, Copy, Default)]
pub(super) struct Plan {
    pub(super) distance: u32,
    /// The hash of a recalled value, in the low byte.
    pub(super) value: u32,
    pub(super) run: Run,
}

pub(super) trait Side {
    /// Whether it has the message, so that its answers are the ones that it is given.
    const KNOWS: bool;

    /// The message so far, with a window's room after it.
    fn message(&self) -> &[u8];

    #[inline(always)]
    fn is_binary(&self, _: impl Kernel) -> bool {
        false
    }

    #[inline(always)]
    fn next_token<const BINARY: bool>(&mut self, _: impl Kernel, _: &Past, _: &Cursor) -> Token {
        Token::END
    }

    /// The token at `at`, if that needs no search and no call of [`proceed`](Self::proceed).
    fn plain_token<const BINARY: bool>(&mut self, past: &Past, at: usize) -> Option<Token>;

    /// What should replace a tail of some length at the start of a word: the end, or a recall.
    #[inline(always)]
    fn instead_of_tail(&mut self, _: impl Kernel, _: &Past, _: &Cursor, _: usize) -> Option<Token> {
        None
    }

    #[inline(always)]
    fn plan(&self) -> Plan {
        Plan::default()
    }

    /// How many of the bytes from `at` equal those of `source`.
    #[inline(always)]
    fn agreement<const N: usize>(&self, _: impl Kernel, _at: usize, _source: &[u8; N]) -> usize {
        0
    }

    /// Codes the low four bits of `lane`.
    fn decide(&mut self, kernel: impl Kernel, question: Question, lane: usize) -> usize;

    /// The same, and whether the lane is at least `split`. A reader knows that long before it knows
    /// the lane, so a branch on it costs less when it is mispredicted.
    #[inline(always)]
    fn decide_around(
        &mut self,
        kernel: impl Kernel,
        question: Question,
        lane: usize,
        split: usize,
    ) -> (usize, bool) {
        let lane = self.decide(kernel, question, lane);
        (lane, lane >= split)
    }

    fn code_raw(&mut self, value: u32, bits: u32) -> u32;

    /// Gives a reader the bytes from `at`, of which some or all will stay.
    #[inline(always)]
    fn put<const N: usize>(&mut self, _at: usize, _bytes: &[u8; N]) {}

    /// Called between steps. Says whether to go on, which is pointless once the input is bad.
    fn proceed(&mut self, at: usize) -> bool;
}
