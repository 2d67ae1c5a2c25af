//! What callers do: panic, nest, come and go, use odd items, and drop things in any order.

use crate::support::trio::Trio;
use crate::support::{
    Case, assert_refused_as_reentrant, caught, in_every_mode, jitter, quiet_panic, scaled,
    together, wait_until, with_jitter,
};
use numaserve::{AdaptivePq, Delegated, Mode, NumaStack, Runtime};
use numaserve_servers::inspect;
use std::cell::RefCell;
use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

/// Runs `call` while another thread is inside `shared`, so that its request is published and
/// usually runs on a thread other than its own.
fn while_held<T: Send, R>(shared: &Delegated<T>, call: impl FnOnce() -> R) -> R {
    let held = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            shared.apply(|_| {
                held.store(true, SeqCst);
                thread::sleep(Duration::from_millis(1));
            });
        });
        wait_until(|| held.load(SeqCst));
        call()
    })
}

/// Passes `attempt` a function to call inside its closure, until that has run on another thread.
fn until_run_elsewhere(mut attempt: impl FnMut(&(dyn Fn() + Sync))) {
    let (home, moved) = (thread::current().id(), AtomicBool::new(false));
    while !moved.load(SeqCst) {
        attempt(&|| _ = moved.fetch_or(thread::current().id() != home, SeqCst));
    }
}

#[test]
fn a_panic_in_apply_reaches_its_caller_alone() {
    in_every_mode(|case| {
        let count = Delegated::with_config(0, case.shrunk());
        let turns = scaled(60);
        together(6, |thread| {
            with_jitter(thread as u64, || {
                for turn in 0..turns {
                    let name = format!("{thread}/{turn}");
                    let fails = (thread + turn) % 3 == 0;
                    let outcome = caught(|| {
                        count.apply(|count| {
                            *count += 1;
                            jitter();
                            if fails { quiet_panic(&name) } else { turn }
                        })
                    });
                    assert_eq!(outcome, if fails { Err(name) } else { Ok(turn) });
                }
            });
        });
        assert_eq!(count.apply(|count| *count), 6 * turns);
        until_run_elsewhere(|note| {
            let fail = || {
                count.apply(|_| {
                    note();
                    quiet_panic("mine")
                })
            };
            assert_eq!(
                while_held(&count, || caught(fail)),
                Err::<(), _>("mine".into())
            );
        });
    });
}

#[test]
fn a_panic_in_pop_if_or_a_batchs_iterator_loses_nothing() {
    in_every_mode(|case| {
        let queue = AdaptivePq::with_config(case.config());
        let stack = NumaStack::with_config(case.config());
        let failing = || (0..).map(|n| if n < 300 { n } else { quiet_panic("no more") });
        assert!(caught(|| queue.push_batch(failing().map(|n| (n, ())))).is_err());
        assert!(caught(|| stack.push_batch(failing())).is_err());
        assert!(caught(|| queue.pop_if(|_, _| quiet_panic("undecided"))).is_err());
        assert!(queue.pop_batch(999).iter().map(|it| it.0).eq(0..300));
        assert!(stack.pop_batch(999).into_iter().eq((0..300).rev()));
        let short = [1, 2, 0].into_iter();
        let short = short.map(|n| if n > 0 { n } else { quiet_panic("no more") });
        assert!(caught(|| stack.push_batch(short)).is_err());
        assert_eq!(stack.pop_batch(9), [2, 1]);
    });
}

#[test]
fn re_entry_panics_and_says_so() {
    in_every_mode(|case| {
        let [a, b] = [(); 2].map(|()| Arc::new(Delegated::with_config(0, case.config())));
        assert_refused_as_reentrant(|| a.apply(|_| a.apply(|n| *n += 1)));
        assert_refused_as_reentrant(|| a.apply(|_| a.post(|n| *n += 1)));
        assert_refused_as_reentrant(|| a.apply(|_| b.apply(|_| a.apply(|n| *n += 1))));
        until_run_elsewhere(|note| {
            let circle = || a.apply(|_| b.apply(|_| (note(), a.apply(|n| *n += 1))));
            while_held(&b, || assert_refused_as_reentrant(circle));
        });
        let again = a.clone();
        a.post(move |_| again.apply(|n| *n += 1));
        assert_eq!(a.stats().post_panics, 1);
        assert_eq!((a.apply(|n| *n), b.apply(|n| *n)), (0, 0));

        let queue = AdaptivePq::with_config(case.config());
        queue.push_batch((0..50).map(|n| (n, ())));
        assert_refused_as_reentrant(|| queue.pop_if(|_, _| (queue.push(99, ()), true).1));
        assert_refused_as_reentrant(|| queue.pop_if(|_, _| queue.pop().is_some()));
        assert_eq!(queue.len(), 50);
    });
}

#[test]
fn a_closure_may_call_other_structures_on_its_own_server() {
    in_every_mode(|case| {
        let runtime = Runtime::builder().topology(case.machine.topology());
        let runtime = runtime.servers(1).build().unwrap();
        let config = case.shrunk().runtime(&runtime);
        let [outer, inner] = [(); 2].map(|()| Arc::new(Delegated::with_config(0, config.clone())));
        let stack = NumaStack::with_config(config.clone());
        let queue = AdaptivePq::with_config(config);
        let turns = scaled(25);
        together(4, |thread| {
            with_jitter(thread as u64, || {
                for turn in 0..turns {
                    outer.apply(|_| {
                        inner.post(|count| *count += 1);
                        inner.apply(|_| stack.push(turn));
                        queue.push(turn, ());
                    });
                    let inner_too = inner.clone();
                    outer.post(move |_| inner_too.apply(|count| *count += 1));
                    inner.apply(|count| *count += 1);
                    assert!(stack.pop().is_some() && queue.pop().is_some());
                }
            });
        });
        assert_eq!(outer.stats().post_panics, 0);
        assert_eq!(inner.apply(|count| *count), 3 * 4 * turns);
    });
}

#[test]
fn dropping_a_structure_drops_its_items_and_priorities_then_and_there() {
    in_every_mode(|case| {
        for config in [case.config(), case.shrunk()] {
            let token = Arc::new(());
            let stack = NumaStack::with_config(config.clone());
            let queue = AdaptivePq::with_config(config.clone());
            let list = Delegated::with_config(Vec::new(), config);
            together(4, |thread| {
                for turn in 0..scaled(60) {
                    stack.push(token.clone());
                    queue.push(((turn * 7 + thread) % 40, token.clone()), token.clone());
                    list.apply(|list| list.push(token.clone()));
                    if turn % 3 == 2 {
                        drop((stack.pop(), queue.pop()));
                    }
                }
            });
            assert!(Arc::strong_count(&token) > 4);
            drop((stack, queue, list));
            assert_eq!(Arc::strong_count(&token), 1);
        }
    });
}

#[test]
fn thousands_of_short_lived_threads_reuse_the_slots() {
    in_every_mode(|case| {
        if case.machine == crate::support::Machine::Real {
            return;
        }
        let trio = Trio::new(&case.shrunk());
        let waves = scaled(64);
        for _ in 0..waves {
            together(16, |thread| trio.visit(thread));
        }
        trio.assert_visits(16 * waves);
        let arrays = inspect::slot_memory(&trio.count);
        let bytes: usize = arrays.iter().map(|array| array.len).sum();
        assert!(arrays.len() <= 4 && bytes <= 64 << 10, "{arrays:?}");
    });
}

#[test]
fn a_thread_locals_destructor_may_call() {
    struct Farewell(Arc<Trio>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            (0..5).for_each(|key| self.0.visit(key));
        }
    }
    thread_local!(static FAREWELL: RefCell<Option<Farewell>> = const { RefCell::new(None) });

    in_every_mode(|case| {
        let trio = Arc::new(Trio::new(&case.shrunk()));
        // Half make their first call in the destructor. `together` joins, which waits for it.
        together(8, |thread| {
            FAREWELL.set(Some(Farewell(trio.clone())));
            (0..thread % 2).for_each(|key| trio.visit(key));
        });
        trio.assert_visits(8 * 5 + 4);
    });
}

#[test]
fn structures_outlive_a_runtime_that_is_dropped_under_them() {
    in_every_mode(|case| {
        let (used, unused) = (Trio::new(&case.shrunk()), Trio::new(&case.config()));
        let (runtime, visits) = (std::sync::Mutex::new(Some(case)), scaled(20) * 2);
        together(4, |thread| {
            for key in 0..visits {
                used.visit(key);
                if thread == 0 && key == visits / 2 {
                    drop(runtime.lock().unwrap().take());
                }
            }
        });
        together(4, |thread| (used.visit(thread), unused.visit(thread)));
        used.assert_visits(4 * visits + 4);
        unused.assert_visits(4);
        assert_eq!(unused.count.stats().server, 0);
    });
}

#[test]
fn a_busy_server_stalls_nobody_and_takes_the_structure_back() {
    crate::support::in_modes(&[Mode::Delegation], |case| {
        let runtime = Runtime::builder().topology(case.machine.topology());
        let runtime = runtime.servers(1).build().unwrap();
        let config = case.config().runtime(&runtime);
        let (hog, trio) = (
            Delegated::with_config((), config.clone()),
            Trio::new(&config),
        );
        let stage = Arc::new(AtomicUsize::new(0));
        let hogs = stage.clone();
        hog.post(move |()| {
            hogs.store(1, SeqCst);
            wait_until(|| hogs.load(SeqCst) == 2);
        });
        wait_until(|| stage.load(SeqCst) == 1);
        together(3, |thread| trio.visit(thread));
        let served = || [trio.stack.stats(), trio.queue.stats(), trio.count.stats()];
        assert_eq!(served().map(|it| it.server), [0; 3]);
        stage.store(2, SeqCst);
        wait_until(|| {
            trio.visit(0);
            served().iter().all(|it| it.server > 0)
        });
    });
}

/// Sends values made by `make`, which keeps their order, through each structure as items, as
/// priorities, and as the captures and results of closures.
fn round_trip<V>(case: &Case, make: fn(usize) -> V)
where
    V: Ord + Clone + Debug + Send + Sync + 'static,
{
    let each = scaled(12);
    for config in [case.config(), case.shrunk()] {
        let stack = NumaStack::with_config(config.clone());
        let queue = AdaptivePq::with_config(config.clone());
        let list = Delegated::with_config(Vec::new(), config);
        together(4, |thread| {
            for value in (0..each).map(|turn| make(turn * 4 + thread)) {
                stack.push(value.clone());
                stack.push(stack.pop().unwrap());
                queue.push(value.clone(), value.clone());
                let (priority, item) = queue.pop().unwrap();
                queue.push(priority, item);
                let sent = value.clone();
                let echo = list.apply(move |_| {
                    assert!(std::ptr::from_ref(std::hint::black_box(&sent)).is_aligned());
                    sent
                });
                list.post(move |list| list.push(echo));
            }
        });
        let expected: Vec<V> = (0..4 * each).map(make).collect();
        let pairs = expected.iter().map(|it| (it.clone(), it.clone()));
        assert!(queue.pop_batch(usize::MAX).into_iter().eq(pairs));
        for mut values in [stack.pop_batch(usize::MAX), list.into_inner()] {
            values.sort();
            assert!(values == expected);
        }
    }
}

#[test]
fn zero_sized_large_over_aligned_and_string_values_work() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    #[repr(align(512))]
    struct Aligned(usize);

    in_every_mode(|case| {
        round_trip(&case, |_| ());
        round_trip(&case, |n| [n as u64; 512]);
        round_trip(&case, Aligned);
        round_trip(&case, |n| format!("{n:08}"));
    });
}
