//! How the owner of a scope waits for its jobs.
//!
//! A scope ends when its group has no share left. If its owner is a job, the scope also keeps a
//! backlog, which is where the owner or a stand-in finds the scope's queued jobs. A spawn adds to the
//! backlog and then wakes the owner; the owner watches the group and then looks at the backlog. So
//! the owner never sleeps beside a queued job of its scope that it has not asked for.

use std::collections::BTreeMap;

use numaserve_servers::sync::{Arc, Mutex, lock};

use super::group::Group;
use super::job::Task;
use super::loans::Need;
use super::packed::Packed;
use super::pool::Pool;
use super::sharded::Sharded;
use super::wait::{self, Wait};
use crate::unwind::contain;
use crate::work_queue::signal::Signal;

/// A backlog is swept of claimed jobs when it has this many more than twice what the last sweep left.
const BACKLOG_SLACK: usize = 64;

/// The coercion to a `Need`, which takes `P: 'static`. Only building a scheduler asks for that.
pub(super) type AsNeed<P> = fn(Arc<Jobs<P>>) -> Arc<dyn Need>;

/// All the jobs of a scope, as the need of its owner.
pub(super) struct Jobs<P> {
    pub(super) group: Arc<Group>,
    backlog: Option<Mutex<Backlog<P>>>,
}

struct Backlog<P> {
    jobs: BTreeMap<(P, u64), Packed<dyn Task>>,
    arrivals: u64,
    sweep_at: usize,
}

impl<P: Ord + Send> Jobs<P> {
    /// For a scope that the running code owns.
    pub(super) fn new(group: Arc<Group>) -> Arc<Self> {
        let backlog = wait::holds_up_a_job().then(|| {
            Mutex::new(Backlog {
                jobs: BTreeMap::new(),
                arrivals: 0,
                sweep_at: BACKLOG_SLACK,
            })
        });
        Arc::new(Self { group, backlog })
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(super) fn add(&self, priority: P, job: Packed<dyn Task>) {
        let Some(backlog) = &self.backlog else { return };
        let mut swept = Vec::new();
        let mut backlog = lock(backlog);
        if backlog.jobs.len() >= backlog.sweep_at {
            swept.extend(backlog.jobs.extract_if(.., |_, job| !job.is_queued()));
            backlog.sweep_at = 2 * backlog.jobs.len() + BACKLOG_SLACK;
        }
        backlog.arrivals += 1;
        let key = (priority, backlog.arrivals);
        backlog.jobs.insert(key, job);
        drop(backlog);
        self.group.wake_owner();
    }

    /// Returns when the group is done.
    pub(super) fn finish(self: &Arc<Self>, pool: &Sharded<Pool>, as_need: AsNeed<P>) {
        let runs_here = self.backlog.is_some() && pool.can_run_here();
        loop {
            while runs_here && let Some(job) = self.next_job() {
                pool.run_out_of_turn(&*job);
            }
            if self.group.is_done() {
                return;
            }
            let signal = Signal::new();
            if self.group.watch(&signal) && !(runs_here && self.has_queued()) && !signal.spin(None)
            {
                let _wait = Wait::begin(pool, || as_need(Arc::clone(self)));
                signal.sleep(None);
            }
        }
    }
}

impl<P: Ord + Send> Need for Jobs<P> {
    fn is_met(&self) -> bool {
        self.group.is_done()
    }

    fn has_queued(&self) -> bool {
        self.backlog
            .as_ref()
            .is_some_and(|backlog| !lock(backlog).jobs.is_empty())
    }

    fn next_job(&self) -> Option<Packed<dyn Task>> {
        loop {
            let (key, job) = lock(self.backlog.as_ref()?).jobs.pop_first()?;
            contain(|| drop(key));
            if job.is_queued() {
                return Some(job);
            }
        }
    }
}
