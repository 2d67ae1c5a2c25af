//! One job: its closure, its outcome, and the waker of whoever joins it, behind one mutex.
//!
//! | Stage | `slot` | Leaves by |
//! |---|---|---|
//! | `QUEUED` | `Work` | A worker, a waiter, a stand-in or a canceller takes the work; only one can |
//! | `CLAIMED` | `Empty` | The taker runs or drops it, then stores the outcome and takes the waker |
//! | `FINISHED` | `Outcome` or `Empty` | Final |
//!
//! A joiner looks for the outcome and leaves its waker under one hold of the mutex, so it finds the
//! outcome or is woken. User code never runs under the mutex. A job that is claimed out of turn
//! leaves a *spent* entry in the queue, until a worker pops it or a sweep removes it.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::task::Waker;

use numaserve_servers::sync::{Mutex, lock};

use super::error::JoinError;
use super::group::{self, Group, Share};
use super::packed::{Life, Packed};
use crate::unwind::{contain, wake_all};

const QUEUED: u8 = 0;
const CLAIMED: u8 = 1;
const FINISHED: u8 = 2;

/// A closure or a result that is larger than this many bytes gets an allocation of its own. Then a
/// spent entry holds little memory, and few stack frames hold a copy.
const MAX_INLINE: usize = 256;

/// A job as its pool sees it. No method panics.
pub(super) trait Task: Send + Sync {
    fn is_queued(&self) -> bool;
    fn is_finished(&self) -> bool;
    /// Runs the job, or returns `None` if it has been claimed. A scoped job returns its share, because
    /// its borrows may end only when the frames that held its closure and its result are gone.
    fn run(&self) -> Option<Option<Share>>;
    /// Drops the job's closure and returns `true`, unless it has been claimed.
    fn cancel(&self) -> bool;
}

/// A job as its handle sees it.
pub(super) trait Joinable<T>: Task {
    /// Keeps `waker` in place of any earlier one, or returns `false` if the job has finished.
    fn wake_when_finished(&self, waker: Waker) -> bool;
    /// Takes the outcome of a finished job.
    fn take_outcome(&self) -> Result<T, JoinError>;
    /// Says that nobody will take the outcome. `group` is that of the job's scope.
    fn detach(&self, group: Option<&Group>);
}

/// Makes a queued job. A scoped one holds `share` until it has run or been cancelled.
pub(super) fn new<'a, F, T>(
    work: F,
    share: Option<Share>,
    life: Life,
) -> Packed<dyn Joinable<T> + 'a>
where
    F: FnOnce() -> T + Send + 'a,
    T: Send + 'a,
{
    if const { size_of::<F>() > MAX_INLINE || size_of::<T>() > MAX_INLINE } {
        let work = Box::new(work);
        Job::pack(move || Box::new(work()), share, life)
    } else {
        Job::pack(move || Inline(work()), share, life)
    }
}

/// Another pointer to `job`, as its pool sees it.
#[inline]
pub(super) fn task<'a, T>(job: &Packed<dyn Joinable<T> + 'a>) -> Packed<dyn Task + 'a> {
    // SAFETY: the closure only coerces.
    unsafe { job.clone().unsize::<dyn Task>(|pointer| pointer) }
}

/// The form in which a job keeps its result.
trait Stored<T>: Send {
    fn into_result(self) -> T;
}

struct Inline<T>(T);

impl<T: Send> Stored<T> for Inline<T> {
    fn into_result(self) -> T {
        self.0
    }
}

impl<T: Send> Stored<T> for Box<T> {
    fn into_result(self) -> T {
        *self
    }
}

/// It is kept small: with a closure of one word it fits a cache line, and with one of nine, two.
struct Job<F, S> {
    /// Written under the mutex while the handle exists, and read without it.
    stage: AtomicU8,
    /// Whether the handle is gone. It is out here only because there is room. Relaxed: it is written
    /// and read under the mutex.
    detached: AtomicBool,
    state: Mutex<State<F, S>>,
}

struct State<F, S> {
    slot: Slot<F, S>,
    joiner: Option<Waker>,
}

enum Slot<F, S> {
    Work(F, Option<Share>),
    /// Only while the handle exists, so no result outlives both the run and the handle.
    Outcome(Result<S, JoinError>),
    Empty,
}

impl<F, S> Slot<F, S> {
    fn take_work(&mut self) -> Option<(F, Option<Share>)> {
        match matches!(self, Self::Work(..)).then(|| mem::replace(self, Self::Empty))? {
            Self::Work(work, share) => Some((work, share)),
            _ => None,
        }
    }

    fn take_outcome(&mut self) -> Option<Result<S, JoinError>> {
        match matches!(self, Self::Outcome(_)).then(|| mem::replace(self, Self::Empty))? {
            Self::Outcome(outcome) => Some(outcome),
            _ => None,
        }
    }
}

impl<F: FnOnce() -> S + Send, S: Send> Job<F, S> {
    #[inline]
    fn pack<'a, T>(work: F, share: Option<Share>, life: Life) -> Packed<dyn Joinable<T> + 'a>
    where
        Self: Joinable<T> + 'a,
    {
        let job = Self {
            stage: AtomicU8::new(QUEUED),
            detached: AtomicBool::new(false),
            state: Mutex::new(State {
                slot: Slot::Work(work, share),
                joiner: None,
            }),
        };
        let job = Packed::new(job, life);
        // SAFETY: the closure only coerces.
        unsafe { job.unsize::<dyn Joinable<T>>(|pointer| pointer) }
    }

    /// Claims the closure, gives it to `consume` and publishes the outcome. Returns `None` if the job
    /// had been claimed, and otherwise its share, if it has one.
    fn complete(&self, consume: impl FnOnce(F) -> Result<S, JoinError>) -> Option<Option<Share>> {
        let is_detached = || self.detached.load(Ordering::Relaxed);
        // A spent entry needs no lock.
        let mut state = self.is_queued().then(|| lock(&self.state))?;
        let ((work, share), was_detached) = (state.slot.take_work()?, is_detached());
        // Release: whoever finds the entry spent also sees that its claimant counts as busy.
        self.stage.store(CLAIMED, Ordering::Release);
        drop(state);
        group::drop_spares_unless(share.as_ref());
        let outcome = consume(work);
        // A job without a handle needs no lock either, since only that could leave a waker.
        let state = (!was_detached).then(|| lock(&self.state));
        // Release: pairs with `is_finished`, whose caller may rely on the job's effects.
        self.stage.store(FINISHED, Ordering::Release);
        if let Some(mut state) = state.filter(|_| !is_detached()) {
            state.slot = Slot::Outcome(outcome);
            let joiner = state.joiner.take();
            drop(state);
            wake_all(joiner);
        } else {
            contain(|| abandon(outcome, share.as_ref().map(Share::group)));
        }
        Some(share)
    }
}

/// Drops an outcome that nobody took, except that a scope must hear of a panic.
fn abandon<S>(outcome: Result<S, JoinError>, group: Option<&Group>) {
    if let Some(group) = group
        && let Some(payload) = outcome.err().and_then(JoinError::into_panic)
    {
        group.report(payload);
    }
}

impl<F: FnOnce() -> S + Send, S: Send> Task for Job<F, S> {
    fn is_queued(&self) -> bool {
        // Acquire, here and below: pairs with the stores in `complete`.
        self.stage.load(Ordering::Acquire) == QUEUED
    }

    fn is_finished(&self) -> bool {
        self.stage.load(Ordering::Acquire) == FINISHED
    }

    fn run(&self) -> Option<Option<Share>> {
        self.complete(|work| catch_unwind(AssertUnwindSafe(work)).map_err(JoinError::panicked))
    }

    fn cancel(&self) -> bool {
        // The handle says "cancelled" only once the captures are released.
        let cancelled = self.complete(|work| {
            contain(|| drop(work));
            Err(JoinError::cancelled())
        });
        cancelled.is_some()
    }
}

impl<F: FnOnce() -> S + Send, S: Stored<T>, T> Joinable<T> for Job<F, S> {
    fn wake_when_finished(&self, waker: Waker) -> bool {
        let mut state = lock(&self.state);
        if self.is_finished() {
            return false;
        }
        let _earlier = state.joiner.replace(waker);
        drop(state);
        true
    }

    fn take_outcome(&self) -> Result<T, JoinError> {
        let outcome = lock(&self.state).slot.take_outcome();
        let outcome = outcome.expect("a job's handle was polled after it had completed");
        outcome.map(S::into_result)
    }

    fn detach(&self, group: Option<&Group>) {
        let mut state = lock(&self.state);
        self.detached.store(true, Ordering::Relaxed);
        let (outcome, _joiner) = (state.slot.take_outcome(), state.joiner.take());
        drop(state);
        if let Some(outcome) = outcome {
            abandon(outcome, group);
        }
    }
}

#[cfg(all(test, not(loom), target_os = "linux", target_pointer_width = "64"))]
#[test]
fn a_job_that_captures_one_word_fits_a_cache_line() {
    let word = 1usize;
    let job = new(move || word + 1, None, Life::Short);
    assert!(size_of_val(&*job) + size_of::<[u32; 2]>() <= 64);
}
