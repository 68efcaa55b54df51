//! The model: recent bytes for each context, and the odds of each rank.

use std::hint::select_unpredictable;

use crate::{
    Error, Result,
    algorithm::{journal::Journal, prefetch::prefetch},
    entropy::binary::{BinaryDecoder, Probability},
    work,
};

const HASH_BITS: u32 = 24;
const MAX_STREAK: u8 = 15;
/// The rank of a byte that is not in its context's list.
const LITERAL: u32 = 0;
/// The rank that ends a stream or block.
const END: u32 = 5;
/// The coder's context is `streak << 11 | rank << 8 | byte`. No byte has rank 7, which leaves
/// this one free for the start.
const FIRST_CONTEXT: u32 = 7 << 8;
const CONTEXTS: usize = 1 << 15;
/// How many bytes ahead the encoder fetches a list.
const PREFETCH_DISTANCE: usize = 12;

/// Four bytes, the latest first, then how often in a row the first was right.
type List = [u8; 5];
/// One probability for each bit of a rank's code, padded to a power of two.
type RankOdds = [Probability; 8];
/// A binary tree over the bits of a literal.
const LITERAL_NODES: usize = 256;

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
            let Cells { list, rank_odds, tree } = tables.cells(context);
            if byte == list[0] {
                code(&mut rank_odds[0], true);
                lengthen_streak(list);
                context = context.after(1, byte);
                continue;
            }
            let rank = rank_of(byte, list);
            encode_rank(rank, rank_odds, &mut code);
            if rank == LITERAL {
                let marked = usize::from(byte) | LITERAL_NODES;
                for shift in (0..8).rev() {
                    code(&mut tree[marked >> (shift + 1)], marked >> shift & 1 == 1);
                }
            }
            move_to_front(list, rank, byte);
            context = context.after(rank, byte);
        }
        self.context = context;
    }

    pub(super) fn encode_end(&mut self, mut code: impl FnMut(&mut Probability, bool)) {
        let context = self.context;
        encode_rank(END, self.tables().cells(context).rank_odds, &mut code);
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
            let cells = tables.cells(context);
            let (rank, byte) = if coder.decode_branching(&mut cells.rank_odds[0], input) {
                lengthen_streak(cells.list);
                (1, cells.list[0])
            } else {
                let Some(miss) = cells.decode_miss(coder, input)? else { break true };
                miss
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

/// What one context has in each table.
struct Cells<'a> {
    list: &'a mut List,
    rank_odds: &'a mut RankOdds,
    tree: &'a mut [Probability; LITERAL_NODES],
}

impl Cells<'_> {
    /// The rank and value of a byte that is not first in its list, or `None` at the end code.
    #[inline(always)]
    fn decode_miss(
        self,
        coder: &mut BinaryDecoder,
        input: &mut &[u8],
    ) -> Result<Option<(u32, u8)>> {
        let Self { list, rank_odds, tree } = self;
        let (rank, byte) = if coder.decode_branching(&mut rank_odds[1], input) {
            (LITERAL, decode_literal(tree, coder, input))
        } else {
            match (2..=END)
                .find(|&rank| coder.decode_branching(&mut rank_odds[rank as usize], input))
            {
                Some(rank @ ..END) => (rank, list[rank as usize - 1]),
                Some(_) if coder.at_end() => return Ok(None),
                _ if coder.overran() => return Err(Error::Truncated),
                _ => return Err(Error::corrupt("the sr code does not end where its input does")),
            }
        };
        if rank != rank_of(byte, list) && !coder.overran() {
            return Err(Error::corrupt("a byte has the wrong sr rank"));
        }
        move_to_front(list, rank, byte);
        Ok(Some((rank, byte)))
    }
}

#[inline(always)]
fn decode_literal(
    tree: &mut [Probability; LITERAL_NODES],
    coder: &mut BinaryDecoder,
    input: &mut &[u8],
) -> u8 {
    let (mut node, mut odds) = (1, tree[1]);
    for _ in 0..8 {
        // Both children are loaded while the bit that chooses between them is still unknown.
        let [left, right] = [0, 1].map(|side| tree[(2 * node + side) % LITERAL_NODES]);
        let bit = coder.decode(&mut odds, input);
        tree[node % LITERAL_NODES] = odds;
        (node, odds) = (2 * node + usize::from(bit), select_unpredictable(bit, right, left));
    }
    node as u8
}

#[inline(always)]
fn next_hash(hash: u32, byte: u8) -> u32 {
    (hash * 32 + u32::from(byte)) % (1 << HASH_BITS)
}

/// The four bytes of `list`, the latest lowest.
#[inline(always)]
fn recent(&[recent @ .., _]: &List) -> u32 {
    u32::from_le_bytes(recent)
}

#[inline(always)]
fn lengthen_streak([.., streak]: &mut List) {
    *streak = MAX_STREAK.min(*streak + 1);
}

/// Puts a `byte` of any `rank` but 1 first in `list`.
#[inline(always)]
fn move_to_front(list: &mut List, rank: u32, byte: u8) {
    // The entries up to the byte's old place move back by one; a literal moves them all.
    let (recent, moved) = (recent(list), u32::MAX >> ((32 - 8 * rank) % 32));
    let recent = (recent << 8 | u32::from(byte)) & moved | recent & !moved;
    list[..4].copy_from_slice(&recent.to_le_bytes());
    list[4] = u8::from(rank != LITERAL);
}

/// The first place of `byte` in `list`, counted from 1, or [`LITERAL`].
#[inline(always)]
fn rank_of(byte: u8, list: &List) -> u32 {
    let difference = recent(list) ^ (u32::from(byte) * 0x0101_0101);
    let zero_bytes = difference.wrapping_sub(0x0101_0101) & !difference & 0x8080_8080;
    select_unpredictable(zero_bytes == 0, LITERAL, zero_bytes.trailing_zeros() / 8 + 1)
}

/// Codes any `rank` but 1. The code is a zero for each likelier rank, in the order 1, [`LITERAL`],
/// 2, 3, 4, and then a one.
#[inline(always)]
fn encode_rank(rank: u32, odds: &mut RankOdds, code: &mut impl FnMut(&mut Probability, bool)) {
    code(&mut odds[0], false);
    if rank == LITERAL {
        return code(&mut odds[1], true);
    }
    for odds in &mut odds[1..rank as usize] {
        code(odds, false);
    }
    code(&mut odds[rank as usize], true);
}
