//! A scan's hold on a few leaves, which outlasts the pin that found them.

use super::hazard::Hazard;
use super::leaf::Leaf;
use super::node::Node;
use super::tree::{Pinned, Tree};
use crate::map::limits::HELD_LEAVES;
use std::ops::Range;
use std::ptr::{self, NonNull};

/// Keeps the leaf that a scan is at from being dropped, and the next few too. At first it has none.
pub(in crate::map) struct Bookmark<'t, K, V> {
    tree: &'t Tree<K, V>,
    /// `hazard` protects them.
    slots: Slots<K, V>,
    hazard: Option<Hazard<'t>>,
    /// The indices in `hazard` of the leaves to come.
    ahead: Range<usize>,
}

// SAFETY: it gives no more access than the `&Tree` in it.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Bookmark<'_, K, V> {}
// SAFETY: as above.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Bookmark<'_, K, V> {}

impl<'t, K, V> Bookmark<'t, K, V> {
    #[inline]
    fn new(tree: &'t Tree<K, V>) -> Self {
        Self {
            tree,
            slots: Slots::NONE,
            hazard: None,
            ahead: 0..0,
        }
    }

    #[inline]
    pub(in crate::map) fn pin(&self) -> Pinned<'t, K, V> {
        self.tree.pin()
    }

    /// Lets go of all leaves, and moves to `leaf`. It takes from `next` as many as it can hold too.
    /// All were reached through `pinned`.
    #[inline]
    pub(in crate::map) fn set<'p>(
        &mut self,
        pinned: &'p Pinned<'t, K, V>,
        leaf: Leaf<'p, K, V>,
        next: impl Iterator<Item = Node<'p, K, V>>,
    ) {
        assert!(pinned.is_of(self.tree));
        let (first, seed) = (leaf.node().as_ptr(), ptr::from_ref(self).addr());
        let announce = || self.tree.hazards().announce(first, seed);
        let hazard = self.hazard.get_or_insert_with(announce);
        hazard.set(0, first);
        (self.slots, self.ahead) = (Slots::of(leaf), 1..1);
        for (index, node) in (1..HELD_LEAVES).zip(next) {
            hazard.set(index, node.as_ptr());
            self.ahead.end = index + 1;
        }
        hazard.set(self.ahead.end, ptr::null_mut());
    }

    /// The leaf at `index` in the hazard, if it has that many.
    #[inline]
    fn held(&self, index: usize) -> Option<Node<'_, K, V>> {
        let hazard = self.hazard.as_ref().filter(|_| index < self.ahead.end)?;
        // SAFETY: `set` announced it under a pin, and only `&mut self` withdraws that. It leaves
        // this type only as a `Leaf`, which leads to no other node.
        Some(unsafe { Node::at(NonNull::new_unchecked(hazard.get(index))) })
    }

    /// The leaf that `set` moved to.
    #[inline]
    pub(in crate::map) fn first_leaf(&self) -> Option<Leaf<'_, K, V>> {
        self.held(0).map(Node::leaf)
    }

    #[inline]
    pub(in crate::map) fn has_next(&self) -> bool {
        !self.ahead.is_empty()
    }

    #[inline]
    pub(in crate::map) fn next_leaf(&self) -> Option<Leaf<'_, K, V>> {
        self.held(self.ahead.start).map(Node::leaf)
    }

    /// Has the leaf after the next arrive while that is read.
    #[inline]
    pub(in crate::map) fn prefetch_after_next(&self) {
        if let Some(node) = self.held(self.ahead.start + 1) {
            node.prefetch();
        }
    }

    /// Moves to the next leaf, which must be held.
    #[inline]
    pub(in crate::map) fn step(&mut self) {
        self.slots = Slots::of(self.next_leaf().expect("a leaf is held"));
        self.ahead.start += 1;
    }

    #[inline]
    pub(in crate::map) fn key(&self, slot: usize) -> &K {
        // SAFETY: the hazard keeps the leaf allocated.
        unsafe { self.slots.entry(slot).0 }
    }
}

/// A bookmark for each end of a scan, and the rest of its state.
///
/// They are boxed, and the bookmarks' slots are copied outside the box. So no call sees the address
/// of those copies, and the caller's loop can keep them in registers.
pub(in crate::map) struct Bookmarks<'t, K, V, S> {
    /// Each is either empty, or the same as its bookmark's.
    slots: [Slots<K, V>; 2],
    boxed: Box<([Bookmark<'t, K, V>; 2], S)>,
}

// SAFETY: the slots give no more access than the bookmarks.
unsafe impl<K: Send + Sync, V: Send + Sync, S: Send> Send for Bookmarks<'_, K, V, S> {}
// SAFETY: as above.
unsafe impl<K: Send + Sync, V: Send + Sync, S: Sync> Sync for Bookmarks<'_, K, V, S> {}

impl<'t, K, V, S> Bookmarks<'t, K, V, S> {
    #[inline]
    pub(in crate::map) fn new(tree: &'t Tree<K, V>, state: impl FnOnce() -> S) -> Self {
        // Allocating first lets the parts be built in place.
        let empty = Box::new_uninit();
        Self {
            slots: [Slots::NONE; 2],
            boxed: Box::write(empty, ([Bookmark::new(tree), Bookmark::new(tree)], state())),
        }
    }

    #[inline]
    pub(in crate::map) fn state(&self) -> &S {
        &self.boxed.1
    }

    /// An entry in the leaf of `end`. After a panic in `update`, that end has none.
    #[inline]
    pub(in crate::map) fn entry(&self, end: usize, slot: usize) -> (&K, &V) {
        // SAFETY: the bookmark's hazard keeps the leaf allocated until the next `update`.
        unsafe { self.slots[end].entry(slot) }
    }

    /// Lends `change` the state, the bookmark of `end`, and the other one.
    #[inline]
    pub(in crate::map) fn update<R>(
        &mut self,
        end: usize,
        change: impl FnOnce(&mut S, &mut Bookmark<'t, K, V>, &Bookmark<'t, K, V>) -> R,
    ) -> R {
        self.slots[end] = Slots::NONE;
        let (marks, state) = &mut *self.boxed;
        let [own, other] = marks
            .get_disjoint_mut([end, 1 - end])
            .expect("there are two ends");
        let result = change(state, own, other);
        self.slots[end] = Slots { ..own.slots };
        result
    }
}

/// The slots of a leaf that were written when it was marked.
struct Slots<K, V> {
    keys: NonNull<[K]>,
    values: NonNull<V>,
}

impl<K, V> Slots<K, V> {
    const NONE: Self = Self {
        keys: NonNull::slice_from_raw_parts(NonNull::dangling(), 0),
        values: NonNull::dangling(),
    };

    #[inline]
    fn of(leaf: Leaf<'_, K, V>) -> Self {
        Self {
            keys: NonNull::from(leaf.keys()),
            values: NonNull::from(leaf.values()).cast(),
        }
    }

    /// # Safety
    /// The leaf, if any, stays allocated while `self` is borrowed.
    #[inline]
    unsafe fn entry(&self, slot: usize) -> (&K, &V) {
        assert!(slot < self.keys.len());
        // SAFETY: the caller's promise. The slot is written, so it never changes.
        unsafe {
            (
                self.keys.cast().add(slot).as_ref(),
                self.values.add(slot).as_ref(),
            )
        }
    }
}
