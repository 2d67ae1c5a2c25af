//! The live slots of a leaf in the order of their keys. This is the permutation of Mao, Kohler and
//! Morris's Masstree, in several words.
//!
//! Writers keep it up to date, so a scan or a rebuild only copies it. Look-ups do not use it.

use super::limits::MAX_SLOTS;
use super::raw::Leaf;
use super::state::below;
use numaserve_servers::sync::atomic::{AtomicU64, Ordering};
use numaserve_servers::sync::{bits, reach};
use std::array;
use std::ops::Range;

const WORDS: usize = MAX_SLOTS.div_ceil(8);
/// A one in each byte.
pub(super) const ONES: u64 = 0x0101_0101_0101_0101;

/// *Places* number a leaf's live entries in the order of their keys.
pub(super) type Places = Range<u32>;

/// A byte for each place, with its slot. The bytes beyond the last place mean nothing.
///
/// Only the holder of the leaf's latch changes it. Stores are Release and loads Acquire, so a reader
/// that sees part of a change also sees that the latch was taken for it.
pub(super) struct Permutation<const N: usize = WORDS>([AtomicU64; N]);

impl<const N: usize> Permutation<N> {
    /// Each slot is at the place with its number.
    #[inline]
    pub(super) fn identity() -> Self {
        let word = |index| 0x0706_0504_0302_0100 + 8 * index as u64 * ONES;
        Self(array::from_fn(|index| AtomicU64::new(word(index))))
    }

    /// Puts `slot` at `place`, and moves the later ones up.
    #[inline]
    pub(super) fn insert(&self, place: usize, slot: usize) {
        let (mut shift, mut entering) = (place % 8 * 8, slot as u64);
        for word in &self.0[place / 8..] {
            let (old, kept) = (word.load(Ordering::Acquire), below(shift));
            let new = old & kept | entering << shift | (old & !kept) << 8;
            word.store(new, Ordering::Release);
            (shift, entering) = (0, old >> 56);
        }
    }

    /// Takes out `slot`, which has a place, and moves the later ones down.
    #[inline]
    pub(super) fn remove(&self, slot: usize) {
        let load = |index: usize| (self.0.get(index)).map_or(0, |it| it.load(Ordering::Acquire));
        let find = |index| {
            // Every byte is below 128, so only an equal one borrows. The lowest that does is the first.
            let borrows = (load(index) ^ (slot as u64 * ONES)).wrapping_sub(ONES) & ONES << 7;
            (borrows != 0).then(|| (index, below(borrows.trailing_zeros() as usize - 7)))
        };
        let (first, mut kept) = (0..N).find_map(find).expect("a live slot has a place");
        for index in first..N {
            let (old, next) = (load(index), load(index + 1));
            let new = old & kept | (old >> 8 | next << 56) & !kept;
            self.0[index].store(new, Ordering::Release);
            kept = 0;
        }
    }

    #[inline]
    fn copy_to(&self, slots: &mut [u8]) {
        for (bytes, word) in slots.as_chunks_mut().0.iter_mut().zip(&self.0) {
            *bytes = word.load(Ordering::Acquire).to_le_bytes();
        }
    }
}

/// Places are taken modulo this, which spares their bounds checks.
const PLACES: usize = MAX_SLOTS.next_power_of_two();

/// A reader's copy of a [`Permutation`].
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

#[cfg(not(loom))]
#[test]
fn a_permutation_of_several_words_agrees_with_a_vector() {
    let (mut rng, mut bytes) = (fastrand::Rng::with_seed(1), [0; 56]);
    for sorted in (0..=48).step_by(if cfg!(miri) { 24 } else { 1 }) {
        let (permutation, mut model) = (Permutation::<7>::identity(), Vec::from_iter(0..sorted));
        for slot in sorted..56 {
            if sorted % 2 == 1 && !model.is_empty() && rng.bool() {
                permutation.remove(model.remove(rng.usize(..model.len())).into());
            }
            let place = rng.usize(..=model.len());
            permutation.insert(place, slot.into());
            model.insert(place, slot);
            permutation.copy_to(&mut bytes);
            assert_eq!(bytes[..model.len()], model);
        }
        while !model.is_empty() {
            permutation.remove(model.remove(rng.usize(..model.len())).into());
            permutation.copy_to(&mut bytes);
            assert_eq!(bytes[..model.len()], model);
        }
    }
}
