//! Leaving the rows of a large table as zeros until they are needed.
//!
//! An unused row holds even frequencies, so setting up a table writes to every page of it. A blank
//! row, all zeros, has the same tag as an unused one and stands in for it. It is set up just before
//! a decision could read its frequencies.

use super::{Row, UNUSED, context::slot};
use crate::algorithm::journal::SPARES_PAGES;
use crate::{algorithm::quick::kernel::LANES, work};

pub(super) const BLANK: Row = Row([0; LANES]);

/// With one row in this many in use, most pages of 128 rows are in memory anyway.
const ROWS_PER_USED: usize = 64;

/// Whether a table has blank rows. By default it has none.
#[derive(Clone, Default)]
pub(super) struct Blanks {
    /// How many more are set up one by one, before all the rest are.
    countdown: usize,
}

impl Blanks {
    /// For a table of `len` rows that are all blank.
    pub(super) fn all(len: usize) -> Self {
        Self { countdown: len.div_ceil(ROWS_PER_USED) }
    }

    #[inline(always)]
    pub(super) fn remain(&self) -> bool {
        SPARES_PAGES && self.countdown > 0
    }

    /// Sets up the rows that a decision with these keys may read. Some blanks must
    /// [`remain`](Self::remain).
    #[inline(always)]
    pub(super) fn prepare(&mut self, table: &mut [Row], narrow_key: u32, broad_key: u32) {
        // A broad row under another tag is never read, and often not written either.
        if BLANK.is_for(broad_key) {
            set_up(&mut table[slot(broad_key, table.len())]);
        }
        self.countdown -= usize::from(set_up(&mut table[slot(narrow_key, table.len())]));
        if self.countdown == 0 {
            set_up_all(table);
        }
    }
}

#[cold]
fn set_up_all(table: &mut [Row]) {
    work::count_tables(size_of_val(table));
    table.iter_mut().for_each(|row| _ = set_up(row));
}

/// Makes `row` an unused one if it is blank, and says whether it was.
#[inline(always)]
fn set_up(row: &mut Row) -> bool {
    // Every lane of any other row has some width, so the second cannot start at zero.
    let is_blank = row.0[1] == 0;
    if is_blank {
        *row = UNUSED;
    }
    is_blank
}
