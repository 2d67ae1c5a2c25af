//! What a job does when it waits for other jobs.
//!
//! A job that waits must not take its pool's last thread out of service while a job that somebody
//! needs is still queued. There is one rule for `join`, `.await` and the end of a scope, in the same
//! pool or another:
//!
//! > A waiting job lends its thread's place to its own pool, and requests the queued jobs that it
//! > needs from theirs. A pool that has a vacant place runs a requested job there, on a stand-in.
//!
//! `join` and a scope first try a short cut with the same effect: they run a needed job of their own
//! pool on their own stack, if it has room. A thread that is not a job only sleeps.
//!
//! **Why waiting cannot deadlock.** No stack holds a job above one that does not need it, so a job that
//! has started is held up only by what it waits for itself. Unless jobs wait in a circle, following
//! such waits ends at a job that runs, or at one that is queued and requested. If that job's pool has
//! a thread that does not wait, the pool makes progress. Otherwise every worker and every busy stand-in
//! has lent its place, and only the stand-ins have taken one. So a place is vacant, and whoever made
//! the last loan or request, or left that place, has assigned it. A request for a delayed job counts as
//! made when the job is due.

use std::sync::{Arc, Mutex, PoisonError};

use smallvec::SmallVec;

use super::job::Task;
use super::label::Label;
use super::loans::{Need, WaitId};
use super::packed::Packed;
use super::pool::{self, Pool};
use super::sharded::{Sharded, WeakSharded};
use super::stand_in;
use crate::work_queue::signal::Signal;

/// Every pool, for code that waits while it runs another thread's request and so holds up that thread.
static POOLS: Mutex<Vec<WeakSharded<Pool>>> = Mutex::new(Vec::new());

pub(super) fn register(pool: &Sharded<Pool>) {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    pools.retain(WeakSharded::is_alive);
    pools.push(pool.downgrade());
}

/// The workers and stand-ins that cannot go on until the running code returns, with their pools.
fn held_up_runners() -> SmallVec<[(Sharded<Pool>, Label); 1]> {
    let own = Label::own();
    if own.is_caller() {
        let home = pool::home().filter(|home| !home.is_in_forked_child());
        return home.map(|home| (home, own)).into_iter().collect();
    }
    let pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let alive = Vec::from_iter(pools.iter().filter_map(WeakSharded::upgrade));
    drop(pools);
    let mut held_up = SmallVec::new();
    for pool in alive.iter().filter(|pool| !pool.is_in_forked_child()) {
        let threads = pool.threads();
        let labels = threads.runners.keys().filter(|label| label.is_held_up());
        held_up.extend(labels.map(|&label| (pool.clone(), label)));
    }
    held_up
}

/// Whether a wait here would be a job's.
pub(super) fn holds_up_a_job() -> bool {
    !held_up_runners().is_empty()
}

/// The loans and the request of one wait, which last until it is dropped.
pub(super) struct Wait {
    records: Option<Box<Records>>,
}

struct Records {
    entries: SmallVec<[(Sharded<Pool>, WaitId); 2]>,
    /// Outlives the entries, so that no pool drops the last pointer under its lock.
    need: Arc<dyn Need>,
    /// Whether no pool lacks the thread that would watch the clock for its requests.
    is_watched: bool,
}

impl Wait {
    /// Applies the rule to a wait for `need`, whose jobs belong to `target`.
    pub(super) fn begin(target: &Sharded<Pool>, need: impl FnOnce() -> Arc<dyn Need>) -> Self {
        let lenders = held_up_runners();
        let Some(&(_, first)) = lenders.first() else {
            return Self { records: None };
        };
        let (need, mut entries) = (need(), SmallVec::new());
        let mut must_request = need.has_queued();
        for (pool, label) in lenders {
            // Loan and request are recorded together, so that the place goes to its own request.
            let requests = must_request && std::ptr::eq::<Pool>(&*pool, &**target);
            must_request &= !requests;
            let wait = pool.threads().loans.begin(label, &need, true, requests);
            entries.push((pool, wait));
        }
        if must_request {
            let wait = target.threads().loans.begin(first, &need, false, true);
            entries.push((target.clone(), wait));
        }
        let mut records = Box::new(Records {
            entries,
            need,
            is_watched: true,
        });
        for (pool, (label, _)) in &records.entries {
            records.is_watched &= stand_in::dispatch(pool, *label);
        }
        Self {
            records: Some(records),
        }
    }

    /// Applies the rule to a wait that needs no queued job.
    pub(super) fn begin_for_nothing(target: &Sharded<Pool>) -> Self {
        Self::begin(target, || Arc::new(Nothing))
    }

    /// Whether it is for a delayed job, and the system refused the thread that would wait for its time.
    pub(super) fn is_unwatched(&self) -> bool {
        let records = self.records.as_ref();
        records.is_some_and(|records| !records.is_watched && records.need.not_before().is_some())
    }

    /// Whether it holds up a job, and so has lent a place.
    pub(super) fn is_a_jobs(&self) -> bool {
        self.records.is_some()
    }
}

impl Drop for Records {
    fn drop(&mut self) {
        for (pool, wait) in &self.entries {
            pool.threads().loans.end(*wait, &*self.need);
        }
    }
}

/// The need of a wait that requests no job.
struct Nothing;

impl Need for Nothing {
    fn is_met(&self) -> bool {
        false
    }

    fn has_queued(&self) -> bool {
        false
    }

    fn next_job(&self) -> Option<Packed<dyn Task>> {
        None
    }
}

/// Waits until `pool` has no job queued, due or running.
pub(super) fn until_idle(pool: &Sharded<Pool>) {
    let signal = Signal::new();
    pool.activity.watch_idle(&signal);
    if !signal.spin(None) {
        let _wait = Wait::begin_for_nothing(pool);
        signal.sleep(None);
    }
}
