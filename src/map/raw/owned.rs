//! Building a node, and dropping it.

use super::bytes::{bytes_of, head};
use super::node::{Child, Header, Node, Offsets};
use crate::map::limits::{MAX_CHILDREN, max_sorted};
use crate::map::permutation::Permutation;
use crate::map::state::State;
use crate::map::tail::Tail;
use numaserve_servers::sync::atomic::{AtomicU64, Ordering};
use numaserve_servers::{Latch, contain_panic};
use std::alloc;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ptr::{self, NonNull};

/// Owns a node's memory, keys and values, but not its children.
pub(in crate::map) struct OwnedNode<K, V> {
    header: NonNull<Header>,
    _entries: PhantomData<Latch<(K, V)>>,
}

// SAFETY: any thread may read the entries while another one owns them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for OwnedNode<K, V> {}
// SAFETY: through a shared node, entries are read, added and in the end dropped by any thread.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for OwnedNode<K, V> {}

impl<K, V> OwnedNode<K, V> {
    /// A leaf of `entries`, whose keys ascend and share their first `skip` bytes.
    pub(in crate::map) fn leaf(entries: impl ExactSizeIterator<Item = (K, V)>, skip: u16) -> Self {
        assert!(entries.len() <= max_sorted::<K, V>());
        let owned = Self::allocate(0, entries.len(), skip);
        let values = owned.node().rest::<V>(true);
        // SAFETY: `fill` passes each slot below `sorted` once.
        owned.fill(entries, |slot, value| unsafe {
            values.add(slot).write(value)
        });
        let leaf = owned.node().leaf();
        leaf.publish(State::all_live(leaf.state().written()));
        owned
    }

    /// An inner node with these separators. Its children are null until it is put in a tree.
    pub(in crate::map) fn inner(
        level: u8,
        keys: impl ExactSizeIterator<Item = K>,
        skip: u16,
    ) -> Self {
        assert!(level > 0 && keys.len() <= MAX_CHILDREN);
        let owned = Self::allocate(level, keys.len(), skip);
        let children = owned.node().rest::<Child>(false);
        for index in 0..=owned.node().sorted() {
            // SAFETY: there is room for that many, and the node is not shared.
            unsafe { children.add(index).write(Child::new(ptr::null_mut())) };
        }
        owned.fill(keys.map(|key| (key, ())), |_, ()| ());
        owned
    }

    fn allocate(level: u8, sorted: usize, skip: u16) -> Self {
        let layout = Offsets::of::<K, V>(level == 0, sorted).layout::<K, V>();
        // SAFETY: the layout has a header, so it is not empty.
        let Some(header) = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<Header>()) else {
            alloc::handle_alloc_error(layout)
        };
        let empty = Header {
            state: AtomicU64::new(State::written_only(0).0),
            permutation: Permutation::identity(),
            tail: Tail::default(),
            latch: Latch::new(()),
            level,
            sorted: sorted.try_into().expect("a node is small"),
            skip,
        };
        // SAFETY: the memory is ours, and starts with room for a header.
        unsafe { header.write(empty) };
        Self {
            header,
            _entries: PhantomData,
        }
    }

    /// Writes the sorted keys of a new node, and passes on what comes with each.
    fn fill<T>(&self, items: impl Iterator<Item = (K, T)>, put: impl Fn(usize, T)) {
        let node = self.node();
        let (keys, sorted, skip) = (node.key_slots(), node.sorted(), node.header().skip);
        // If a `Clone` panics in `items`, this tells `drop` how far it got. Relaxed: nothing is shared.
        let mut written = scopeguard::guard(0, |written| {
            let state = State::written_only(written);
            node.header().state.store(state.0, Ordering::Relaxed);
        });
        for (slot, (key, rest)) in (0..sorted).zip(items) {
            // SAFETY: the slot is in bounds and unwritten, and strings have room for their heads.
            unsafe {
                if let Some(bytes) = bytes_of(&key) {
                    let heads = node.part::<u64>(size_of::<Header>());
                    heads.add(slot).write(head(bytes, skip.into()));
                }
                keys.add(slot).write(key);
            }
            put(slot, rest);
            *written += 1;
        }
        assert_eq!(*written, sorted);
    }

    /// Its children, if any, must not be followed before it is in a tree.
    #[inline]
    pub(super) fn node(&self) -> Node<'_, K, V> {
        // SAFETY: we own the node.
        unsafe { Node::at(self.header) }
    }

    /// Leaves the node to whoever holds the pointer.
    pub(super) fn into_raw(self) -> *mut Header {
        ManuallyDrop::new(self).header.as_ptr()
    }

    /// # Safety
    /// `node` came from `into_raw`, and nothing else owns it. The result is not dropped while `node`
    /// is in use.
    pub(super) unsafe fn adopt(node: Node<'_, K, V>) -> Self {
        Self {
            header: node.header,
            _entries: PhantomData,
        }
    }
}

impl<K, V> Drop for OwnedNode<K, V> {
    fn drop(&mut self) {
        /// A node is dropped by whichever call comes by, so a destructor's panic has no caller to go to.
        ///
        /// # Safety
        /// The slots are written, and never used again.
        unsafe fn drop_each<T>(slots: *mut T, count: usize) {
            for slot in (0..count).filter(|_| needs_drop::<T>()) {
                // SAFETY: the caller's promise.
                contain_panic(|| unsafe { slots.add(slot).drop_in_place() });
            }
        }

        let node = self.node();
        // Relaxed: the owner follows every other use.
        let written = State(node.header().state.load(Ordering::Relaxed)).written();
        let layout = Offsets::of::<K, V>(node.is_leaf(), node.sorted()).layout::<K, V>();
        // SAFETY: the state counts the written slots, and the node was allocated with this layout.
        unsafe {
            drop_each(node.key_slots(), written);
            if node.is_leaf() {
                drop_each(node.rest::<V>(true), written);
            }
            alloc::dealloc(self.header.as_ptr().cast(), layout);
        }
    }
}
