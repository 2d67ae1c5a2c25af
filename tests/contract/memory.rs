//! Memory, as the allocator sees it.

use crate::alone;
use crate::models::Shape;
use crate::support::{MODES, rng};
use numaserve::{AdaptivePq, Config, Delegated, NumaStack};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

// Each thread counts for itself, because the test harness allocates whenever it gets a CPU. A
// structure with one caller starts no thread, as `process` checks.
thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.set(LIVE.get() + layout.size() as isize);
        PEAK.set(PEAK.get().max(LIVE.get()));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.set(LIVE.get() - layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that `work` had at once, and the bytes that its result holds.
pub fn measure<R>(work: impl FnOnce() -> R) -> (isize, isize) {
    let before = LIVE.get();
    PEAK.set(before);
    let _result = Box::new(work());
    (PEAK.get() - before, LIVE.get() - before)
}

#[test]
fn an_unused_structure_takes_under_a_kilobyte() {
    alone(&[], || {
        // The first one may find out about RTM and the environment.
        drop(Delegated::with_config(0, Config::new().mode(MODES[3])));
        for mode in MODES {
            let config = || Config::new().mode(mode);
            let sizes = [
                measure(|| NumaStack::<[u8; 4096]>::with_config(config())).1,
                measure(|| AdaptivePq::<String, [u8; 4096]>::with_config(config())).1,
                measure(|| Delegated::with_config(0u64, config())).1,
            ];
            assert!(
                sizes.iter().all(|size| (1..1_000).contains(size)),
                "{mode}: {sizes:?}"
            );
        }
    });
}

#[test]
fn entries_take_at_most_twice_their_size_and_draining_gives_it_back() {
    const ENTRIES: u64 = 400_000;
    const BYTES: isize = 16 * ENTRIES as isize;
    let check = |name: &str, (peak, left): (isize, isize)| {
        assert!(
            (BYTES..=2 * BYTES).contains(&peak),
            "{name}: {peak} at most"
        );
        assert!(left <= BYTES / 4, "{name}: {left} left");
    };
    alone(&[], move || {
        let stack = || {
            let stack = NumaStack::from_iter((0..ENTRIES).map(|n| (n, n)));
            while !stack.pop_batch(256).is_empty() {}
            stack
        };
        check("stack", measure(stack));
        for shape in [Shape::Random, Shape::Levels(8), Shape::Descending] {
            let queue = || {
                let mut rng = rng(0);
                let queue =
                    AdaptivePq::from_iter((0..ENTRIES).map(|n| (shape.key(n, &mut rng), n)));
                while !queue.pop_batch(256).is_empty() {}
                queue
            };
            check(&format!("{shape:?}"), measure(queue));
        }
    });
}

#[test]
fn a_queue_that_fills_and_empties_again_and_again_keeps_little() {
    const ENTRIES: u64 = 16_000;
    alone(&[], || {
        let (_, left) = measure(|| {
            let (queue, mut rng) = (AdaptivePq::new(), rng(0));
            for _ in 0..30 {
                queue.push_batch((0..ENTRIES).map(|n| (Shape::Random.key(n, &mut rng), n)));
                while !queue.pop_batch(256).is_empty() {}
            }
            queue
        });
        assert!(left <= 6 * 16 * ENTRIES as isize, "{left}");
    });
}
