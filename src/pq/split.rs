//! Splits a run of entries in two by key, keeping equal keys in arrival order.

use super::limits::{MOST_DAYS, MOST_SORTED};
use super::moves;
use crate::integer::is_integer;

/// The most emptied vectors that are kept for the next splits.
const SPARES: usize = 12;
/// Of those, only a few may have room for more than `LONG` entries.
const LONG_SPARES: usize = 3;
const LONG: usize = 2048;
/// Vectors with no more room than this are kept apart, and in numbers, for calendars.
const SHORT: usize = 2 * MOST_SORTED;

/// What splitting needs from one split to the next.
pub(super) struct Splitter<P, T> {
    spares: Vec<Vec<(P, T)>>,
    /// Empty unless keys are integers.
    short: Vec<Vec<(P, T)>>,
    /// Picks the samples, so that no regular pattern of keys gets bad pivots every time.
    random: u64,
}

/// Whether a run is in the order in which it will leave. For most runs a few comparisons say no.
#[inline]
pub(super) fn is_sorted<P: Ord, T>(entries: &[(P, T)]) -> bool {
    entries.is_sorted_by(|a, b| a.0 <= b.0)
}

impl<P: Ord + Clone, T> Splitter<P, T> {
    pub(super) fn new() -> Self {
        Self {
            spares: Vec::new(),
            short: Vec::new(),
            random: 0x9e37_79b9_7f4a_7c15,
        }
    }

    /// An empty vector, which may have room already.
    #[inline]
    pub(super) fn spare(&mut self) -> Vec<(P, T)> {
        self.spares
            .pop()
            .or_else(|| self.short.pop())
            .unwrap_or_default()
    }

    /// An empty vector that suits about `count` entries.
    #[inline]
    pub(super) fn spare_for(&mut self, count: usize) -> Vec<(P, T)> {
        let spare = (count <= SHORT).then(|| self.short.pop()).flatten();
        spare.unwrap_or_else(|| Vec::with_capacity(count.max(MOST_SORTED)))
    }

    #[inline]
    pub(super) fn recycle(&mut self, emptied: Vec<(P, T)>) {
        debug_assert!(emptied.is_empty());
        let (pool, most) = match is_integer::<P>() && emptied.capacity() <= SHORT {
            true => (&mut self.short, MOST_DAYS),
            false => (&mut self.spares, SPARES),
        };
        let is_long = |spare: &&Vec<_>| spare.capacity() > LONG;
        let has_enough = is_long(&&emptied) && pool.iter().filter(is_long).count() >= LONG_SPARES;
        if pool.len() < most && !has_enough {
            pool.push(emptied);
        }
    }

    /// Frees all emptied vectors.
    pub(super) fn release(&mut self) {
        self.spares.clear();
        self.short = Vec::new();
    }

    /// Takes the low part out of `entries`, of which there are at least two, and returns it with a
    /// pivot. Low keys are at most the pivot, the rest at least, and of two equal keys the older is
    /// not the higher. Neither part is empty, even if `Ord` lies. If it panics, no entry is taken.
    #[inline]
    pub(super) fn split(&mut self, entries: &mut Vec<(P, T)>) -> (Vec<(P, T)>, P) {
        let pivot = self.sample(entries).clone();
        let mut low = self.spare();
        moves::extract(entries, &mut low, |entry| entry.0 < pivot);
        if low.is_empty() {
            // The pivot is the least key. Its run goes low, and later arrivals of it go high, so
            // the run is never split again.
            moves::extract(entries, &mut low, |entry| entry.0 <= pivot);
        }
        if low.is_empty() || entries.is_empty() {
            // All keys are equal, or `Ord` lies.
            entries.append(&mut low);
            low.extend(entries.drain(..entries.len() / 2));
        }
        (low, pivot)
    }

    /// Like `split`, for a run that has filled up and will go on growing. A sorted one is likely to
    /// grow at its end only, so it is cut there.
    pub(super) fn split_full(&mut self, entries: &mut Vec<(P, T)>) -> (Vec<(P, T)>, P) {
        if !is_sorted(entries) {
            return self.split(entries);
        }
        let cut = entries.len() - entries.len().div_ceil(16);
        let pivot = entries[cut].0.clone();
        let mut high = self.spare();
        high.extend(entries.drain(cut..));
        (std::mem::replace(entries, high), pivot)
    }

    /// The median of three random keys, or of three such medians for a long run.
    #[inline]
    pub(super) fn sample<'a>(&mut self, entries: &'a [(P, T)]) -> &'a P {
        let mut of_three = || {
            self.random = self
                .random
                .wrapping_mul(0x5851_f42d_4c95_7f2d)
                .wrapping_add(1);
            let key = |shift: u32| {
                &entries[(((self.random >> shift & 0xffff) * entries.len() as u64) >> 16) as usize]
                    .0
            };
            median(key(48), key(32), key(16))
        };
        if entries.len() < 128 {
            of_three()
        } else {
            median(of_three(), of_three(), of_three())
        }
    }
}

#[inline]
fn median<'a, P: Ord>(a: &'a P, b: &'a P, c: &'a P) -> &'a P {
    use std::hint::select_unpredictable;
    let (a_below_b, a_below_c, b_below_c) = (a < b, a < c, b < c);
    select_unpredictable(
        a_below_b == a_below_c,
        select_unpredictable(a_below_b == b_below_c, b, c),
        a,
    )
}
