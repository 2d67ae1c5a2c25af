//! Jobs that borrow, and the wait that makes it sound.

use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::{fmt, process};

use super::backlog::Jobs;
use super::dispatcher::Dispatcher;
use super::group::{Group, Issuer};
use super::handle::ScopedJobHandle;
use super::joiner::Joiner;
use super::sharded::Sharded;
use crate::unwind::contain;

/// Spawns jobs that may borrow what outlives the call to [`scope`](crate::Scheduler::scope).
///
/// ```
/// let pool = numaserve::Scheduler::new();
/// let mut squares = [1, 2, 3];
/// pool.scope(|scope| {
///     for n in &mut squares {
///         scope.spawn(0, move || *n *= *n);
///     }
/// });
/// assert_eq!(squares, [1, 4, 9]);
/// ```
///
/// A job cannot borrow what dies before the scope has waited for it:
///
/// ```compile_fail,E0373
/// numaserve::Scheduler::new().scope(|scope| {
///     let short_lived = String::new();
///     scope.spawn(0, || short_lived.len());
/// });
/// ```
pub struct Scope<'scope, 'env: 'scope, P> {
    dispatcher: Sharded<Dispatcher<P>>,
    issuer: Issuer,
    jobs: Arc<Jobs<P>>,
    /// Invariant, so that `'scope` cannot shrink to admit a shorter borrow.
    lifetimes: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

pub(super) fn run<'env, P, R>(
    dispatcher: &Sharded<Dispatcher<P>>,
    body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env, P>) -> R,
) -> R
where
    P: Ord + Clone + Send + Sync,
{
    dispatcher.pool.refuse_forked_child();
    let (group, body_share, issuer) = Group::start();
    let scope = Scope {
        dispatcher: dispatcher.clone(),
        issuer,
        jobs: Jobs::new(group),
        lifetimes: PhantomData,
    };
    let result = catch_unwind(AssertUnwindSafe(|| body(&scope)));
    drop(body_share);
    if contain(|| scope.jobs.finish(&dispatcher.pool, dispatcher.as_need)).is_none() {
        // The wait contains every panic of the user's. Were it to fail anyway, leaving would free
        // what running jobs borrow.
        process::abort();
    }
    match (result, scope.jobs.group.take_panic()) {
        (Err(payload), _) | (_, Some(payload)) => resume_unwind(payload),
        (Ok(result), None) => result,
    }
}

impl<'scope, P: Ord + Clone + Send + Sync> Scope<'scope, '_, P> {
    /// Like [`Scheduler::spawn`](crate::Scheduler::spawn), for a job that borrows. The job may use
    /// the scope to spawn more.
    ///
    /// ```
    /// let mut reached = false;
    /// numaserve::Scheduler::new().scope(|scope| {
    ///     scope.spawn(0, || {
    ///         scope.spawn(1, || reached = true);
    ///     });
    /// });
    /// assert!(reached);
    /// ```
    pub fn spawn<F, T>(&'scope self, priority: P, job: F) -> ScopedJobHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        // Cloning may panic, so it comes before there is a job to wait for.
        let backlog_key = self.jobs.has_backlog().then(|| priority.clone());
        let (pool, group) = (&self.dispatcher.pool, &*self.jobs.group);
        // SAFETY: `run` does not return or unwind, and so `'scope` does not end, while a share exists.
        let joiner = unsafe { Joiner::scoped(job, pool, group, self.issuer.issue()) };
        let (task, handle) = (joiner.task(), ScopedJobHandle(joiner));
        let Some(key) = backlog_key else {
            self.dispatcher.submit(priority, task);
            return handle;
        };
        // If `Ord` panics, the job may be missing from the backlog, where the owner looks for it.
        let on_panic = scopeguard::guard((), |()| _ = handle.cancel());
        self.dispatcher.submit(priority, task.clone());
        self.jobs.add(key, task);
        scopeguard::ScopeGuard::into_inner(on_panic);
        handle
    }
}

impl<P> fmt::Debug for Scope<'_, '_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}
