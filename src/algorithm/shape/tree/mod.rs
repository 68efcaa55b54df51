//! Protobuf, field by field and with no schema.
//!
//! A pointer follows an earlier tree in the history, a [token] at a time, and offers each
//! [tag](tags) and [value](values). Where it is wrong, the statistics of the [field] take over.
//! The lengths of nested messages are never sent.

mod detect;
mod dictionary;
mod field;
mod float;
mod numbers;
mod sources;
mod strings;
mod tags;
mod token;
mod values;
mod walk;
mod wire;

pub(super) use self::detect::{Precedent, find_run, is_message};
use self::{dictionary::Dictionary, field::Field, walk::Walk};
use super::{
    coder::{Coder, FieldSide},
    record::Records,
    table::Table,
};
use crate::algorithm::mixing::{
    history::{History, START},
    kernel::{Kernel, Task, dispatch},
    weights::Learning,
};

/// What has been learnt from trees.
#[derive(Clone)]
pub(super) struct Trees {
    fields: Table<Field>,
    dictionary: Dictionary,
    recent: Recent,
}

#[derive(Clone, Copy)]
struct Recent {
    /// Where the latest tree starts.
    start: usize,
    /// The hashes of the last two informative values, the latest first.
    values: [u32; 2],
    /// The last sources of values, four bits each, the latest lowest.
    sources: u32,
    /// Whether the pointer had each of the latest values right, the latest lowest.
    value_hits: u32,
    /// It grows with each value that the pointer has right, and falls to an eighth otherwise.
    streak: u32,
    /// The logarithm of the streak, from 0 to 7.
    trust: u32,
    /// For each size of number, the last in any field and what the pointer offered for it.
    numbers: [[u64; 2]; numbers::SIZES],
    /// For each size of string, where the last new one in any field is.
    strings: [u32; 16],
}

impl Recent {
    const NONE: Self = Self {
        start: START,
        values: [0; _],
        sources: 0,
        value_hits: 0,
        streak: 0,
        trust: 0,
        numbers: [[0; 2]; _],
        strings: [START as u32; _],
    };
}

impl Trees {
    pub(super) fn new(field_sets: usize, dictionary_sets: usize) -> Self {
        let dictionary = Dictionary::new(dictionary_sets.min(dictionary::MAX_SETS));
        Self { fields: Table::new(field_sets), dictionary, recent: Recent::NONE }
    }

    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        self.fields.restore(origin.map(|origin| &origin.fields));
        self.dictionary.restore(origin.map(|origin| &origin.dictionary));
        self.recent = origin.map_or(Recent::NONE, |origin| origin.recent);
    }

    /// Codes the rest of the side's bytes, which must parse. Strings that are not text go to
    /// `records`.
    #[inline(never)]
    pub(super) fn code<'m>(
        &mut self,
        weights: Learning<'_>,
        history: &mut History,
        records: &mut Records,
        side: &mut impl FieldSide<'m>,
    ) {
        dispatch(Tree { trees: self, weights, history, records, side });
    }
}

struct Tree<'a, 'w, S> {
    trees: &'a mut Trees,
    weights: Learning<'w>,
    history: &'a mut History,
    records: &'a mut Records,
    side: &'a mut S,
}

impl<'m, S: FieldSide<'m>> Task for Tree<'_, '_, S> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(mut self, kernel: K) {
        let coder = Coder { kernel, weights: self.weights.reborrow(), side: self.side };
        Walk::new(coder, self.history, self.trees, self.records).run();
    }
}
