//! Rebuilding nodes, which is also how they split and merge.
//!
//! The old leaves are frozen, their entries are cloned into new nodes with no latch held, and one
//! pointer is swapped. If that fails, another thread has made a change of its own. Each step deals
//! with one level, and may leave the parent too large or too small for the next step to find.

use super::limits::{
    MAX_CHILDREN, MIN_CHILDREN, MIN_ENTRIES, SPARE_ENTRIES, max_sorted, tail_slots,
};
use super::order::Order;
use super::raw::{
    Edge, Leaf, Node, OwnedNode, Pinned, Replacement, prefetch_strings, shared_prefix,
};
use super::search::route;
use numaserve_servers::sync::{reach, spin_loop};
use smallvec::{SmallVec, smallvec};
use std::borrow::Borrow;
use std::ops::Range;

/// Whether most of a leaf's entries are dead, or three fifths of its slots hold no live one.
///
/// A root has no neighbour to join, and may stay as empty as a new leaf. Nor is it rebuilt for a few
/// dead entries, or a tiny map would keep allocating.
#[inline]
pub(super) fn is_sparse<K, V>(leaf: Leaf<'_, K, V>, is_root: impl FnOnce() -> bool) -> bool {
    let (live, written) = (leaf.state().live_count(), leaf.state().written());
    let is_mostly_dead = live * 2 < written;
    (is_mostly_dead || live * 5 < leaf.capacity() * 2)
        && (is_mostly_dead && written > tail_slots::<K, V>() || !is_root())
}

fn is_small<K, V>(node: Node<'_, K, V>) -> bool {
    match node.is_leaf() {
        true => node.leaf().state().live_count() < MIN_ENTRIES,
        false => node.sorted() + 1 < MIN_CHILDREN,
    }
}

/// Whether `node` is best rebuilt together with `neighbour`: if either is small, or that saves a leaf.
/// So an overfull leaf shares with a neighbour before it splits, as in Knuth's B*-tree.
fn should_join<K, V>(node: Node<'_, K, V>, neighbour: Node<'_, K, V>) -> bool {
    let saves_a_leaf = || {
        let [own, other] = [node, neighbour].map(|it| it.leaf().state().live_count());
        let most = max_sorted::<K, V>();
        (own + other).div_ceil(most - SPARE_ENTRIES) <= own.div_ceil(most)
    };
    is_small(node) || is_small(neighbour) || node.is_leaf() && saves_a_leaf()
}

/// A node, and how a search got there.
struct Visit<'p, K, V> {
    node: Node<'p, K, V>,
    from: Node<'p, K, V>,
    index: usize,
    /// The separators around the node. They are the same for as long as it is in the tree.
    lower: Option<&'p K>,
    upper: Option<&'p K>,
}

impl<'p, K, V> Visit<'p, K, V> {
    fn root(pinned: &'p Pinned<'_, K, V>) -> Self {
        Self {
            node: pinned.anchor().child(0),
            from: pinned.anchor(),
            index: 0,
            lower: None,
            upper: None,
        }
    }

    fn child(&self, index: usize) -> Self {
        let keys = self.node.keys();
        Self {
            node: self.node.child(index),
            from: self.node,
            index,
            lower: keys[..index].last().or(self.lower),
            upper: keys.get(index).or(self.upper),
        }
    }

    fn edge(&self) -> Edge<'p, K, V> {
        Edge {
            from: self.from,
            index: self.index,
        }
    }

    fn is_root(&self) -> bool {
        self.lower.is_none() && self.upper.is_none()
    }

    fn needs_rebuilding(&self) -> bool {
        let is_root = self.is_root();
        if !self.node.is_leaf() {
            return self.node.sorted() + 1 > MAX_CHILDREN || (!is_root && is_small(self.node));
        }
        let leaf = self.node.leaf();
        leaf.state().is_frozen() || is_sparse(leaf, || is_root)
    }
}

/// Rebuilds the nodes on the path to `key` that need it, from the top down.
#[cold]
#[inline(never)]
pub(super) fn repair<K, V, Q>(pinned: &Pinned<'_, K, V>, key: &Q)
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    loop {
        let (mut parent, mut visit) = (None, Visit::root(pinned));
        while !visit.needs_rebuilding() {
            if visit.node.is_leaf() {
                return;
            }
            let child = visit.child(route(visit.node, key));
            parent = Some(std::mem::replace(&mut visit, child));
        }
        let plan = plan(parent.as_ref(), visit);
        let is_last = plan.parent.is_none() && plan.old[0].is_leaf();
        if pinned.replace(plan).is_none() {
            reach("a rebuild loses");
            // The winner's pointer may take a moment to show.
            spin_loop();
        } else if is_last {
            return;
        }
    }
}

/// Builds what should take the place of `visit`. Its `parent` does not need rebuilding.
fn plan<'p, K: Clone, V: Clone>(
    parent: Option<&Visit<'p, K, V>>,
    visit: Visit<'p, K, V>,
) -> Replacement<'p, K, V> {
    let group = with_partner(parent, visit);
    let (first, last) = (&group[0], &group[group.len() - 1]);
    let mut pieces = Pieces {
        nodes: SmallVec::new(),
        separators: SmallVec::new(),
        lower: first.lower,
        upper: last.upper,
    };
    match first.node.is_leaf() {
        true => pieces.cut_leaves(&group),
        false => pieces.cut_inner_nodes(&group),
    }

    // The parent changes only if its separators do.
    let parent = parent.filter(|_| group.len() > 1 || pieces.nodes.len() > 1);
    let keys = parent.map(|it| it.node.keys());
    let (before, after) = keys.map_or((&[][..], &[][..]), |it| {
        (&it[..first.index], &it[last.index..])
    });
    let separators = Vec::from_iter(
        before
            .iter()
            .chain(pieces.separators.iter().copied())
            .chain(after),
    );
    let skip = parent.map_or(0, |it| shared_prefix(it.lower, it.upper));
    // A root that is left with one child gives way to it.
    let has_parent = !separators.is_empty() || parent.is_some_and(|it| !it.is_root());
    let new_parent = has_parent.then(|| {
        OwnedNode::inner(
            first.node.level() + 1,
            separators.into_iter().cloned(),
            skip,
        )
    });
    Replacement {
        edge: parent.unwrap_or(first).edge(),
        parent: parent.map(|_| first.edge()),
        old: group.iter().map(|it| it.node).collect(),
        new: pieces.nodes,
        new_parent,
    }
}

/// `visit`, with a neighbour that it should join, if there is one. Leaves among them are frozen.
///
/// Looking at the neighbours too means that a busy leaf cannot keep a small one from joining it:
/// whoever rebuilds the busy one takes the small one in.
fn with_partner<'p, K, V>(
    parent: Option<&Visit<'p, K, V>>,
    visit: Visit<'p, K, V>,
) -> SmallVec<[Visit<'p, K, V>; 2]> {
    let freeze = |node: Node<'_, K, V>| {
        if node.is_leaf() && !node.leaf().state().is_frozen() {
            node.freeze();
        }
    };
    freeze(visit.node);
    let partner = parent.and_then(|parent| {
        let neighbours = [visit.index + 1, visit.index.wrapping_sub(1)].into_iter();
        let mut neighbours = neighbours.filter(|&index| index <= parent.node.sorted());
        neighbours
            .clone()
            .for_each(|it| parent.node.peek(it).prefetch_state());
        let found = neighbours.find(|&it| should_join(visit.node, parent.node.peek(it)));
        found.map(|index| parent.child(index))
    });
    let Some(partner) = partner else {
        return smallvec![visit];
    };
    reach(if visit.node.is_leaf() {
        "leaves merge"
    } else {
        "inner nodes merge"
    });
    freeze(partner.node);
    match partner.index < visit.index {
        true => smallvec![partner, visit],
        false => smallvec![visit, partner],
    }
}

/// The new nodes for the keys from `lower` to `upper`.
struct Pieces<'p, K, V> {
    nodes: SmallVec<[OwnedNode<K, V>; 2]>,
    separators: SmallVec<[&'p K; 2]>,
    /// Where the next node starts.
    lower: Option<&'p K>,
    upper: Option<&'p K>,
}

impl<'p, K: Clone, V: Clone> Pieces<'p, K, V> {
    fn cut_leaves(&mut self, group: &[Visit<'p, K, V>]) {
        let (mut entries, mut order) = (SmallVec::<[_; 64]>::new(), Order::EMPTY);
        for leaf in group.iter().map(|it| it.node.leaf()) {
            let (keys, values) = (leaf.keys(), leaf.values());
            let slots = order.copy(leaf).map(|place| order.slot(place));
            entries.extend(slots.map(|slot| (&keys[slot], &values[slot])));
        }
        prefetch_strings(entries.iter().map(|it| it.0));
        for part in even_parts(entries.len(), max_sorted::<K, V>()) {
            let skip = self.end_piece_at(entries.get(part.end).map(|it| it.0), "a leaf splits");
            let clones = entries[part].iter().map(|it| (it.0.clone(), it.1.clone()));
            self.nodes.push(OwnedNode::leaf(clones, skip));
        }
    }

    fn cut_inner_nodes(&mut self, group: &[Visit<'p, K, V>]) {
        let mut keys = Vec::from_iter(group[0].node.keys());
        for next in &group[1..] {
            keys.extend(next.lower.into_iter().chain(next.node.keys()));
        }
        for children in even_parts(keys.len() + 1, MAX_CHILDREN) {
            let end = children.end - 1;
            let skip = self.end_piece_at(keys.get(end).copied(), "an inner node splits");
            let clones = keys[children.start..end].iter().copied().cloned();
            self.nodes
                .push(OwnedNode::inner(group[0].node.level(), clones, skip));
        }
    }

    /// Notes where the next node ends, unless it is the last. Returns the prefix that its keys share.
    fn end_piece_at(&mut self, separator: Option<&'p K>, path: &'static str) -> u16 {
        let skip = shared_prefix(self.lower, separator.or(self.upper));
        if let Some(separator) = separator {
            reach(path);
            self.separators.push(separator);
            self.lower = Some(separator);
        }
        skip
    }
}

/// Cuts `0..len` into as few parts of at most `most` as it can, and at least one.
fn even_parts(len: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let parts = len.div_ceil(most).max(1);
    (0..parts).map(move |part| len * part / parts..len * (part + 1) / parts)
}
