//! A scan's way through the tree. Each of its two ends holds a few neighbouring leaves, and no other node.
//!
//! A node covers the same keys for as long as it exists, and every node that a scan reaches was in
//! the tree at some time during that scan. So the scan has each key of its range that was present
//! throughout, once. An end that has used up its leaves starts from the root, after its last key.

use super::descent::{Found, descend, within};
use super::limits::HELD_LEAVES;
use super::order::{Order, Places, farthest, nearest};
use super::raw::{Bookmark, Leaf, prefetch_strings};
use numaserve_servers::sync::reach;
use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

pub(super) struct Cursor<K> {
    /// The front, and the back.
    ends: [End; 2],
    /// Where the scan starts from each end.
    bounds: [Bound<K>; 2],
    /// Whether no key is left between the two ends' leaves.
    is_exhausted: bool,
}

struct End {
    /// The slot of the innermost key that this end has claimed, once it has a leaf.
    edge: Option<usize>,
    /// The slot of the innermost key in the first leaf that it holds.
    first_edge: usize,
    order: Order,
    /// Whether the tree ends with the leaves that it holds.
    holds_the_last: bool,
}

impl<K: Ord> Cursor<K> {
    #[inline]
    pub(super) fn new(lower: Bound<K>, upper: Bound<K>) -> Self {
        Self {
            ends: [End::UNUSED; 2],
            bounds: [lower, upper],
            is_exhausted: false,
        }
    }

    #[inline]
    pub(super) fn slot(&self, end: usize, place: u32) -> usize {
        self.ends[end].order.slot(place)
    }

    /// Moves the `mark` of an end that has used up its leaf to another, and returns the places that
    /// it claims there. Once the ends have met there are none.
    #[inline(never)]
    pub(super) fn advance<const BACKWARDS: bool, V>(
        &mut self,
        mark: &mut Bookmark<'_, K, V>,
        other_mark: &Bookmark<'_, K, V>,
    ) -> Places {
        if !self.is_exhausted
            && let Some(places) = self.open_next::<BACKWARDS, V>(mark, other_mark)
        {
            return places;
        }
        self.is_exhausted = true;
        0..0
    }

    /// Claims the keys of the next leaf that has any. If `Ord` panics, nothing is claimed.
    #[inline]
    fn open_next<const BACKWARDS: bool, V>(
        &mut self,
        mark: &mut Bookmark<'_, K, V>,
        other_mark: &Bookmark<'_, K, V>,
    ) -> Option<Places> {
        let ([front, back], [lower, upper]) = (&mut self.ends, &self.bounds);
        let (end, other, start, stop) = match BACKWARDS {
            true => (back, &*front, upper, lower),
            false => (front, &*back, lower, upper),
        };
        let stop = other.edge_key(other_mark).map_or(stop.as_ref(), Excluded);
        let held = mark.next_leaf().filter(|leaf| leaf.state().live() != 0);
        let (places, ends_the_scan) = match held {
            Some(leaf) => {
                mark.prefetch_after_next();
                let places = end.order.read(leaf);
                let claimed = claim::<BACKWARDS, K, V>(leaf, places, &end.order, stop)?;
                mark.step();
                claimed
            }
            None => end.seek::<BACKWARDS, K, V>(mark, start.as_ref(), stop)?,
        };
        self.is_exhausted = ends_the_scan || end.holds_the_last && !mark.has_next();
        end.edge = Some(end.order.slot(farthest::<BACKWARDS>(&places)));
        Some(places)
    }
}

impl End {
    const UNUSED: Self = Self {
        edge: None,
        first_edge: 0,
        order: Order::EMPTY,
        holds_the_last: false,
    };

    #[inline]
    fn edge_key<'m, K, V>(&self, mark: &'m Bookmark<'_, K, V>) -> Option<&'m K> {
        self.edge.map(|slot| mark.key(slot))
    }

    /// Finds the next leaves from the root, and moves `mark` to the first. Returns as [`claim`] does.
    #[inline(never)]
    fn seek<const BACKWARDS: bool, K: Ord, V>(
        &mut self,
        mark: &mut Bookmark<'_, K, V>,
        start: Bound<&K>,
        stop: Bound<&K>,
    ) -> Option<(Places, bool)> {
        let (pinned, last) = (mark.pin(), self.edge_key(mark));
        if last.is_some() {
            reach("a scan returns to the root");
        }
        let start = last.map_or(start, Excluded);
        let Found {
            parent,
            leaf,
            places,
            siblings,
        } = descend::<BACKWARDS, K, V>(pinned.anchor(), start, &mut self.order)?;
        let edge = self.order.slot(farthest::<BACKWARDS>(&places));
        // With an `Ord` that lies, this search may have got no further than the one before. That compared
        // the other way round, so no constant answer passes both it and this check.
        let is_stuck = mark.first_leaf().is_some_and(|before| {
            let order = before.keys()[self.first_edge].cmp(&leaf.keys()[edge]);
            in_scan_order::<BACKWARDS>(order).is_ge()
        });
        let (places, has_stopped) = claim::<BACKWARDS, K, V>(leaf, places, &self.order, stop)?;
        let indices = if has_stopped { 0..0 } else { siblings.indices };
        self.first_edge = edge;
        self.holds_the_last = siblings.are_last && indices.len() < HELD_LEAVES;
        let next = parent.peek_all(indices.start.into()..indices.end.into());
        match BACKWARDS {
            true => mark.set(&pinned, leaf, next.rev()),
            false => mark.set(&pinned, leaf, next),
        }
        Some((places, has_stopped || is_stuck))
    }
}

/// Those of `places` that a scan comes to before `stop`, if there are any, and whether it ends there.
#[inline]
fn claim<const BACKWARDS: bool, K: Ord, V>(
    leaf: Leaf<'_, K, V>,
    places: Places,
    order: &Order,
    stop: Bound<&K>,
) -> Option<(Places, bool)> {
    let within = match stop {
        Unbounded => None,
        _ => up_to::<BACKWARDS, K, V>(leaf, places.clone(), order, stop),
    };
    let (has_stopped, places) = (within.is_some(), within.unwrap_or(places));
    let slots = places.clone().map(|place| order.slot(place));
    prefetch_strings(slots.map_while(|slot| leaf.keys().get(slot)));
    (!places.is_empty()).then_some((places, has_stopped))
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
    if compare(farthest::<BACKWARDS>(&places)).is_lt() {
        return None;
    }
    // A key between two of the leaf's is one that it covers.
    let is_covered = compare(nearest::<BACKWARDS>(&places)).is_le();
    Some(match is_covered {
        true => within(leaf, places, stop, !BACKWARDS),
        false => 0..0,
    })
}

#[inline]
fn in_scan_order<const BACKWARDS: bool>(order: Ordering) -> Ordering {
    if BACKWARDS { order.reverse() } else { order }
}
