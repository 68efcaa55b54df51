//! Packed records: bytes whose meaning lies in their place.
//!
//! A record is coded against a *reference*, the latest record of its [kind](kinds). Bytes that were
//! steady there pass in [spans](spans). Each other byte is coded as its [column](columns) advises.

mod bytes;
mod checksum;
mod columns;
mod kinds;
mod spans;
mod walk;

use self::{
    checksum::Checksum,
    columns::Column,
    kinds::Kind,
    walk::{Piece, Walk},
};
use super::{
    coder::{Coder, FieldSide},
    table::Table,
};
use crate::algorithm::mixing::{
    history::{History, START},
    kernel::{Kernel, Task, dispatch},
    weights::Learning,
};

/// A longer record is cut into pieces, as is one of over a sixteenth of the history. A piece must
/// lie whole in the history, so a longer one would leave more unused at its end.
const MAX_PIECE_LEN: usize = 2048;

/// What has been learnt from records.
#[derive(Clone)]
pub(super) struct Records {
    kinds: Table<Kind>,
    columns: Table<Column>,
    recent: Recent,
}

#[derive(Clone, Copy)]
struct Recent {
    /// The kinds and lengths of the last three records, the latest first.
    kinds: [u32; 3],
    /// Where the last record starts.
    start: usize,
    /// How many records there have been, modulo 2^32.
    count: u32,
    checksum: Checksum,
}

impl Recent {
    const NONE: Self = Self { kinds: [0; 3], start: START, count: 0, checksum: Checksum::UNKNOWN };
}

impl Records {
    pub(super) fn new(kind_sets: usize, column_sets: usize) -> Self {
        Self {
            kinds: Table::new(kind_sets),
            columns: Table::new(column_sets),
            recent: Recent::NONE,
        }
    }

    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        self.kinds.restore(origin.map(|origin| &origin.kinds));
        self.columns.restore(origin.map(|origin| &origin.columns));
        self.recent = origin.map_or(Recent::NONE, |origin| origin.recent);
    }

    /// Codes the rest of the side's bytes. Records with different `root`s,
    /// such as those in different fields of a tree, are of different kinds.
    #[inline(never)]
    pub(super) fn code<'m>(
        &mut self,
        weights: Learning<'_>,
        history: &mut History,
        side: &mut impl FieldSide<'m>,
        root: u32,
    ) {
        dispatch(Record { records: self, weights, history, side, root });
    }
}

struct Record<'a, 'w, S> {
    records: &'a mut Records,
    weights: Learning<'w>,
    history: &'a mut History,
    side: &'a mut S,
    root: u32,
}

impl<'m, S: FieldSide<'m>> Task for Record<'_, '_, S> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(mut self, kernel: K) {
        let full_len = MAX_PIECE_LEN.min(self.history.capacity() / 16);
        let mut piece = Piece { root: self.root, full_len, repeat: None };
        loop {
            let coder = Coder { kernel, weights: self.weights.reborrow(), side: &mut *self.side };
            piece.repeat = Walk::code_piece(coder, self.history, self.records, piece);
            piece.root = piece.root.wrapping_add(1);
            if piece.repeat.is_none() || self.side.has_failed() {
                return;
            }
        }
    }
}
