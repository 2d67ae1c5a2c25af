//! The handle through which jobs spawn more jobs.

use std::fmt;
use std::time::Instant;

use super::dispatcher::Dispatcher;
use super::handle::{JobHandle, ScopedJobHandle};
use super::joiner::Joiner;
use super::packed::Life;
use super::scope::{self, Scope};
use super::sharded::Sharded;

/// A cheap, clonable way into a [`Scheduler`](crate::Scheduler), for jobs that spawn jobs.
///
/// It does not keep the pool running. While the scheduler is being dropped, only the pool's own jobs
/// can add more; any other job spawned from then on is cancelled.
///
/// ```
/// let pool = numaserve::Scheduler::builder().workers(1).build()?;
/// let spawner = pool.spawner();
/// let outer = pool.spawn(0, move || spawner.spawn(0, || 21).join().unwrap() * 2);
/// assert_eq!(outer.join()?, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Spawner<P>(pub(super) Sharded<Dispatcher<P>>);

impl<P: Ord + Clone + Send + Sync> Spawner<P> {
    /// See [`Scheduler::spawn`](crate::Scheduler::spawn).
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let spawner = pool.spawner();
    /// assert!(spawner.spawn(0, || ()).join().is_ok());
    /// drop(pool);
    /// assert!(spawner.spawn(0, || ()).join().unwrap_err().is_cancelled());
    /// ```
    #[track_caller]
    pub fn spawn<F, T>(&self, priority: P, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let joiner = Joiner::new(job, &self.0.pool, Life::Short);
        let handle = JobHandle(ScopedJobHandle(joiner));
        self.0.submit(priority, handle.0.0.task());
        handle
    }

    /// See [`Scheduler::spawn_at`](crate::Scheduler::spawn_at).
    ///
    /// ```
    /// use numaserve::{Scheduler, Spawner};
    /// use std::sync::mpsc::{self, Sender};
    /// use std::time::{Duration, Instant};
    ///
    /// /// Ticks every millisecond until the pool is dropped.
    /// fn tick(spawner: Spawner<u8>, when: Instant, ticks: Sender<Instant>) {
    ///     spawner.clone().spawn_at(when, 0, move || {
    ///         let _ = ticks.send(when);
    ///         tick(spawner, when + Duration::from_millis(1), ticks);
    ///     });
    /// }
    ///
    /// let (pool, start, (sender, ticks)) = (Scheduler::new(), Instant::now(), mpsc::channel());
    /// tick(pool.spawner(), start, sender);
    /// assert_eq!(ticks.iter().nth(3), Some(start + Duration::from_millis(3)));
    /// ```
    #[track_caller]
    pub fn spawn_at<F, T>(&self, when: Instant, priority: P, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let joiner = Joiner::new(job, &self.0.pool, Life::Long);
        let mut handle = JobHandle(ScopedJobHandle(joiner));
        let joiner = &mut handle.0.0;
        joiner.ticket = self.0.submit_at(when, priority, joiner.task());
        handle
    }

    /// See [`Scheduler::pending`](crate::Scheduler::pending).
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let spawner = pool.spawner();
    /// let behind_me = pool.spawn(0, move || spawner.pending());
    /// assert_eq!(behind_me.join().unwrap(), 0);
    /// ```
    pub fn pending(&self) -> usize {
        self.0.pool.pending()
    }

    /// See [`Scheduler::scope`](crate::Scheduler::scope).
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let spawner = pool.spawner();
    /// let job = pool.spawn(0, move || {
    ///     let mut local = 0;
    ///     spawner.scope(|scope| drop(scope.spawn(0, || local += 1)));
    ///     local
    /// });
    /// assert_eq!(job.join().unwrap(), 1);
    /// ```
    pub fn scope<'env, F, R>(&self, body: F) -> R
    where
        F: for<'scope> FnOnce(&'scope Scope<'scope, 'env, P>) -> R,
    {
        scope::run(&self.0, body)
    }
}

impl<P> Clone for Spawner<P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P> fmt::Debug for Spawner<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spawner").finish_non_exhaustive()
    }
}
