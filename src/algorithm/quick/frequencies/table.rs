//! The memory that holds a table's rows.

use crate::algorithm::{
    aligned::Aligned,
    quick::kernel::{LANES, Row},
};

/// A power of two of rows.
#[derive(Clone)]
pub(super) enum Table {
    /// All in memory from the start. Its rows are quicker to locate for each message.
    Filled(Vec<Row>),
    /// Zeros at first, which take no memory until they are written to.
    Zeroed(Aligned<i16>),
}

impl Table {
    pub(super) fn zeroed(len: usize) -> Self {
        Self::Zeroed(Aligned::zeroed(len * LANES))
    }

    #[inline(always)]
    pub(super) fn rows(&self) -> &[Row] {
        match self {
            Self::Filled(rows) => rows,
            Self::Zeroed(lanes) => lanes.rows(),
        }
    }

    #[inline(always)]
    pub(super) fn rows_mut(&mut self) -> &mut [Row] {
        match self {
            Self::Filled(rows) => rows,
            Self::Zeroed(lanes) => lanes.rows_mut(),
        }
    }
}
