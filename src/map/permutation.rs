//! The live slots of a leaf in the order of their keys. This is the permutation of Mao, Kohler and
//! Morris's Masstree, in several words.
//!
//! Writers keep it up to date, so a scan or a rebuild only copies it. Look-ups do not use it.

use super::limits::MAX_SLOTS;
use super::state::below;
use numaserve_servers::sync::atomic::{AtomicU64, Ordering};
use std::array;

const WORDS: usize = MAX_SLOTS.div_ceil(8);
/// A one in each byte.
pub(super) const ONES: u64 = 0x0101_0101_0101_0101;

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
    pub(super) fn copy_to(&self, slots: &mut [u8]) {
        for (bytes, word) in slots.as_chunks_mut().0.iter_mut().zip(&self.0) {
            *bytes = word.load(Ordering::Acquire).to_le_bytes();
        }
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
