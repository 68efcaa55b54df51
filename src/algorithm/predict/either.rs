//! Encoding and decoding as one side, so that a slim build needs one copy of the walk for both.

use crate::{
    algorithm::mixing::{
        history::Window,
        kernel::Kernel,
        side::{Choice, Decoding, Known, Side},
    },
    entropy::range::RangeEncoder,
};

pub(super) enum Either<'side, 'a, 'out> {
    Encoding(&'side mut Known<'a, RangeEncoder<'out>, false>),
    Decoding(&'side mut Decoding<'out>),
}

macro_rules! on_either {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        match $self {
            Self::Encoding(side) => side.$method($($argument),*),
            Self::Decoding(side) => side.$method($($argument),*),
        }
    };
}

impl Side for Either<'_, '_, '_> {
    #[inline(always)]
    fn symbol(&self) -> u16 {
        on_either!(self.symbol())
    }

    #[inline(always)]
    fn agreement(&self, window: &Window) -> usize {
        on_either!(self.agreement(window))
    }

    #[inline(always)]
    fn code_flag(&mut self, chance: u32, flag: bool) -> bool {
        on_either!(self.code_flag(chance, flag))
    }

    #[inline(always)]
    fn code_lane<K: Kernel>(&mut self, kernel: K, sums: K::Sums, lane: usize) -> Choice {
        on_either!(self.code_lane(kernel, sums, lane))
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8) {
        on_either!(self.pass_byte(byte))
    }

    #[inline(always)]
    fn pass_span(&mut self, window: &Window, len: usize) {
        on_either!(self.pass_span(window, len))
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        on_either!(self.has_failed())
    }
}

/// A side that can be lent out as an [`Either`].
pub(super) trait Lend<'a, 'out>: Side {
    fn lend(&mut self) -> Either<'_, 'a, 'out>;
}

impl<'a, 'out> Lend<'a, 'out> for Known<'a, RangeEncoder<'out>, false> {
    fn lend(&mut self) -> Either<'_, 'a, 'out> {
        Either::Encoding(self)
    }
}

impl<'out> Lend<'out, 'out> for Decoding<'out> {
    fn lend(&mut self) -> Either<'_, 'out, 'out> {
        Either::Decoding(self)
    }
}

/// Evaluates `$walk`, which takes `$side` and hands it back. A slim build gives it an [`Either`].
macro_rules! walk_with {
    ($side:ident => $walk:expr) => {
        if $crate::algorithm::IS_SLIM {
            let mut lender = $side;
            let $side = $crate::algorithm::predict::either::Lend::lend(&mut lender);
            $walk;
            lender
        } else {
            $walk
        }
    };
}

pub(super) use walk_with;
