//! A scan's way through the tree. Each of its two ends holds one leaf, and no other node.
//!
//! A node covers the same keys for as long as it exists, and every node that a scan reaches was in
//! the tree at some time during that scan. So the scan has each key of its range that was present
//! throughout, once. An end goes on below the same parent if that is certain to be allocated still,
//! and otherwise starts from the root, after the last key of its leaf.

use super::order::{Order, Places, farthest, nearest};
use super::raw::{Bookmark, Leaf, Node, Pinned, Tree, prefetch_strings};
use super::search::{count_before, route};
use super::state::below;
use numaserve_servers::sync::{bits, reach};
use std::cmp::Ordering;
use std::mem;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;

pub(super) struct Cursor<'t, K, V> {
    /// The front, and the back.
    ends: [End<'t, K, V>; 2],
    /// Where the scan starts from each end.
    bounds: [Bound<K>; 2],
    /// Whether no key is left between the two ends' leaves.
    is_exhausted: bool,
}

struct End<'t, K, V> {
    mark: Bookmark<'t, K, V>,
    /// The slot of the innermost key that this end has claimed, once it has a leaf.
    edge: Option<usize>,
    order: Order,
    siblings: Siblings,
}

/// The children of a node that a scan has yet to come to.
#[derive(Default)]
struct Siblings {
    indices: Range<u8>,
    /// Whether the tree ends with them.
    are_last: bool,
}

/// The next leaf that has entries for a scan.
struct Found<'p, K, V> {
    parent: Node<'p, K, V>,
    leaf: Leaf<'p, K, V>,
    /// There is at least one.
    places: Places,
    siblings: Siblings,
}

impl<'t, K: Ord, V> Cursor<'t, K, V> {
    #[inline]
    pub(super) fn new(tree: &'t Tree<K, V>, lower: Bound<K>, upper: Bound<K>) -> Self {
        let end = || End {
            mark: Bookmark::new(tree),
            edge: None,
            order: Order::EMPTY,
            siblings: Siblings::default(),
        };
        Self {
            ends: [end(), end()],
            bounds: [lower, upper],
            is_exhausted: false,
        }
    }

    #[inline]
    pub(super) fn entry<const BACKWARDS: bool>(&self, place: usize) -> (&K, &V) {
        let end = &self.ends[usize::from(BACKWARDS)];
        end.mark.entry(end.order.slot(place))
    }

    /// Gives an end that has used up its leaf another, and returns the places that it and the other
    /// end then have left. Once the ends have met, it takes over the leaf with the places `far`.
    #[inline(never)]
    pub(super) fn advance<const BACKWARDS: bool>(&mut self, far: Places) -> (Places, Places) {
        if !self.is_exhausted
            && let Some(near) = self.open_next::<BACKWARDS>()
        {
            return (near, far);
        }
        self.is_exhausted = true;
        if far != 0 {
            self.ends.swap(0, 1);
        }
        (far, 0)
    }

    /// Claims the keys of the next leaf that has any. If `Ord` panics, nothing is claimed.
    #[inline]
    fn open_next<const BACKWARDS: bool>(&mut self) -> Option<Places> {
        let ([front, back], [lower, upper]) = (&mut self.ends, &self.bounds);
        let (end, other, start, stop) = match BACKWARDS {
            true => (back, &*front, upper, lower),
            false => (front, &*back, lower, upper),
        };
        let pinned = end.mark.pin();
        let (mut found, mut ends_the_scan) = match end.step::<BACKWARDS>(&pinned) {
            Some(found) => (found, false),
            None => end.seek::<BACKWARDS>(&pinned, start)?,
        };
        let stop = other.edge_key().map_or(stop.as_ref(), Excluded);
        if !matches!(stop, Unbounded)
            && let Some(within) =
                up_to::<BACKWARDS, K, V>(found.leaf, found.places, &end.order, stop)
        {
            (found.places, ends_the_scan) = ((within != 0).then_some(within)?, true);
        }
        self.is_exhausted = ends_the_scan || found.siblings.end_the_tree();
        let slots = bits(found.places).map(|place| end.order.slot(place));
        prefetch_strings(slots.map_while(|slot| found.leaf.keys().get(slot)));
        end.mark.set(&pinned, found.parent, found.leaf);
        end.edge = Some(end.order.slot(farthest::<BACKWARDS>(found.places)));
        end.siblings = found.siblings;
        Some(found.places)
    }
}

impl<'t, K: Ord, V> End<'t, K, V> {
    #[inline]
    fn edge_key(&self) -> Option<&K> {
        self.edge.map(|slot| self.mark.entry(slot).0)
    }

    /// Finds the next leaf below the same parent. It compares no key.
    #[inline]
    fn step<'p, const BACKWARDS: bool>(
        &mut self,
        pinned: &'p Pinned<'t, K, V>,
    ) -> Option<Found<'p, K, V>> {
        let mut siblings = mem::take(&mut self.siblings);
        let index = siblings.next::<BACKWARDS>()?;
        let Some(parent) = self.mark.parent(pinned) else {
            reach("a bookmark is stale");
            return None;
        };
        siblings.prefetch::<BACKWARDS, K, V>(parent);
        let leaf = parent.peek(index).leaf();
        let places = self.order.read(leaf);
        (places != 0).then_some(Found {
            parent,
            leaf,
            places,
            siblings,
        })
    }

    /// Finds the next leaf from the root. Also returns whether it ends no further on than the last
    /// did, which takes an `Ord` that lies. The scan must then end.
    #[inline(never)]
    fn seek<'p, const BACKWARDS: bool>(
        &mut self,
        pinned: &'p Pinned<'t, K, V>,
        start: &Bound<K>,
    ) -> Option<(Found<'p, K, V>, bool)> {
        let last = self.edge.map(|slot| self.mark.entry(slot).0);
        let start = last.map_or(start.as_ref(), Excluded);
        let found = descend::<BACKWARDS, K, V>(pinned.anchor(), start, true, &mut self.order)?;
        let edge = &found.leaf.keys()[self.order.slot(farthest::<BACKWARDS>(found.places))];
        // The search compared the other way round. So no constant answer passes both it and this check.
        let is_stuck = last.is_some_and(|last| in_scan_order::<BACKWARDS>(last.cmp(edge)).is_ge());
        Some((found, is_stuck))
    }
}

/// Finds the nearest leaf below `node` that has an entry from `start` on. The node must cover that
/// key, which may otherwise lack the prefix that its heads skip.
fn descend<'p, const BACKWARDS: bool, K: Ord, V>(
    node: Node<'p, K, V>,
    mut start: Bound<&K>,
    ends_the_tree: bool,
    order: &mut Order,
) -> Option<Found<'p, K, V>> {
    let (first, last) = match start {
        Unbounded => (0, node.sorted()),
        Included(key) | Excluded(key) if BACKWARDS => (0, route(node, key)),
        Included(key) | Excluded(key) => (route(node, key), node.sorted()),
    };
    let mut siblings = Siblings {
        indices: first as u8..last as u8 + 1,
        are_last: ends_the_tree,
    };
    loop {
        // The anchor's child may change its kind at any time, so its pointer is read only once.
        let child = node.child(siblings.next::<BACKWARDS>()?);
        let start = mem::replace(&mut start, Unbounded);
        if !child.is_leaf() {
            match descend::<BACKWARDS, K, V>(child, start, siblings.end_the_tree(), order) {
                None => continue,
                found => return found,
            }
        }
        siblings.prefetch::<BACKWARDS, K, V>(node);
        let leaf = child.leaf();
        let places = order.read(leaf) & within(leaf, start, BACKWARDS);
        if places != 0 {
            return Some(Found {
                parent: node,
                leaf,
                places,
                siblings,
            });
        }
    }
}

/// Those of `places` that a scan comes to before `stop`, or `None` if it goes on beyond them.
#[inline(never)]
fn up_to<const BACKWARDS: bool, K: Ord, V>(
    leaf: Leaf<'_, K, V>,
    places: Places,
    order: &Order,
    stop: Bound<&K>,
) -> Option<Places> {
    let (Included(key) | Excluded(key)) = stop else {
        return None;
    };
    let compare = |place| in_scan_order::<BACKWARDS>(leaf.keys()[order.slot(place)].cmp(key));
    if compare(farthest::<BACKWARDS>(places)).is_lt() {
        return None;
    }
    // A key between two of the leaf's is one that it covers.
    let is_covered = compare(nearest::<BACKWARDS>(places)).is_le();
    Some(match is_covered {
        true => places & within(leaf, stop, !BACKWARDS),
        false => 0,
    })
}

/// The places of `leaf` that are within a lower or an upper `bound`, whose key it covers.
#[inline]
fn within<K: Ord, V>(leaf: Leaf<'_, K, V>, bound: Bound<&K>, is_upper: bool) -> Places {
    let (Included(key) | Excluded(key)) = bound else {
        return !0;
    };
    let or_equal = matches!(bound, Included(_)) == is_upper;
    let before = below(count_before(leaf, key, or_equal));
    if is_upper { before } else { !before }
}

#[inline]
fn in_scan_order<const BACKWARDS: bool>(order: Ordering) -> Ordering {
    if BACKWARDS { order.reverse() } else { order }
}

impl Siblings {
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
