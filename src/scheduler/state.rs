//! The queued jobs and the idle workers, as sequential state. `queue` shares it between threads.
//!
//! A worker is in one of three states:
//!
//! | State | Event | Next |
//! |---|---|---|
//! | Running | Its pop gets a job | Running |
//! | Running or Woken | Its pop finds none | Idle, or it exits if the queue is closed |
//! | Idle | A step needs a worker while none is woken, or closes the queue | Woken |
//! | Idle | Its alarm rings | Woken |
//! | Woken | Its pop gets a job | Running |
//!
//! **No job is stranded.** A step needs a worker if it leaves jobs in the heap, or leaves the first
//! delayed job without an alarm. It then ends with a worker woken, if any is idle. That worker's pop
//! is a step too, so it wakes the next. Wake-ups thus pass from worker to worker, and a burst of
//! spawns costs the spawning thread one system call rather than one for each job.
//!
//! **A delayed job arrives when it is due.** Every push and pop first moves the due jobs to the heap,
//! in the order of their times. No step can tell that they did not get there on time.
//!
//! **Jobs need no count of their own.** A job is delayed, is in the heap, or has been claimed by a
//! thread that counts in `busy`. Jobs in the heap keep a worker running or woken. So the pool is idle
//! when `busy` is zero and no delayed job is due.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::entry::Entry;
use super::job::Task;
use super::packed::Packed;
use super::timers::{self, Ticket, Timers};
use crate::Config;
use crate::pq::Heap;
use crate::work_queue::signal::Signal;

/// Every so many pushes, a heap at least half that long is checked for spent entries.
const SWEEP_INTERVAL: u16 = 1024;

pub(super) type Queued<P> = (P, Packed<dyn Task>);

pub(super) enum Pushed<P> {
    Taken {
        /// Whether it is time to see if the heap needs a sweep.
        checks_spent: bool,
    },
    /// The queue is closed, or will be before the job is due.
    Refused(Queued<P>),
}

pub(super) enum Popped<P> {
    Job(Queued<P>),
    /// The worker is now idle, with this alarm. It must rest, and then pop as a woken worker.
    Idle(Option<Instant>),
    Closed,
}

#[derive(Clone, Copy)]
pub(super) struct WorkerId {
    pub(super) index: u32,
    pub(super) node: u32,
}

/// In declared order. The fields that every spawn or pop writes come first, up to the heap's front,
/// and share the ownership word's cache line. The fields after the heap are written less often.
#[repr(C)]
pub(super) struct State<P> {
    /// Equals `heap.len()`, which is slower to ask for.
    pub(super) len: usize,
    pushes: u16,
    /// The low bits of the indices of the workers that got the last two jobs, the latest first.
    last_poppers: [u8; 2],
    woken: u32,
    pub(super) heap: Heap<P, Entry>,
    /// The workers that are running or woken, and the threads between `enter` and `leave`.
    pub(super) busy: usize,
    /// The latest to become idle is last. It is the likeliest to be spinning still.
    idle: Vec<WorkerId>,
    pub(super) idle_watchers: Vec<Arc<Signal>>,
    /// When the scheduler's drop began. The queue takes no job for later, and closes once it is idle.
    pub(super) horizon: Option<Instant>,
    /// Once this is set, `heap`, `timers` and `idle` stay empty.
    is_closed: bool,
    pub(super) timers: Timers<Queued<P>>,
}

impl<P: Ord + Clone> State<P> {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            len: 0,
            heap: Heap::new(config),
            timers: Timers::new(),
            idle: Vec::new(),
            woken: 0,
            busy: 0,
            pushes: 0,
            last_poppers: [0; 2],
            horizon: None,
            is_closed: false,
            idle_watchers: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn push(&mut self, job: Queued<P>) -> Pushed<P> {
        if self.is_closed {
            return Pushed::Refused(job);
        }
        if self.timers.has_due() {
            self.enqueue_after_due(job);
        } else {
            self.enqueue(job);
        }
        self.count_push()
    }

    /// Also returns the job's ticket, unless it is refused.
    pub(super) fn push_at(&mut self, when: Instant, job: Queued<P>) -> (Pushed<P>, Option<Ticket>) {
        if self.is_closed || self.horizon.is_some_and(|horizon| when > horizon) {
            return (Pushed::Refused(job), None);
        }
        let ticket = self.timers.insert(when, job);
        self.release_due();
        (self.count_push(), Some(ticket))
    }

    #[inline]
    fn count_push(&mut self) -> Pushed<P> {
        self.pushes = (self.pushes + 1) % SWEEP_INTERVAL;
        let checks_spent = self.pushes == 0 && self.len >= SWEEP_INTERVAL as usize / 2;
        Pushed::Taken { checks_spent }
    }

    #[inline]
    fn enqueue(&mut self, (priority, job): Queued<P>) {
        self.heap.push(priority, Entry(Some(job)));
        self.len += 1;
    }

    /// If a due job's priority panics, `job` is rejected too, since its spawner gets no handle.
    #[inline(never)]
    fn enqueue_after_due(&mut self, job: Queued<P>) {
        let mut waiting = scopeguard::guard((self, job), |(state, (priority, job))| {
            state.heap.reject((priority, Entry(Some(job))))
        });
        waiting.0.release_due();
        let (state, job) = scopeguard::ScopeGuard::into_inner(waiting);
        state.enqueue(job);
    }

    #[inline(never)]
    fn release_due(&mut self) {
        let now = timers::now();
        while let Some(job) = self.timers.pop_due(now) {
            self.enqueue(job);
        }
    }

    /// Takes the first job for `worker`. If a priority panics, the worker is running.
    #[inline]
    pub(super) fn pop(&mut self, worker: WorkerId, was_woken: bool) -> Popped<P> {
        self.woken -= u32::from(was_woken);
        if self.timers.has_due() {
            self.release_due();
        }
        if let Some((priority, mut entry)) = self.heap.pop() {
            self.len -= 1;
            self.prefetch_next(worker);
            return Popped::Job((priority, entry.0.take().expect("an entry has a job")));
        }
        self.busy -= 1;
        if self.is_closed {
            return Popped::Closed;
        }
        self.idle.push(worker);
        Popped::Idle(self.timers.set_alarm(worker.index))
    }

    /// A job's memory was written by its spawner, so running it starts with a cache miss. A worker that
    /// gets every job, or every other, will probably go on so, and can overlap that miss with this job.
    #[inline]
    fn prefetch_next(&mut self, worker: WorkerId) {
        let index = worker.index as u8;
        let others = self.last_poppers.iter().position(|&it| it == index);
        self.last_poppers = [index, self.last_poppers[0]];
        if let Some(Entry(Some(next))) = others.and_then(|ahead| self.heap.peek_sorted(ahead)) {
            next.prefetch();
        }
    }

    /// Moves the spent entries to `removed`. If a priority panics, others are left in `entries`.
    pub(super) fn sweep(
        &mut self,
        entries: &mut VecDeque<(P, Entry)>,
        removed: &mut Vec<Queued<P>>,
    ) {
        while let Some(entry) = self.heap.pop() {
            entries.push_back(entry);
        }
        while let Some((priority, mut entry)) = entries.pop_front() {
            match entry.0.take_if(|job| !job.is_queued()) {
                Some(job) => removed.push((priority, job)),
                None => self.heap.push(priority, entry),
            }
        }
        self.len -= removed.len();
    }
}

impl<P> State<P> {
    /// If a worker is needed and none is on its way, chooses the warmest idle one, near `node`.
    #[inline]
    pub(super) fn choose_worker(&mut self, node: u32) -> Option<u32> {
        if self.woken > 0 || self.idle.is_empty() || (self.len == 0 && self.timers.is_watched()) {
            return None;
        }
        let near = self.idle.iter().rposition(|worker| worker.node == node);
        Some(self.rouse(near.unwrap_or(self.idle.len() - 1)))
    }

    /// Wakes a worker whose alarm has rung. Returns `false` if another step has chosen it already.
    pub(super) fn ring(&mut self, index: u32) -> bool {
        let place = self.idle.iter().position(|worker| worker.index == index);
        place.map(|place| self.rouse(place)).is_some()
    }

    /// Counts the worker at `place` in `idle` as woken, and returns its index.
    fn rouse(&mut self, place: usize) -> u32 {
        let index = self.idle.remove(place).index;
        self.timers.clear_alarm(index);
        self.woken += 1;
        self.busy += 1;
        index
    }

    /// This and `close` wake threads during a step. That delays nobody, since no job is left to pop.
    pub(super) fn notice_idle(&mut self, wake: impl Fn(u32)) {
        if self.busy == 0 && !self.timers.has_due() {
            self.idle_watchers.drain(..).for_each(|signal| signal.set());
            if self.horizon.is_some() {
                self.close(wake);
            }
        }
    }

    pub(super) fn close(&mut self, wake: impl Fn(u32)) {
        self.is_closed = true;
        while let Some(last) = self.idle.len().checked_sub(1) {
            wake(self.rouse(last));
        }
    }
}
