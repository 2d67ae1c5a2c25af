//! A reader's copy of a leaf's permutation.

use super::limits::MAX_SLOTS;
use super::raw::Leaf;
use numaserve_servers::sync::{bits, reach};
use std::ops::Range;

/// *Places* number a leaf's live entries in the order of their keys.
pub(super) type Places = Range<u32>;

/// Places are taken modulo this, which spares their bounds checks.
const PLACES: usize = MAX_SLOTS.next_power_of_two();

/// The slot at each place.
pub(super) struct Order([u8; PLACES]);

impl Order {
    pub(super) const EMPTY: Self = Self([0; _]);

    /// Becomes the order of `leaf`, and returns its places.
    #[inline]
    pub(super) fn read<K: Ord, V>(&mut self, leaf: Leaf<'_, K, V>) -> Places {
        let places = self.copy(leaf);
        if !leaf.is_undisturbed() {
            self.sort(leaf);
        }
        places
    }

    /// As `read`, for a leaf that no writer changes any more.
    #[inline]
    pub(super) fn copy<K, V>(&mut self, leaf: Leaf<'_, K, V>) -> Places {
        leaf.permutation().copy_to(&mut self.0);
        0..leaf.state().live_count() as u32
    }

    /// Works the order out from the keys, so that a scan never waits for a writer.
    #[cold]
    #[inline(never)]
    pub(super) fn sort<K: Ord, V>(&mut self, leaf: Leaf<'_, K, V>) {
        reach("a scan sorts a leaf");
        let keys = leaf.keys();
        for (count, slot) in bits(leaf.state().live()).enumerate() {
            let place = match slot < leaf.node().sorted() {
                true => count,
                false => self.0[..count]
                    .partition_point(|&it| keys[usize::from(it)].cmp(&keys[slot]).is_lt()),
            };
            self.0.copy_within(place..count, place + 1);
            self.0[place] = slot as u8;
        }
    }

    #[inline]
    pub(super) fn slot(&self, place: u32) -> usize {
        self.0[place as usize % PLACES].into()
    }
}

/// The first of `places` in the order of a scan. There must be one.
#[inline]
pub(super) fn nearest<const BACKWARDS: bool>(places: &Places) -> u32 {
    if BACKWARDS {
        places.end - 1
    } else {
        places.start
    }
}

/// The last of them.
#[inline]
pub(super) fn farthest<const BACKWARDS: bool>(places: &Places) -> u32 {
    if BACKWARDS {
        places.start
    } else {
        places.end - 1
    }
}
