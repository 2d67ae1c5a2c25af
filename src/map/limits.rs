//! The sizes of nodes. The crate's own tests use tiny ones, so that a few keys make a deep tree.

const fn size(real: usize, in_tests: usize) -> usize {
    if cfg!(test) { in_tests } else { real }
}

/// The most slots in a leaf.
pub(super) const MAX_SLOTS: usize = size(56, 5);
/// The fewest and the most of them that are for appended entries.
pub(super) const SHORT_TAIL: usize = size(8, 2);
pub(super) const LONG_TAIL: usize = size(16, 2);

/// How many entries can be appended to a leaf. A short tail makes leaves denser and scans faster, but
/// has them rebuilt twice as often. So it is for entries that are cheap to clone.
#[inline]
pub(super) const fn tail_slots<K, V>() -> usize {
    match size_of::<(K, V)>() <= 32 && !std::mem::needs_drop::<(K, V)>() {
        true => SHORT_TAIL,
        false => LONG_TAIL,
    }
}

/// The most entries that a leaf is built with.
#[inline]
pub(super) const fn max_sorted<K, V>() -> usize {
    MAX_SLOTS - tail_slots::<K, V>()
}

/// A leaf that has fewer entries when it is rebuilt joins a neighbour.
pub(super) const MIN_ENTRIES: usize = size(16, 2);
/// Larger leaves join only if each new one could take this many more, so that they do not soon part again.
pub(super) const SPARE_ENTRIES: usize = size(4, 1);

/// An inner node with more children splits. Until it has, it may have one more.
pub(super) const MAX_CHILDREN: usize = size(64, 3);
/// An inner node with fewer children joins a neighbour.
pub(super) const MIN_CHILDREN: usize = size(16, 2);

/// How many neighbouring leaves an end of a scan holds at once. Their addresses fit a cache line.
pub(super) const HELD_LEAVES: usize = size(7, 2);
