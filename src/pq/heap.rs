//! All of a queue that its owner works on: the two parts, and the moves between them.

use super::buckets::{Buckets, Snapshot};
use super::head::Head;
use super::incoming::Incoming;
use super::limits::Limits;
use super::seats::Seats;
use super::split::Splitter;
use numaserve_servers::{Config, Settings};
use std::sync::Arc;

/// The dissertation's rule for the size of a head: halve it after more sequential adds than the
/// first number, and double it after fewer than the second.
const MANY_ADDS: usize = 1000;
const FEW_ADDS: usize = 100;
/// Head moves after which clients' snapshots are dropped, so that old ones hold little memory.
const RECALL_EVERY: u64 = 1024;

/// A sequential priority queue that is stable, and can open its far end to other threads.
///
/// Every entry of `head` leaves before every entry of `buckets`.
#[repr(C)]
pub(crate) struct Heap<P, T> {
    pub(super) head: Head<P, T>,
    /// Present while clients use the side paths.
    sharing: Option<Box<Sharing<P, T>>>,
    pub(super) buckets: Buckets<P, T>,
    pub(super) splitter: Splitter<P, T>,
    pub(super) limits: &'static Limits,
    moves: u64,
    chops: u64,
    /// Entries whose push has panicked. Their callers drop them once they have let go of the word.
    rejected: Vec<(P, T)>,
}

/// Without this, the sequential part is as large as suits the owner, and holds all of a small queue.
/// With it, that part is kept small, so that most adds can be parallel.
struct Sharing<P, T> {
    seats: Arc<Seats<P, T>>,
    /// How many entries a head move should bring, if the queue is long enough.
    target: usize,
    /// What the last move aimed for. The head is chopped at twice that.
    size: usize,
    /// Sequential adds since the last move.
    adds: usize,
    /// Entries that the owner has handled since a client last came from a side path.
    quiet: usize,
}

/// A push in progress. If it unwinds, its entry joins the rejected ones.
struct Push<'a, P, T> {
    heap: &'a mut Heap<P, T>,
    entry: Incoming<P, T>,
}

impl<'a, P, T> Push<'a, P, T> {
    #[inline]
    fn new(heap: &'a mut Heap<P, T>, entry: (P, T)) -> Self {
        let entry = Incoming(Some(entry));
        Self { heap, entry }
    }
}

impl<P, T> Drop for Push<'_, P, T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        // Unless this is small enough to be inlined on the way out of a panic, every push goes through memory.
        if let Some(entry) = self.entry.0.take() {
            self.heap.reject(entry);
        }
    }
}

impl<P, T> Heap<P, T> {
    /// Keeps an entry for `take_rejected`, since a panic has come before it was placed.
    #[cold]
    #[inline(never)]
    pub(crate) fn reject(&mut self, entry: (P, T)) {
        self.rejected.push(entry);
    }
}

impl<P: Ord + Clone, T> Heap<P, T> {
    pub(crate) fn new(config: &Config) -> Self {
        let limits = Limits::of::<(P, T)>(Settings::of(config).thresholds.short_runs);
        let (head, buckets) = (Head::new(limits), Buckets::new(limits));
        Self {
            head,
            sharing: None,
            buckets,
            splitter: Splitter::new(),
            limits,
            moves: 0,
            chops: 0,
            rejected: Vec::new(),
        }
    }

    /// The number of entries less the parallel adds ever made.
    pub(super) fn balance(&self) -> i64 {
        self.head.len() as i64 + self.buckets.balance()
    }

    /// The number of entries in a heap that was never shared.
    pub(crate) fn len(&self) -> usize {
        self.balance() as usize
    }

    /// How often the head was moved, and chopped.
    pub(super) fn head_moves(&self) -> (u64, u64) {
        (self.moves, self.chops)
    }

    /// Adds an entry. If `Ord` or `Clone` panics, it is kept for `take_rejected` instead.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push(&mut self, priority: P, item: T) {
        let mut push = Push::new(self, (priority, item));
        let Push { heap, entry } = &mut push;
        if heap.sharing.is_none() {
            heap.try_push(entry);
        }
        if let Some(entry) = entry.0.take() {
            heap.push_slowly(entry);
        }
    }

    /// Takes `entry` if that needs no more than a few comparisons.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_push(&mut self, entry: &mut Incoming<P, T>) {
        if self.buckets.covers(entry.key()) {
            self.buckets.try_stage(entry);
        } else {
            self.head.try_push(entry);
        }
    }

    /// Pushes and then pops. Also returns whether the entry left at once, without being queued.
    #[inline]
    pub(crate) fn push_pop(&mut self, entry: (P, T)) -> ((P, T), bool) {
        let mut push = Push::new(self, entry);
        let Push { heap, entry } = &mut push;
        if heap.peek().is_none_or(|(first, _)| entry.key() < first) {
            return (entry.take(), true);
        }
        let (priority, item) = entry.take();
        heap.push(priority, item);
        (heap.pop().expect("an entry was just pushed"), false)
    }

    pub(crate) fn take_rejected(&mut self) -> Vec<(P, T)> {
        std::mem::take(&mut self.rejected)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop(&mut self) -> Option<(P, T)> {
        self.fill_head();
        self.head.pop()
    }

    /// Pops up to `count` entries to the end of `out`.
    pub(super) fn pop_many(&mut self, mut count: usize, out: &mut Vec<(P, T)>) {
        while count > 0 && self.peek().is_some() {
            count -= self.head.pop_sorted(count, out);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn peek(&mut self) -> Option<(&P, &T)> {
        self.fill_head();
        self.head.peek().map(|(priority, item)| (priority, item))
    }

    /// Brings the first entry into the head, if there is one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fill_head(&mut self) {
        if self.head.peek().is_none()
            && (self.head.rungs() > 0 || self.buckets.boundary().is_some())
        {
            self.refill();
        }
    }

    /// The item that has so many `ahead` of it, if finding it takes no comparison.
    #[inline]
    pub(crate) fn peek_sorted(&self, ahead: usize) -> Option<&T> {
        self.head.sorted().nth(ahead).map(|(_, item)| item)
    }

    #[inline(never)]
    fn refill(&mut self) {
        self.head.refill(&mut self.splitter);
        while self.head.peek().is_none() && self.buckets.boundary().is_some() {
            self.move_head();
            self.head.refill(&mut self.splitter);
        }
        if self.buckets.boundary().is_none() {
            self.head.prolong_calendar(&mut self.splitter);
        }
    }

    #[inline(never)]
    fn push_slowly(&mut self, entry: (P, T)) {
        let mut push = Push::new(self, entry);
        let Push { heap, entry } = &mut push;
        if heap.sharing.is_some() {
            heap.prepare_shared_push(entry.key());
            heap.try_push(entry);
            if entry.0.is_none() {
                return;
            }
        }
        if !heap.buckets.covers(entry.key()) {
            heap.head.make_room(entry.key(), &mut heap.splitter);
            if heap.head.uneven_rungs() > heap.limits.rungs || heap.head.len() > heap.limits.head()
            {
                heap.chop_head(heap.limits.bucket / 2);
            }
            // The head gets the entry only after `make_room`, even if `Ord` changes its mind.
            if !heap.buckets.covers(entry.key()) {
                return heap.head.push(entry);
            }
        }
        heap.buckets.push(entry, &mut heap.splitter);
    }

    /// Makes the first bucket the sequential part, which is empty.
    fn move_head(&mut self) {
        self.buckets.place_staged(&mut self.splitter);
        if let Some(size) = self.next_head_size() {
            // Parallel adds could keep the bucket growing for as long as we split it.
            for _ in 0..=self.limits.bucket.ilog2() {
                if self
                    .buckets
                    .first_lens()
                    .next()
                    .is_some_and(|len| len > size + size / 2)
                {
                    self.buckets.split(None, &mut self.splitter);
                }
            }
        }
        let mut entries = self.splitter.spare();
        let Some(lower) = self.buckets.take_first(&mut entries) else {
            return;
        };
        if self.buckets.boundary().is_none() {
            self.splitter.release();
        }
        let count = entries.len();
        self.head.push_rung(lower, entries);
        self.moves += u64::from(count > 0);
        if let Some(sharing) = &self.sharing
            && self.moves.is_multiple_of(RECALL_EVERY)
        {
            sharing.seats.recall();
        }
        // One move must not end the sharing, however large it is.
        self.note_unshared_work(count.min(self.limits.quiet / 4));
    }

    /// Gives the far end of the sequential part back, until about `keep` entries are left.
    fn chop_head(&mut self, keep: usize) {
        self.buckets.prepare_prepend();
        self.chops += 1;
        while (self.head.len() > keep || self.head.rungs() > self.limits.rungs / 2)
            && let Some((lower, mut entries)) = self
                .head
                .take_farthest(keep.min(self.head.len() / 2).max(1), &mut self.splitter)
        {
            self.buckets.prepend(lower, &mut entries);
            self.splitter.recycle(entries);
        }
    }
}

/// Sharing with clients.
impl<P: Ord + Clone, T> Heap<P, T> {
    /// Takes note that a client has come that would add in parallel.
    #[inline]
    pub(super) fn share(&mut self, seats: &Arc<Seats<P, T>>) {
        let least = self.limits.least_head;
        let begin = || Sharing {
            seats: seats.clone(),
            target: least,
            size: least,
            adds: 0,
            quiet: 0,
        };
        self.sharing.get_or_insert_with(|| Box::new(begin())).quiet = 0;
    }

    /// Like `push`. If the entry could have been a parallel add, it returns a view for the next one.
    pub(super) fn push_for_client(&mut self, priority: P, item: T) -> Option<Snapshot<P, T>> {
        let before = self.buckets.balance();
        self.push(priority, item);
        (self.buckets.balance() != before && self.sharing.is_some())
            .then(|| self.buckets.snapshot(&mut self.splitter))
            .flatten()
    }

    fn prepare_shared_push(&mut self, key: &P) {
        self.note_unshared_work(1);
        let Some(sharing) = &mut self.sharing else {
            return;
        };
        if self.buckets.boundary().is_none() {
            // From now on, every add above the sequential part is parallel.
            self.buckets.prepend(
                self.head.upper_bound().unwrap_or(key).clone(),
                &mut Vec::new(),
            );
        }
        if !self.buckets.covers(key) {
            sharing.adds += 1;
            let size = sharing.size;
            if sharing.adds.is_multiple_of(self.limits.least_head) && self.head.len() >= 2 * size {
                self.chop_head(size);
            }
        }
    }

    /// Adapts the size of a shared head. It is at most a quarter of a short queue.
    fn next_head_size(&mut self) -> Option<usize> {
        let (sharing, least) = (self.sharing.as_mut()?, self.limits.least_head);
        sharing.target = match std::mem::take(&mut sharing.adds) {
            ..FEW_ADDS => sharing.target * 2,
            FEW_ADDS..=MANY_ADDS => sharing.target,
            _ => sharing.target / 2,
        }
        .clamp(least, self.buckets.full());
        let mut known = 0;
        let long = self.buckets.first_lens().any(|len| {
            known += len;
            known >= 4 * sharing.target
        });
        sharing.size = if long {
            sharing.target
        } else {
            (known / 4).max(least)
        };
        Some(sharing.size)
    }

    /// Stops sharing once clients have stayed away for a while. A small head only slows the owner.
    fn note_unshared_work(&mut self, entries: usize) {
        let Some(sharing) = &mut self.sharing else {
            return;
        };
        sharing.quiet += entries;
        if sharing.quiet > self.limits.quiet {
            sharing.quiet = 0;
            sharing.seats.recall();
            if self.buckets.forget_snapshots() {
                self.sharing = None;
            }
        }
    }
}
