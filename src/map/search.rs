//! Finding a key. It takes no latch, checks nothing afterwards and never starts again.

use super::partition::partition_point;
use super::raw::{Leaf, Node, Pinned, bytes_of, head, is_whole_key};
use super::state::below;
use numaserve_servers::sync::bits;
use std::borrow::Borrow;
use std::cmp::Ordering;

/// As `binary_search` on the keys that `node` was built with. The node must cover `key`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn search<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    node: Node<'_, K, V>,
    key: &Q,
) -> Result<usize, usize> {
    let compare = |other: &K| other.borrow().cmp(key);
    let Some(((heads, skip), bytes)) = node.heads().zip(bytes_of(key)) else {
        let rank = partition_point(node.keys(), |other| compare(other).is_lt());
        let is_equal = node.keys().get(rank).is_some_and(|it| compare(it).is_eq());
        return if is_equal { Ok(rank) } else { Err(rank) };
    };
    let head = head(bytes, skip);
    let first = partition_point(heads, |&other| other < head);
    let ties = match heads[first..] {
        [only, ..] if only == head && is_whole_key(head) => return Ok(first),
        [_, second, ..] if second == head => heads[first..].partition_point(|&it| it == head),
        [only, ..] if only == head => 1,
        _ => return Err(first),
    };
    let among_ties = node.keys()[first..first + ties].binary_search_by(compare);
    among_ties.map(|it| first + it).map_err(|it| first + it)
}

/// Which child of an inner node covers `key`. A separator is the least key of the child after it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn route<K: Borrow<Q>, V, Q: Ord + ?Sized>(node: Node<'_, K, V>, key: &Q) -> usize {
    if node.heads().is_none() {
        return partition_point(node.keys(), |it| it.borrow().cmp(key).is_le());
    }
    search(node, key).map_or_else(|after| after, |equal| equal + 1)
}

/// Where a key is, or would go.
pub(super) struct Spot<'p, K, V> {
    pub(super) leaf: Leaf<'p, K, V>,
    /// How many of the leaf's sorted keys are smaller.
    rank: usize,
    /// The live slot with the key.
    pub(super) slot: Option<usize>,
}

impl<'p, K, V> Spot<'p, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn of<Q: Ord + ?Sized>(pinned: &'p Pinned<'_, K, V>, key: &Q) -> Self
    where
        K: Borrow<Q>,
    {
        Self::find(pinned, key, |_| ())
    }

    /// As `of`, for a caller that is likely to change the leaf.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn for_write<Q: Ord + ?Sized>(pinned: &'p Pinned<'_, K, V>, key: &Q) -> Self
    where
        K: Borrow<Q>,
    {
        Self::find(pinned, key, Node::prefetch_header_for_write)
    }

    /// `approach` is given the leaf before any of it is read.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<Q: Ord + ?Sized>(
        pinned: &'p Pinned<'_, K, V>,
        key: &Q,
        approach: impl Fn(Node<'p, K, V>),
    ) -> Self
    where
        K: Borrow<Q>,
    {
        let mut node = pinned.anchor().peek(0);
        while !node.is_leaf() {
            let child = node.peek(route(node, key));
            if node.level() == 1 {
                approach(child);
            }
            child.prefetch();
            node = child;
        }
        let found = search(node, key);
        let (Ok(rank) | Err(rank)) = found;
        // As late as can be, to leave other writers the least time to outdate it.
        let leaf = node.leaf();
        let (live, sorted) = (leaf.state().live(), node.sorted());
        let slot = found
            .ok()
            .filter(|&slot| leaf.state().is_live(slot))
            .or_else(|| {
                let (_, same_rank) = leaf.tail().below_and_at::<K, V>(rank, live >> sorted);
                let mut slots = bits(same_rank << sorted);
                slots.find(|&slot| leaf.keys()[slot].borrow().cmp(key).is_eq())
            });
        Self { leaf, rank, slot }
    }

    #[inline]
    pub(super) fn value(&self) -> Option<&'p V> {
        self.slot.map(|slot| &self.leaf.values()[slot])
    }

    /// The rank of `key`, and how many live keys are smaller. Whatever `Ord` says, the one that it
    /// replaces is not among them.
    #[inline]
    pub(super) fn rank_and_place(&self, key: &K) -> (usize, usize)
    where
        K: Ord,
    {
        let state = self.leaf.state();
        let others = self.slot.map_or(state, |slot| state.without(slot)).live();
        let is_before = |other: &K| other.cmp(key).is_lt();
        let place = count_among(self.leaf, others, self.rank, false, is_before);
        (self.rank, place)
    }
}

/// How many live entries of `leaf` have a key below `key`, or equal to it if `or_equal`.
#[inline]
pub(super) fn count_before<K: Ord, V>(leaf: Leaf<'_, K, V>, key: &K, or_equal: bool) -> usize {
    let found = search(leaf.node(), key);
    let (Ok(rank) | Err(rank)) = found;
    let is_before = |other: &K| match other.cmp(key) {
        Ordering::Equal => or_equal,
        order => order.is_lt(),
    };
    let live = leaf.state().live();
    count_among(leaf, live, rank, or_equal && found.is_ok(), is_before)
}

/// How many of the `slots` come before a key with `rank`. The sorted key at that rank does if it
/// `is_included`. Only appended keys with the same rank are put to `is_before`.
#[inline]
fn count_among<K, V>(
    leaf: Leaf<'_, K, V>,
    slots: u64,
    rank: usize,
    is_included: bool,
    is_before: impl Fn(&K) -> bool,
) -> usize {
    let sorted = leaf.node().sorted();
    let (lower, same_rank) = leaf.tail().below_and_at::<K, V>(rank, slots >> sorted);
    let certain = slots & below(rank + usize::from(is_included)) | lower << sorted;
    let close = bits(same_rank << sorted).filter(|&slot| is_before(&leaf.keys()[slot]));
    certain.count_ones() as usize + close.count()
}

/// Whether any leaf at or below `node` has a live entry.
pub(super) fn has_entries<K, V>(node: Node<'_, K, V>) -> bool {
    match node.is_leaf() {
        true => node.leaf().state().live() != 0,
        false => (0..=node.sorted()).any(|index| has_entries(node.peek(index))),
    }
}
