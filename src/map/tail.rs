//! Where the entries that were appended to a leaf belong among its sorted ones.
//!
//! The writer of an entry knows that from its own search, and notes it here. So a look-up compares
//! its key with hardly any appended entry.
//!
//! Every access is relaxed. Writers hold the leaf's latch, and publish by storing its state. A reader
//! may see notes of later entries too, which change nothing about the entries that it knows of.

use super::limits::{LONG_TAIL, tail_slots};
use super::permutation::ONES;
use numaserve_servers::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The notes on a leaf's appended entries, which are numbered from 0 as they arrive.
#[derive(Default)]
pub(super) struct Tail {
    /// A byte for each entry: its *rank*, which is how many of the leaf's sorted keys are smaller.
    ranks: [AtomicU64; LONG_TAIL.div_ceil(8)],
}

impl Tail {
    /// Notes that `entry` has `rank`.
    #[inline]
    pub(super) fn note(&self, entry: usize, rank: usize) {
        let ranks = &self.ranks[entry / 8];
        let with_rank = ranks.load(Relaxed) | (rank as u64) << (entry % 8 * 8);
        ranks.store(with_rank, Relaxed);
    }

    /// Of the entries in the mask `among`, those with a rank below `rank`, and those with that rank.
    #[inline]
    pub(super) fn below_and_at<K, V>(&self, rank: usize, among: u64) -> (u64, u64) {
        let (mut at_least, mut above) = (0, 0);
        let in_use = &self.ranks[..tail_slots::<K, V>().div_ceil(8)];
        for (index, ranks) in in_use.iter().enumerate() {
            let ranks = ranks.load(Relaxed);
            at_least |= bytes_at_least(ranks, rank) << (index * 8);
            above |= bytes_at_least(ranks, rank + 1) << (index * 8);
        }
        (among & !at_least, among & at_least & !above)
    }
}

/// A bit for each byte of `word` that is at least `least`. All of them are below 128.
#[inline]
fn bytes_at_least(word: u64, least: usize) -> u64 {
    // A byte keeps the top bit that it was lent unless the subtraction needs it.
    let kept = ((word | ONES << 7) - least as u64 * ONES) >> 7 & ONES;
    // The product gathers the lowest bit of each byte in the top byte.
    kept.wrapping_mul(0x0102_0408_1020_4080) >> 56
}

#[cfg(not(loom))]
#[test]
fn bytes_are_compared_one_by_one() {
    let bytes = [0, 40, 7, 127, 8, 0, 41, 1];
    for least in 0..128 {
        let expected = (0..8).map(|at| u64::from(bytes[at] >= least) << at).sum();
        let word = u64::from_le_bytes(bytes);
        assert_eq!(bytes_at_least(word, least.into()), expected, "{least}");
    }
}
