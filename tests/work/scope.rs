//! Jobs that borrow. Nothing may touch a borrow once its scope has ended, however it ends.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::time::Duration;
use std::{mem, thread};

use numaserve::Scheduler;

use crate::support::{OnDrop, fail, occupy, panic_message, pool, wait_until, watchdog};

/// Counts late, so that a scope which did not wait would have ended.
fn slowly_count(count: &AtomicUsize) {
    thread::sleep(Duration::from_millis(5));
    count.fetch_add(1, SeqCst);
}

#[test]
fn scopes_nest_on_any_number_of_workers() {
    fn double(pool: &Scheduler<u32>, numbers: &mut [u32]) {
        match numbers {
            [one] => *one *= 2,
            _ => pool.scope(|scope| {
                for half in numbers.chunks_mut(numbers.len().div_ceil(2)) {
                    scope.spawn(0, || double(pool, half));
                }
            }),
        }
    }
    let _watchdog = watchdog();
    for workers in [1, 2, 5] {
        let mut numbers = Vec::from_iter(0..1000);
        double(&pool(workers), &mut numbers);
        assert!(numbers.into_iter().eq((0..2000).step_by(2)));
    }
}

#[test]
fn a_waiting_owner_keeps_its_jobs_in_order() {
    let _watchdog = watchdog();
    let (pool, order) = (pool(1), &Mutex::new(String::new()));
    pool.scope(|outer| {
        outer.spawn(0, || {
            pool.scope(|inner| {
                for (priority, name) in [(2, 'd'), (1, 'b'), (0, 'a'), (1, 'c')] {
                    inner.spawn(priority, move || order.lock().unwrap().push(name));
                }
            });
        });
    });
    assert_eq!(*order.lock().unwrap(), "abcd");
}

#[test]
fn a_sleeping_owner_takes_up_a_late_job() {
    let _watchdog = watchdog();
    let pool = pool(2);
    let spawner = pool.spawner();
    let owner = pool.spawn(0, move || {
        let ((started, has_started), (ran, ran_on)) = (mpsc::channel(), mpsc::channel());
        let owner = thread::current().id();
        spawner.scope(|scope| {
            scope.spawn(0, move || {
                started.send(()).unwrap();
                thread::sleep(Duration::from_millis(10));
                scope.spawn(0, move || ran.send(thread::current().id()));
                // This holds the only other worker.
                assert_eq!(ran_on.recv(), Ok(owner));
            });
            has_started.recv().unwrap();
        });
    });
    owner.join().unwrap();
}

#[test]
fn leaked_handles_and_dropped_results_are_waited_for() {
    let _watchdog = watchdog();
    let (pool, count) = (pool(2), AtomicUsize::new(0));
    pool.scope(|scope| {
        mem::forget(scope.spawn(0, || slowly_count(&count)));
        scope.spawn(0, || {
            slowly_count(&count);
            OnDrop(|| slowly_count(&count))
        });
    });
    assert_eq!(count.load(SeqCst), 3);
}

#[test]
fn the_result_of_a_leaked_handle_is_never_dropped() {
    let _watchdog = watchdog();
    let (pool, drops) = (pool(1), AtomicUsize::new(0));
    pool.scope(|scope| mem::forget(scope.spawn(0, || OnDrop(|| slowly_count(&drops)))));
    drop(pool);
    assert_eq!(drops.load(SeqCst), 0);
}

#[test]
fn panics_leave_the_scope_only_after_its_jobs() {
    let _watchdog = watchdog();
    let pool = pool(2);
    for culprit in ["body", "job", "finished job"] {
        let count = AtomicUsize::new(0);
        let message = panic_message(|| {
            pool.scope(|scope| {
                let job = scope.spawn(0, || fail(if culprit == "body" { "job" } else { culprit }));
                if culprit == "finished job" {
                    pool.wait_idle();
                }
                drop(job);
                (0..3).for_each(|_| drop(scope.spawn(1, || slowly_count(&count))));
                if culprit == "body" {
                    fail(culprit);
                }
            });
        });
        assert_eq!((message.as_str(), count.load(SeqCst)), (culprit, 3));
    }
}

#[test]
fn shutdown_now_ends_a_scope_only_after_its_captures_are_dropped() {
    let _watchdog = watchdog();
    let (pool, drops) = (pool(1), AtomicUsize::new(0));
    let _busy = occupy(&pool);
    thread::scope(|threads| {
        pool.scope(|scope| {
            for _ in 0..3 {
                let capture = OnDrop(|| slowly_count(&drops));
                scope.spawn(0, move || drop(capture));
            }
            threads.spawn(|| pool.shutdown_now());
        });
        assert_eq!(drops.load(SeqCst), 3);
    });
    let late = pool.scope(|scope| scope.spawn(0, || ()).join());
    assert!(late.unwrap_err().is_cancelled());
}

#[test]
fn a_scope_ends_while_its_worker_passes_cancelled_jobs() {
    /// More comparisons than one pop makes, and fewer than all the pops.
    const STALL_AT: usize = 20_000;
    static COMPARISONS: AtomicUsize = AtomicUsize::new(0);
    static HAS_ENDED: AtomicBool = AtomicBool::new(false);

    #[derive(Clone, PartialEq, Eq)]
    struct Stalling(u32);
    impl Ord for Stalling {
        fn cmp(&self, other: &Self) -> std::cmp::Ordering {
            if COMPARISONS.fetch_add(1, SeqCst) == STALL_AT {
                wait_until(|| HAS_ENDED.load(SeqCst));
            }
            self.0.cmp(&other.0)
        }
    }
    impl PartialOrd for Stalling {
        fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
            Some(self.cmp(other))
        }
    }

    let _watchdog = watchdog();
    let pool = Scheduler::builder().workers(1).build().unwrap();
    pool.scope(|scope| {
        scope.spawn(Stalling(0), || {
            COMPARISONS.store(STALL_AT + 1, SeqCst);
            let jobs = (0..2_000).map(|n| pool.spawn(Stalling(n * 997 % 2_000), || ()));
            assert!(Vec::from_iter(jobs).iter().all(|job| job.cancel()));
            COMPARISONS.store(0, SeqCst);
        });
    });
    HAS_ENDED.store(true, SeqCst);
    pool.wait_idle();
    assert!(COMPARISONS.load(SeqCst) > STALL_AT);
}
