//! The context of a decision, which selects the rows that code it.

use super::row::LearningRate;
use crate::algorithm::{
    prefetch::prefetch,
    quick::{cursor::hash, kernel::Row},
};

pub(in super::super) const ROOTS: usize = 64;

#[derive(Clone, Copy)]
pub(in super::super) struct Context {
    /// The key of the narrow row, which is tried first.
    pub(in super::super) narrow: u32,
    /// What the key of the broad row is made from. That key is seldom needed, and so not yet
    /// hashed.
    broad: u32,
    /// The purpose in the upper bytes and the first age in the lowest, so that one store writes
    /// both.
    purpose_and_age: u32,
}

impl Context {
    /// `purpose` says which kind of decision this is. Modulo [`ROOTS`], it is the number of the
    /// root.
    #[inline(always)]
    pub(in super::super) const fn new(
        narrow: u32,
        broad: u32,
        purpose: usize,
        rate: LearningRate,
    ) -> Self {
        Self { narrow, broad, purpose_and_age: (purpose as u32) << 8 | rate as u32 }
    }

    #[inline(always)]
    pub(super) fn broad_key(self) -> u32 {
        hash(u64::from(self.broad) << 8 | u64::from(self.purpose_and_age >> 8))
    }

    #[inline(always)]
    pub(super) fn root(self) -> usize {
        (self.purpose_and_age >> 8) as usize % ROOTS
    }

    /// The age at which a new narrow row starts.
    #[inline(always)]
    pub(super) fn first_age(self) -> u8 {
        self.purpose_and_age as u8
    }
}

/// The slot for `key` in a table of `len` rows, a power of two.
#[inline(always)]
pub(super) fn slot(key: u32, len: usize) -> usize {
    key as usize & (len - 1)
}

/// Prefetches rows by address, so that it needs no borrow of the table while that is being changed.
#[derive(Clone, Copy)]
pub(in super::super) struct Prefetcher {
    rows: *const Row,
    len: usize,
}

impl Prefetcher {
    pub(in super::super) const IDLE: Self = Self { rows: &Row([0; _]), len: 1 };

    #[inline(always)]
    pub(super) fn of(rows: &[Row]) -> Self {
        Self { rows: rows.as_ptr(), len: rows.len() }
    }

    #[inline(always)]
    pub(in super::super) fn fetch(self, context: Context) {
        prefetch(self.rows.wrapping_add(slot(context.narrow, self.len)));
    }
}
