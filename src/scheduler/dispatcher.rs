//! Giving jobs to the queue, and the loop in which a worker takes them out.
//!
//! Spawning and running a job writes no cache line that all CPUs share, other than the queue's.

use std::mem;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Instant;

use numaserve_topology::warn_once;

use super::backlog::AsNeed;
use super::entry::Failure;
use super::group;
use super::job::Task;
use super::packed::{Packed, Returns};
use super::pool::Pool;
use super::queue::Queue;
use super::sharded::Sharded;
use super::state::{Popped, Pushed, WorkerId};
use super::timers::Ticket;
use crate::unwind::contain;
use crate::work_queue::signal::Signal;

/// How often in a row a worker repeats a pop in which `Ord` panicked, before it gives the queue up.
const POP_RETRIES: u32 = 16;

pub(super) struct Dispatcher<P> {
    pub(super) queue: Arc<Queue<P>>,
    pub(super) pool: Sharded<Pool>,
    pub(super) as_need: AsNeed<P>,
}

impl<P: Ord + Clone + Send + Sync> Dispatcher<P> {
    /// Queues a job, or cancels it if the pool takes no more. Resumes a panic of the priority's.
    pub(super) fn submit(&self, priority: P, job: Packed<dyn Task>) {
        if self.admits(&*job) {
            match self.queue.push((priority, job)) {
                Ok(pushed) => self.settle(pushed),
                Err(failure) => self.fail(*failure),
            }
        }
    }

    /// Like `submit`, for a job that is due at `when`. Returns its ticket, unless it is cancelled.
    pub(super) fn submit_at(
        &self,
        when: Instant,
        priority: P,
        job: Packed<dyn Task>,
    ) -> Option<Ticket> {
        if !self.admits(&*job) {
            return None;
        }
        let pushed = self.queue.push_at(when, (priority, job.clone()));
        let (pushed, ticket) = pushed.unwrap_or_else(|failure| {
            // The caller gets no handle, so the job must not stay behind to run later.
            self.pool.cancel(&*job, None);
            self.fail(*failure)
        });
        self.settle(pushed);
        ticket
    }

    /// Cancels an outsider's job, and returns `false`, if the scheduler is being dropped. A spawn
    /// that races with the drop may go either way, and the queue has the last word.
    #[inline]
    fn admits(&self, job: &dyn Task) -> bool {
        let is_refused = self.pool.is_draining() && !self.pool.is_called_by_own_job();
        if is_refused {
            // This does not count as busy, so that outsiders cannot hold up the drop.
            job.cancel();
        }
        !is_refused
    }

    #[inline]
    fn settle(&self, pushed: Pushed<P>) {
        match pushed {
            Pushed::Taken { checks_spent } if checks_spent => self.sweep(),
            Pushed::Taken { .. } => {}
            Pushed::Refused((_priority, job)) => self.pool.cancel_all(|| vec![job]),
        }
    }

    #[cold]
    fn sweep(&self) {
        let (removed, swept) = self.queue.sweep(self.pool.spent.sum());
        self.pool.spent.subtract(removed);
        if let Err(failure) = swept {
            self.fail(*failure);
        }
    }

    #[cold]
    fn fail(&self, Failure { payload, lost }: Failure) -> ! {
        self.pool.cancel_all(|| lost);
        resume_unwind(payload)
    }

    /// Runs jobs until the queue is closed. A priority's panic does not end it.
    pub(super) fn work(&self, index: u32, signal: &Signal) {
        let mut node = self.queue.node();
        let (mut was_woken, mut failures, mut returns) = (false, 0, Returns::default());
        loop {
            let popped = self
                .queue
                .pop(WorkerId { index, node }, mem::take(&mut was_woken));
            if let Ok(Popped::Job((priority, job))) = popped {
                failures = 0;
                // A spare would hold its scope open while the priority's destructor runs.
                match self.pool.run(&*job).filter(|_| !mem::needs_drop::<P>()) {
                    Some(share) => group::keep_spare(share),
                    None => group::drop_spares_unless(None),
                }
                contain(|| drop(priority));
                returns.add(job);
                continue;
            }
            group::drop_spares_unless(None);
            returns.flush();
            match popped {
                Ok(Popped::Idle(alarm)) => {
                    self.queue.rest(index, signal, alarm);
                    (was_woken, node) = (true, self.queue.node());
                }
                Ok(_) => return,
                Err(failure) => {
                    failures = (failures + 1) % POP_RETRIES;
                    self.recover(*failure, failures == 0);
                }
            }
        }
    }

    /// Cancels the jobs that a failed pop has lost, and all the others too if it `keeps_failing`.
    #[cold]
    fn recover(&self, Failure { payload, lost }: Failure, keeps_failing: bool) {
        contain(|| drop(payload));
        self.pool.cancel_all(|| lost);
        if keeps_failing {
            warn_once!(
                "comparing a scheduler's priorities keeps panicking; cancelling its queued jobs"
            );
            self.pool.cancel_all(|| self.queue.take_all(false));
        }
    }

    /// Cancels the queued and the delayed jobs, and all later ones.
    pub(super) fn shut_down(&self) {
        self.pool.stop();
        // In a forked child, a worker that is gone may have held the queue.
        if !self.pool.is_in_forked_child() {
            self.pool.cancel_all(|| self.queue.take_all(true));
        }
    }
}
