//! The rotations that bring a node up to the root.
//!
//! Whether a zig-zig or a zig-zag comes next is as unpredictable as the compressed bits, so nothing
//! branches on it.

use std::hint::select_unpredictable;

/// Stands for whichever leaf belongs in that place.
pub(super) const LEAF: u16 = u16::MAX;

/// A child, which may be a [`LEAF`], and its new parent.
pub(super) type Link = (usize, usize);

/// A node on its way to the root of a tree over `SYMBOLS` leaves. Its children are kept here until
/// it arrives: in the tree, each step would have to wait for the stores of the step before.
pub(super) struct Rising<const SYMBOLS: usize> {
    node: usize,
    left: usize,
    right: usize,
}

impl<const SYMBOLS: usize> Rising<SYMBOLS> {
    /// The last slot belongs to no node, so writes that must have no effect go there.
    const SPARE: usize = SYMBOLS - 1;

    #[inline(always)]
    pub(super) fn new(children: &[[u16; 2]], node: usize) -> Self {
        let [left, right] = children[node % SYMBOLS].map(usize::from);
        Self { node, left, right }
    }

    /// Rises two levels. Returns the links that have changed, but for the node's own.
    #[inline(always)]
    pub(super) fn pass(
        &mut self,
        children: &mut [[u16; 2]],
        parent: usize,
        grandparent: usize,
    ) -> [Link; 3] {
        let Self { node, left, right } = *self;
        let (is_right, is_right_above) = (node > parent, node > grandparent);
        let is_zig_zig = is_right == is_right_above;
        // The node's child on the parent's side is `inner`, and the parent takes its place.
        let (inner, outer) = select_unpredictable(is_right, (left, right), (right, left));
        let parents_children = &mut children[parent % SYMBOLS];
        let sibling = usize::from(parents_children[usize::from(!is_right)]);
        parents_children[usize::from(is_right)] = inner as u16;
        parents_children[usize::from(!is_right)] =
            select_unpredictable(is_zig_zig, grandparent, sibling) as u16;
        let adopted = select_unpredictable(is_zig_zig, sibling, outer);
        children[grandparent % SYMBOLS][usize::from(is_right_above)] = adopted as u16;
        let outer = select_unpredictable(is_zig_zig, outer, grandparent);
        (self.left, self.right) = select_unpredictable(is_right, (parent, outer), (outer, parent));
        // After a zig-zag the grandparent is the node's own child, and is linked again later.
        [(inner, parent), (adopted, grandparent), (grandparent, parent)]
    }

    /// Becomes the root, by one more rotation if it `is_below` the old `root`. Returns the links
    /// that have changed, of which a later one overrides an earlier.
    #[inline(always)]
    pub(super) fn arrive(
        self,
        children: &mut [[u16; 2]],
        root: usize,
        is_below: bool,
    ) -> [Link; 3] {
        let Self { node, left, right } = self;
        let is_right = node > root;
        let inner = select_unpredictable(is_right, left, right);
        let slot = select_unpredictable(is_below, root % SYMBOLS, Self::SPARE);
        children[slot][usize::from(is_right)] = inner as u16;
        let left = select_unpredictable(is_below & is_right, root, left);
        let right = select_unpredictable(is_below & !is_right, root, right);
        children[node % SYMBOLS] = [left as u16, right as u16];
        [(inner, root), (left, node), (right, node)]
    }
}
