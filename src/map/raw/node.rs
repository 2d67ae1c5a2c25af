//! A node's memory.
//!
//! A node is one allocation, as large as it needs to be:
//!
//! | | Leaf | Inner node |
//! |---|---|---|
//! | [`Header`] | | |
//! | Heads, if the keys are strings | `sorted` | `sorted` |
//! | Keys | `sorted`, then room for the tail | `sorted` |
//! | Then | As many values | `sorted + 1` atomic pointers to children |
//!
//! A slot is written once, before a state that counts it is stored, and stays as it is until the node
//! is dropped. So whoever has loaded a state may read those slots without any check.

use super::bytes::is_bytes;
use crate::map::limits::{max_sorted, tail_slots};
use crate::map::permutation::Permutation;
use crate::map::tail::Tail;
use numaserve_servers::Latch;
use numaserve_servers::sync::atomic::{AtomicPtr, AtomicU64, Ordering};
use numaserve_servers::sync::{prefetch, prefetch_for_write};
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::offset_of;
use std::ops::Range;
use std::ptr::NonNull;
use std::slice;

/// What a search reads comes last, beside the keys.
#[repr(C)]
pub(super) struct Header {
    /// In an inner node it is unused, as is `tail`.
    pub(super) permutation: Permutation,
    /// A `State`. In an inner node it only counts the keys.
    pub(super) state: AtomicU64,
    pub(super) tail: Tail,
    /// Held to change a leaf's state or an inner node's children. An inner node's is sealed when the
    /// node is replaced.
    pub(super) latch: Latch<()>,
    /// How far the node is above the leaves. The anchor's is `u8::MAX`, since the tree's height changes.
    pub(super) level: u8,
    /// How many keys the node was built with.
    pub(super) sorted: u8,
    /// The bytes of each key that its head leaves out.
    pub(super) skip: u16,
}

/// Where the parts of a node are, in bytes from its start.
pub(super) struct Offsets {
    keys: usize,
    /// The values, or the children.
    rest: usize,
    end: usize,
}

impl Offsets {
    #[inline]
    pub(super) fn of<K, V>(is_leaf: bool, sorted: usize) -> Self {
        const { assert!(size_of::<(K, V)>() < isize::MAX as usize / 256) };
        let capacity = sorted + tail_slots::<K, V>();
        let (slots, align, bytes) = match is_leaf {
            true => (capacity, align_of::<V>(), capacity * size_of::<V>()),
            false => (
                sorted,
                align_of::<Child>(),
                (sorted + 1) * size_of::<Child>(),
            ),
        };
        let heads = if is_bytes::<K>() { sorted * 8 } else { 0 };
        let keys = (size_of::<Header>() + heads).next_multiple_of(align_of::<K>());
        let rest = (keys + slots * size_of::<K>()).next_multiple_of(align);
        let end = rest + bytes;
        Self { keys, rest, end }
    }

    pub(super) fn layout<K, V>(&self) -> Layout {
        let align = align_of::<(Header, Child, K, V)>();
        Layout::from_size_align(self.end, align).expect("`of` bounds the size")
    }
}

pub(super) type Child = AtomicPtr<Header>;

/// A node that stays allocated for `'a`, as do all that can be reached from it.
pub(in crate::map) struct Node<'a, K, V> {
    pub(super) header: NonNull<Header>,
    /// Invariant, because entries are written through it.
    _entries: PhantomData<&'a Latch<(K, V)>>,
}

impl<K, V> Clone for Node<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Node<'_, K, V> {}

impl<K, V> PartialEq for Node<'_, K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.header == other.header
    }
}

impl<'a, K, V> Node<'a, K, V> {
    /// # Safety
    /// `header` starts a node of these types that stays allocated for `'a`. Before one of its
    /// children is followed, the same goes for that.
    #[inline]
    pub(super) unsafe fn at(header: NonNull<Header>) -> Self {
        Self {
            header,
            _entries: PhantomData,
        }
    }

    pub(super) fn as_ptr(self) -> *mut Header {
        self.header.as_ptr()
    }

    #[inline]
    pub(super) fn header(self) -> &'a Header {
        // SAFETY: the node is allocated, and its header changes only through atomics.
        unsafe { self.header.as_ref() }
    }

    /// # Safety
    /// `offset` is one of this node's [`Offsets`], or the size of its header.
    #[inline]
    pub(super) unsafe fn part<T>(self, offset: usize) -> *mut T {
        // SAFETY: the caller's promise.
        unsafe { self.as_ptr().byte_add(offset).cast() }
    }

    #[inline]
    pub(super) fn key_slots(self) -> *mut K {
        // SAFETY: the keys are at the same place in both kinds of node.
        unsafe { self.part(Offsets::of::<K, V>(true, self.sorted()).keys) }
    }

    /// The values of a leaf, or the children of an inner node.
    #[inline]
    pub(super) fn rest<T>(self, is_leaf: bool) -> *mut T {
        assert!(self.is_leaf() == is_leaf);
        // SAFETY: these are the node's own offsets.
        unsafe { self.part(Offsets::of::<K, V>(is_leaf, self.sorted()).rest) }
    }

    #[inline]
    pub(in crate::map) fn is_leaf(self) -> bool {
        self.level() == 0
    }

    #[inline]
    pub(in crate::map) fn level(self) -> u8 {
        self.header().level
    }

    #[inline]
    pub(in crate::map) fn sorted(self) -> usize {
        self.header().sorted.into()
    }

    /// The keys that the node was built with. In a leaf, some may be dead.
    #[inline]
    pub(in crate::map) fn keys(self) -> &'a [K] {
        // SAFETY: they were written before the node was lent.
        unsafe { slice::from_raw_parts(self.key_slots(), self.sorted()) }
    }

    /// The heads of [`Self::keys`], and how many bytes they skip, if the keys are strings.
    #[inline]
    pub(in crate::map) fn heads(self) -> Option<(&'a [u64], usize)> {
        is_bytes::<K>().then(|| {
            // SAFETY: for such keys they follow the header, and were written with the keys.
            let heads =
                unsafe { slice::from_raw_parts(self.part(size_of::<Header>()), self.sorted()) };
            (heads, self.header().skip.into())
        })
    }

    pub(super) fn latch(self) -> &'a Latch<()> {
        &self.header().latch
    }

    #[inline]
    pub(super) fn children(self) -> &'a [Child] {
        // SAFETY: an inner node has that many, and they are written when it is allocated.
        unsafe { slice::from_raw_parts(self.rest(false), self.sorted() + 1) }
    }

    #[inline]
    pub(in crate::map) fn peek(self, index: usize) -> Self {
        Self::follow(&self.children()[index])
    }

    /// As `peek`, for each of `indices`.
    #[inline]
    pub(in crate::map) fn peek_all(
        self,
        indices: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator {
        self.children()[indices].iter().map(Self::follow)
    }

    #[inline]
    fn follow(child: &'a Child) -> Self {
        // Acquire follows the building of the child.
        let child = child.load(Ordering::Acquire);
        // SAFETY: only nodes in a tree are lent outside this core, and their children are not null.
        // This one was in the tree at some time during `'a`, and so is not dropped before its end.
        unsafe { Self::at(NonNull::new_unchecked(child)) }
    }

    /// As `peek`, with a `prefetch` of the child.
    #[inline]
    pub(in crate::map) fn child(self, index: usize) -> Self {
        let child = self.peek(index);
        child.prefetch();
        child
    }

    /// Starts to fetch the line with the node's state, and no other.
    #[inline]
    pub(in crate::map) fn prefetch_state(self) {
        prefetch(self.as_ptr().wrapping_byte_add(offset_of!(Header, state)));
    }

    /// Asks for the header as a writer. A line that comes for reading would have to be asked for again.
    #[inline]
    pub(in crate::map) fn prefetch_header_for_write(self) {
        for offset in [offset_of!(Header, latch), 0] {
            prefetch_for_write(self.as_ptr().wrapping_byte_add(offset));
        }
    }

    /// Starts to fetch what a search of this node reads, so that those misses overlap.
    #[inline]
    pub(in crate::map) fn prefetch(self) {
        let largest = Offsets::of::<K, V>(true, max_sorted::<K, V>());
        let searched = if is_bytes::<K>() {
            largest.keys
        } else {
            largest.end.min(1024)
        };
        for line in 0..searched.div_ceil(64) {
            prefetch(self.as_ptr().wrapping_byte_add(line * 64));
        }
    }
}
