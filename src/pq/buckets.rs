//! The parallel part: buckets for ranges of keys, which any thread may add to.
//!
//! A client searches a [`Snapshot`] of the index and appends under the bucket's latch, or in a
//! transaction that reads it. The add takes effect there. Only the owner splits or removes a bucket,
//! and it then seals the latch. A bucket's range never shrinks while it is unsealed. So an add that
//! gets in is in the right bucket, however old its snapshot, and one that is refused goes to the
//! owner, who answers with a new snapshot. No counter or clock is needed for arrival order, because
//! equal keys meet in one bucket.

use super::incoming::Incoming;
use super::index::Index;
use super::limits::{Limits, MOST_STAGED};
use super::moves;
use super::pile::Pile;
use super::search;
use super::split::Splitter;
use numaserve_servers::sync::atomic::{AtomicUsize, Ordering};
use numaserve_servers::{Client, Latch, LatchGuard};
use std::mem;
use std::sync::Arc;

/// Aligned so that adds to different buckets share no cache line, nor one with a reference count.
#[repr(align(64))]
pub(super) struct Bucket<P, T>(Latch<Pile<(P, T)>>);

impl<P, T> Bucket<P, T> {
    fn holding(pile: Pile<(P, T)>) -> Arc<Self> {
        Arc::new(Self(Latch::new(pile)))
    }
}

/// A few buckets are kept short, so that clients' adds spread out. Many spread them already, and
/// splitting all those of a long queue would stall its owner for milliseconds.
#[inline]
fn full_when_shared<P: Ord + Clone, B>(index: &Index<P, B>, limits: &Limits) -> usize {
    match index.has_buckets(limits.fanout / 4) {
        true => limits.bucket,
        false => limits.shared_bucket,
    }
}

/// The owner's view.
#[repr(C)]
pub(super) struct Buckets<P, T> {
    /// `None` while the sequential part covers all keys.
    index: Option<Index<P, Bucket<P, T>>>,
    /// The owner's latest adds, which are not in their buckets yet. They are placed together, so
    /// that their searches overlap. It is empty while snapshots exist.
    staged: Vec<(P, T)>,
    /// What the owner has put in buckets, less all removals. Clients count their own adds, so this
    /// may be negative.
    balance: i64,
    limits: &'static Limits,
    /// How many snapshots exist. `None` if that is known to be none, so that latches can be skipped.
    snapshots: Option<Arc<AtomicUsize>>,
}

/// A client's view.
pub(super) struct Snapshot<P, T> {
    index: Index<P, Bucket<P, T>>,
    limits: &'static Limits,
    _lease: Lease,
}

/// Counts a snapshot for as long as it exists.
struct Lease(Arc<AtomicUsize>);

impl Drop for Lease {
    fn drop(&mut self) {
        // Release: every add through the snapshot precedes the owner's next unlatched access.
        self.0.fetch_sub(1, Ordering::Release);
    }
}

impl<P: Ord + Clone, T> Buckets<P, T> {
    pub(super) fn new(limits: &'static Limits) -> Self {
        Self {
            index: None,
            staged: Vec::new(),
            balance: 0,
            limits,
            snapshots: None,
        }
    }

    pub(super) fn balance(&self) -> i64 {
        self.balance + self.staged.len() as i64
    }

    /// The lowest key that belongs here, if any does.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn boundary(&self) -> Option<&P> {
        self.index.as_ref().map(Index::boundary)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn covers(&self, key: &P) -> bool {
        self.boundary().is_some_and(|boundary| key >= boundary)
    }

    /// The length of each of the first few buckets.
    pub(super) fn first_lens(&self) -> impl Iterator<Item = usize> {
        self.index
            .iter()
            .flat_map(Index::first_buckets)
            .map(|bucket| bucket.0.lock().len())
    }

    /// Takes an entry whose key is covered, if there is room to stage it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_stage(&mut self, entry: &mut Incoming<P, T>) {
        if self.staged.len() < self.limits.stage && self.snapshots.is_none() {
            self.staged.push(entry.take());
        }
    }

    /// Takes an entry whose key is covered, and places those that are staged.
    pub(super) fn push(&mut self, entry: &mut Incoming<P, T>, splitter: &mut Splitter<P, T>) {
        self.place_staged(splitter);
        self.try_stage(entry);
        if entry.0.is_none() {
            return;
        }
        let limits = self.limits;
        let full = self.full();
        let mut pile = self.lock(entry.key());
        if !pile.make_room_below(full, limits.block) {
            drop(pile);
            self.split(Some(entry.key()), splitter);
            pile = self.lock(entry.key());
            pile.make_room(limits.block);
        }
        pile.push(entry.take());
        drop(pile);
        self.balance += 1;
    }

    /// The length at which a bucket is split.
    pub(super) fn full(&self) -> usize {
        match (&self.index, &self.snapshots) {
            (Some(index), Some(_)) => full_when_shared(index, self.limits),
            _ => self.limits.bucket,
        }
    }

    fn lock(&mut self, key: &P) -> LatchGuard<'_, Pile<(P, T)>> {
        let latch = &self.index.as_ref().expect("the key is covered").find(key).0;
        if self.snapshots.is_some() {
            return latch.lock();
        }
        // SAFETY: as in `place_staged`. The guard borrows the index through `&mut self`.
        unsafe { latch.lock_unshared() }
    }

    /// Puts the staged entries in their buckets, and splits those that are full. If `Ord` or `Clone`
    /// panics, the entries that have not been placed stay staged.
    pub(super) fn place_staged(&mut self, splitter: &mut Splitter<P, T>) {
        self.place_neighbours();
        let (Some(index), false) = (&self.index, self.staged.is_empty()) else {
            return;
        };
        assert!(self.snapshots.is_none());
        let mut buckets = [index.first_bucket(); MOST_STAGED];
        search::in_lanes(
            &self.staged,
            &mut buckets,
            #[inline(always)]
            |keys| index.find_each(keys),
        );

        let (full, block) = (self.limits.bucket, self.limits.block);
        let mut overfull = Vec::new();
        self.balance += self.staged.len() as i64;
        moves::drain_with(&mut self.staged, &buckets, |entry, bucket| {
            // SAFETY: no snapshot exists, and the last was dropped before `forget_snapshots` saw that.
            // So only the index reaches this bucket, and we have that by `&mut self`.
            let mut pile = unsafe { bucket.0.lock_unshared() };
            if !pile.make_room_below(full, block) {
                pile.make_room(block);
                overfull.push(bucket);
            }
            pile.push(entry);
        });
        let newest = |bucket: &Bucket<P, T>| Some(bucket.0.lock().newest()?.0.clone());
        for key in Vec::from_iter(overfull.into_iter().filter_map(newest)) {
            self.split(Some(&key), splitter);
        }
    }

    /// Places the first staged entries with one search, for as long as they share a bucket that has
    /// room. Keys that rise or fall steadily nearly always do.
    fn place_neighbours(&mut self) {
        let (Some(index), Some((first, _))) = (&self.index, self.staged.first()) else {
            return;
        };
        let (bucket, lower, upper) = index.find_with_range(first);
        let belongs = |(key, _): &&(P, T)| key >= lower && upper.is_none_or(|upper| key < upper);
        let mut count = self.staged.iter().take_while(belongs).count();
        if count < self.staged.len() / 4 {
            // Moving the others up would cost more than the searches that it saves.
            return;
        }
        let mut pile = bucket.0.lock();
        while count > 0 && pile.make_room_below(self.limits.bucket, self.limits.block) {
            let placed = pile.fill(&mut self.staged, count);
            (count, self.balance) = (count - placed, self.balance + placed as i64);
        }
    }

    /// Splits the bucket for `key`, which is full, or else the first bucket.
    pub(super) fn split(&mut self, key: Option<&P>, splitter: &mut Splitter<P, T>) {
        /// Puts the entries back if `Ord` or `Clone` panics.
        struct Unpacked<'a, E>(&'a mut Pile<E>, Vec<E>, usize);
        impl<E> Drop for Unpacked<'_, E> {
            fn drop(&mut self) {
                *self.0 = Pile::of(&mut self.1, self.2);
            }
        }

        let (Some(index), limits) = (&mut self.index, self.limits) else {
            return;
        };
        let (path, bucket) = index.path_to(key);
        let mut pile = bucket.0.lock();
        if pile.len() < 2 {
            return;
        }
        let mut unpacked = Unpacked(&mut pile, splitter.spare(), limits.block);
        unpacked.0.drain_into(&mut unpacked.1);
        let (low, pivot) = if key.is_some() {
            splitter.split_full(&mut unpacked.1)
        } else {
            splitter.split(&mut unpacked.1)
        };
        let high = mem::take(&mut unpacked.1);
        drop(unpacked);
        pile.seal();
        let [low, high] = [low, high].map(|mut entries| {
            let pile = Pile::of(&mut entries, limits.block);
            splitter.recycle(entries);
            Bucket::holding(pile)
        });
        index.replace(path, low, pivot, high, limits.fanout);
    }

    /// Removes the first bucket, moves its entries to `out`, and returns its lower bound. Nothing may
    /// be staged.
    pub(super) fn take_first(&mut self, out: &mut Vec<(P, T)>) -> Option<P> {
        debug_assert!(self.staged.is_empty());
        let (path, bucket) = self.index.as_mut()?.path_to(None);
        let mut pile = bucket.0.lock();
        self.balance -= pile.len() as i64;
        pile.drain_into(out);
        pile.seal();
        let lower;
        (lower, self.index) = self.index.take()?.without_first(path);
        Some(lower)
    }

    /// Does the cloning that `prepend` needs, so that a panic there finds no entries in transit.
    pub(super) fn prepare_prepend(&mut self) {
        if let Some(index) = &mut self.index {
            index.path_to(None);
        }
    }

    /// Takes over the keys from `lower` upwards, with `entries`, which leave before all that are
    /// here.
    pub(super) fn prepend(&mut self, lower: P, entries: &mut Vec<(P, T)>) {
        let (limits, count) = (self.limits, entries.len());
        let own_bucket = |entries: &mut Vec<(P, T)>| {
            let mut pile = Pile::new();
            pile.prepend(entries, limits.block);
            Bucket::holding(pile)
        };
        let Some(index) = &mut self.index else {
            self.index = Some(Index::new(lower, own_bucket(entries)));
            self.balance += count as i64;
            return;
        };
        let (path, first) = index.path_to(None);
        self.balance += count as i64;
        let old_boundary = index.lower_boundary(lower);
        let mut pile = first.0.lock();
        if count == 0 || pile.len() + count <= limits.bucket / 2 {
            pile.prepend(entries, limits.block);
        } else {
            index.replace(
                path,
                own_bucket(entries),
                old_boundary,
                first.clone(),
                limits.fanout,
            );
        }
    }

    /// A view for a client, if there are any buckets.
    pub(super) fn snapshot(&mut self, splitter: &mut Splitter<P, T>) -> Option<Snapshot<P, T>> {
        self.place_staged(splitter);
        let index = self.index.clone()?;
        let count = self
            .snapshots
            .get_or_insert_with(|| Arc::new(AtomicUsize::new(0)));
        // Relaxed: only owners raise it or act on it, and the word orders them.
        count.fetch_add(1, Ordering::Relaxed);
        Some(Snapshot {
            index,
            limits: self.limits,
            _lease: Lease(count.clone()),
        })
    }

    /// Goes back to skipping latches if no snapshot is left, and returns whether none is.
    pub(super) fn forget_snapshots(&mut self) -> bool {
        // Acquire pairs with each lease's release.
        self.snapshots
            .take_if(|count| count.load(Ordering::Acquire) == 0);
        self.snapshots.is_none()
    }
}

impl<P: Ord + Clone, T> Snapshot<P, T> {
    #[inline]
    pub(super) fn covers(&self, key: &P) -> bool {
        key >= self.index.boundary()
    }

    /// A parallel add of a key that is covered. It leaves the entry if its bucket is sealed, full or
    /// held for long.
    #[inline]
    pub(super) fn try_push<S: Send>(&self, entry: &mut Incoming<P, T>, client: &Client<'_, S>) {
        let latch = &self.index.find(entry.key()).0;
        // An abort puts the entry back.
        let add = |pile: &mut Pile<_>| pile.has_room().then(|| pile.push(entry.take())).is_some();
        if !client.transact(latch, add)
            && let Ok(mut pile) = latch.try_lock()
            && pile.make_room_below(
                full_when_shared(&self.index, self.limits),
                self.limits.block,
            )
        {
            pile.push(entry.take());
        }
    }
}
