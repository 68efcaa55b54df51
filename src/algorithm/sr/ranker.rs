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
    changed_lists: Journal,
    changed_rank_odds: Journal,
    changed_trees: Journal,
    hash: u32,
    /// The last byte and its rank: the context without the streak.
    previous: u32,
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
        self.changed_lists = Journal::sparing(self.lists.len());
        self.changed_rank_odds = Journal::sparing(self.rank_odds.len());
        self.changed_trees = Journal::sparing(self.literal_odds.len() / LITERAL_NODES);
    }

    pub(super) fn clear(&mut self) {
        self.changed_lists.restore_from(&mut self.lists, None);
        self.changed_rank_odds.restore_from(&mut self.rank_odds, None);
        self.changed_trees.restore(self.literal_odds.as_chunks_mut().0, |_| [0; LITERAL_NODES]);
        (self.hash, self.previous) = (0, FIRST_CONTEXT);
    }
}

impl<const FULL: bool> Ranker<FULL> {
    fn with_slots(lists: usize, rank_odds: usize, literal_trees: usize) -> Self {
        Self {
            lists: vec![List::default(); lists],
            rank_odds: vec![RankOdds::default(); rank_odds],
            literal_odds: vec![0; literal_trees * LITERAL_NODES],
            changed_lists: Journal::default(),
            changed_rank_odds: Journal::default(),
            changed_trees: Journal::default(),
            hash: 0,
            previous: FIRST_CONTEXT,
        }
    }

    #[inline(always)]
    fn slot(key: u32, slots: usize) -> usize {
        if FULL {
            return key as usize;
        }
        ((u64::from(key.wrapping_mul(0x9e37_79b1)) * slots as u64) >> 32) as usize
    }

    #[inline(always)]
    fn next_hash(hash: u32, byte: u8) -> u32 {
        (hash * 32 + u32::from(byte)) % (1 << HASH_BITS)
    }

    #[inline(always)]
    fn list(&self, hash: u32) -> &List {
        &self.lists[Self::slot(hash, self.lists.len())]
    }

    /// The current list's bytes, the latest lowest, and the odds that apply.
    #[inline(always)]
    fn look_up(&mut self) -> (u32, &mut RankOdds, &mut [Probability]) {
        let [recent @ .., streak] = *self.list(self.hash);
        let context = u32::from(streak) << 11 | self.previous;
        let rank_slot = Self::slot(context, self.rank_odds.len());
        // Dropping the high bits keeps the last byte, which says most about a literal.
        let tree = (context as usize * LITERAL_NODES) & (self.literal_odds.len() - 1);
        if !FULL {
            self.changed_lists.note([Self::slot(self.hash, self.lists.len())]);
            self.changed_rank_odds.note([rank_slot]);
            self.changed_trees.note([tree / LITERAL_NODES]);
        }
        let literal_odds = &mut self.literal_odds[tree..][..LITERAL_NODES];
        (u32::from_le_bytes(recent), &mut self.rank_odds[rank_slot], literal_odds)
    }

    #[inline(always)]
    fn advance(&mut self, recent: u32, rank: u32, byte: u8) {
        let slot = Self::slot(self.hash, self.lists.len());
        let list = &mut self.lists[slot];
        // The entries up to the byte's old place move back by one; a literal moves them all.
        let moved = u32::MAX >> ((32 - 8 * rank) % 32);
        let recent = (recent << 8 | u32::from(byte)) & moved | recent & !moved;
        list[..4].copy_from_slice(&recent.to_le_bytes());
        list[4] =
            select_unpredictable(rank == 1, MAX_STREAK.min(list[4] + 1), u8::from(rank != LITERAL));
        self.hash = Self::next_hash(self.hash, byte);
        self.previous = rank << 8 | u32::from(byte);
    }

    /// Hands each binary decision for `bytes` to `code`, which must adapt its probability.
    #[inline(always)]
    pub(super) fn encode(&mut self, bytes: &[u8], mut code: impl FnMut(&mut Probability, bool)) {
        let mut ahead = bytes.iter();
        let lead = ahead.by_ref().take(PREFETCH_DISTANCE);
        let mut hash_ahead = lead.fold(self.hash, |hash, &byte| Self::next_hash(hash, byte));
        for &byte in bytes {
            if let Some(&coming) = ahead.next() {
                hash_ahead = Self::next_hash(hash_ahead, coming);
                prefetch(self.list(hash_ahead));
            }
            let (recent, rank_odds, literal_odds) = self.look_up();
            let rank = rank_of(byte, recent);
            encode_rank(rank, rank_odds, &mut code);
            if rank == LITERAL {
                let marked = usize::from(byte) | LITERAL_NODES;
                for shift in (0..8).rev() {
                    code(&mut literal_odds[marked >> (shift + 1)], marked >> shift & 1 == 1);
                }
            }
            self.advance(recent, rank, byte);
        }
    }

    pub(super) fn encode_end(&mut self, mut code: impl FnMut(&mut Probability, bool)) {
        encode_rank(END, self.look_up().1, &mut code);
    }

    /// The next byte, or `None` at the end code.
    ///
    /// The format has no check, so everything that no encoder would write is refused.
    #[inline(always)]
    pub(super) fn decode(
        &mut self,
        coder: &mut BinaryDecoder,
        input: &mut &[u8],
    ) -> Result<Option<u8>> {
        if FULL {
            // Whichever lowercase letter comes now, its list lies within these cache lines.
            for letter in [b'a', b'm', b'y'] {
                prefetch(self.list(Self::next_hash(self.hash, letter)));
            }
        }
        let (recent, rank_odds, literal_odds) = self.look_up();
        let zeros =
            rank_odds[..=END as usize].iter_mut().position(|odds| coder.decode(odds, input));
        let (rank, byte) = match zeros.map(|zeros| swap_first_two(zeros as u32)) {
            Some(LITERAL) => {
                let mut node = 1;
                while node < LITERAL_NODES {
                    node = node * 2 + usize::from(coder.decode(&mut literal_odds[node], input));
                }
                (LITERAL, node as u8)
            }
            Some(rank @ 1..END) => (rank, (recent >> (8 * (rank - 1))) as u8),
            Some(END) if coder.at_end() => return Ok(None),
            _ if coder.overran() => return Err(Error::Truncated),
            _ => return Err(Error::corrupt("the sr code does not end where its input does")),
        };
        if coder.overran() {
            return Err(Error::Truncated);
        }
        if rank != rank_of(byte, recent) {
            return Err(Error::corrupt("a byte has the wrong sr rank"));
        }
        self.advance(recent, rank, byte);
        Ok(Some(byte))
    }
}

/// The first place of `byte` in `recent`, counted from 1, or [`LITERAL`].
#[inline(always)]
fn rank_of(byte: u8, recent: u32) -> u32 {
    let difference = recent ^ (u32::from(byte) * 0x0101_0101);
    let zero_bytes = difference.wrapping_sub(0x0101_0101) & !difference & 0x8080_8080;
    select_unpredictable(zero_bytes == 0, LITERAL, zero_bytes.trailing_zeros() / 8 + 1)
}

/// Converts between a rank and the zeros before the one in its code: rank 1 is likeliest.
#[inline(always)]
fn swap_first_two(value: u32) -> u32 {
    value ^ u32::from(value < 2)
}

#[inline(always)]
fn encode_rank(rank: u32, odds: &mut RankOdds, code: &mut impl FnMut(&mut Probability, bool)) {
    let zeros = swap_first_two(rank) as usize;
    for odds in &mut odds[..zeros] {
        code(odds, false);
    }
    code(&mut odds[zeros], true);
}
