//! A B+ tree whose readers take no lock, and whose writers elide their latches as in Makreshanski,
//! Levandoski and Stutsman, *To Lock, Swap, or Elide*.
//!
//! No entry that a reader can see is ever overwritten. A leaf has write-once slots, first sorted ones
//! and then appended ones, and one word that says which are live. An inner node has fixed keys, and
//! atomic pointers to its children. A node that is full or sparse is replaced by a copy.
//!
//! | A leaf is | Readers | Writers |
//! |---|---|---|
//! | Open | Load its state, and search the live slots | Latch it, check the state, and store another |
//! | Frozen | The same | Wait briefly, then rebuild it themselves |
//! | Replaced | The same | Find it frozen, and search again |
//!
//! A write takes effect when it stores the state. A read takes effect when it loads the state, or, if
//! the leaf has been replaced by then, just before that happened. That instant is within the call,
//! because a replaced inner node keeps the children that it had last: so each node that a search
//! reaches was in the tree at some time after the search began.
//!
//! The user's code never runs under a latch, so it may panic, block or use the map.

#![deny(unsafe_code)]

mod cursor;
mod descent;
mod limits;
#[cfg(all(test, loom))]
mod models;
mod order;
mod partition;
mod permutation;
mod range;
#[allow(unsafe_code)]
mod raw;
mod rebuild;
mod search;
mod state;
mod tail;
#[cfg(all(test, not(loom)))]
mod tests;
mod write;

use numaserve_servers::PerCpu;
use range::Range;
use raw::{Pinned, Tree};
use search::Spot;
use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::RangeBounds;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::{AtomicIsize, Ordering};
use write::Written;

/// A sorted map for many threads. Reads take no lock, and write nothing that another CPU uses.
///
/// ```
/// use numaserve::OrderedMap;
///
/// let prices = OrderedMap::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| prices.insert("pear".to_owned(), 3));
///     scope.spawn(|| prices.insert("fig".to_owned(), 5));
/// });
/// assert_eq!(prices.get("fig"), Some(5));
/// assert_eq!(prices.range(..).next_back(), Some(("pear".to_owned(), 3)));
/// ```
///
/// # Consistency
///
/// Operations on one key are linearizable. A [scan](Self::range) is not a snapshot.
///
/// # Clones and drops
///
/// Methods return clones, and the map clones entries when it rebuilds a node: two or three for each
/// write, on average, or twice as many if they are small and own nothing. Put a value that is costly to
/// clone, or that changes through `&self`, in an `Arc`.
///
/// A removed or replaced entry is dropped later, by some thread's write, and at the latest with the map.
///
/// A write clones and drops other entries than its own. So `Clone` and `Drop` must not wait for a lock
/// that a writer may hold. Nor may `Clone` write to the map, since that write may clone the entry again.
///
/// # Panics
///
/// A panic in `Ord` or `Clone` reaches the caller. That call may or may not have taken effect, and
/// the map stays whole. A panic in the `Drop` of a stored entry goes no further than the panic hook.
/// An `Ord` that is not a total order may misplace or hide entries, but is not undefined behaviour.
pub struct OrderedMap<K, V> {
    tree: Tree<K, V>,
    /// How many entries each CPU has added, less those it has removed. Relaxed: it guards no data.
    lengths: PerCpu<AtomicIsize>,
}

impl<K, V> OrderedMap<K, V> {
    /// An empty map.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::<u64, String>::new();
    /// assert!(map.is_empty());
    /// ```
    pub fn new() -> Self {
        Self {
            tree: Tree::new(),
            lengths: PerCpu::default(),
        }
    }

    /// The number of entries. It is exact unless writes overlap the call.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::from_iter([(1, 'a'), (2, 'b')]);
    /// assert_eq!(map.len(), 2);
    /// ```
    pub fn len(&self) -> usize {
        let lengths = self.lengths.iter().map(|it| it.load(Ordering::Relaxed));
        lengths.fold(0, isize::wrapping_add).max(0) as usize
    }

    /// Whether there is no entry. It is `false` if some key is present throughout the call.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::new();
    /// map.insert(1, 'a');
    /// assert!(!map.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        !search::has_entries(self.tree.pin().anchor())
    }
}

impl<K, V> OrderedMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A clone of the value of `key`.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::from_iter([("fig".to_owned(), 5)]);
    /// assert_eq!(map.get("fig"), Some(5));
    /// assert_eq!(map.get("pear"), None);
    /// ```
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Spot::of(&self.tree.pin(), key).value().cloned()
    }

    /// Whether `key` has a value. It clones nothing.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::from_iter([(1, 'a')]);
    /// assert!(map.contains_key(&1) && !map.contains_key(&2));
    /// ```
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Spot::of(&self.tree.pin(), key).slot.is_some()
    }

    /// Sets the value of `key`, and returns the one before. Unlike in a `BTreeMap`, the stored key
    /// is replaced too.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::new();
    /// assert_eq!(map.insert(1, 'a'), None);
    /// assert_eq!(map.insert(1, 'b'), Some('a'));
    /// ```
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let pinned = self.tree.pin();
        self.finish(&pinned, write::insert(&pinned, (key, value)))
    }

    /// Removes `key`, and returns its value.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::from_iter([(1, 'a')]);
    /// assert_eq!(map.remove(&1), Some('a'));
    /// assert_eq!(map.remove(&1), None);
    /// ```
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let pinned = self.tree.pin();
        self.finish(&pinned, write::remove(&pinned, key))
    }

    /// Replaces the value of `key` by what `f` makes of it, in one step, and returns the one before.
    /// `None` stands for no entry, both ways.
    ///
    /// No lock is held while `f` runs. If another write changes or moves the entry meanwhile, `f` is
    /// called again, and only its last answer counts. Eight to sixteen inserts or updates among the
    /// nearest forty keys or so move an entry. So keep `f` short: a slow one loses for as long as those
    /// keys stay busy, and each call keeps the map from freeing memory. If it panics, the map is unchanged.
    ///
    /// ```
    /// let counts = numaserve::OrderedMap::new();
    /// let add_one = |count: Option<&u32>| Some(count.map_or(1, |count| count + 1));
    /// assert_eq!(counts.update("fig", add_one), None);
    /// assert_eq!(counts.update("fig", add_one), Some(1));
    /// assert_eq!(counts.update("fig", |_| None), Some(2));
    /// assert!(counts.is_empty());
    /// ```
    pub fn update(&self, key: K, mut f: impl FnMut(Option<&V>) -> Option<V>) -> Option<V> {
        let mut key = Some(key);
        loop {
            let pinned = self.tree.pin();
            if let Some(written) = write::try_update(&pinned, &mut key, &mut f) {
                return self.finish(&pinned, written);
            }
        }
    }

    /// Clones of the entries in `range`, in the order of their keys. It is empty if its start lies
    /// beyond its end.
    ///
    /// A key that is present from this call to the end of the scan comes exactly once, with a value
    /// that it had in that time. One that is added or removed meanwhile comes at most once. The
    /// iterator holds no lock, so it may be kept for any time, and the map may be changed meanwhile.
    /// It keeps up to a few hundred entries at each end from being dropped.
    ///
    /// ```
    /// let map = numaserve::OrderedMap::from_iter([(1, 'a'), (2, 'b'), (3, 'c')]);
    /// assert!(map.range(2..).eq([(2, 'b'), (3, 'c')]));
    /// assert_eq!(map.range(..3).next_back(), Some((2, 'b')));
    /// ```
    pub fn range(
        &self,
        range: impl RangeBounds<K>,
    ) -> impl DoubleEndedIterator<Item = (K, V)> + FusedIterator {
        let (lower, upper) = (range.start_bound(), range.end_bound());
        Range::new(&self.tree, lower.cloned(), upper.cloned())
    }

    /// Does what is left after a write has taken effect, and returns the value before it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finish(&self, pinned: &Pinned<'_, K, V>, written: Written<'_, K, V>) -> Option<V> {
        let Written { before, .. } = &written;
        let growth = isize::from(written.is_present) - isize::from(before.slot.is_some());
        if growth != 0 {
            self.lengths.local().fetch_add(growth, Ordering::Relaxed);
        }
        if let Some(slot) = before.slot.filter(|_| written.left_sparse) {
            rebuild::repair::<K, V, K>(pinned, &before.leaf.keys()[slot]);
        }
        before.value().cloned()
    }
}

impl<K, V> Default for OrderedMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> FromIterator<(K, V)> for OrderedMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let map = Self::new();
        for (key, value) in entries {
            map.insert(key, value);
        }
        map
    }
}

impl<K, V> fmt::Debug for OrderedMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("OrderedMap");
        fields.field("len", &self.len()).finish_non_exhaustive()
    }
}

// A panic leaves the map itself whole.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for OrderedMap<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for OrderedMap<K, V> {}
