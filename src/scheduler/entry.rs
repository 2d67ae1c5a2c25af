//! A job's entry in the heap, which does not lose the job when a priority panics.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use super::error::Payload;
use super::job::Task;
use super::packed::Packed;
use crate::unwind::contain;

/// It is `None` only on its way out of the heap.
pub(super) struct Entry(pub(super) Option<Packed<dyn Task>>);

thread_local! {
    /// The jobs whose entries this thread has just dropped. A heap may drop entries when `Ord` panics,
    /// but their closures must not be dropped during a step. The list is empty between operations.
    static DROPPED: ManuallyDrop<RefCell<Vec<Packed<dyn Task>>>> =
        const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        if let Some(job) = self.0.take() {
            DROPPED.with(|dropped| dropped.borrow_mut().push(job));
        }
    }
}

/// Drops `entries`, and returns their jobs with any others that this thread has dropped.
pub(super) fn into_jobs(entries: impl Sized) -> Vec<Packed<dyn Task>> {
    contain(|| drop(entries));
    DROPPED.with(|dropped| dropped.take())
}

/// A priority's `Ord` or `Clone` panicked. The caller must cancel the jobs that were lost.
pub(super) struct Failure {
    pub(super) payload: Payload,
    pub(super) lost: Vec<Packed<dyn Task>>,
}
