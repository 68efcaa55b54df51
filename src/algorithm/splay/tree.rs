//! The code tree.
//!
//! Leaves stay in symbol order, so they need no storage: inner node `i` stands between leaves `i`
//! and `i + 1`, and the tree is a binary search tree of the inner nodes alone.

use std::hint::select_unpredictable;

use super::rotation::{LEAF, Rising};
use crate::{algorithm::journal::Journal, entropy::bits::BitWriter, work};

/// A tree over `SYMBOLS` leaves, a power of two.
pub(super) struct Tree<const SYMBOLS: usize> {
    /// Left and right child of each inner node.
    pub(super) children: Box<[[u16; 2]]>,
    /// The inner nodes from the root to the current symbol.
    path: Box<[u16]>,
    pub(super) root: u16,
    changed: Journal,
}

/// How far a decoder has come on its way from the root to a leaf.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    node: u16,
    depth: usize,
}

impl<const SYMBOLS: usize> Tree<SYMBOLS> {
    const FIRST_ROOT: u16 = (SYMBOLS / 2 - 1) as u16;

    pub(super) fn new() -> Self {
        work::count_tables(SYMBOLS * size_of::<[u16; 3]>());
        Self {
            children: (0..SYMBOLS).map(Self::balanced_children).collect(),
            path: vec![0; SYMBOLS].into(),
            root: Self::FIRST_ROOT,
            changed: Journal::default(),
        }
    }

    /// Restores the starting shape.
    pub(super) fn rebalance(&mut self) {
        self.changed.restore(&mut self.children, Self::balanced_children);
        self.root = Self::FIRST_ROOT;
    }

    fn balanced_children(node: usize) -> [u16; 2] {
        match (1 << node.trailing_ones()) / 2 {
            0 => [LEAF; 2],
            reach => [(node - reach) as u16, (node + reach) as u16],
        }
    }

    /// Reports each symbol's path through `emit(code, length)`, and adapts to it.
    #[inline(always)]
    pub(super) fn encode(
        &mut self,
        symbols: impl Iterator<Item = u16>,
        mut emit: impl FnMut(u64, u32),
    ) {
        let (children, path) = (&mut self.children[..SYMBOLS], &mut self.path[..SYMBOLS]);
        let mut root = self.root;
        for symbol in symbols {
            let (mut node, mut depth, mut code, mut code_len) = (root, 0, 0, 0);
            while node != LEAF {
                if code_len == BitWriter::MAX_LEN {
                    emit(code, code_len);
                    (code, code_len) = (0, 0);
                }
                let right = symbol > node;
                (code, code_len) = (code << 1 | u64::from(right), code_len + 1);
                path[depth % SYMBOLS] = node;
                depth += 1;
                let [left_child, right_child] = children[usize::from(node) % SYMBOLS];
                node = select_unpredictable(right, right_child, left_child);
            }
            emit(code, code_len);
            self.changed.note(path.iter().take(depth).map(|&node| node.into()));
            root = Self::splay(children, path, depth);
        }
        self.root = root;
    }

    pub(super) fn start_walk(&self) -> Walk {
        Walk { node: self.root, depth: 0 }
    }

    /// Follows the top `len` bits of `bits`, and reports each leaf that they reach.
    #[inline(always)]
    pub(super) fn decode(
        &mut self,
        walk: &mut Walk,
        mut bits: u64,
        len: usize,
        mut emit: impl FnMut(u16),
    ) {
        let (children, path) = (&mut self.children[..SYMBOLS], &mut self.path[..SYMBOLS]);
        let Walk { mut node, mut depth } = *walk;
        for _ in 0..len {
            let side = (bits >> 63) as usize;
            bits <<= 1;
            path[depth % SYMBOLS] = node;
            depth += 1;
            // Choosing the side first keeps that off the chain from one node to the next.
            let child = children.as_flattened()[side..][2 * (usize::from(node) % SYMBOLS)];
            if child == LEAF {
                emit(node + side as u16);
                self.changed.note(path.iter().take(depth).map(|&node| node.into()));
                self.root = Self::splay(children, path, depth);
                (node, depth) = (self.root, 0);
            } else {
                node = child;
            }
        }
        *walk = Walk { node, depth };
    }

    /// Rotates the last of `depth` nodes on the path up to the root, and returns it.
    #[inline(always)]
    fn splay(children: &mut [[u16; 2]], path: &[u16], depth: usize) -> u16 {
        let mut level = depth - 1;
        let at = |level: usize| usize::from(path[level % SYMBOLS]);
        let node = at(level);
        let mut rising = Rising::<SYMBOLS>::new(children, node);
        while level >= 2 {
            rising.pass(children, at(level - 1), at(level - 2));
            level -= 2;
        }
        rising.arrive(children, at(0), level == 1);
        node as u16
    }

    /// The path to the leftmost inner node at `depth`: bits that complete no symbol.
    ///
    /// One exists for every depth below 8, because the tree has at least 256 leaves.
    pub(super) fn padding(&self, depth: u32) -> u64 {
        self.leftmost_below(self.root, depth).unwrap_or(0)
    }

    fn leftmost_below(&self, node: u16, depth: u32) -> Option<u64> {
        if node == LEAF {
            return None;
        }
        let Some(below) = depth.checked_sub(1) else { return Some(0) };
        let [left, right] = self.children[usize::from(node)];
        self.leftmost_below(left, below)
            .or_else(|| Some(1 << below | self.leftmost_below(right, below)?))
    }
}
