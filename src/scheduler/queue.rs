//! The scheduler's state behind one owner. Each call is one *step* on it.
//!
//! A step may run on any thread, and must not drop what is the user's. Priorities and jobs therefore
//! leave a step before they are dropped, and workers are woken after it where possible.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use numaserve_servers::Owned;

use super::entry::{Failure, into_jobs};
use super::job::Task;
use super::packed::Packed;
use super::state::{Popped, Pushed, Queued, State, WorkerId};
use super::timers::Ticket;
use crate::Config;
use crate::pq::Heap;
use crate::unwind::contain;
use crate::work_queue::signal::Signal;

/// The part of a queue that does not depend on the priority type.
pub(super) trait Activity: Send + Sync + RefUnwindSafe {
    /// Counts a thread that is about to claim a job without popping it.
    fn enter(&self);
    /// Ends an `enter`.
    fn leave(&self);
    /// Sets `signal` as soon as no job is queued, due or running.
    fn watch_idle(&self, signal: &Arc<Signal>);
    /// The number of entries, with those that are delayed or spent.
    fn entries(&self) -> usize;
    /// Removes a job's entry if it is still delayed, and returns whether it was.
    fn withdraw(&self, ticket: Ticket) -> bool;
    /// Takes out the jobs that are due after `horizon`, and refuses such jobs from now on. The caller
    /// must count as busy until it has cancelled them. Once the pool is idle, the workers exit.
    fn close_when_idle(&self, horizon: Instant) -> Vec<Packed<dyn Task>>;
}

pub(super) struct Queue<P> {
    state: Owned<State<P>>,
    /// The workers' signals by index. Set when all workers have started, before anything can wake one.
    signals: OnceLock<Vec<Arc<Signal>>>,
    single_node: bool,
}

type Step<R> = Result<R, Box<Failure>>;

impl<P: Ord + Clone + Send + Sync> Queue<P> {
    pub(super) fn new(config: &Config) -> Self {
        let state = Owned::new(State::new(config), config);
        Self {
            single_node: state.runtime_domains().len() == 1,
            signals: OnceLock::new(),
            state,
        }
    }

    /// Completes the queue. Each of these workers was counted by an `enter` before it started.
    pub(super) fn set_workers(&self, signals: Vec<Arc<Signal>>) {
        self.signals.get_or_init(|| signals);
    }

    /// The caller's node. Ask outside a step, which may run on another thread.
    pub(super) fn node(&self) -> u32 {
        if self.single_node {
            0
        } else {
            self.state.runtime_domains().locate().domain as u32
        }
    }

    #[inline]
    pub(super) fn push(&self, job: Queued<P>) -> Step<Pushed<P>> {
        self.step(self.node(), move |state| state.push(job))
    }

    pub(super) fn push_at(
        &self,
        when: Instant,
        job: Queued<P>,
    ) -> Step<(Pushed<P>, Option<Ticket>)> {
        self.step(self.node(), move |state| state.push_at(when, job))
    }

    /// Takes the first job for `worker`. After a failure, the worker is running.
    #[inline]
    pub(super) fn pop(&self, worker: WorkerId, was_woken: bool) -> Step<Popped<P>> {
        self.step(worker.node, move |state| {
            let popped = state.pop(worker, was_woken);
            if !matches!(popped, Popped::Job(_)) {
                self.notice_idle(state);
            }
            popped
        })
    }

    /// Returns when the idle worker `index` has been woken, by its `signal` or its `alarm`.
    pub(super) fn rest(&self, index: u32, signal: &Signal, alarm: Option<Instant>) {
        if !signal.wait(alarm) && !self.state.run(|state| state.ring(index)) {
            // A step chose this worker first. Its signal must not be left over for the next rest.
            signal.wait(None);
        }
    }

    /// Removes the spent entries, of which there are about `spent`, if they are the majority.
    /// Otherwise they could pile up without limit while every worker is busy. Also returns how many
    /// were removed, even after a failure.
    #[cold]
    pub(super) fn sweep(&self, spent: usize) -> (usize, Step<()>) {
        let (mut entries, mut removed) = (VecDeque::new(), Vec::new());
        let swept = self.step(self.node(), |state| {
            if 2 * spent >= state.len {
                state.sweep(&mut entries, &mut removed);
            }
        });
        let count = removed.len();
        contain(|| drop(removed));
        let swept = swept.map_err(|mut failure| {
            failure.lost.extend(into_jobs(entries));
            failure
        });
        (count, swept)
    }

    /// Takes every job out of the heap without comparing priorities. If the queue is to close, it
    /// takes the delayed ones too. The caller must count as busy until it has cancelled them.
    pub(super) fn take_all(&self, and_close: bool) -> Vec<Packed<dyn Task>> {
        let mut heap = Heap::new(&Config::new());
        let delayed = self.state.run(|state| {
            state.len = 0;
            mem::swap(&mut state.heap, &mut heap);
            and_close.then(|| {
                state.close(|index| self.wake(index));
                state.timers.remove_after(None)
            })
        });
        let mut jobs = into_jobs(heap);
        jobs.extend(delayed.into_iter().flat_map(without_priorities));
        jobs
    }

    /// Runs a step that may compare priorities, and then wakes a worker near `node` if one is needed.
    #[inline]
    fn step<R: Send>(&self, node: u32, change: impl FnOnce(&mut State<P>) -> R + Send) -> Step<R> {
        let (result, chosen) = self.state.run(move |state| {
            let result = catch_unwind(AssertUnwindSafe(|| change(state))).map_err(|payload| {
                state.len = state.heap.len();
                Box::new((payload, into_jobs(()), state.heap.take_rejected()))
            });
            (result, state.choose_worker(node))
        });
        if let Some(index) = chosen {
            self.wake(index);
        }
        result.map_err(|panicked| {
            // The priority of a failed push is dropped here, now that the state is released.
            let (payload, mut lost, rejected) = *panicked;
            lost.extend(into_jobs(rejected));
            Box::new(Failure { payload, lost })
        })
    }

    fn wake(&self, index: u32) {
        self.signals.get().expect("the workers have started")[index as usize].set();
    }

    fn notice_idle(&self, state: &mut State<P>) {
        state.notice_idle(|index| self.wake(index));
    }
}

fn without_priorities<P>(delayed: BTreeMap<Ticket, Queued<P>>) -> Vec<Packed<dyn Task>> {
    let job_of = |(priority, job)| {
        contain(|| drop(priority));
        job
    };
    delayed.into_values().map(job_of).collect()
}

impl<P: Ord + Clone + Send + Sync> Activity for Queue<P> {
    fn enter(&self) {
        self.state.run(|state| state.busy += 1);
    }

    fn leave(&self) {
        self.state.run(|state| {
            state.busy -= 1;
            self.notice_idle(state);
        });
    }

    fn watch_idle(&self, signal: &Arc<Signal>) {
        self.state.run(|state| {
            state.idle_watchers.push(Arc::clone(signal));
            self.notice_idle(state);
        });
    }

    fn entries(&self) -> usize {
        self.state.inspect(|state| state.len + state.timers.len())
    }

    fn withdraw(&self, ticket: Ticket) -> bool {
        let withdrawn = self.state.run(move |state| state.timers.remove(ticket));
        withdrawn.map(|job| contain(|| drop(job))).is_some()
    }

    fn close_when_idle(&self, horizon: Instant) -> Vec<Packed<dyn Task>> {
        without_priorities(self.state.run(move |state| {
            state.horizon = Some(horizon);
            state.timers.remove_after(Some(horizon))
        }))
    }
}
