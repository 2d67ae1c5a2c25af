//! The record of which threads of a pool wait, and which of its queued jobs are waited for.
//!
//! A thread that waits *lends* its place in the pool, and *requests* the work that it needs. A place is
//! *vacant* if its thread waits for something unfinished and no stand-in has it. A thread's own request
//! need not wait for a job that borrowed its place earlier, just as `join` would not. This module only
//! matches places with requests. `stand_in` has the threads, and `wait` the rule.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::job::Task;
use super::label::Label;
use super::packed::Packed;

/// What a wait is for. Only `next_job` may run the user's code.
pub(super) trait Need: Send + Sync {
    /// Whether the wait is over, even if its thread has not noticed yet.
    fn is_met(&self) -> bool;
    /// Whether `next_job` might return a job.
    fn has_queued(&self) -> bool;
    /// A queued job that the wait cannot end without.
    fn next_job(&self) -> Option<Packed<dyn Task>>;
    /// The time before which its job must not run. It never changes.
    fn not_before(&self) -> Option<Instant> {
        None
    }
}

/// Names one wait of one thread. A thread that polls several handles has several.
pub(super) type WaitId = (Label, u64);

/// One job of `need` for a stand-in to run, in the place of the thread `place`.
pub(super) struct Assignment {
    pub(super) place: Label,
    pub(super) requester: Label,
    pub(super) need: Arc<dyn Need>,
}

#[derive(Default)]
struct Place {
    waits: BTreeMap<u64, Arc<dyn Need>>,
    /// Whether a stand-in runs a job here that the place's own thread requested.
    serves_own: bool,
    /// Whether one runs a job here that another thread requested.
    serves_other: bool,
}

/// Each waiter keeps its own pointer to its `Need`, so none is destroyed by a call here.
#[derive(Default)]
pub(super) struct Loans {
    places: BTreeMap<Label, Place>,
    requests: BTreeMap<WaitId, Arc<dyn Need>>,
    /// Requests for jobs that were not yet due.
    later: BTreeMap<(Instant, WaitId), Arc<dyn Need>>,
    waits_begun: u64,
}

impl Place {
    /// Whether its thread waits, and could have a job of its own run here.
    fn is_open(&mut self) -> bool {
        while let Some(wait) = self.waits.first_entry()
            && wait.get().is_met()
        {
            wait.remove();
        }
        !self.serves_own && !self.waits.is_empty()
    }

    fn is_vacant(&mut self) -> bool {
        self.is_open() && !self.serves_other
    }
}

impl Loans {
    /// Records a wait of the thread `waiter`, which may lend its place, request its need, or both.
    pub(super) fn begin(
        &mut self,
        waiter: Label,
        need: &Arc<dyn Need>,
        lends: bool,
        requests: bool,
    ) -> WaitId {
        self.waits_begun += 1;
        if lends {
            let place = self.places.entry(waiter).or_default();
            place.waits.insert(self.waits_begun, Arc::clone(need));
        }
        let wait = (waiter, self.waits_begun);
        if requests {
            match need.not_before().filter(|&when| when > Instant::now()) {
                Some(when) => self.later.insert((when, wait), Arc::clone(need)),
                None => self.requests.insert(wait, Arc::clone(need)),
            };
        }
        wait
    }

    pub(super) fn end(&mut self, wait: WaitId, need: &dyn Need) {
        self.requests.remove(&wait);
        if let Some(when) = need.not_before() {
            self.later.remove(&(when, wait));
        }
        self.change_place(wait.0, |place| drop(place.waits.remove(&wait.1)));
    }

    /// When the first request for a delayed job is due, and some place that is lent, if there are both.
    pub(super) fn alarm(&self) -> Option<(Instant, Label)> {
        let (&(when, _), _) = self.later.first_key_value()?;
        Some((when, *self.places.first_key_value()?.0))
    }

    /// If the first request for a delayed job is due, treats it as one that has just been made.
    pub(super) fn assign_due(&mut self, now: Instant) -> Option<Assignment> {
        let first = self.later.first_entry()?;
        let ((_, wait), need) = (first.key().0 <= now).then(|| first.remove_entry())?;
        self.requests.insert(wait, need);
        self.assign(wait.0)
    }

    /// Gives a vacant place, `preferred` if possible, to a request that still has a queued job.
    ///
    /// A place serves its own thread's requests first. So a tree of waits is explored depth first, and
    /// needs about as many threads as it is deep. Others' requests go in order of arrival.
    pub(super) fn assign(&mut self, preferred: Label) -> Option<Assignment> {
        while !self.requests.is_empty() {
            let own_request = |place| self.requests.range((place, 0)..=(place, u64::MAX)).next();
            let can_take = match own_request(preferred) {
                Some(_) => Place::is_open,
                None => Place::is_vacant,
            };
            let place = if self.places.get_mut(&preferred).is_some_and(can_take) {
                preferred
            } else {
                let mut places = self.places.iter_mut();
                places.find_map(|(&label, place)| place.is_vacant().then_some(label))?
            };
            let oldest = || self.requests.iter().min_by_key(|(wait, _)| wait.1);
            let (&wait, need) = own_request(place).or_else(oldest)?;
            if need.has_queued() {
                let (requester, need) = (wait.0, Arc::clone(need));
                self.set_serving(place, requester, true);
                return Some(Assignment {
                    place,
                    requester,
                    need,
                });
            }
            self.requests.remove(&wait);
        }
        None
    }

    /// Ends an assignment.
    pub(super) fn vacate(&mut self, place: Label, requester: Label) {
        self.set_serving(place, requester, false);
    }

    fn set_serving(&mut self, label: Label, requester: Label, is_serving: bool) {
        self.change_place(label, |place| {
            if requester == label {
                place.serves_own = is_serving;
            } else {
                place.serves_other = is_serving;
            }
        });
    }

    pub(super) fn vacancies(&mut self) -> usize {
        self.places
            .values_mut()
            .map(|place| usize::from(place.is_vacant()))
            .sum()
    }

    fn change_place(&mut self, label: Label, change: impl FnOnce(&mut Place)) {
        if let Some(place) = self.places.get_mut(&label) {
            change(place);
            if place.waits.is_empty() && !place.serves_own && !place.serves_other {
                self.places.remove(&label);
            }
        }
    }
}
