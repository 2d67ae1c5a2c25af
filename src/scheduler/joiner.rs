//! What a job's handle does: it waits for the job, takes its outcome, or cancels it.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use std::{mem, thread};

use super::error::JoinError;
use super::group::{Group, Share};
use super::job::{self, Joinable, Task};
use super::label::Label;
use super::loans::Need;
use super::packed::{Life, Packed};
use super::pool::Pool;
use super::sharded::Sharded;
use super::timers::Ticket;
use super::wait::{self, Wait};
use crate::work_queue::signal::Signal;

/// How often a job polls a delayed job if the system refuses the thread that would wait for its time.
const UNWATCHED_POLL_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct Joiner<'scope, T> {
    /// Either it borrows nothing, or it holds a share that keeps `'scope` from ending.
    job: Packed<dyn Joinable<T> + 'scope>,
    pool: Sharded<Pool>,
    group: Option<&'scope Group>,
    /// Present for a job from `spawn_at`.
    pub(super) ticket: Option<Ticket>,
    /// Present while a job awaits this handle.
    waits: Vec<(Label, Wait)>,
}

/// The need of whoever joins or awaits one job.
struct OneJob {
    job: Packed<dyn Task>,
    not_before: Option<Instant>,
}

impl Need for OneJob {
    fn is_met(&self) -> bool {
        self.job.is_finished()
    }

    fn has_queued(&self) -> bool {
        self.job.is_queued()
    }

    fn next_job(&self) -> Option<Packed<dyn Task>> {
        Some(self.job.clone())
    }

    fn not_before(&self) -> Option<Instant> {
        self.not_before
    }
}

impl<T: Send + 'static> Joiner<'static, T> {
    /// Makes a job for `pool`, which the caller must submit.
    #[inline]
    #[track_caller]
    pub(super) fn new(
        work: impl FnOnce() -> T + Send + 'static,
        pool: &Sharded<Pool>,
        life: Life,
    ) -> Self {
        pool.refuse_forked_child();
        Self::of(job::new(work, None, life), pool, None)
    }
}

impl<'scope, T> Joiner<'scope, T> {
    /// Like `new`, for a job that borrows. `share` is one of `group`'s.
    ///
    /// # Safety
    /// `'scope` does not end while `share` exists.
    #[inline]
    pub(super) unsafe fn scoped(
        work: impl FnOnce() -> T + Send + 'scope,
        pool: &Sharded<Pool>,
        group: &'scope Group,
        share: Share,
    ) -> Self
    where
        T: Send + 'scope,
    {
        pool.refuse_forked_child();
        Self::of(job::new(work, Some(share), Life::Short), pool, Some(group))
    }

    #[inline]
    fn of(
        job: Packed<dyn Joinable<T> + 'scope>,
        pool: &Sharded<Pool>,
        group: Option<&'scope Group>,
    ) -> Self {
        Self {
            job,
            pool: pool.clone(),
            group,
            ticket: None,
            waits: Vec::new(),
        }
    }

    /// The job as its pool has it.
    #[inline]
    pub(super) fn task(&self) -> Packed<dyn Task> {
        let job = job::task(&self.job);
        // SAFETY: only the lifetime changes. What borrows for `'scope` is the job's `F` and `T`, and
        // `'scope` lasts while the job has its share. It gives that up only after its `F` has been
        // called or dropped, however it ends, and after its `T` has been dropped or stored for the
        // handle. The handle is bound by `'scope` and removes the `T` when dropped; if it is leaked, so
        // are the job and the `T`, which nothing else reads. So what the pool may hold beyond the scope
        // has no `F` or `T` to touch.
        unsafe { mem::transmute::<Packed<dyn Task + 'scope>, Packed<dyn Task>>(job) }
    }

    pub(super) fn join(&self) -> Result<T, JoinError> {
        self.cancel_if_doomed();
        if let Some(when) = self.not_before().filter(|&when| when > Instant::now())
            && wait::holds_up_a_job()
        {
            // A job needs no other thread to wait for the time. It only lends its place meanwhile.
            self.sleep(Some(when), || Wait::begin_for_nothing(&self.pool));
        }
        if self.job.is_queued() && self.pool.can_run_here() {
            self.pool.run_out_of_turn(&*self.job);
        }
        self.sleep(None, || self.begin_wait());
        self.job.take_outcome()
    }

    /// Returns when the job has finished or `deadline` has come.
    #[inline]
    fn sleep(&self, deadline: Option<Instant>, begin_wait: impl FnOnce() -> Wait) {
        if !self.job.is_finished() {
            self.pool.refuse_forked_child();
            let signal = Signal::new();
            if self.job.wake_when_finished(signal.waker()) && !signal.spin(deadline) {
                let _wait = begin_wait();
                signal.sleep(deadline);
            }
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        self.cancel_if_doomed();
        if self.job.wake_when_finished(cx.waker().clone()) {
            self.pool.refuse_forked_child();
            // The executor may now put this thread to sleep, so this counts as a wait.
            // Other threads that have polled, through a shared future, may still be asleep.
            let (label, wait) = (Label::own(), self.begin_wait());
            if wait.is_unwatched() {
                thread::sleep(UNWATCHED_POLL_INTERVAL);
                cx.waker().wake_by_ref();
            }
            self.waits.retain(|(poller, _)| *poller != label);
            self.waits.extend(wait.is_a_jobs().then_some((label, wait)));
            return Poll::Pending;
        }
        self.waits.clear();
        Poll::Ready(self.job.take_outcome())
    }

    pub(super) fn cancel(&self) -> bool {
        self.pool.cancel(&*self.job, self.ticket)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.job.is_finished()
    }

    /// Says that nobody will take the outcome.
    pub(super) fn detach(&self) {
        self.job.detach(self.group);
    }

    /// The thread that cancels the queue may be this one, in a destructor that waits for another job.
    fn cancel_if_doomed(&self) {
        if self.pool.will_cancel(self.ticket) {
            self.cancel();
        }
    }

    fn not_before(&self) -> Option<Instant> {
        self.ticket.map(|ticket| ticket.when)
    }

    fn begin_wait(&self) -> Wait {
        Wait::begin(&self.pool, || {
            let (job, not_before) = (self.task(), self.not_before());
            Arc::new(OneJob { job, not_before })
        })
    }
}
