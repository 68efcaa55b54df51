//! Which rows a decision asks.

use super::row::Patience;
use crate::algorithm::{
    prefetch::prefetch,
    quick::{cursor::hash, kernel::Row},
};

pub(in super::super) const ROOTS: usize = 64;

#[derive(Clone, Copy)]
pub(in super::super) struct Question {
    /// The key of the narrow context.
    pub(in super::super) narrow: u32,
    /// The broad context, which is seldom needed and so not yet hashed.
    broad: u32,
    /// The purpose above the patience, so that they are stored at once.
    habits: u32,
}

impl Question {
    /// `purpose`, modulo [`ROOTS`], is the root's number.
    #[inline(always)]
    pub(in super::super) const fn new(
        narrow: u32,
        broad: u32,
        purpose: usize,
        patience: Patience,
    ) -> Self {
        Self { narrow, broad, habits: (purpose as u32) << 8 | patience as u32 }
    }

    #[inline(always)]
    pub(super) fn broad_key(self) -> u32 {
        hash(u64::from(self.broad) << 8 | u64::from(self.habits >> 8))
    }

    #[inline(always)]
    pub(super) fn root(self) -> usize {
        (self.habits >> 8) as usize % ROOTS
    }

    /// The age at which a new narrow row starts.
    #[inline(always)]
    pub(super) fn first_age(self) -> u8 {
        self.habits as u8
    }
}

/// The slot for `key` in a table of `len` rows, a power of two.
#[inline(always)]
pub(super) fn slot(key: u32, len: usize) -> usize {
    key as usize & (len - 1)
}

/// Starts fetching rows, with no borrow of them.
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
    pub(in super::super) fn fetch(self, question: Question) {
        prefetch(self.rows.wrapping_add(slot(question.narrow, self.len)));
    }
}
