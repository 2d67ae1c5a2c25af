//! A pool of workers that run closures by priority.
//!
//! Each module uses only those in the rows below it.
//!
//! | Modules | Hold |
//! |---|---|
//! | `builder`, `spawner`, `scope`, `handle` | The public types, each using only those to its right |
//! | `joiner` | What a handle does |
//! | `workers` | Starting the workers, and stopping them |
//! | `dispatcher` | Spawning, and the workers' loop |
//! | `backlog` | How the owner of a scope waits for its jobs |
//! | `wait` | What a job does when it waits, and why that cannot deadlock |
//! | `stand_in` | The threads that run a job in a waiter's place |
//! | `pool` | Which threads belong to the scheduler, and where they may run a job |
//! | `queue`, `loans` | The steps on the state; waiting threads with the jobs they need |
//! | `state` | Queued jobs with idle workers, and why no job is stranded |
//! | `entry`, `timers` | A job in the heap; jobs that are not yet due |
//! | `job`, `group` | One job's state; what the jobs of a scope share |
//! | `packed`, `sharded`, `label`, `hooks`, `error` | The memory of jobs; counts for many CPUs; telling threads apart; the builder's closures; errors |

mod backlog;
mod builder;
mod dispatcher;
mod entry;
mod error;
mod group;
mod handle;
mod hooks;
mod job;
mod joiner;
mod label;
mod loans;
#[cfg(all(test, loom))]
mod models;
mod packed;
mod pool;
mod queue;
mod scope;
mod sharded;
mod spawner;
mod stand_in;
mod state;
mod timers;
mod wait;
mod workers;

use std::fmt;
use std::time::Instant;

pub use self::builder::{Placement, SchedulerBuilder};
pub use self::error::{JoinError, SchedulerBuildError};
pub use self::handle::{JobHandle, ScopedJobHandle};
pub use self::scope::Scope;
pub use self::spawner::Spawner;
use self::workers::Workers;

/// A pool of worker threads that run closures, smallest priority first and in arrival order among
/// equals. A job that has started is never interrupted. An idle pool uses no CPU.
///
/// ```
/// let pool = numaserve::Scheduler::builder().workers(4).build()?;
/// let answer = pool.spawn(0u32, || 6 * 7).join()?;
/// assert_eq!(answer, 42);
/// # Ok::<(), Box<dyn std::error::Error + Send + Sync>>(())
/// ```
///
/// # Waiting inside a job
///
/// When a job joins or awaits another, or ends a [`scope`](Self::scope), what it waits for may run in
/// its place, ahead of its turn. So waiting does not deadlock, even with one worker or across pools,
/// unless jobs wait for each other in a circle. The pool cannot see other waits, such as on a channel
/// or a lock. Where the job cannot run on the waiter's own thread, as with `.await`, it runs on a
/// *stand-in*: an extra thread that the pool keeps until it has been idle for a second.
///
/// A job that `join` or a scope runs on the waiter's thread finds the thread-locals as the waiter left
/// them. So inside an executor's `block_on`, which may refuse to nest, use `.await` and not `join`.
///
/// # Starvation
///
/// The order is strict: while urgent jobs keep coming, the others never run. The cure is to use
/// deadlines as priorities. A job that has waited long enough then precedes every newcomer.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let pool = numaserve::Scheduler::new();
/// let within = |millis| Instant::now() + Duration::from_millis(millis);
/// let report = pool.spawn(within(5_000), || "ahead of every click that comes 5 s from now");
/// let click = pool.spawn(within(10), || "ahead of the report, for now");
/// assert!(click.join().is_ok() && report.join().is_ok());
/// ```
///
/// # Dropping
///
/// Dropping the scheduler cancels the jobs that are not yet due. It waits for the queued jobs, and for
/// those that they spawn, and then joins the workers. If one of its own jobs drops it, that wait
/// happens in the background. To skip the queued jobs, call [`shutdown_now`](Self::shutdown_now)
/// first. Another pool's job must not drop it while one of its jobs waits for that job, since each
/// would wait for the other.
///
/// The child of a `fork` has no workers. It may drop an inherited scheduler, which does nothing.
/// Spawning on that scheduler, or waiting for its jobs, panics there.
pub struct Scheduler<P> {
    spawner: Spawner<P>,
    workers: Workers<P>,
}

impl<P: Ord + Clone + Send + Sync> Scheduler<P> {
    /// Starts a pool with a worker for each CPU that the process's mask and quota allow.
    ///
    /// # Panics
    ///
    /// If the system refuses every thread. [`SchedulerBuilder::build`] returns that as an error.
    ///
    /// ```
    /// assert!(numaserve::Scheduler::<u8>::new().workers() >= 1);
    /// ```
    #[track_caller]
    pub fn new() -> Self
    where
        P: 'static,
    {
        match Self::builder().build() {
            Ok(scheduler) => scheduler,
            Err(error) => panic!("{error}"),
        }
    }

    /// Starts from the settings of [`new`](Self::new).
    ///
    /// ```
    /// assert!(numaserve::Scheduler::<u8>::builder().workers(1).build().is_ok());
    /// ```
    pub fn builder() -> SchedulerBuilder<P> {
        SchedulerBuilder::new()
    }

    /// Queues a job, without waiting: the queue has no bound. If the job panics, its handle returns
    /// the panic and the worker carries on.
    ///
    /// # Panics
    ///
    /// In the child of a `fork`, or if a priority's `Ord` or `Clone` does.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let jobs: Vec<_> = (1..=3).map(|n| pool.spawn(n, move || n * n)).collect();
    /// let sum: i32 = jobs.into_iter().map(|job| job.join().unwrap()).sum();
    /// assert_eq!(sum, 14);
    /// ```
    #[track_caller]
    pub fn spawn<F, T>(&self, priority: P, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.spawner.spawn(priority, job)
    }

    /// Queues a job once `when` has come. From then on it competes by priority, like a job spawned at
    /// that moment. Until then it holds no worker and uses no CPU, and [`JobHandle::cancel`] frees it.
    ///
    /// The job never starts early, even if another job waits for it. [`wait_idle`](Self::wait_idle)
    /// does not wait for it before it is due. It is cancelled by [`shutdown_now`](Self::shutdown_now),
    /// and by a drop of the scheduler that begins before `when`.
    ///
    /// # Panics
    ///
    /// As [`spawn`](Self::spawn) does.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    ///
    /// let (pool, start) = (numaserve::Scheduler::new(), Instant::now());
    /// let timeout = pool.spawn_at(start + Duration::from_secs(60), 0, || println!("giving up"));
    /// let retry = pool.spawn_at(start + Duration::from_millis(5), 1, move || start.elapsed());
    /// assert!(retry.join().unwrap() >= Duration::from_millis(5));
    /// assert!(timeout.cancel());
    /// ```
    #[track_caller]
    pub fn spawn_at<F, T>(&self, when: Instant, priority: P, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.spawner.spawn_at(when, priority, job)
    }

    /// Runs `body` on this thread with a [`Scope`] for jobs that borrow, and waits for all of them.
    ///
    /// Jobs that [`shutdown_now`](Self::shutdown_now) cancels count as finished; only their handles
    /// tell that they did not run.
    ///
    /// # Panics
    ///
    /// Once every job has finished, resumes the panic of `body`, or else that of the first job whose
    /// handle was dropped unjoined.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let numbers = [1, 2, 3, 4];
    /// let (mut left, mut right) = (0, 0);
    /// pool.scope(|scope| {
    ///     scope.spawn(0, || left = numbers[..2].iter().sum());
    ///     scope.spawn(0, || right = numbers[2..].iter().sum());
    /// });
    /// assert_eq!((left, right), (3, 7));
    /// ```
    pub fn scope<'env, F, R>(&self, body: F) -> R
    where
        F: for<'scope> FnOnce(&'scope Scope<'scope, 'env, P>) -> R,
    {
        self.spawner.scope(body)
    }

    /// Returns a handle that jobs can own in order to spawn more.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let spawner = pool.spawner();
    /// let inner = pool.spawn(0, move || spawner.spawn(1, || "nested")).join().unwrap();
    /// assert_eq!(inner.join().unwrap(), "nested");
    /// ```
    pub fn spawner(&self) -> Spawner<P> {
        self.spawner.clone()
    }

    /// Waits until no job is queued or running. Jobs that are not yet due stay, and do not count.
    ///
    /// # Panics
    ///
    /// In one of the pool's own jobs, which would wait for itself. Use [`scope`](Self::scope) there.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// let (sender, results) = std::sync::mpsc::channel();
    /// pool.spawn(0, move || sender.send("done"));
    /// pool.wait_idle();
    /// assert_eq!(results.try_recv(), Ok("done"));
    /// ```
    #[track_caller]
    pub fn wait_idle(&self) {
        let pool = &self.spawner.0.pool;
        pool.refuse_forked_child();
        assert!(
            !pool.waits_for_caller(),
            "wait_idle was called from one of the pool's own jobs, or from code that one of them \
             waits for, and would wait for itself; use `scope` or `join` there"
        );
        wait::until_idle(pool);
    }

    /// Cancels every queued or delayed job, and every job spawned from now on; their handles say so.
    /// Running jobs carry on, and this call does not wait for them.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::new();
    /// pool.shutdown_now();
    /// assert!(pool.spawn(0, || ()).join().unwrap_err().is_cancelled());
    /// ```
    pub fn shutdown_now(&self) {
        self.spawner.0.shut_down();
    }

    /// The number of jobs that have neither started nor been cancelled, whether or not they are due.
    /// It is exact when no job is being spawned, started or cancelled.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    ///
    /// let pool = numaserve::Scheduler::new();
    /// let job = pool.spawn_at(Instant::now() + Duration::from_secs(60), 0, || ());
    /// assert_eq!(pool.pending(), 1);
    /// job.cancel();
    /// assert_eq!(pool.pending(), 0);
    /// ```
    pub fn pending(&self) -> usize {
        self.spawner.pending()
    }

    /// The number of workers that were started.
    ///
    /// ```
    /// let pool = numaserve::Scheduler::<u8>::builder().workers(2).build().unwrap();
    /// assert_eq!(pool.workers(), 2);
    /// ```
    pub fn workers(&self) -> usize {
        self.workers.count()
    }
}

impl<P> Drop for Scheduler<P> {
    fn drop(&mut self) {
        self.workers.stop(&self.spawner.0.pool);
    }
}

impl<P: Ord + Clone + Send + Sync + 'static> Default for Scheduler<P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P> fmt::Debug for Scheduler<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheduler")
            .field("workers", &self.workers.count())
            .field("pending", &self.spawner.0.pool.pending())
            .finish_non_exhaustive()
    }
}

/// Runs the manual's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/scheduling.md")]
struct Manual;
