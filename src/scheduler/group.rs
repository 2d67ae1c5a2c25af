//! What the jobs of one scope have in common: their count, and the first panic.
//!
//! The scope's body and each unfinished job hold a [`Share`]. Dropping the last one ends the group.
//! The owner leaves its signal and looks at `is_done` under one hold of the mutex, and the last share
//! sets `is_done` and takes the signal under another, so the owner sees the end or is woken.
//!
//! The count is one cache line that all workers would write for every job. So a worker keeps the
//! shares of the jobs that it has finished as *spares*, and gives them to the jobs that it spawns. It
//! drops them before it sleeps, starts a job of another group or passes a spent entry, so they delay the
//! end by one pop at most.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::{Arc, Weak};

use numaserve_servers::sync::{Mutex, lock};

use super::error::Payload;
use crate::work_queue::signal::Signal;

/// How many spare shares a worker keeps.
const MAX_SPARES: usize = 256;

thread_local! {
    /// All of one group. It has no destructor, so that a scope works while thread-locals are destroyed.
    static SPARES: ManuallyDrop<RefCell<Vec<Share>>> =
        const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

#[derive(Default)]
pub(super) struct Group(Mutex<State>);

#[derive(Default)]
struct State {
    is_done: bool,
    owner: Option<Arc<Signal>>,
    first_panic: Option<Payload>,
}

/// Keeps a scope from ending. The count is that of the `Arc`, whose last drop acquires from all the
/// others, so the owner sees the effects of every job.
pub(super) struct Share(Arc<Ending>);

/// Makes more shares while any exists.
pub(super) struct Issuer(Weak<Ending>);

struct Ending(Arc<Group>);

impl Drop for Ending {
    fn drop(&mut self) {
        lock(&self.0.0).is_done = true;
        self.0.wake_owner();
    }
}

impl Group {
    /// Returns a group with its first share.
    pub(super) fn start() -> (Arc<Self>, Share, Issuer) {
        let group = Arc::<Self>::default();
        let ending = Arc::new(Ending(Arc::clone(&group)));
        let issuer = Issuer(Arc::downgrade(&ending));
        (group, Share(ending), issuer)
    }

    pub(super) fn is_done(&self) -> bool {
        lock(&self.0).is_done
    }

    /// Has `signal` set at the end or the next `wake_owner`. Returns `false` if the group is done.
    pub(super) fn watch(&self, signal: &Arc<Signal>) -> bool {
        let mut state = lock(&self.0);
        state.owner = Some(Arc::clone(signal));
        !state.is_done
    }

    pub(super) fn wake_owner(&self) {
        let owner = lock(&self.0).owner.take();
        if let Some(owner) = owner {
            owner.set();
        }
    }

    /// Keeps the first panic that no handle returned.
    pub(super) fn report(&self, payload: Payload) {
        let mut state = lock(&self.0);
        if state.first_panic.is_none() {
            state.first_panic = Some(payload);
        }
    }

    pub(super) fn take_panic(&self) -> Option<Payload> {
        lock(&self.0).first_panic.take()
    }
}

impl Share {
    pub(super) fn group(&self) -> &Group {
        &self.0.0
    }
}

impl Issuer {
    pub(super) fn issue(&self) -> Share {
        let is_ours = |spare: &mut Share| ptr::eq(Arc::as_ptr(&spare.0), self.0.as_ptr());
        let spare = SPARES.with(|spares| spares.borrow_mut().pop_if(is_ours));
        spare
            .or_else(|| self.0.upgrade().map(Share))
            .expect("only a scope's body and its jobs can spawn in it")
    }
}

/// Keeps the share of a job that this worker has finished. Its other spares are of the same group.
pub(super) fn keep_spare(share: Share) {
    SPARES.with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() == MAX_SPARES {
            spares.truncate(MAX_SPARES / 2);
        }
        spares.push(share);
    });
}

/// Drops this worker's spares, unless they are of the same group as `next`.
#[inline]
pub(super) fn drop_spares_unless(next: Option<&Share>) {
    let stale = SPARES.with(|spares| {
        let mut spares = spares.borrow_mut();
        // An empty list may still own memory, which must not outlive the thread.
        let is_stale = next.is_none_or(|next| {
            (spares.last()).is_some_and(|spare| !Arc::ptr_eq(&spare.0, &next.0))
        });
        is_stale.then(|| mem::take(&mut *spares))
    });
    drop(stale);
}
