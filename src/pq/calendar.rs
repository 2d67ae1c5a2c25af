//! Rungs of one width, for keys that are integers. This is one year of Brown's *Calendar Queues*.
//!
//! A subtraction and a shift find a key's rung, so an add needs no search, and one
//! pass cuts a long run into rungs that are short enough to sort. It is only a short cut: the rungs
//! are like any others, and those for which it stops being true are found by their bounds again.

use super::limits::{Limits, MOST_STAGED};
use super::split::Splitter;
use crate::integer::{is_integer, ordinal, with_ordinal};
use std::mem;

/// A calendar has at most one day for this many entries, so empty ones cost little.
const LEAST_MEAN: usize = 4;

/// Rungs are numbered from the farthest, which has no upper bound.
#[derive(Clone, Copy, Default)]
pub(super) struct Calendar {
    /// The ordinal at which the farthest rung would end if it were like the others.
    end: u64,
    /// The logarithm of the width.
    shift: u32,
    /// How many rungs it is true for.
    days: u32,
}

impl Calendar {
    /// A calendar for `entries`, of which about half are below `median`. The nearest rung is one beyond
    /// its days, because that reaches down to any key.
    pub(super) fn plan<P, T>(entries: &[(P, T)], median: &P, limits: &Limits) -> Option<Self> {
        let most = limits.days.min((entries.len() / LEAST_MEAN).max(2)) as u64;
        if most < 2 {
            return None;
        }
        let (mut least, mut greatest, mut below, median) = (u64::MAX, 0, 0, ordinal(median));
        for key in entries.iter().map(|entry| ordinal(&entry.0)) {
            (least, greatest) = (least.min(key), greatest.max(key));
            below += usize::from(key < median);
        }
        // The width suits the lower half, which is needed first, whatever strays there are above it.
        let wanted = ((below / limits.day) as u64).clamp(1, most / 2);
        let shift = ((median - least) / wanted)
            .checked_ilog2()
            .map_or(0, |log| (log + 1).min(63));
        let days = ((greatest - least) >> shift).min(most - 1);
        let end = greatest.min((least + (days << shift)).saturating_add((1 << shift) - 1));
        (days > 0).then_some(Self {
            end,
            shift,
            days: days as u32,
        })
    }

    #[inline]
    pub(super) fn days(&self) -> usize {
        self.days as usize
    }

    /// Gives up the rungs from number `rung` on, which are about to change.
    #[inline]
    pub(super) fn end_before(&mut self, rung: usize) {
        self.days = self.days().min(rung) as u32;
    }

    /// The rung of each of `staged`, if all are among the days.
    #[inline]
    pub(super) fn find_all<P, T>(&self, staged: &[(P, T)]) -> Option<[u32; MOST_STAGED]> {
        if !is_integer::<P>() || self.days == 0 {
            return None;
        }
        let mut places = [0; MOST_STAGED];
        for (place, (key, _)) in places.iter_mut().zip(staged) {
            *place = Some(self.day(key)).filter(|&day| day < self.days.into())? as u32;
        }
        Some(places)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn day<P>(&self, key: &P) -> u64 {
        self.end.saturating_sub(ordinal(key)) >> self.shift
    }

    /// Spreads the only one of `rungs` over the days, and adds their bounds to its own in `lowers`.
    #[inline(never)]
    pub(super) fn spread<P: Ord + Clone, T>(
        self,
        lowers: &mut Vec<P>,
        rungs: &mut Vec<Vec<(P, T)>>,
        splitter: &mut Splitter<P, T>,
    ) {
        let lower = |day| with_ordinal(self.end - (u64::from(day) << self.shift) + 1);
        lowers.splice(..0, (1..self.days + 1).map(lower));
        let mut entries = mem::replace(&mut rungs[0], splitter.spare());
        let room = 2 * entries.len() / lowers.len();
        rungs.resize_with(lowers.len(), || splitter.spare_for(room));
        let rungs = &mut rungs[..=self.days()];
        for entry in entries.drain(..) {
            rungs[self.day(&entry.0).min(self.days.into()) as usize].push(entry);
        }
        splitter.recycle(entries);
    }
}
