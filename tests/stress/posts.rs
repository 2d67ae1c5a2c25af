//! `Delegated::post`: order, panics, back-pressure, and posts that are left at the end.

use crate::BEFORE_ALLOCATION;
use crate::support::{
    in_every_mode, in_modes, jitter, quiet_panic, scaled, together, wait_until, with_jitter,
};
use numaserve::{Delegated, Mode};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;

#[test]
fn a_post_that_has_returned_runs_before_any_threads_apply_and_in_order() {
    const THREADS: usize = 5;
    in_every_mode(|case| {
        for config in [case.config(), case.shrunk()] {
            let logs = Delegated::with_config([const { Vec::new() }; THREADS], config);
            let returned = [const { AtomicUsize::new(0) }; THREADS];
            let posts = scaled(100);
            together(THREADS, |thread| {
                with_jitter(thread as u64, || {
                    for number in 0..posts {
                        logs.post(move |logs| {
                            jitter();
                            logs[thread].push(number);
                        });
                        returned[thread].store(number + 1, SeqCst);
                        if number % 3 == 0 {
                            let other = (thread + number / 3) % THREADS;
                            let expected = returned[other].load(SeqCst);
                            assert!(logs.apply(|logs| logs[other].len()) >= expected);
                        }
                    }
                });
            });
            for log in logs.into_inner() {
                assert!(log.into_iter().eq(0..posts));
            }
        }
    });
}

#[test]
fn a_post_runs_without_a_later_call() {
    in_every_mode(|case| {
        let shared = Delegated::with_config((), case.config());
        // The pauses let the server be busy, about to park, or parked.
        for pause in (0..scaled(20)).map(|turn| Duration::from_micros(1 << (turn % 12))) {
            let (ran, has_run) = mpsc::channel();
            shared.post(move |()| ran.send(()).unwrap());
            has_run.recv().unwrap();
            std::thread::sleep(pause);
        }
    });
}

#[test]
fn a_panic_in_a_post_is_counted_and_later_requests_run() {
    in_every_mode(|case| {
        let count = Delegated::with_config(0, case.shrunk());
        together(4, |_| {
            for _ in 0..25 {
                count.post(|_| quiet_panic("in a post"));
                count.post(|count| *count += 1);
            }
        });
        assert_eq!(count.stats().post_panics, 100);
        assert_eq!(count.apply(|count| *count), 100);
    });
}

#[test]
fn into_inner_and_drop_run_the_posts_that_are_left() {
    in_every_mode(|case| {
        for unwrap in [true, false] {
            let ran = Arc::new(AtomicUsize::new(0));
            let shared = Delegated::with_config(ran.clone(), case.config());
            shared.post(|_| std::thread::sleep(Duration::from_millis(2)));
            for _ in 0..300 {
                // Too large to lie in the ring itself.
                let large = [1; 32];
                shared.post(move |ran| _ = ran.fetch_add(large[31], SeqCst));
            }
            if unwrap {
                assert_eq!(shared.into_inner().load(SeqCst), 300);
            } else {
                drop(shared);
            }
            assert_eq!((ran.load(SeqCst), Arc::strong_count(&ran)), (300, 1));
        }
    });
}

#[test]
fn nobody_waits_for_a_large_post_to_be_boxed() {
    const BYTES: usize = 1_237;
    static STALL: Barrier = Barrier::new(2);
    in_modes(&[Mode::Delegation], |case| {
        let log = Delegated::with_config(Vec::new(), case.config());
        together(2, |thread| {
            if thread == 0 {
                BEFORE_ALLOCATION.set(|layout| {
                    if layout.size() == BYTES {
                        STALL.wait();
                        STALL.wait();
                    }
                });
                let large = [2u8; BYTES];
                return log.post(move |log| log.push(large[BYTES - 1]));
            }
            STALL.wait();
            log.post(|log| log.push(1));
            assert_eq!(log.apply(|log| log.len()), 1);
            STALL.wait();
        });
        assert_eq!(log.into_inner(), [1, 2]);
    });
}

#[test]
fn a_flood_of_posts_waits_for_the_owner() {
    const DOCUMENTED_BACKLOG: usize = 7_168;
    const FLOOD: usize = 2 * DOCUMENTED_BACKLOG;
    in_every_mode(|case| {
        let count = Delegated::with_config(0, case.config());
        let (held, returned) = (AtomicUsize::new(0), AtomicUsize::new(0));
        together(2, |thread| {
            if thread == 0 {
                return count.apply(|_| {
                    held.store(1, SeqCst);
                    let mut last = usize::MAX;
                    while std::mem::replace(&mut last, returned.load(SeqCst)) != last {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                    assert!(last <= DOCUMENTED_BACKLOG, "{last} posts are queued");
                });
            }
            wait_until(|| held.load(SeqCst) == 1);
            for _ in 0..FLOOD {
                count.post(|count| *count += 1);
                returned.fetch_add(1, SeqCst);
            }
        });
        assert_eq!(count.into_inner(), FLOOD);
    });
}
