//! A scan's way from the root down to its next entry.

use super::order::{Order, Places};
use super::raw::{Leaf, Node};
use super::search::{count_before, route};
use smallvec::SmallVec;
use std::mem;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;

/// The children of a node that a scan has yet to come to.
pub(super) struct Siblings {
    pub(super) indices: Range<u8>,
    /// Whether the tree ends with them.
    pub(super) are_last: bool,
}

/// The next leaf that has entries for a scan.
pub(super) struct Found<'p, K, V> {
    pub(super) parent: Node<'p, K, V>,
    pub(super) leaf: Leaf<'p, K, V>,
    /// There is at least one.
    pub(super) places: Places,
    pub(super) siblings: Siblings,
}

/// Finds the nearest leaf that has an entry from `start` on.
#[inline]
pub(super) fn descend<'p, const BACKWARDS: bool, K: Ord, V>(
    anchor: Node<'p, K, V>,
    mut start: Bound<&K>,
    order: &mut Order,
) -> Option<Found<'p, K, V>> {
    let (mut node, mut siblings) = (
        anchor,
        Siblings::of::<BACKWARDS, K, V>(anchor, Unbounded, true),
    );
    let mut ancestors = SmallVec::<[_; 8]>::new();
    loop {
        let Some(index) = siblings.next::<BACKWARDS>() else {
            (node, siblings) = ancestors.pop()?;
            continue;
        };
        // The anchor's child may change its kind at any time, so its pointer is read only once.
        let child = node.child(index);
        if !child.is_leaf() {
            let below = Siblings::of::<BACKWARDS, K, V>(child, start, siblings.end_the_tree());
            ancestors.push((
                mem::replace(&mut node, child),
                mem::replace(&mut siblings, below),
            ));
            continue;
        }
        let start = mem::replace(&mut start, Unbounded);
        siblings.prefetch::<BACKWARDS, K, V>(node);
        let leaf = child.leaf();
        let places = within(leaf, order.read(leaf), start, BACKWARDS);
        if !places.is_empty() {
            return Some(Found {
                parent: node,
                leaf,
                places,
                siblings,
            });
        }
    }
}

/// Those `places` of `leaf` that are within a lower or an upper `bound`, whose key it covers.
#[inline]
pub(super) fn within<K: Ord, V>(
    leaf: Leaf<'_, K, V>,
    places: Places,
    bound: Bound<&K>,
    is_upper: bool,
) -> Places {
    let (Included(key) | Excluded(key)) = bound else {
        return places;
    };
    let or_equal = matches!(bound, Included(_)) == is_upper;
    let before = count_before(leaf, key, or_equal) as u32;
    match is_upper {
        true => places.start..places.end.min(before),
        false => places.start.max(before)..places.end,
    }
}

impl Siblings {
    /// The children of `node` from `start` on. The node must cover that key, which may otherwise lack
    /// the prefix that its heads skip.
    #[inline]
    fn of<const BACKWARDS: bool, K: Ord, V>(
        node: Node<'_, K, V>,
        start: Bound<&K>,
        are_last: bool,
    ) -> Self {
        let (first, last) = match start {
            Unbounded => (0, node.sorted()),
            Included(key) | Excluded(key) if BACKWARDS => (0, route(node, key)),
            Included(key) | Excluded(key) => (route(node, key), node.sorted()),
        };
        Self {
            indices: first as u8..last as u8 + 1,
            are_last,
        }
    }

    #[inline]
    fn next<const BACKWARDS: bool>(&mut self) -> Option<usize> {
        match BACKWARDS {
            true => self.indices.next_back().map(usize::from),
            false => self.indices.next().map(usize::from),
        }
    }

    #[inline]
    fn end_the_tree(&self) -> bool {
        self.are_last && self.indices.is_empty()
    }

    /// Has the next leaf arrive while the one before it is read.
    #[inline]
    fn prefetch<const BACKWARDS: bool, K, V>(&self, parent: Node<'_, K, V>) {
        let Range { start, end } = self.indices;
        if start < end {
            let index = if BACKWARDS { end - 1 } else { start };
            parent.peek(index.into()).prefetch();
        }
    }
}
