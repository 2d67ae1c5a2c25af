//! A concurrent stack, priority queue and scheduler that keep each structure on one core.
//!
//! A shared structure slows down as threads are added, because its cache lines travel between cores
//! and sockets. Here the operation travels instead. An uncontended call costs one atomic operation.
//! Under contention, whichever thread has the structure, or a pinned server, runs the others'
//! requests; pushes and pops from neighbouring CPUs pair up and cancel; and large keys are added in parallel.
//!
//! ```
//! use numaserve::AdaptivePq;
//!
//! let queue = AdaptivePq::new();
//! std::thread::scope(|scope| {
//!     scope.spawn(|| queue.push(2, "later"));
//!     scope.spawn(|| queue.push(1, "sooner"));
//! });
//! assert_eq!(queue.pop(), Some((1, "sooner")));
//! ```
//!
//! | Type | What it is |
//! |---|---|
//! | [`NumaStack`] | Last in, first out |
//! | [`AdaptivePq`] | Smallest first, and equal priorities in arrival order |
//! | [`KeyedPq`] | Smallest first, with entries that can be changed or removed by key |
//! | [`WorkQueue`] | A priority queue with waiting, a bound, timers, async forms and `close` |
//! | [`Sender`], [`Receiver`] | That queue as a channel |
//! | [`Scheduler`] | A pool that runs closures by priority |
//! | [`Delegated`] | Any sequential structure, served the same way |
//! | [`tx`] | Transactions over several values |
//! | [`OrderedMap`] | A sorted map whose reads take no lock |
//! | [`LowWaterMark`] | The least of the values that threads hold |
//!
//! `new()` needs no set-up, and threads register nothing. [`Config`] and [`Runtime`] are for tuning.
//!
//! # Guarantees
//!
//! - The stack and the queue are linearizable in every [`Mode`], and each item is returned or dropped
//!   exactly once.
//! - Progress is blocking, as with a mutex. It never depends on placement, a server or a transaction.
//! - An idle runtime uses no CPU, and no thread of yours has its affinity changed.
//! - No waiter is passed over for ever.
//! - Closures, and your `Ord`, `Clone` and `Drop`, may run on any thread. [`Delegated`] says what
//!   they take from it.
//!
//! # Features
//!
//! - `hwloc` (default): discover the machine through libhwloc if it is installed at build time.
//!   Otherwise Linux's sysfs is read, and other systems count as one node. Turn it off if another
//!   crate in your build links libhwloc.
//! - `stream`: implement `futures_core::Stream` for [`Receiver`].
//!
//! Placement, changes of route and whatever the machine refuses are reported through `tracing`.

mod batch;
mod deferred;
mod integer;
mod keyed;
mod look;
mod low_water;
mod map;
mod pq;
mod scheduler;
mod stack;
mod unwind;
mod work_queue;

pub use keyed::KeyedPq;
pub use low_water::{Hold, LowWaterMark};
pub use map::OrderedMap;
pub use numaserve_servers::{
    BuildError, Class, Config, Delegated, Elimination, Mode, ParseModeError, Phases, Runtime,
    RuntimeBuilder, Stats, Transactions,
};
pub use numaserve_topology::{Locality, ParseLocalityError, Topology};
#[doc(inline)]
pub use numaserve_transactions as tx;
pub use pq::AdaptivePq;
pub use scheduler::{
    JobHandle, JoinError, Placement, Scheduler, SchedulerBuildError, SchedulerBuilder, Scope,
    ScopedJobHandle, Spawner,
};
pub use stack::NumaStack;
pub use work_queue::{
    PopTimeoutError, PushError, PushTimeoutError, Receiver, RecvIntoIter, RecvIter, Sender,
    TryPopError, TryPushError, WorkQueue,
};

/// Runs the manual's examples with the other doctests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/choosing.md")]
#[doc = include_str!("../docs/map.md")]
#[doc = include_str!("../docs/migrating.md")]
#[doc = include_str!("../docs/queues.md")]
#[doc = include_str!("../docs/rtm.md")]
#[doc = include_str!("../docs/transactions.md")]
struct Manual;
