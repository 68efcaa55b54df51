//! Frozen and learning frequencies as one type, so that a slim build needs only one copy of the
//! reader.

use super::{Context, Frequencies, Frozen, Learning, Recorder, Row};
use crate::algorithm::quick::kernel::Kernel;

pub(in crate::algorithm::quick) enum Either<'a> {
    Frozen(Frozen<'a>),
    Learning(Learning<'a>),
}

impl<'a> From<Frozen<'a>> for Either<'a> {
    fn from(frequencies: Frozen<'a>) -> Self {
        Self::Frozen(frequencies)
    }
}

impl<'a> From<Learning<'a>> for Either<'a> {
    fn from(frequencies: Learning<'a>) -> Self {
        Self::Learning(frequencies)
    }
}

impl Frequencies for Either<'_> {
    #[inline(always)]
    fn decide<const IS_WRITER: bool>(
        &mut self,
        kernel: impl Kernel,
        context: &Context,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        match self {
            Self::Frozen(frequencies) => {
                frequencies.decide::<IS_WRITER>(kernel, context, undo, code)
            }
            Self::Learning(frequencies) => {
                frequencies.decide::<IS_WRITER>(kernel, context, undo, code)
            }
        }
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        match self {
            Self::Frozen(frequencies) => frequencies.table(),
            Self::Learning(frequencies) => frequencies.table(),
        }
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Frequencies {
        match self {
            Self::Frozen(frequencies) => Either::Frozen(*frequencies),
            Self::Learning(frequencies) => Either::Learning(frequencies.borrowed()),
        }
    }

    #[inline(always)]
    fn needs_upkeep(&self) -> bool {
        matches!(self, Self::Learning(frequencies) if frequencies.needs_upkeep())
    }

    #[inline(always)]
    fn before_decision(&mut self, context: Context) {
        if let Self::Learning(frequencies) = self {
            frequencies.before_decision(context);
        }
    }
}
