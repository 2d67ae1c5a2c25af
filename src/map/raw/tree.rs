//! The tree that owns the nodes, and the step that replaces some of them.

use super::epoch::{Collector, Pin};
use super::hazard::Hazards;
use super::node::{Header, Node};
use super::owned::OwnedNode;
use numaserve_servers::rtm::{self, Rtm};
use numaserve_servers::sync::atomic::Ordering;
use numaserve_servers::{LatchGuard, Refusal, Waiter};
use smallvec::SmallVec;
use std::cell::Cell;
use std::{iter, ptr};

pub(in crate::map) struct Tree<K, V> {
    /// An inner node that is never replaced. Its one child is the root.
    anchor: OwnedNode<K, V>,
    collector: Collector<K, V>,
    rtm: Option<Rtm>,
}

impl<K, V> Tree<K, V> {
    pub(in crate::map) fn new() -> Self {
        let (collector, rtm) = (Collector::new(), Rtm::get());
        let anchor = OwnedNode::inner(u8::MAX, iter::empty(), 0);
        let root = OwnedNode::<K, V>::leaf(iter::empty(), 0);
        adopt_children(&anchor, &mut iter::once(root.into_raw()));
        Self {
            anchor,
            collector,
            rtm,
        }
    }

    #[inline]
    pub(super) fn hazards(&self) -> &Hazards {
        &self.collector.hazards
    }

    #[inline]
    pub(in crate::map) fn pin(&self) -> Pinned<'_, K, V> {
        rtm::abort_if_open();
        Pinned {
            tree: self,
            pin: Some(self.collector.pin()),
            has_retired: Cell::new(false),
        }
    }
}

impl<K, V> Drop for Tree<K, V> {
    fn drop(&mut self) {
        fn drop_below<K, V>(node: Node<'_, K, V>) {
            for child in (0..=node.sorted()).map(|index| node.peek(index)) {
                if !child.is_leaf() {
                    drop_below(child);
                }
                // SAFETY: the tree owns its nodes, each is linked once, and no reader is left.
                drop(unsafe { OwnedNode::adopt(child) });
            }
        }
        drop_below(self.anchor.node());
    }
}

/// A pointer in an inner node.
pub(in crate::map) struct Edge<'p, K, V> {
    pub(in crate::map) from: Node<'p, K, V>,
    pub(in crate::map) index: usize,
}

/// New nodes for one or two old neighbours. All old nodes come from the same [`Pinned`].
pub(in crate::map) struct Replacement<'p, K, V> {
    /// The one pointer that changes. It leads to `parent` if there is one, or else to the old node.
    pub(in crate::map) edge: Edge<'p, K, V>,
    /// The edge to the first old node, if their parent is replaced too.
    pub(in crate::map) parent: Option<Edge<'p, K, V>>,
    /// Leaves among them are frozen.
    pub(in crate::map) old: SmallVec<[Node<'p, K, V>; 2]>,
    /// If they are inner nodes, they share out the children of `old`.
    pub(in crate::map) new: SmallVec<[OwnedNode<K, V>; 2]>,
    /// Takes `new` and the other children of `parent`, unless that comes to just one node.
    pub(in crate::map) new_parent: Option<OwnedNode<K, V>>,
}

/// Access to a tree. No node that it leads to is dropped while it lives.
pub(in crate::map) struct Pinned<'t, K, V> {
    tree: &'t Tree<K, V>,
    /// Taken only by `drop`.
    pin: Option<Pin<'t>>,
    has_retired: Cell<bool>,
}

impl<K, V> Pinned<'_, K, V> {
    #[inline]
    pub(in crate::map) fn anchor(&self) -> Node<'_, K, V> {
        self.tree.anchor.node()
    }

    #[inline]
    pub(in crate::map) fn rtm(&self) -> Option<Rtm> {
        self.tree.rtm
    }

    #[inline]
    pub(super) fn is_of(&self, tree: &Tree<K, V>) -> bool {
        ptr::eq(self.tree, tree)
    }

    /// Carries out `plan`, unless another thread has replaced one of its nodes.
    ///
    /// Latches are taken downwards and then from left to right, so there is no deadlock.
    pub(in crate::map) fn replace<'p>(&'p self, plan: Replacement<'p, K, V>) -> Option<()> {
        let (edge, old) = (&plan.edge, &plan.old);
        let parent = plan.parent.as_ref().map(|it| it.from);
        let top = parent.unwrap_or(old[0]);
        assert!(parent.is_some() || old.len() == 1);

        // An inner node is in the tree until it is sealed, and so are its children.
        let held = lock_unless_sealed(edge.from)?;
        edge.leads_to(&[top]).then_some(())?;
        let mut doomed = SmallVec::<[_; 3]>::new();
        if let Some(parent) = &plan.parent {
            doomed.push(lock_unless_sealed(parent.from)?);
            parent.leads_to(old).then_some(())?;
        }
        let inner = || old.iter().copied().filter(|node| !node.is_leaf());
        for node in inner() {
            doomed.push(lock_unless_sealed(node)?);
        }

        let mut orphans = inner().flat_map(child_pointers);
        for node in plan.new.iter().filter(|it| !it.node().is_leaf()) {
            adopt_children(node, &mut orphans);
        }
        assert!(orphans.next().is_none());
        let first = plan.parent.as_ref().map_or(0, |it| it.index);
        let siblings = || parent.into_iter().flat_map(child_pointers);
        let mut level = (siblings().take(first))
            .chain(plan.new.into_iter().map(OwnedNode::into_raw))
            .chain(siblings().skip(first + old.len()));
        let new_top = match plan.new_parent {
            Some(node) => {
                adopt_children(&node, &mut level);
                node.into_raw()
            }
            None => level.next().expect("there is a new node"),
        };
        assert!(level.next().is_none());

        // Release: see `Node::peek`.
        edge.from.children()[edge.index].store(new_top, Ordering::Release);
        doomed.into_iter().for_each(LatchGuard::seal);
        drop(held);
        // SAFETY: that store unlinked just these nodes, and the collector waits for their readers.
        let adopt = |node| unsafe { OwnedNode::adopt(node) };
        let unlinked = old.iter().copied().chain(parent);
        self.tree.collector.retire(unlinked.map(adopt));
        self.has_retired.set(true);
        Some(())
    }
}

impl<K, V> Drop for Pinned<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        self.pin = None;
        if self.has_retired.get() {
            self.tree.collector.collect();
        }
    }
}

impl<K, V> Edge<'_, K, V> {
    /// Whether this pointer and the next ones are `nodes`. The caller holds the latch.
    fn leads_to(&self, nodes: &[Node<'_, K, V>]) -> bool {
        let is_at = |(node, index): (&Node<'_, K, V>, usize)| {
            // Relaxed: the latch follows the last change.
            let child = self.from.children().get(index);
            child.is_some_and(|child| child.load(Ordering::Relaxed) == node.as_ptr())
        };
        nodes.iter().zip(self.index..).all(is_at)
    }
}

fn lock_unless_sealed<'p, K, V>(node: Node<'p, K, V>) -> Option<LatchGuard<'p, ()>> {
    let mut waiter = Waiter::default();
    loop {
        match node.latch().try_lock() {
            Ok(guard) => return Some(guard),
            Err(Refusal::Held) => waiter.pause(),
            Err(Refusal::Sealed) => return None,
        }
    }
}

/// The caller holds the latch of `node`, which follows the last change. So the loads are relaxed.
fn child_pointers<K, V>(node: Node<'_, K, V>) -> impl Iterator<Item = *mut Header> {
    let children = node.children();
    (0..children.len()).map(|index| children[index].load(Ordering::Relaxed))
}

/// Gives a new node all its children. Relaxed: it is not shared yet.
fn adopt_children<K, V>(node: &OwnedNode<K, V>, from: &mut impl Iterator<Item = *mut Header>) {
    for child in node.node().children() {
        child.store(
            from.next().expect("a child for each slot"),
            Ordering::Relaxed,
        );
    }
}
