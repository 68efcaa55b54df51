//! The model: tables that give each context its [`Cells`], and the loops over a block.

use super::cells::{Cells, LITERAL_NODES, List, RankOdds};
use crate::{
    Error, Result,
    algorithm::{journal::Journal, prefetch::prefetch},
    entropy::binary::{BinaryDecoder, Probability},
    work,
};

const HASH_BITS: u32 = 24;
/// The coder's context is `streak << 11 | rank << 8 | byte`. No byte has rank 7, which leaves
/// this one free for the start.
const FIRST_CONTEXT: u32 = 7 << 8;
const CONTEXTS: usize = 1 << 15;
/// How many bytes ahead the encoder fetches a list.
const PREFETCH_DISTANCE: usize = 12;

/// With `FULL`, every context has its own slot, as SRZ4 requires; otherwise they are hashed.
pub(super) struct Ranker<const FULL: bool> {
    lists: Vec<List>,
    rank_odds: Vec<RankOdds>,
    literal_odds: Vec<Probability>,
    changes: Changes,
    context: Context,
}

/// A journal for each table.
#[derive(Default)]
struct Changes {
    lists: Journal,
    rank_odds: Journal,
    trees: Journal,
}

/// What the bytes so far say about the next one.
#[derive(Clone, Copy)]
struct Context {
    hash: u32,
    /// The last byte and its rank.
    previous: u32,
}

impl Context {
    const FIRST: Self = Self { hash: 0, previous: FIRST_CONTEXT };

    #[inline(always)]
    fn after(self, rank: u32, byte: u8) -> Self {
        Self { hash: next_hash(self.hash, byte), previous: rank << 8 | u32::from(byte) }
    }
}

impl Ranker<true> {
    pub(super) const MEMORY: usize = (size_of::<List>() << HASH_BITS)
        + CONTEXTS * (size_of::<RankOdds>() + LITERAL_NODES * size_of::<Probability>());

    pub(super) fn full() -> Self {
        Self::with_slots(1 << HASH_BITS, CONTEXTS, CONTEXTS)
    }
}

impl Ranker<false> {
    /// Spends five eighths of `2^size_log` bytes on lists, and an eighth on each kind of odds.
    pub(super) fn hashed(size_log: u8) -> Self {
        work::count_tables(1 << size_log);
        let eighth = 1 << (size_log - 3);
        let literal_trees = eighth / (LITERAL_NODES * size_of::<Probability>());
        Self::with_slots(eighth, eighth / size_of::<RankOdds>(), literal_trees)
    }

    /// Makes [`clear`](Self::clear) leave unused pages alone. Call it before the first byte.
    pub(super) fn spare_pages(&mut self) {
        self.changes.lists = Journal::sparing(self.lists.len());
        self.changes.rank_odds = Journal::sparing(self.rank_odds.len());
        self.changes.trees = Journal::sparing(self.literal_odds.len() / LITERAL_NODES);
    }

    pub(super) fn clear(&mut self) {
        self.changes.lists.restore_from(&mut self.lists, None);
        self.changes.rank_odds.restore_from(&mut self.rank_odds, None);
        self.changes.trees.restore(self.literal_odds.as_chunks_mut().0, |_| [0; LITERAL_NODES]);
        self.context = Context::FIRST;
    }
}

impl<const FULL: bool> Ranker<FULL> {
    fn with_slots(lists: usize, rank_odds: usize, literal_trees: usize) -> Self {
        Self {
            lists: vec![List::default(); lists],
            rank_odds: vec![RankOdds::default(); rank_odds],
            literal_odds: vec![0; literal_trees * LITERAL_NODES],
            changes: Changes::default(),
            context: Context::FIRST,
        }
    }

    #[inline(always)]
    fn tables(&mut self) -> Tables<'_, FULL> {
        let Changes { lists, rank_odds, trees } = &self.changes;
        let takes_notes = !FULL && (lists.is_open() || rank_odds.is_open() || trees.is_open());
        Tables {
            lists: &mut self.lists,
            rank_odds: &mut self.rank_odds,
            trees: self.literal_odds.as_chunks_mut().0,
            changes: takes_notes.then_some(&mut self.changes),
        }
    }

    /// Hands each binary decision for `bytes` to `code`, which must adapt its probability.
    #[inline(always)]
    pub(super) fn encode(&mut self, bytes: &[u8], mut code: impl FnMut(&mut Probability, bool)) {
        let (mut context, mut tables) = (self.context, self.tables());
        let mut ahead = bytes.iter().copied();
        let mut hash_ahead = context.hash;
        let mut fetch = |tables: &Tables<'_, FULL>, byte| {
            hash_ahead = next_hash(hash_ahead, byte);
            tables.prefetch_list(hash_ahead);
        };
        ahead.by_ref().take(PREFETCH_DISTANCE).for_each(|byte| fetch(&tables, byte));
        for &byte in bytes {
            ahead.next().into_iter().for_each(|byte| fetch(&tables, byte));
            let rank = tables.cells(context).encode(byte, &mut code);
            context = context.after(rank, byte);
        }
        self.context = context;
    }

    pub(super) fn encode_end(&mut self, mut code: impl FnMut(&mut Probability, bool)) {
        let context = self.context;
        self.tables().cells(context).encode_end(&mut code);
    }

    /// Appends bytes to `out` until the end code, and then returns true. It stops before that, with
    /// false, once `out` is `full_len` long or fewer than `reserve` bytes of `input` are left.
    ///
    /// The format has no check, so everything that no encoder would write is refused.
    #[inline(always)]
    pub(super) fn decode(
        &mut self,
        coder: &mut BinaryDecoder,
        input: &mut &[u8],
        reserve: usize,
        full_len: usize,
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let (mut context, mut tables) = (self.context, self.tables());
        let has_ended = loop {
            if input.len() < reserve || out.len() >= full_len {
                break false;
            }
            if FULL {
                // Whichever lowercase letter comes now, its list lies within these cache lines.
                for letter in [b'a', b'm', b'y'] {
                    tables.prefetch_list(next_hash(context.hash, letter));
                }
            }
            let Some((rank, byte)) = tables.cells(context).decode(coder, input)? else {
                break true;
            };
            if coder.overran() {
                return Err(Error::Truncated);
            }
            out.push(byte);
            context = context.after(rank, byte);
        };
        self.context = context;
        Ok(has_ended)
    }
}

/// A ranker's tables as slices, which the compiler can keep in registers through a loop.
struct Tables<'a, const FULL: bool> {
    lists: &'a mut [List],
    rank_odds: &'a mut [RankOdds],
    trees: &'a mut [[Probability; LITERAL_NODES]],
    changes: Option<&'a mut Changes>,
}

impl<const FULL: bool> Tables<'_, FULL> {
    /// `slots` is a power of two.
    #[inline(always)]
    fn slot(key: u32, slots: usize) -> usize {
        let shift = (slots as u32).leading_zeros() + 1;
        (if FULL { key } else { key.wrapping_mul(0x9e37_79b1) >> shift }) as usize
    }

    #[inline(always)]
    fn prefetch_list(&self, hash: u32) {
        prefetch(self.lists.as_ptr().wrapping_add(Self::slot(hash, self.lists.len())));
    }

    #[inline(always)]
    fn cells(&mut self, Context { hash, previous }: Context) -> Cells<'_> {
        let list_slot = Self::slot(hash, self.lists.len());
        let list = &mut self.lists[list_slot];
        let context = u32::from(list[4]) << 11 | previous;
        let rank_slot = Self::slot(context, self.rank_odds.len());
        // Dropping the high bits keeps the last byte, which says most about a literal.
        let tree = context as usize & (self.trees.len() - 1);
        if let Some(changes) = &mut self.changes {
            changes.lists.note([list_slot]);
            changes.rank_odds.note([rank_slot]);
            changes.trees.note([tree]);
        }
        Cells { list, rank_odds: &mut self.rank_odds[rank_slot], tree: &mut self.trees[tree] }
    }
}

#[inline(always)]
fn next_hash(hash: u32, byte: u8) -> u32 {
    (hash * 32 + u32::from(byte)) % (1 << HASH_BITS)
}
