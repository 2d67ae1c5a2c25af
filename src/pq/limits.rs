//! The sizes that shape a queue.

/// The longest run that is sorted without being split.
pub(super) const MOST_SORTED: usize = 32;
/// The most adds that wait to be placed together.
pub(super) const MOST_STAGED: usize = 64;

/// The most rungs in a calendar.
pub(super) const MOST_DAYS: usize = 512;

/// Whether keys are worth comparing more often to avoid a branch. A small one that owns nothing compares
/// in a cycle or two, and a wrong branch costs twenty.
pub(super) const fn is_cheap<P>() -> bool {
    size_of::<P>() <= 8 && !std::mem::needs_drop::<P>()
}

/// Counts of entries. Every pause is bounded by a small multiple of `bucket`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// A run this short is sorted instead of being split.
    pub(super) leaf: usize,
    /// The most entries that an add passes on its way into the front.
    pub(super) depth: usize,
    /// How many of the owner's adds to the parallel part are placed together. At most `MOST_STAGED`.
    pub(super) stage: usize,
    /// How many adds to the rungs are placed together. From one to `MOST_STAGED`.
    pub(super) rung_stage: usize,
    /// A rung is split early if it holds more than one part in this many of the sequential part. It is
    /// a power of two.
    pub(super) parts: usize,
    /// The most rungs that the sequential part keeps while it is being added to, besides a calendar's.
    pub(super) rungs: usize,
    /// The most rungs in a calendar. At most `MOST_DAYS`.
    pub(super) days: usize,
    /// A calendar aims to put between this many entries and twice as many in each rung.
    pub(super) day: usize,
    /// A bucket grows by this many at a time.
    pub(super) block: usize,
    /// A bucket or rung this long is split, at the latest once the staged adds are in it. A calendar's
    /// day may grow until the sequential part is full.
    pub(super) bucket: usize,
    /// The same while clients add to only a few buckets. Shorter ones collide less, and split sooner.
    pub(super) shared_bucket: usize,
    /// The most links in a node of the index.
    pub(super) fanout: usize,
    /// Entries that the owner handles with no client on a side path, before it stops sharing.
    pub(super) quiet: usize,
    /// The smallest head that a queue with parallel adds moves.
    pub(super) least_head: usize,
}

impl Limits {
    const TINY: Self = Self {
        leaf: 2,
        depth: 2,
        stage: 2,
        rung_stage: 2,
        parts: 2,
        rungs: 4,
        days: 4,
        day: 1,
        block: 2,
        bucket: 4,
        shared_bucket: 4,
        fanout: 3,
        quiet: 16,
        least_head: 1,
    };

    /// The limits for entries of type `E`. Large entries are dear to move, so they get short runs.
    pub(super) fn of<E>(short_runs: bool) -> &'static Self {
        if short_runs {
            &Self::TINY
        } else {
            &const { Self::for_size(size_of::<E>()) }
        }
    }

    /// A sequential part that adds make longer than this is chopped.
    #[inline]
    pub(super) fn head(&self) -> usize {
        2 * self.bucket
    }

    const fn for_size(size: usize) -> Self {
        const fn fit(bytes: usize, size: usize, least: usize, most: usize) -> usize {
            match bytes.checked_div(size) {
                Some(count) if count < least => least,
                Some(count) if count < most => count,
                _ => most,
            }
        }
        let bucket = fit(256 << 10, size, 128, 16384);
        // Splitting early and sorting longer runs pay only where a step is a few instructions.
        let is_small = size <= 16;
        Self {
            leaf: if is_small { MOST_SORTED } else { 24 },
            depth: fit(1024, size, 6, 32),
            stage: if size <= 64 { MOST_STAGED } else { 0 },
            rung_stage: fit(4096, size, 1, MOST_STAGED),
            parts: if is_small { 32 } else { 2 },
            rungs: 96,
            days: fit(16 * MOST_DAYS, size, 0, MOST_DAYS),
            day: 10,
            block: bucket / 16,
            bucket,
            shared_bucket: bucket / 4,
            fanout: 64,
            quiet: 256,
            least_head: 8,
        }
    }
}
