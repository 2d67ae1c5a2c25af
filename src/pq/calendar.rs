//! Rungs of one width, for keys that are integers. These are the days of Brown's *Calendar Queues*.
//!
//! A subtraction and a shift find a key's rung, so an add needs no search, and one
//! pass cuts a long run into rungs that are short enough to sort. It is only a short cut: the rungs
//! are like any others, and those for which it stops being true are found by their bounds again.
//!
//! Where keys move on steadily, new days are added at the far end before many entries need them. So
//! one calendar lasts for as long as its width suits, and no pop has to spread the whole queue again.

use super::limits::Limits;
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

    /// This calendar with half as many days again, if its width still suits so many `entries`.
    pub(super) fn prolonged<P>(self, entries: usize, limits: &Limits) -> Option<Self> {
        let more = self.days / 2 + 1;
        let suitable = self.days() * LEAST_MEAN.min(limits.day)..self.days() * 2 * limits.day;
        if !suitable.contains(&entries) || self.days() + more as usize >= limits.days {
            return None;
        }
        let end = (self.end).checked_add(u64::from(more).checked_mul(1 << self.shift)?)?;
        let days = self.days + more;
        // A narrow integer may end sooner.
        (ordinal(&with_ordinal::<P>(end)) == end).then_some(Self { end, days, ..self })
    }

    /// The rung of `key`, if that is among the days.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find<P>(&self, key: &P) -> Option<usize> {
        let day = is_integer::<P>().then(|| self.day(key))?;
        (day < self.days.into()).then_some(day as usize)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn day<P>(&self, key: &P) -> u64 {
        self.end.saturating_sub(ordinal(key)) >> self.shift
    }

    /// Becomes `longer`, which is a new calendar or this one prolonged. The farthest of `rungs` is spread
    /// over the days that are new, and their bounds are added to `lowers`.
    #[inline(never)]
    pub(super) fn spread<P: Ord + Clone, T>(
        &mut self,
        longer: Self,
        lowers: &mut Vec<P>,
        rungs: &mut Vec<Vec<(P, T)>>,
        splitter: &mut Splitter<P, T>,
    ) {
        let new = longer.days() - self.days();
        let lower = |day| with_ordinal(longer.end - ((day as u64) << longer.shift) + 1);
        lowers.splice(..0, (1..new + 1).map(lower));
        let room = 2 * rungs[0].len() / (new + 1);
        let mut entries = mem::replace(&mut rungs[0], splitter.spare_for(room));
        rungs.splice(..0, (0..new).map(|_| splitter.spare_for(room)));
        let rungs = &mut rungs[..=new];
        for entry in entries.drain(..) {
            rungs[longer.day(&entry.0).min(new as u64) as usize].push(entry);
        }
        splitter.recycle(entries);
        *self = longer;
    }
}
