//! The slots of a leaf in the order of their keys, worked out without comparing any.
//!
//! It is much of the cost of a scan, so it copies whole runs of slots, and has no branch for each one.

use super::limits::{MAX_SLOTS, SHORT_TAIL};
use super::raw::Leaf;
use super::state::below;

/// A run is copied at its greatest length, and what follows overwrites the excess.
const RUN: usize = (MAX_SLOTS - SHORT_TAIL).next_multiple_of(16);
/// Places are taken modulo this, which spares their bounds checks.
const PLACES: usize = 64;
const _: () = assert!(MAX_SLOTS < PLACES);

/// A mask of *places*, which number a leaf's written slots in the order of their keys.
pub(super) type Places = u64;

/// The slot at each place, with room for the excess of the last run.
pub(super) struct Order([u8; PLACES + RUN]);

static ASCENDING: [u8; PLACES + RUN] = {
    let (mut slots, mut slot) = ([0; _], 0);
    while slot < slots.len() {
        slots[slot] = slot as u8;
        slot += 1;
    }
    slots
};

impl Order {
    pub(super) const EMPTY: Self = Self([0; _]);

    /// Becomes the order of `leaf`, and returns the places of its live entries.
    #[inline]
    pub(super) fn read<K, V>(&mut self, leaf: Leaf<'_, K, V>) -> Places {
        let (state, sorted) = (leaf.state(), leaf.node().sorted());
        let (mut places, appended) = (state.live() & below(sorted), state.live() >> sorted);
        self.0[..RUN].copy_from_slice(&ASCENDING[..RUN]);
        // Ranks ascend here whatever `Ord` has said, because `Tail::note` is told their order.
        for (earlier, (entry, rank)) in leaf.tail().in_order(state.written() - sorted).enumerate() {
            let place = (rank + earlier) % PLACES;
            let run = &mut self.0[place..][..=RUN];
            run[0] = (sorted + entry) as u8;
            run[1..].copy_from_slice(&ASCENDING[rank % PLACES..][..RUN]);
            // Adding the bits from `place` upwards to themselves moves them up by one.
            places += ((places >> place) + (appended >> entry & 1)) << place;
        }
        places
    }

    #[inline]
    pub(super) fn slot(&self, place: usize) -> usize {
        self.0[place % PLACES].into()
    }
}

/// The first of `places` in the order of a scan. There must be one.
#[inline]
pub(super) fn nearest<const BACKWARDS: bool>(places: Places) -> usize {
    match BACKWARDS {
        true => places.ilog2() as usize,
        false => places.trailing_zeros() as usize,
    }
}

/// The last of them.
#[inline]
pub(super) fn farthest<const BACKWARDS: bool>(places: Places) -> usize {
    match BACKWARDS {
        true => nearest::<false>(places),
        false => nearest::<true>(places),
    }
}

/// `places` without the first in the order of a scan.
#[inline]
pub(super) fn after_nearest<const BACKWARDS: bool>(places: Places) -> Places {
    match BACKWARDS {
        true => places ^ 1 << nearest::<true>(places),
        false => places & (places - 1),
    }
}
