//! Waiting for a queue, as a thread or as a future. The protocol is in [`super::state`].
//!
//! A wait works on the caller's `entry`: a producer's is taken when it has been pushed, and a
//! consumer's is filled by its pop. If the queue is closed or the time runs out, it stays as it was.

use std::ops::DerefMut;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use numaserve_servers::{Guard, Owned};

use super::signal::{Signal, has_passed};
use super::state::{Chosen, Side, State};
use super::wait_list::{Wait, now};
use crate::Config;
use crate::unwind::{contain, wake_all};

/// What the callers of a queue share.
pub(super) struct Shared<P, T> {
    pub(super) state: Owned<State<P, T>>,
    /// With one node, a push need not look up which node it runs on.
    single_node: bool,
}

impl<P: Ord + Clone + Send + Sync, T: Send> Default for Shared<P, T> {
    fn default() -> Self {
        Self::new(usize::MAX, &Config::new())
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> Shared<P, T> {
    pub(super) fn new(bound: usize, config: &Config) -> Self {
        let state = Owned::new(State::new(bound, config), config);
        let single_node = state.runtime_domains().len() == 1;
        Self { state, single_node }
    }

    /// Runs a step that compares priorities, and wakes everybody if it panics. `owned` is what
    /// `try_own` gave.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn step<R: Send>(
        &self,
        owned: Option<Guard<'_, State<P, T>>>,
        step: impl FnOnce(&mut State<P, T>) -> R + Send,
    ) -> R {
        self.guarded(
            #[cfg_attr(not(debug_assertions), inline(always))]
            || match owned {
                Some(mut state) => step(&mut state),
                None => self.state.run_contended(step),
            },
        )
    }

    /// Wakes everybody if `step` panics. It must own its hold of the state, so that a panic releases that first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn guarded<R>(&self, step: impl FnOnce() -> R) -> R {
        let on_panic = scopeguard::guard((), |()| self.wake_everybody());
        let result = step();
        scopeguard::ScopeGuard::into_inner(on_panic);
        result
    }

    /// Like `step`, for one that may concern waiters. It wakes those that the step does not return.
    #[inline]
    pub(super) fn step_and_wake<R: Send>(
        &self,
        owned: Option<Guard<'_, State<P, T>>>,
        step: impl FnOnce(&mut State<P, T>) -> R + Send,
    ) -> R {
        let mut wakers = Vec::new();
        let result = self.step(
            owned,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |state| {
                let result = step(state);
                state.finish_step(&mut wakers);
                result
            },
        );
        if !wakers.is_empty() {
            wakers.into_iter().for_each(|waker| self.wake_one(waker));
        }
        result
    }

    /// Runs any step, by whichever route is open.
    #[inline]
    pub(super) fn run<R: Send>(&self, step: impl FnOnce(&mut State<P, T>) -> R + Send) -> R {
        self.step_and_wake(self.state.try_own(), step)
    }

    /// The caller's node. Ask outside a step, which may run on another thread.
    pub(super) fn node(&self) -> usize {
        if self.single_node {
            0
        } else {
            self.state.runtime_domains().locate().domain
        }
    }

    /// A waker's panic stops here: unwinding further would lose the entry that a pop has taken.
    #[inline]
    pub(super) fn wake(&self, chosen: Chosen) {
        if let Some(waker) = chosen {
            self.wake_one(waker);
        }
    }

    #[inline(never)]
    fn wake_one(&self, waker: Waker) {
        if contain(|| waker.wake()).is_none() {
            self.wake_everybody();
        }
    }

    /// Also drops the entry of a push that has panicked, now that the state is released.
    #[cold]
    fn wake_everybody(&self) {
        // This runs while unwinding, and panics again if the first panic was for re-entry.
        contain(|| {
            let (waiters, _rejected) = self
                .state
                .run(|state| (state.take_waiters(), state.take_rejected()));
            wake_all(waiters);
        });
    }

    /// After a failed attempt, sleeps and tries again. Returns `false` if `timeout` ran out.
    #[cold]
    pub(super) fn block(&self, side: Side, timeout: Duration, entry: &mut Option<(P, T)>) -> bool {
        self.repeat(timeout, |state, wait| state.retry(side, wait, entry))
    }

    /// Makes `attempt` until it is ready, and sleeps in between. Returns `false` if `timeout` ran
    /// out. A timeout too long to represent never does.
    pub(super) fn repeat(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut State<P, T>, &mut Wait) -> Poll<Chosen> + Send,
    ) -> bool {
        if timeout.is_zero() {
            return false;
        }
        let deadline = Instant::now().checked_add(timeout);
        let (signal, mut wait) = (Signal::new(), self.new_wait());
        while (self.retry(&mut wait, Some(signal.waker()), &mut attempt)).is_pending() {
            // Under loom, time stands still, so no alarm rings.
            let rings = |&alarm: &Instant| deadline.is_none_or(|end| alarm < end) && !cfg!(loom);
            let timed_out = match wait.alarm.filter(rings) {
                Some(alarm) => {
                    signal.wait_punctually(alarm);
                    false
                }
                None => !signal.wait(deadline),
            };
            if timed_out || has_passed(deadline) {
                // It may have been chosen at the last moment, and then it owes an attempt.
                return self.retry(&mut wait, None, attempt).is_ready();
            }
        }
        true
    }

    /// The place for a future's wait, which it gives up when it is dropped.
    pub(super) fn suspension(&self, side: Side) -> impl DerefMut<Target = Option<Wait>> {
        scopeguard::guard(None, move |mut wait| self.give_up(side, &mut wait))
    }

    /// A future's attempt. It succeeds only in the poll that returns its result, so dropping the
    /// future undoes nothing.
    pub(super) fn poll(
        &self,
        side: Side,
        suspension: &mut Option<Wait>,
        cx: &Context<'_>,
        entry: &mut Option<(P, T)>,
    ) -> Poll<()> {
        let wait = suspension.get_or_insert_with(|| self.new_wait());
        let waker = Some(cx.waker().clone());
        self.retry(wait, waker, |state, wait| state.retry(side, wait, entry))
            .map(|()| *suspension = None)
    }

    /// Ends a future's wait, if it has begun.
    #[inline]
    pub(super) fn give_up(&self, side: Side, suspension: &mut Option<Wait>) {
        if let Some(wait) = suspension {
            if wait.is_waiting() {
                self.wake(self.run(|state| state.give_up(side, wait)));
            }
            drop_wakers(wait);
            *suspension = None;
        }
    }

    /// The first attempt for a large entry. It is ready if it worked or the queue is closed.
    pub(super) fn attempt_in_place(&self, side: Side, entry: &mut Option<(P, T)>) -> Poll<()> {
        let attempt = |state: &mut State<P, T>, wait: &mut Wait| state.retry(side, wait, entry);
        self.retry(&mut self.new_wait(), None, attempt)
    }

    fn new_wait(&self) -> Wait {
        Wait::new(self.node(), now())
    }

    /// Makes one attempt. If it fails, the waiter is listed with `waker`, or leaves if there is none.
    fn retry(
        &self,
        wait: &mut Wait,
        waker: Option<Waker>,
        attempt: impl FnOnce(&mut State<P, T>, &mut Wait) -> Poll<Chosen> + Send,
    ) -> Poll<()> {
        wait.offer(waker);
        let attempt = self.run(|state| attempt(state, wait));
        let attempt = attempt.map(|chosen| self.wake(chosen));
        drop_wakers(wait);
        attempt
    }
}

/// Drops the wakers that a step has handed back. Their destructors are the user's code.
fn drop_wakers(wait: &mut Wait) {
    for waker in wait.take_unused() {
        contain(|| drop(waker));
    }
}
