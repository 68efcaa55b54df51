//! Coding one byte as its rank among those that last followed the same context.
//!
//! A rank's code is a zero for each likelier rank, in the order 1, [`LITERAL`], 2, 3, 4, and then a
//! one. Most bytes have rank 1, so that has a short path of its own.

use std::hint::select_unpredictable;

use crate::{
    Error, Result,
    entropy::binary::{BinaryDecoder, Probability},
};

const MAX_STREAK: u8 = 15;
/// The rank of a byte that is not in its context's list.
const LITERAL: u32 = 0;
/// The rank that ends a stream or block.
const END: u32 = 5;

/// Four bytes, the latest first, then how often in a row the first was right.
pub(super) type List = [u8; 5];
/// One probability for each bit of a rank's code, padded to a power of two.
pub(super) type RankOdds = [Probability; 8];
/// A binary tree over the bits of a literal.
pub(super) const LITERAL_NODES: usize = 256;

/// What one context has in each of a ranker's tables.
pub(super) struct Cells<'a> {
    pub(super) list: &'a mut List,
    pub(super) rank_odds: &'a mut RankOdds,
    pub(super) tree: &'a mut [Probability; LITERAL_NODES],
}

impl Cells<'_> {
    /// Hands each binary decision for `byte` to `code`, and returns its rank.
    #[inline(always)]
    pub(super) fn encode(mut self, byte: u8, code: &mut impl FnMut(&mut Probability, bool)) -> u32 {
        if byte == self.list[0] {
            code(&mut self.rank_odds[0], true);
            self.lengthen_streak();
            return 1;
        }
        let rank = self.rank_of(byte);
        code(&mut self.rank_odds[0], false);
        if rank == LITERAL {
            code(&mut self.rank_odds[1], true);
            let marked = usize::from(byte) | LITERAL_NODES;
            for shift in (0..8).rev() {
                code(&mut self.tree[marked >> (shift + 1)], marked >> shift & 1 == 1);
            }
        } else {
            self.rank_odds[1..rank as usize].iter_mut().for_each(|odds| code(odds, false));
            code(&mut self.rank_odds[rank as usize], true);
        }
        self.move_to_front(rank, byte);
        rank
    }

    #[inline(always)]
    pub(super) fn encode_end(self, code: &mut impl FnMut(&mut Probability, bool)) {
        (0..=END).zip(self.rank_odds).for_each(|(place, odds)| code(odds, place == END));
    }

    /// The next rank and byte, or `None` at the end code. They mean nothing if `coder` has overrun.
    #[inline(always)]
    pub(super) fn decode(
        mut self,
        coder: &mut BinaryDecoder,
        input: &mut &[u8],
    ) -> Result<Option<(u32, u8)>> {
        if coder.decode_branching(&mut self.rank_odds[0], input) {
            self.lengthen_streak();
            return Ok(Some((1, self.list[0])));
        }
        let (rank, byte) = if coder.decode_branching(&mut self.rank_odds[1], input) {
            (LITERAL, self.decode_literal(coder, input))
        } else {
            let odds = &mut *self.rank_odds;
            match (2..=END).find(|&rank| coder.decode_branching(&mut odds[rank as usize], input)) {
                Some(rank @ ..END) => (rank, self.list[rank as usize - 1]),
                Some(_) if coder.at_end() => return Ok(None),
                _ if coder.overran() => return Err(Error::Truncated),
                _ => return Err(Error::corrupt("the sr code does not end where its input does")),
            }
        };
        if rank != self.rank_of(byte) && !coder.overran() {
            return Err(Error::corrupt("a byte has the wrong sr rank"));
        }
        self.move_to_front(rank, byte);
        Ok(Some((rank, byte)))
    }

    #[inline(always)]
    fn decode_literal(&mut self, coder: &mut BinaryDecoder, input: &mut &[u8]) -> u8 {
        let (mut node, mut odds) = (1, self.tree[1]);
        for _ in 0..8 {
            // Both children are loaded while the bit that chooses between them is still unknown.
            let [left, right] = [0, 1].map(|side| self.tree[(2 * node + side) % LITERAL_NODES]);
            let bit = coder.decode(&mut odds, input);
            self.tree[node % LITERAL_NODES] = odds;
            (node, odds) = (2 * node + usize::from(bit), select_unpredictable(bit, right, left));
        }
        node as u8
    }

    /// The four bytes of the list, the latest lowest.
    #[inline(always)]
    fn recent(&self) -> u32 {
        let [recent @ .., _] = *self.list;
        u32::from_le_bytes(recent)
    }

    /// The first place of `byte` in the list, counted from 1, or [`LITERAL`].
    #[inline(always)]
    fn rank_of(&self, byte: u8) -> u32 {
        let difference = self.recent() ^ (u32::from(byte) * 0x0101_0101);
        let zero_bytes = difference.wrapping_sub(0x0101_0101) & !difference & 0x8080_8080;
        select_unpredictable(zero_bytes == 0, LITERAL, zero_bytes.trailing_zeros() / 8 + 1)
    }

    #[inline(always)]
    fn lengthen_streak(&mut self) {
        self.list[4] = MAX_STREAK.min(self.list[4] + 1);
    }

    /// Puts a `byte` of any `rank` but 1 first in the list.
    #[inline(always)]
    fn move_to_front(&mut self, rank: u32, byte: u8) {
        // The entries up to the byte's old place move back by one; a literal moves them all.
        let (recent, moved) = (self.recent(), u32::MAX >> ((32 - 8 * rank) % 32));
        let recent = (recent << 8 | u32::from(byte)) & moved | recent & !moved;
        self.list[..4].copy_from_slice(&recent.to_le_bytes());
        self.list[4] = u8::from(rank != LITERAL);
    }
}
