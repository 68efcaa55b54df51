//! The code tree.
//!
//! Leaves stay in symbol order, so they need no storage: inner node `i` stands between leaves `i`
//! and `i + 1`, and the tree is a binary search tree of the inner nodes alone.

use std::hint::select_unpredictable;

use crate::{algorithm::journal::Journal, entropy::bits::BitWriter, work};

/// Stands for whichever leaf belongs in that place.
const LEAF: u16 = u16::MAX;

/// A tree over `SYMBOLS` leaves, a power of two.
pub(super) struct Tree<const SYMBOLS: usize> {
    /// Left and right child of each inner node.
    children: Box<[[u16; 2]]>,
    /// The inner nodes from the root to the current symbol.
    path: Box<[u16]>,
    root: u16,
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
            let child = children[usize::from(node) % SYMBOLS][side];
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
    ///
    /// Whether a zig-zig or a zig-zag comes next is as unpredictable as the compressed bits, so
    /// nothing branches on it. The rising node's children stay in registers until it arrives: in
    /// memory, each step would have to wait for the stores of the step before.
    #[inline(always)]
    fn splay(children: &mut [[u16; 2]], path: &[u16], depth: usize) -> u16 {
        let index = |node: u16| usize::from(node) % SYMBOLS;
        let mut level = depth - 1;
        let target = path[level % SYMBOLS];
        let [mut left, mut right] = children[index(target)];
        while level >= 2 {
            let (parent, grandparent) = (path[(level - 1) % SYMBOLS], path[(level - 2) % SYMBOLS]);
            let (is_right, is_right_above) = (target > parent, target > grandparent);
            let is_zig_zig = is_right == is_right_above;
            // The target's child on the parent's side is `inner`, and the parent takes its place.
            let (inner, outer) = select_unpredictable(is_right, (left, right), (right, left));
            let (own, other) = (usize::from(is_right), usize::from(!is_right));
            let sibling = children[index(parent)][other];
            children[index(parent)][own] = inner;
            children[index(parent)][other] = select_unpredictable(is_zig_zig, grandparent, sibling);
            children[index(grandparent)][usize::from(is_right_above)] =
                select_unpredictable(is_zig_zig, sibling, outer);
            let outer = select_unpredictable(is_zig_zig, outer, grandparent);
            (left, right) = select_unpredictable(is_right, (parent, outer), (outer, parent));
            level -= 2;
        }
        // A last zig. With no level left it writes to the spare last node, which nothing reads.
        let (has_zig, root, is_right) = (level == 1, path[0], target > path[0]);
        children[select_unpredictable(has_zig, index(root), SYMBOLS - 1)][usize::from(is_right)] =
            select_unpredictable(is_right, left, right);
        children[index(target)] = [
            select_unpredictable(has_zig & is_right, root, left),
            select_unpredictable(has_zig & !is_right, root, right),
        ];
        target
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
