//! The adaptive priority queue of chapter 4 of Calciu, *Concurrent Algorithms for Emerging Hardware
//! Platforms*, with buckets for ranges of keys in place of a node for each key.
//!
//! `heap` joins the sequential part (`head`) to the parallel part (`buckets`). `contended` is what
//! a caller does when the queue is taken.
//!
//! The steps of an uncontended push and pop are `inline(always)`. Left to the compiler, they take 6
//! to 11% more instructions. Debug builds leave them out of line, to keep stack frames small.

mod buckets;
mod calendar;
mod contended;
mod head;
mod heap;
mod incoming;
mod index;
mod limits;
#[cfg(all(test, loom))]
mod models;
mod moves;
mod pile;
mod search;
mod seats;
mod sort;
mod split;
mod sweep;
#[cfg(all(test, not(loom)))]
mod tests;

pub(crate) use heap::Heap;

use crate::batch;
use crate::deferred::Deferred;
use crate::look::Look;
use crate::unwind::contain;
use contended::Shared;
use numaserve_servers::{Config, Stats, out_of_line};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A priority queue for many threads. The **smallest** priority leaves first, and equal priorities
/// leave in arrival order.
///
/// It is linearizable, and each item is returned or dropped exactly once. Under contention, pushes of
/// large priorities run in parallel, and a push and a pop may reach the owner as one request.
///
/// ```
/// let queue = numaserve::AdaptivePq::new();
/// queue.push(2, "later");
/// queue.push(1, "first");
/// queue.push(1, "second");
/// assert_eq!(queue.pop_batch(3), [(1, "first"), (1, "second"), (2, "later")]);
/// ```
///
/// # Priorities
///
/// The queue keeps clones of a few priorities as borders between its buckets, and may keep them
/// after their entries have left. `Ord`, `Clone` and `Drop` may run on any thread that uses the queue
/// or on a server, and see that thread's thread-locals. If one of them panics or lies, entries may
/// leave out of order, but the queue stays usable. A panic drops the entries that its call was
/// pushing or had popped. One in `Drop` may leak them instead.
///
/// A plain integer, or the `Reverse` of one, is the fastest priority.
///
/// Items must be `Send`. Other threads compare priorities in place, so those must also be `Sync`:
///
/// ```compile_fail,E0277
/// numaserve::AdaptivePq::new().push(1, std::rc::Rc::new(1));
/// ```
///
/// ```compile_fail,E0277
/// let queue: numaserve::AdaptivePq<std::cell::Cell<u8>, ()> = Default::default();
/// ```
pub struct AdaptivePq<P, T> {
    shared: Deferred<Shared<P, T>>,
}

impl<P, T> UnwindSafe for AdaptivePq<P, T> {}
impl<P, T> RefUnwindSafe for AdaptivePq<P, T> {}

impl<P: Ord + Clone + Send + Sync, T: Send> AdaptivePq<P, T> {
    /// An empty queue with the default settings. It starts no thread.
    ///
    /// ```
    /// static QUEUE: numaserve::AdaptivePq<u64, String> = numaserve::AdaptivePq::new();
    /// assert!(QUEUE.is_empty());
    /// ```
    pub const fn new() -> Self {
        let shared = Deferred::new();
        Self { shared }
    }

    /// An empty queue with the given settings.
    ///
    /// ```
    /// use numaserve::{AdaptivePq, Config, Mode};
    /// let queue: AdaptivePq<u64, String> = AdaptivePq::with_config(Config::new().mode(Mode::Delegation));
    /// ```
    pub fn with_config(config: Config) -> Self {
        let shared = Shared::new(&config).into();
        Self { shared }
    }

    /// Adds `item`, behind all whose priority is at most `priority`.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::new();
    /// queue.push(7, "job");
    /// assert_eq!(queue.len(), 1);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, priority: P, item: T) {
        let shared = &*self.shared;
        let on_panic = self.drop_rejected_on_panic();
        match shared.heap.try_own() {
            Some(mut heap) => heap.push(priority, item),
            None => shared.push_contended(priority, item),
        }
        std::mem::forget(on_panic);
    }

    /// Takes the first entry. Returns `None` only if the queue was empty at some instant of the call.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, 'b'), (1, 'a')]);
    /// assert_eq!(queue.pop(), Some((1, 'a')));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<(P, T)> {
        match self.shared.heap.try_own() {
            Some(mut heap) => heap.pop(),
            None => out_of_line(|| self.shared.pop_contended()),
        }
    }

    /// Takes the first entry if `accept` agrees, in one step. `accept` may run on another thread.
    ///
    /// # Panics
    /// If `accept` panics, which leaves the entry queued, or if it calls this queue.
    ///
    /// ```
    /// let timers = numaserve::AdaptivePq::from_iter([(10, "soon"), (50, "later")]);
    /// let now = 20;
    /// assert_eq!(timers.pop_if(|&due, _| due <= now), Some((10, "soon")));
    /// assert_eq!(timers.pop_if(|&due, _| due <= now), None);
    /// ```
    ///
    /// ```compile_fail,E0277
    /// let now = std::rc::Rc::new(20);
    /// numaserve::AdaptivePq::<i32, ()>::new().pop_if(move |due, _| *due <= *now);
    /// ```
    pub fn pop_if(&self, accept: impl FnOnce(&P, &T) -> bool + Send) -> Option<(P, T)> {
        let mut accept = Look::new(accept);
        (self.shared.heap).run(|heap| accept.at(heap.peek())?.then(|| heap.pop())?)
    }

    /// The priority of the first entry.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, 'b'), (1, 'a')]);
    /// assert_eq!(queue.peek_priority(), Some(1));
    /// ```
    pub fn peek_priority(&self) -> Option<P> {
        self.peek_with(|priority, _| priority.clone())
    }

    /// Calls `look` on the first entry, which stays queued. `look` may run on another thread.
    ///
    /// # Panics
    /// If `look` panics, or calls this queue.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, "later"), (1, "first")]);
    /// assert_eq!(queue.peek_with(|_, name| name.len()), Some(5));
    /// ```
    pub fn peek_with<R: Send>(&self, look: impl FnOnce(&P, &T) -> R + Send) -> Option<R> {
        let mut look = Look::new(look);
        self.shared.heap.run(|heap| look.at(heap.peek()))
    }

    /// Removes every entry in one step, and then drops them.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, 'b'), (1, 'a')]);
    /// queue.clear();
    /// assert!(queue.is_empty());
    /// ```
    pub fn clear(&self) {
        drop(self.shared.heap.run(Heap::take_all));
    }

    /// Removes every entry in one step, and returns them in the order of [`pop`](Self::pop). Other
    /// threads do not wait for the sorting.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, 'b'), (1, 'a')]);
    /// assert_eq!(queue.drain(), [(1, 'a'), (2, 'b')]);
    /// ```
    pub fn drain(&self) -> Vec<(P, T)> {
        self.shared.heap.run(Heap::take_all).into_sorted_vec()
    }

    /// Keeps the entries that `keep` accepts, in one step. It sees them in the order of
    /// [`pop`](Self::pop), and may change them. Entries that end up with equal priorities leave in
    /// that order. Other calls wait meanwhile, and `keep` may run on another thread.
    ///
    /// # Panics
    /// If `keep` panics, or calls this queue. The entries that it has not rejected then stay, in order.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(1, "sync"), (2, "spam"), (3, "save")]);
    /// queue.retain_mut(|priority, name| {
    ///     if *name == "save" {
    ///         *priority = 0;
    ///     }
    ///     *name != "spam"
    /// });
    /// assert_eq!(queue.drain(), [(0, "save"), (1, "sync")]);
    /// ```
    pub fn retain_mut(&self, mut keep: impl FnMut(&mut P, &mut T) -> bool + Send) {
        // These are dropped out here, where their destructors may call the queue.
        let mut removed = Vec::new();
        (self.shared.heap).run(|heap| heap.retain_mut(&mut keep, &mut removed));
    }

    /// Pushes the entries in order. Other threads' operations may come in between.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::new();
    /// queue.push_batch((0..1000).map(|n| (n % 10, n)));
    /// assert_eq!(queue.pop_batch(2), [(0, 0), (0, 10)]);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push_batch(&self, entries: impl IntoIterator<Item = (P, T)>) {
        batch::push_all(&mut entries.into_iter(), self);
    }

    /// Pops until it has `max` entries or the queue is empty. Other threads' operations may come in
    /// between.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::from_iter([(2, 'b'), (1, 'a')]);
    /// assert_eq!(queue.pop_batch(usize::MAX), [(1, 'a'), (2, 'b')]);
    /// ```
    pub fn pop_batch(&self, max: usize) -> Vec<(P, T)> {
        batch::pop_runs(max, |out, count| {
            self.shared
                .heap
                .run_batch(count, |heap| heap.pop_many(count, out))
        })
    }

    /// The number of entries. It is exact when no other call is in progress.
    ///
    /// ```
    /// assert_eq!(numaserve::AdaptivePq::from_iter([(1, ()), (1, ())]).len(), 2);
    /// ```
    pub fn len(&self) -> usize {
        let balance = self.shared.heap.inspect(|heap| heap.balance());
        let parallel_adds = self
            .shared
            .seats
            .get()
            .map_or(0, |_| self.shared.heap.stats().parallel_adds);
        usize::try_from(balance.saturating_add_unsigned(parallel_adds)).unwrap_or(0)
    }

    /// Whether [`len`](Self::len) is zero.
    ///
    /// ```
    /// assert!(!numaserve::AdaptivePq::from_iter([(1, ())]).is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How operations have been served so far.
    ///
    /// ```
    /// let queue = numaserve::AdaptivePq::new();
    /// queue.push(1, ());
    /// assert_eq!(queue.stats().operations(), 1);
    /// ```
    pub fn stats(&self) -> Stats {
        let mut stats = self.shared.heap.stats();
        (stats.head_moves, stats.head_chops) = self.shared.heap.inspect(|heap| heap.head_moves());
        stats
    }

    /// A guard for a push. It drops the entry that a panic has left in the heap, outside the word.
    #[inline]
    fn drop_rejected_on_panic(&self) -> impl Sized {
        scopeguard::guard(self, |queue| {
            // This panics again if the first panic was for re-entry.
            contain(|| drop(queue.shared.heap.inspect(Heap::take_rejected)));
        })
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> batch::Sink<(P, T)> for &AdaptivePq<P, T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_push(
        &self,
        mut entry: (P, T),
        mut more: impl FnMut() -> Option<(P, T)>,
    ) -> Result<(), (P, T)> {
        let Some(heap) = self.shared.heap.try_own() else {
            return Err(entry);
        };
        // A panic drops these from the last, so the word is free again when the guard runs.
        let (on_panic, mut heap) = (self.drop_rejected_on_panic(), heap);
        loop {
            heap.push(entry.0, entry.1);
            let Some(next) = more() else { break };
            entry = next;
        }
        std::mem::forget(on_panic);
        Ok(())
    }

    fn push_run(&mut self, run: &mut batch::Run<(P, T)>) {
        let mut run = run.drain(..);
        if run.len() <= 1 {
            // A single push may finish on a side path.
            return run.for_each(|(priority, item)| self.push(priority, item));
        }
        let on_panic = self.drop_rejected_on_panic();
        (self.shared.heap).run_batch(run.len(), |heap| {
            (run.by_ref()).for_each(|(priority, item)| heap.push(priority, item))
        });
        std::mem::forget(on_panic);
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> Default for AdaptivePq<P, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> fmt::Debug for AdaptivePq<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdaptivePq")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> Extend<(P, T)> for AdaptivePq<P, T> {
    fn extend<I: IntoIterator<Item = (P, T)>>(&mut self, entries: I) {
        self.push_batch(entries);
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> FromIterator<(P, T)> for AdaptivePq<P, T> {
    fn from_iter<I: IntoIterator<Item = (P, T)>>(entries: I) -> Self {
        let queue = Self::new();
        queue.push_batch(entries);
        queue
    }
}

/// The entries, in the order of [`pop`](AdaptivePq::pop).
impl<P: Ord + Clone + Send + Sync, T: Send> IntoIterator for AdaptivePq<P, T> {
    type Item = (P, T);
    type IntoIter = std::vec::IntoIter<(P, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.drain().into_iter()
    }
}
