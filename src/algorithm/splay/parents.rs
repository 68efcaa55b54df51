//! Encoding from the leaf upward, for a writer that never starts its tree over.
//!
//! With a link to each node's parent, one pass both finds a symbol's path and splays it. A reader
//! cannot do that, since it knows the symbol only at the end of the path.

use super::{
    rotation::{LEAF, Link, Rising},
    tree::Tree,
};
use crate::{algorithm::cpu::cold, entropy::bits::BitWriter};

pub(super) struct Parents<const SYMBOLS: usize> {
    /// The parent of each inner node but the root. The last slot takes those of all the leaves.
    parents: Box<[u16]>,
    /// The lower parts of a path that is too long for one code, each with its length.
    lower_parts: Vec<(u64, u32)>,
}

impl<const SYMBOLS: usize> Parents<SYMBOLS> {
    pub(super) fn of(tree: &Tree<SYMBOLS>) -> Self {
        let mut parents = vec![0; SYMBOLS].into_boxed_slice();
        for (node, children) in tree.children[..SYMBOLS - 1].iter().enumerate() {
            Self::link(&mut parents, children.map(|child| (child.into(), node)));
        }
        Self { parents, lower_parts: Vec::new() }
    }

    #[inline(always)]
    fn parent(parents: &[u16], node: usize) -> usize {
        usize::from(parents[node]) % SYMBOLS
    }

    #[inline(always)]
    fn link<const N: usize>(parents: &mut [u16], links: [Link; N]) {
        for (child, parent) in links {
            parents[child % SYMBOLS] = parent as u16;
        }
    }

    /// Does what [`Tree::encode`] does, to a `tree` that nothing else has changed since
    /// [`of`](Self::of).
    #[inline(always)]
    pub(super) fn encode(
        &mut self,
        tree: &mut Tree<SYMBOLS>,
        symbols: impl Iterator<Item = u16>,
        mut emit: impl FnMut(u64, u32),
    ) {
        let (children, parents) = (&mut tree.children[..SYMBOLS], &mut self.parents[..SYMBOLS]);
        let mut root = usize::from(tree.root) % SYMBOLS;
        for symbol in symbols.map(|symbol| usize::from(symbol) % SYMBOLS) {
            // A leaf is the left child of the node with its number, or the right of the one before.
            let is_right = (children[symbol][0] != LEAF) | (symbol == SYMBOLS - 1);
            let node = (symbol - usize::from(is_right)) % SYMBOLS;
            let (mut code, mut len) = (u64::from(is_right), 1);
            let mut rising = Rising::<SYMBOLS>::new(children, node);
            let (mut passed, mut parent) = (node, Self::parent(parents, node));
            while (passed != root) & (parent != root) {
                let grandparent = Self::parent(parents, parent);
                let next_parent = Self::parent(parents, grandparent);
                if len + 3 > BitWriter::MAX_LEN {
                    cold();
                    self.lower_parts.push((std::mem::take(&mut code), std::mem::take(&mut len)));
                }
                code |= (u64::from(node > grandparent) << 1 | u64::from(node > parent)) << len;
                Self::link(parents, rising.pass(children, parent, grandparent));
                (len, passed, parent) = (len + 2, grandparent, next_parent);
            }
            let is_below = passed != root;
            Self::link(parents, rising.arrive(children, root, is_below));
            emit(code | u64::from(is_below & (node > root)) << len, len + u32::from(is_below));
            while let Some((code, len)) = self.lower_parts.pop() {
                emit(code, len);
            }
            root = node;
        }
        tree.root = root as u16;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits(out: &mut Vec<bool>) -> impl FnMut(u64, u32) {
        |code, len| out.extend((0..len).rev().map(|place| code >> place & 1 == 1))
    }

    fn compare<const SYMBOLS: usize>() {
        let mut next = crate::testing::numbers(3);
        let all = (0..SYMBOLS).map(|symbol| symbol as u16);
        // Symbols in order make the tree a chain, so the paths that follow are the longest.
        let ordered = all.clone().chain(all.clone()).chain(all.clone().rev()).chain(all.rev());
        let symbols =
            Vec::from_iter(ordered.chain((0..5000).map(|_| (next() as usize % SYMBOLS) as u16)));
        let (mut downward, mut upward, mut tree) = (Vec::new(), Vec::new(), Tree::new());
        Tree::<SYMBOLS>::new().encode(symbols.iter().copied(), bits(&mut downward));
        Parents::<SYMBOLS>::of(&tree).encode(&mut tree, symbols.into_iter(), bits(&mut upward));
        assert!(downward == upward);
    }

    #[test]
    fn paths_of_any_length_are_those_found_from_the_root() {
        compare::<256>();
        compare::<65536>();
    }
}
