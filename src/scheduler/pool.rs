//! The threads of a scheduler. Nothing here depends on its priority type.
//!
//! | Thread | Claims a job | Counts as busy in the queue |
//! |---|---|---|
//! | A worker | By popping it, or by waiting for it | Unless it is idle |
//! | A stand-in | When it is assigned a waiter's request | During the assignment |
//! | A canceller | In order to drop its closure | Until it has woken the joiner |
//!
//! The pool lists them all by label, so that it can tell when a call would wait for its own caller.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use numaserve_topology::{
    OsThread, Topology, pin_current_thread, process_id, unpin_current_thread,
};

use super::group::Share;
use super::hooks::Hooks;
use super::job::Task;
use super::label::Label;
use super::loans::{Assignment, Loans};
use super::packed::Packed;
use super::queue::Activity;
use super::sharded::{Padded, Sharded, Tally};
use super::timers::Ticket;

/// Stack that each thread has for waiting jobs, beyond what the innermost job is promised.
const NESTING_ROOM: usize = 6 << 20;

/// What the builder decides about a pool's threads.
pub(super) struct Settings {
    pub(super) job_stack: usize,
    pub(super) topology: Topology,
    pub(super) hooks: Hooks,
}

pub(super) struct Pool {
    pub(super) activity: Arc<dyn Activity>,
    is_stopped: AtomicBool,
    /// When the scheduler's drop began. Jobs that are due later are cancelled.
    horizon: OnceLock<Instant>,
    pub(super) settings: Settings,
    /// The process that has the threads. The child of a `fork` has none of them.
    process: u32,
    /// The spent entries in the queue. Whoever tries to claim a job out of turn first adds one. Whoever
    /// finds a job claimed already, whether out of turn or with its entry in hand, subtracts one.
    pub(super) spent: Tally,
    /// These two are padded, to keep what waits write off the cache line that every spawn reads.
    threads: Padded<Mutex<Threads>>,
    /// Where stand-ins wait for an assignment.
    pub(super) assigned: Padded<Condvar>,
}

/// What a worker is, and what a stand-in in its place takes from it.
pub(super) struct Seat {
    pub(super) index: usize,
    pub(super) cpu: Option<usize>,
    /// From the builder's `thread_name`.
    pub(super) name: Option<String>,
    pub(super) worker: OsThread,
}

/// The user's code never runs while this is locked.
#[derive(Default)]
pub(super) struct Threads {
    /// The workers and stand-ins, each with the seat that it has or last had.
    pub(super) runners: BTreeMap<Label, Arc<Seat>>,
    /// A thread is here once for each cancellation that it is in the middle of.
    cancellers: Vec<Label>,
    pub(super) workers: usize,
    pub(super) loans: Loans,
    pub(super) stand_ins: StandIns,
}

impl Threads {
    /// The seat of the thread `label`. If that has exited, any other will do.
    pub(super) fn seat(&self, label: Label) -> Option<Arc<Seat>> {
        let any = || self.runners.values().next();
        self.runners.get(&label).or_else(any).cloned()
    }
}

#[derive(Default)]
pub(super) struct StandIns {
    pub(super) handles: Vec<(Label, JoinHandle<()>)>,
    /// Each of these will be taken by one of the `idle` stand-ins, or by one that is starting.
    pub(super) assignments: VecDeque<Assignment>,
    pub(super) idle: usize,
    /// Whether an idle stand-in should exit at once.
    pub(super) dismissed: bool,
}

/// What a worker or a stand-in knows about itself.
struct Home {
    pool: Sharded<Pool>,
    stack_base: usize,
}

// It has no destructor, so it is still there while other thread-locals are destroyed.
thread_local! {
    static HOME: ManuallyDrop<RefCell<Option<Home>>> =
        const { ManuallyDrop::new(RefCell::new(None)) };
}

fn with_home<R>(read: impl FnOnce(&Home) -> R) -> Option<R> {
    HOME.with(|home| home.borrow().as_ref().map(read))
}

/// The pool whose jobs this thread runs.
pub(super) fn home() -> Option<Sharded<Pool>> {
    with_home(|home| home.pool.clone())
}

/// Runs `work` as a thread of `pool`.
pub(super) fn enter(pool: &Sharded<Pool>, work: impl FnOnce()) {
    let own = Home {
        pool: pool.clone(),
        stack_base: with_home(|home| home.stack_base).unwrap_or_else(stack_position),
    };
    let outer = HOME.with(|home| home.replace(Some(own)));
    let _restore = scopeguard::guard(outer, |outer| drop(HOME.with(|home| home.replace(outer))));
    work();
}

#[inline(never)]
fn stack_position() -> usize {
    let marker = 0u8;
    ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl Pool {
    pub(super) fn new(activity: Arc<dyn Activity>, settings: Settings, workers: usize) -> Self {
        Self {
            activity,
            is_stopped: AtomicBool::new(false),
            horizon: OnceLock::new(),
            settings,
            process: process_id(),
            spent: Tally::new(workers),
            threads: Padded::default(),
            assigned: Padded::default(),
        }
    }

    pub(super) fn threads(&self) -> MutexGuard<'_, Threads> {
        self.threads
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// From now on, a job that is about to start is cancelled.
    pub(super) fn stop(&self) {
        // Relaxed, here and below: the flag publishes no data, and a racing job may go either way.
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    #[inline]
    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    /// Cancels the jobs that are not yet due, and has the workers exit once the pool is idle.
    pub(super) fn drain(&self) {
        let horizon = *self.horizon.get_or_init(Instant::now);
        self.cancel_all(|| self.activity.close_when_idle(horizon));
    }

    /// Whether the scheduler is being dropped.
    #[inline]
    pub(super) fn is_draining(&self) -> bool {
        self.horizon.get().is_some()
    }

    /// Whether a job that has not started is bound to be cancelled. A delayed one has a `ticket`.
    #[inline]
    pub(super) fn will_cancel(&self, ticket: Option<Ticket>) -> bool {
        let is_late = |ticket: Ticket| self.horizon.get().is_some_and(|&end| ticket.when > end);
        self.is_stopped() || ticket.is_some_and(is_late)
    }

    /// The number of jobs that have neither started nor been cancelled.
    pub(super) fn pending(&self) -> usize {
        if self.is_in_forked_child() {
            return 0;
        }
        self.activity.entries().saturating_sub(self.spent.sum())
    }

    #[inline]
    pub(super) fn is_in_forked_child(&self) -> bool {
        self.process != process_id()
    }

    #[inline]
    #[track_caller]
    pub(super) fn refuse_forked_child(&self) {
        assert!(
            !self.is_in_forked_child(),
            "a scheduler's workers do not survive a fork; build a new scheduler in the child"
        );
    }

    pub(super) fn thread(&self, name: String) -> thread::Builder {
        let stack = self.settings.job_stack.saturating_add(NESTING_ROOM);
        // No system has such a stack, and the standard library overflows when it rounds a larger one.
        let stack = stack.min(isize::MAX as usize);
        thread::Builder::new().name(name).stack_size(stack)
    }

    /// Pins this thread to `cpu`, or gives it the process's mask in place of an inherited one.
    pub(super) fn move_to(&self, cpu: Option<usize>) {
        let topology = &self.settings.topology;
        if !cpu.is_some_and(|cpu| pin_current_thread(topology, cpu)) {
            unpin_current_thread(topology);
        }
    }

    /// Whether the running code was called by a job of this pool, on this thread or through a request.
    pub(super) fn is_called_by_own_job(&self) -> bool {
        if Label::own().is_caller() {
            return self.is_home();
        }
        self.threads().runners.keys().any(|label| label.is_caller())
    }

    /// Whether the pool cannot become idle before the running code returns.
    pub(super) fn waits_for_caller(&self) -> bool {
        let threads = self.threads();
        let mut labels = threads.runners.keys().chain(&threads.cancellers);
        labels.any(|label| label.is_held_up())
    }

    fn is_home(&self) -> bool {
        with_home(|home| ptr::eq(&*home.pool, self)) == Some(true)
    }

    /// Whether a job would find here what a worker gives it: one of this pool's threads, with the
    /// promised stack, that is neither unwinding nor running another thread's request.
    #[inline]
    pub(super) fn can_run_here(&self) -> bool {
        let has_room = |home: &Home| home.stack_base.abs_diff(stack_position()) < NESTING_ROOM;
        with_home(|home| ptr::eq(&*home.pool, self) && has_room(home)) == Some(true)
            && Label::own().is_caller()
            && !thread::panicking()
    }

    /// Runs a job whose entry stays in the queue. The caller counts as busy.
    pub(super) fn run_out_of_turn(&self, job: &dyn Task) {
        self.spent.add(1);
        self.run(job);
    }

    /// Runs a job, or cancels it if the pool has been stopped. The caller counts as busy.
    #[inline]
    pub(super) fn run(&self, job: &dyn Task) -> Option<Share> {
        let claimed = if self.is_stopped() {
            job.cancel().then_some(None)
        } else {
            job.run()
        };
        if claimed.is_none() {
            self.spent.subtract(1);
        }
        claimed?
    }

    /// Cancels a job, and returns whether it was still queued. With its `ticket`, a job that is not
    /// yet due leaves no entry behind.
    pub(super) fn cancel(&self, job: &dyn Task, ticket: Option<Ticket>) -> bool {
        if !job.is_queued() {
            return false;
        }
        if self.is_in_forked_child() {
            // A worker that is gone may have held the queue.
            return job.cancel();
        }
        self.cancelling(|| {
            self.spent.add(1);
            let cancelled = job.cancel();
            if !cancelled || ticket.is_some_and(|ticket| self.activity.withdraw(ticket)) {
                self.spent.subtract(1);
            }
            cancelled
        })
    }

    /// Cancels `jobs`, whose entries are out of the queue once that has returned.
    pub(super) fn cancel_all(&self, jobs: impl FnOnce() -> Vec<Packed<dyn Task>>) {
        self.cancelling(|| {
            for job in jobs() {
                self.spent.subtract(usize::from(!job.cancel()));
            }
        });
    }

    /// Runs `cancel`, which cancels jobs and so runs their destructors and their joiners' wakers.
    fn cancelling<R>(&self, cancel: impl FnOnce() -> R) -> R {
        let label = Label::own();
        self.activity.enter();
        self.threads().cancellers.push(label);
        scopeguard::defer! {
            let mut threads = self.threads();
            if let Some(index) = threads.cancellers.iter().position(|&other| other == label) {
                threads.cancellers.swap_remove(index);
            }
            drop(threads);
            self.activity.leave();
        }
        cancel()
    }
}
