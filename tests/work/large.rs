//! Large items and closures, on the stack of an ordinary thread and on the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use numaserve::{Config, KeyedPq, Mode, NumaStack, TryPopError, TryPushError, WorkQueue};

use crate::support::{occupy, pool, watchdog};

const SIZE: usize = 32 << 10;

fn item() -> [u8; SIZE] {
    black_box([7; SIZE])
}

/// An overflow ends the process, with this thread's name in the message.
fn on_default_stack(test: fn()) {
    let _watchdog = watchdog();
    let thread = thread::Builder::new().name("large items".into());
    thread
        .stack_size(2 << 20)
        .spawn(test)
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn a_large_item_passes_through_a_queue_in_every_way() {
    on_default_stack(|| {
        let queue = WorkQueue::new();
        assert!(queue.push(0, item()).is_ok());
        assert!(queue.pop().is_some_and(|(_, item)| item[0] == 7));
    });
    on_default_stack(|| {
        let (queue, brief) = (WorkQueue::bounded(1), Duration::from_millis(1));
        let push = || queue.push_timeout(0, item(), brief).is_ok();
        let pop = || queue.pop_timeout(brief).is_ok();
        assert_eq!([push(), push(), pop(), pop()], [true, false, true, false]);
    });
    on_default_stack(|| {
        let queue = WorkQueue::new();
        assert!(pollster::block_on(queue.push_async(0, item())).is_ok());
        assert!(pollster::block_on(queue.pop_async()).is_some());
    });
}

#[test]
fn a_large_array_is_a_batch_on_the_contended_path() {
    on_default_stack(|| {
        let stack = NumaStack::with_config(Config::new().mode(Mode::Delegation));
        stack.push_batch(black_box([[7u8; 4096]; 32]));
        assert_eq!(stack.len(), 32);
    });
}

#[test]
fn a_large_item_passes_through_timers_batches_channels_and_keys() {
    on_default_stack(|| {
        let (sender, receiver) = WorkQueue::new().split();
        assert!(sender.send(Instant::now(), item()).is_ok());
        assert!(receiver.pop_due().is_some());
    });
    on_default_stack(|| {
        let (sender, receiver) = WorkQueue::new().split();
        assert!(pollster::block_on(sender.send_async(0, item())).is_ok());
        assert!(pollster::block_on(receiver.recv_async()).is_some());
    });
    on_default_stack(|| {
        let queue = WorkQueue::new();
        assert!(queue.push_batch(vec![(0, item()); 4]).is_ok());
        queue.retain_mut(|_, _| true);
        assert!(queue.try_pop_if(|_, _| true).is_ok());
        assert_eq!([queue.pop_batch(2).len(), queue.drain().len()], [2, 1]);
    });
    on_default_stack(|| {
        let queue = KeyedPq::new();
        assert!(queue.push(1, item()).is_none() && queue.push_if_smaller(0, item()));
        assert!(queue.pop().is_some());
    });
}

#[test]
fn a_future_holds_one_item_at_most() {
    let queue = WorkQueue::new();
    assert!(size_of_val(&queue.push_async(0, item())) < SIZE + 256);
    assert!(size_of_val(&queue.pop_async()) < 256);
}

#[test]
fn a_large_item_is_refused_for_the_right_reason() {
    let (queue, item) = (WorkQueue::bounded(1), [7u8; 4096]);
    assert_eq!(queue.try_pop(), Err(TryPopError::Empty));
    assert_eq!(queue.try_push(0, item), Ok(()));
    assert_eq!(queue.try_push(1, item), Err(TryPushError::Full((1, item))));
    queue.close();
    assert_eq!(
        queue.try_push(1, item),
        Err(TryPushError::Closed((1, item)))
    );
    assert_eq!(queue.try_pop(), Ok((0, item)));
    assert_eq!(queue.try_pop(), Err(TryPopError::Closed));
}

#[test]
fn a_job_may_capture_and_return_a_large_item() {
    on_default_stack(|| {
        let captured = item();
        assert_eq!(pool(1).spawn(0, move || captured).join().unwrap()[0], 7);
    });
}

/// Counts the bytes that each thread has allocated and not freed.
struct Counting;

thread_local!(static ALLOCATED: Cell<isize> = const { Cell::new(0) });

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every request goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get().wrapping_add_unsigned(layout.size()));
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        ALLOCATED.set(ALLOCATED.get().wrapping_sub_unsigned(layout.size()));
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[test]
fn the_memory_of_a_keyed_queue_follows_its_keys() {
    const BYTES_EACH: isize = 256;
    let (queue, mut random) = (KeyedPq::new(), fastrand::Rng::with_seed(1));
    queue.push(0, 0);
    let start = ALLOCATED.get();
    let assert_small = || {
        let (used, keys) = (ALLOCATED.get() - start, queue.len() as isize);
        assert!(used < 4096 + BYTES_EACH * keys, "{used} bytes, {keys} keys");
    };
    // Half of these update a key. The others replace one, which leaves a tombstone in the table.
    for turn in 0..100_000_u64 {
        queue.push(random.u64(..), turn / 2);
        queue.remove(&(turn / 2).wrapping_sub(100));
    }
    assert_small();
    (0..50_000).for_each(|key| _ = queue.push(random.u64(..), key));
    while queue.pop().is_some() {
        assert_small();
    }
    (0..1000).for_each(|key| _ = queue.push(0, key));
    queue.clear();
    assert_small();
}

#[test]
fn a_cancelled_job_gives_back_the_memory_of_its_captures() {
    let _watchdog = watchdog();
    let pool = pool(1);
    let (_busy, captured) = (occupy(&pool), item());
    let jobs = [(); 8].map(|()| pool.spawn(0, move || captured));
    let before = ALLOCATED.get();
    assert!(jobs.iter().all(|job| job.cancel()));
    let freed = before - ALLOCATED.get();
    assert!(freed > 7 * SIZE as isize, "{freed} bytes were freed");
}
