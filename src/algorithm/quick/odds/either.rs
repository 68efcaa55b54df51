//! Frozen and learning odds as one, so that a slim build needs one copy of the reader for both.

use super::{Frozen, Learning, Odds, Question, Recorder, Row};
use crate::algorithm::quick::kernel::Kernel;

pub(in crate::algorithm::quick) enum Either<'a> {
    Frozen(Frozen<'a>),
    Learning(Learning<'a>),
}

impl<'a> From<Frozen<'a>> for Either<'a> {
    fn from(odds: Frozen<'a>) -> Self {
        Self::Frozen(odds)
    }
}

impl<'a> From<Learning<'a>> for Either<'a> {
    fn from(odds: Learning<'a>) -> Self {
        Self::Learning(odds)
    }
}

impl Odds for Either<'_> {
    #[inline(always)]
    fn decide(
        &mut self,
        kernel: impl Kernel,
        question: &Question,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        match self {
            Self::Frozen(odds) => odds.decide(kernel, question, undo, code),
            Self::Learning(odds) => odds.decide(kernel, question, undo, code),
        }
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        match self {
            Self::Frozen(odds) => odds.table(),
            Self::Learning(odds) => odds.table(),
        }
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Odds {
        match self {
            Self::Frozen(odds) => Either::Frozen(*odds),
            Self::Learning(odds) => Either::Learning(odds.borrowed()),
        }
    }

    #[inline(always)]
    fn is_watched(&self) -> bool {
        matches!(self, Self::Learning(odds) if odds.is_watched())
    }

    #[inline(always)]
    fn watch(&mut self, question: Question) {
        if let Self::Learning(odds) = self {
            odds.watch(question);
        }
    }
}
