//! How the sequential part uses its calendar, and keeps it up to date.

use super::Head;
use crate::integer::is_integer;
use crate::pq::incoming::Incoming;
use crate::pq::moves;
use crate::pq::split::Splitter;
use std::mem;

/// The rungs make way for a calendar once there have been this many searches for each entry in them.
const SEARCHES: usize = 4;

impl<P: Ord + Clone, T> Head<P, T> {
    /// Puts `entry` in its day, or else stages it if there is room.
    ///
    /// An entry is staged only if it has no day or the rungs are full. Neither changes while anything is
    /// staged, so a later entry with the same key cannot pass it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn add_to_rungs(&mut self, entry: &mut Incoming<P, T>) {
        if let Some(day) = self.calendar.find(entry.key())
            && self.placed < self.limits.head()
        {
            moves::push_and_prefetch(&mut self.rungs[day], entry.take());
            self.placed += 1;
        } else if self.staged.len() < self.limits.rung_stage {
            self.staged.push(entry.take());
        }
    }

    /// Adds days to the calendar if the farthest has filled up, and is still short enough to spread at once.
    /// Nothing may be staged, and there may be no buckets, since new bounds could lie beyond theirs.
    #[inline]
    pub(in crate::pq) fn prolong_calendar(&mut self, splitter: &mut Splitter<P, T>) {
        if is_integer::<P>()
            && self.calendar.days() > 0
            && (self.limits.day..2 * self.limits.leaf).contains(&self.rungs[0].len())
            && let Some(longer) = self.calendar.prolonged::<P>(self.placed, self.limits)
        {
            debug_assert!(self.staged.is_empty());
            (self.calendar).spread(longer, &mut self.lowers, &mut self.rungs, splitter);
        }
    }

    /// Joins the rungs if searching among them has cost more than a new calendar would. Nothing may be staged.
    #[inline]
    pub(super) fn make_way_for_calendar(&mut self, splitter: &mut Splitter<P, T>) {
        if is_integer::<P>() && self.searches > SEARCHES * self.placed.max(self.limits.leaf) {
            self.join_rungs(splitter);
        }
    }

    #[cold]
    fn join_rungs(&mut self, splitter: &mut Splitter<P, T>) {
        self.searches = 0;
        self.calendar.end_before(0);
        let Some(lower) = self.lowers.pop() else {
            return;
        };
        let mut all = splitter.spare();
        all.reserve(mem::take(&mut self.placed));
        for mut rung in self.rungs.drain(..).rev() {
            all.append(&mut rung);
            splitter.recycle(rung);
        }
        self.lowers.clear();
        self.push_rung(lower, all);
    }
}
