//! The word that says which slots of a leaf count. A write takes effect by storing it.

use super::limits::MAX_SLOTS;

const LIVE_BITS: u32 = 56;
const FROZEN: u64 = 1 << 63;
const _: () = assert!(MAX_SLOTS <= LIVE_BITS as usize);

/// From the lowest bit: a mask of the live slots, the number of slots written, and whether the leaf
/// is frozen.
///
/// Every change writes another slot, kills one or freezes, so a leaf never has the same state twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State(pub(super) u64);

impl State {
    /// `count` slots are written, and none is live.
    pub(super) fn written_only(count: usize) -> Self {
        Self((count as u64) << LIVE_BITS)
    }

    /// `count` slots are written, and all are live.
    pub(super) fn all_live(count: usize) -> Self {
        Self(Self::written_only(count).0 | below(count))
    }

    #[inline]
    pub(super) fn live(self) -> u64 {
        self.0 & below(LIVE_BITS as usize)
    }

    #[inline]
    pub(super) fn is_live(self, slot: usize) -> bool {
        self.live().wrapping_shr(slot as u32) & 1 != 0
    }

    #[inline]
    pub(super) fn live_count(self) -> usize {
        self.live().count_ones() as usize
    }

    #[inline]
    pub(super) fn written(self) -> usize {
        ((self.0 & !FROZEN) >> LIVE_BITS) as usize
    }

    /// A frozen leaf never changes again, and is about to be replaced.
    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.0 & FROZEN != 0
    }

    pub(super) fn frozen(self) -> Self {
        Self(self.0 | FROZEN)
    }

    /// With one more slot, which is live.
    #[inline]
    pub(super) fn appended(self) -> Self {
        Self((self.0 | 1 << self.written()) + (1 << LIVE_BITS))
    }

    #[inline]
    pub(super) fn without(self, slot: usize) -> Self {
        Self(self.0 & !(1 << slot & self.live()))
    }
}

/// The mask of the lowest `count` bits.
#[inline]
pub(super) const fn below(count: usize) -> u64 {
    (1 << count) - 1
}
