//! How operations were served.

use crate::base::sync::Counter;
use crate::rtm::Abort;

/// Counts of what a structure has done. They are exact when no call is in progress.
///
/// Each operation is counted once: in one of the first six fields, or in a transactional phase. A
/// batch counts once for each run of up to 256 items, and again if a work queue fills up meanwhile.
/// `len`, `is_empty` and `stats` do not count.
///
/// ```
/// let stack = numaserve::NumaStack::new();
/// stack.push(1);
/// stack.pop();
/// assert_eq!(stack.stats().operations(), 2);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Operations that their caller ran without publishing them.
    pub direct: u64,
    /// Published operations that a client ran.
    pub combined: u64,
    /// Published operations that a server ran.
    pub server: u64,
    /// Pushes and pops that cancelled, so that the item was never stored. A pair counts as two.
    pub eliminated: u64,
    /// Pushes that went into the queue's parallel part without its owner.
    pub parallel_adds: u64,
    /// Calls of [`Delegated::read`](crate::Delegated::read) that ran without the value's owner.
    pub parallel_reads: u64,
    /// Times that entries moved from the queue's parallel part to its sequential part.
    pub head_moves: u64,
    /// Times that the sequential part gave entries back.
    pub head_chops: u64,
    /// Times that the structure changed how it handles contention.
    pub route_changes: u64,
    /// Posted closures that panicked.
    pub post_panics: u64,
    /// How hardware transactions ended.
    pub transactions: Transactions,
    /// Where operations finished in [`Mode::Speculative`](crate::Mode::Speculative).
    pub phases: Phases,
}

impl Stats {
    /// All operations, however they were served.
    ///
    /// ```
    /// assert_eq!(numaserve::Stats::default().operations(), 0);
    /// ```
    pub fn operations(&self) -> u64 {
        let owned = self.direct + self.combined + self.server;
        let speculated = self.phases.private + self.phases.visible + self.phases.combining;
        owned + speculated + self.eliminated + self.parallel_adds + self.parallel_reads
    }
}

/// How hardware transactions ended. All zero without RTM.
///
/// ```
/// let transactions = numaserve::AdaptivePq::<u64, ()>::new().stats().transactions;
/// assert!(transactions.commits <= transactions.attempts);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transactions {
    /// Transactions begun: the commits and the four kinds of abort.
    pub attempts: u64,
    /// Transactions that committed.
    pub commits: u64,
    /// Aborts because another thread touched the same data.
    pub conflict_aborts: u64,
    /// Aborts because the transaction touched too much.
    pub capacity_aborts: u64,
    /// Aborts because the lock was held, or the bucket was split or moved.
    pub busy_aborts: u64,
    /// Aborts by an interrupt, page fault, system call, panic or nested call.
    pub other_aborts: u64,
    /// Operations that could have used a transaction, and took a lock in the end.
    pub fallbacks: u64,
}

/// Where operations finished in [`Mode::Speculative`](crate::Mode::Speculative).
///
/// ```
/// use numaserve::{Config, Delegated, Mode};
///
/// let count = Delegated::with_config(0, Config::new().mode(Mode::Speculative).rtm(false));
/// count.apply(|count| *count += 1);
/// assert_eq!(count.stats().phases.locked, 1);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Phases {
    /// In the caller's transaction, before it was published.
    pub private: u64,
    /// In the caller's transaction, after it was published.
    pub visible: u64,
    /// In a combiner's transaction.
    pub combining: u64,
    /// Under the lock. These are also counted as direct or combined.
    pub locked: u64,
}

/// An event that happens away from the owner.
#[derive(Clone, Copy)]
pub(crate) enum Tally {
    Eliminated,
    /// A push and a pop that went to the owner as one request, and did not cancel.
    CombinedInPair,
    ServedInPair,
    ParallelAdd,
    Commit,
    ConflictAbort,
    CapacityAbort,
    BusyAbort,
    OtherAbort,
    Fallback,
    Private,
    Visible,
    Combining,
    /// A speculative call. It only picks the calls to sample.
    Call,
}

/// One CPU's counts of those events, in a line that no other CPU writes.
#[derive(Default)]
pub(crate) struct Tallies([Counter; Tally::Call as usize + 1]);

impl Tallies {
    /// Returns the new count.
    #[inline]
    pub(crate) fn add(&self, tally: Tally, amount: u64) -> u64 {
        self.0[tally as usize].add(amount)
    }

    /// Adds one without an atomic operation, which would wait for the stores before it.
    #[inline]
    pub(crate) fn bump(&self, tally: Tally) {
        self.0[tally as usize].bump(1);
    }

    #[inline]
    pub(crate) fn transaction<R>(&self, outcome: &Result<R, Abort>) {
        let tally = match outcome {
            Ok(_) => Tally::Commit,
            Err(Abort::Conflict) => Tally::ConflictAbort,
            Err(Abort::Capacity) => Tally::CapacityAbort,
            Err(Abort::Busy) => Tally::BusyAbort,
            Err(Abort::Unfit | Abort::Unknown) => Tally::OtherAbort,
        };
        self.add(tally, 1);
    }

    /// The operations that took a side path.
    pub(crate) fn on_side_paths(&self) -> u64 {
        self.0[..=Tally::ParallelAdd as usize]
            .iter()
            .map(Counter::get)
            .sum()
    }

    pub(crate) fn add_to(&self, stats: &mut Stats) {
        let count = |tally: Tally| self.0[tally as usize].get();
        stats.combined += count(Tally::CombinedInPair);
        stats.server += count(Tally::ServedInPair);
        stats.eliminated += count(Tally::Eliminated);
        stats.parallel_adds += count(Tally::ParallelAdd);
        stats.phases.private += count(Tally::Private);
        stats.phases.visible += count(Tally::Visible);
        stats.phases.combining += count(Tally::Combining);
        let transactions = &mut stats.transactions;
        transactions.fallbacks += count(Tally::Fallback);
        for (total, tally) in [
            (&mut transactions.commits, Tally::Commit),
            (&mut transactions.conflict_aborts, Tally::ConflictAbort),
            (&mut transactions.capacity_aborts, Tally::CapacityAbort),
            (&mut transactions.busy_aborts, Tally::BusyAbort),
            (&mut transactions.other_aborts, Tally::OtherAbort),
        ] {
            let count = count(tally);
            *total += count;
            transactions.attempts += count;
        }
    }
}
