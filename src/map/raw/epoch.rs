//! Keeps garbage until no reader can still see it. This is McKenney's sleepable RCU, without waiting.
//!
//! A reader counts itself on its CPU, in one of two counters: the one for the parity of the *epoch*.
//! The epoch advances once the other counter has been seen at zero on every CPU. Garbage is stamped
//! with the epoch after it was unlinked, and dropped three advances later. The first of those may
//! rest on an older look at the counters. The other two look at both parities after the unlinking,
//! so they wait for every reader that came before it. What a hazard holds then waits for a sweep.
//!
//! The crates for this keep their state for each thread. Here it is for each CPU, so a map costs a
//! few hundred bytes, works in the destructors of thread-locals, and strands nothing when a thread ends.

use super::hazard::Hazards;
use super::owned::OwnedNode;
use crossbeam_utils::CachePadded;
use numaserve_servers::Latch;
use numaserve_servers::PerCpu;
use numaserve_servers::sync::atomic::{AtomicU64, AtomicUsize, Ordering, fence};
use numaserve_servers::sync::{fence_after_rmw, reach};
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::mem;

/// How many advances garbage waits for.
const GRACE: u64 = 3;
/// Once in this many advances, a thread drops the garbage of other CPUs too, which may be idle.
const SWEEP_EVERY: u64 = 32;

pub(super) struct Collector<K, V> {
    epoch: CachePadded<AtomicU64>,
    locals: PerCpu<Local<OwnedNode<K, V>>>,
    pub(super) hazards: Hazards,
}

struct Local<T> {
    readers: [AtomicUsize; 2],
    bag: Latch<Bag<T>>,
}

struct Bag<T> {
    /// With their stamps, oldest first.
    garbage: VecDeque<(u64, T)>,
    /// Expired garbage that a hazard held.
    held: Vec<T>,
    /// How much was retired since this CPU last tried to advance the epoch.
    fresh: usize,
}

impl<T> Default for Local<T> {
    fn default() -> Self {
        Self {
            readers: Default::default(),
            bag: Latch::new(Bag {
                garbage: VecDeque::new(),
                held: Vec::new(),
                fresh: 0,
            }),
        }
    }
}

/// While it lives, nothing that its thread can reach is dropped.
pub(super) struct Pin<'c> {
    readers: &'c AtomicUsize,
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: this reader's reads come before the drops that it has held up.
        self.readers.fetch_sub(1, Ordering::Release);
    }
}

impl<K, V> Collector<K, V> {
    pub(super) fn new() -> Self {
        Self {
            epoch: CachePadded::default(),
            locals: PerCpu::default(),
            hazards: Hazards::default(),
        }
    }

    #[inline]
    pub(super) fn pin(&self) -> Pin<'_> {
        // Relaxed: either counter is safe. Taking the current one only lets the other drain.
        let epoch = self.epoch.load(Ordering::Relaxed);
        let readers = &self.locals.local().readers[epoch as usize % 2];
        // With the fences below: either `advance` sees this count, or this reader sees the unlinking.
        readers.fetch_add(1, Ordering::SeqCst);
        fence_after_rmw();
        Pin { readers }
    }

    /// Takes `garbage`, which no reader that starts from now on can reach. It drops nothing.
    pub(super) fn retire(&self, garbage: impl Iterator<Item = OwnedNode<K, V>>) {
        // The fence puts the unlinking before that of any `advance` which reads a later epoch.
        fence(Ordering::SeqCst);
        let stamp = self.epoch.load(Ordering::Relaxed);
        let mut bag = self.locals.local().bag.lock();
        for item in garbage {
            bag.garbage.push_back((stamp, item));
            bag.fresh += 1;
        }
    }

    /// Drops the garbage whose time has come. The caller should not be pinned, or little will have.
    pub(super) fn collect(&self) {
        let local = self.locals.local();
        // An advance reads a line from each CPU in use, so it waits for as many pieces of garbage.
        let in_use = self.locals.iter().count();
        let mut bag = local.bag.lock();
        let is_due = bag.fresh >= in_use;
        if is_due {
            bag.fresh = 0;
        }
        drop(bag);

        let mut sweeps = false;
        if is_due {
            for epoch in (0..GRACE).map_while(|_| self.advance()) {
                sweeps |= epoch % SWEEP_EVERY == 0;
            }
        }
        match sweeps {
            true => self
                .locals
                .iter()
                .for_each(|it| self.drop_expired(it, true)),
            false => self.drop_expired(local, false),
        }
    }

    /// Returns the new epoch, unless a reader is in the way or another thread was first.
    fn advance(&self) -> Option<u64> {
        // Relaxed: the fence orders it.
        let epoch = self.epoch.load(Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let (next, parity) = (epoch + 1, (epoch + 1) as usize % 2);
        // Acquire follows the readers that have left, and Release passes that on to `drop_expired`.
        let is_drained = |local: &Local<_>| local.readers[parity].load(Ordering::Acquire) == 0;
        let advanced = self.locals.iter().all(is_drained)
            && (self.epoch)
                .compare_exchange(epoch, next, Ordering::Release, Ordering::Relaxed)
                .is_ok();
        advanced.then_some(next)
    }

    fn drop_expired(&self, local: &Local<OwnedNode<K, V>>, is_sweep: bool) {
        // Acquire: see `advance`.
        let epoch = self.epoch.load(Ordering::Acquire);
        let mut expired = SmallVec::<[_; 8]>::new();
        let mut bag = local.bag.lock();
        while let Some((_, item)) = bag.garbage.pop_front_if(|it| it.0 + GRACE <= epoch) {
            reach("garbage expires");
            expired.push(item);
        }
        if is_sweep {
            expired.extend(mem::take(&mut bag.held));
        }
        if !expired.is_empty() {
            let hazards = self.hazards.snapshot();
            for index in (0..expired.len()).rev() {
                if hazards
                    .binary_search(&expired[index].node().as_ptr())
                    .is_ok()
                {
                    reach("a scan keeps its leaf");
                    bag.held.push(expired.swap_remove(index));
                }
            }
        }
        if bag.garbage.capacity() > 64.max(4 * bag.garbage.len()) {
            bag.garbage.shrink_to_fit();
        }
        // The latch goes first, because a destructor may use the map.
        drop(bag);
    }
}
