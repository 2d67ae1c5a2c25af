//! The sequential part: the smallest entries, which only the owner touches.
//!
//! It is a quicksort that goes little further than the next pop needs. The *front* is sorted. Behind
//! it are *rungs*, unsorted runs for ever higher ranges of keys. When the front is used up, the
//! nearest rung is split until it is short, and sorted.
//!
//! Adds behind the front are staged, and then placed in their rungs together. A search among the
//! rungs costs less than the splits that it saves, so while pops are using up rungs, one that adds have
//! made long is split early. That also keeps each pop's pause short.
//!
//! Integer keys skip most of that where they can: the farthest rung is spread over a [`Calendar`],
//! whose rungs take adds at once, and are not split early.

mod days;

use super::calendar::Calendar;
use super::incoming::Incoming;
use super::limits::{Limits, MOST_STAGED};
use super::moves;
use super::search::{self, LANES};
use super::sort;
use super::split::{self, Splitter};
use crate::integer::is_integer;
use numaserve_servers::sync::prefetch_for_write;
use std::mem;

/// Every entry leaves before those of the next rung, so a key that equals a rung's lower bound may
/// also be found, older, below it. Within a rung, equal keys are in arrival order.
#[repr(C)]
pub(super) struct Head<P, T> {
    /// In leaving order from the end.
    front: Vec<(P, T)>,
    /// The number of entries in `rungs`. It is among the fields that most calls write.
    placed: usize,
    /// The latest adds to the rungs, oldest first. It is empty if there is no rung.
    staged: Vec<(P, T)>,
    /// The lower bound of each rung.
    lowers: Vec<P>,
    limits: &'static Limits,
    /// Farthest first.
    rungs: Vec<Vec<(P, T)>>,
    calendar: Calendar,
    /// How many adds have needed a search since a calendar was last planned.
    searches: usize,
}

impl<P: Ord + Clone, T> Head<P, T> {
    pub(super) fn new(limits: &'static Limits) -> Self {
        Self {
            front: Vec::new(),
            placed: 0,
            staged: Vec::new(),
            lowers: Vec::new(),
            limits,
            rungs: Vec::new(),
            calendar: Calendar::default(),
            searches: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.front.len() + self.staged.len() + self.placed
    }

    pub(super) fn rungs(&self) -> usize {
        self.rungs.len()
    }

    /// The rungs that are not days of the calendar.
    pub(super) fn uneven_rungs(&self) -> usize {
        self.rungs.len() - self.calendar.days()
    }

    /// Asks for the end of each rung, if so many `calls` on another CPU are likely to have taken most
    /// of them there. Otherwise the coming calls would wait for those cache lines one at a time.
    #[inline]
    pub(super) fn prefetch_after(&self, calls: u64) {
        const MOST_LINES: usize = 8;
        if calls <= self.rungs.len() as u64 {
            return;
        }
        self.rungs.iter().for_each(|rung| prefetch_for_write(rung));
        for rung in self.rungs.iter().rev() {
            // Those are two lines for adds to come, the line at its end, and the full ones before that.
            let beyond = rung.as_ptr_range().end.wrapping_byte_add(128);
            for line in 0..3 + MOST_LINES.min(size_of_val(&**rung) / 64) {
                prefetch_for_write(beyond.wrapping_byte_sub(64 * line));
            }
        }
    }

    /// The next entry, if the front has one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek(&self) -> Option<&(P, T)> {
        self.front.last()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pop(&mut self) -> Option<(P, T)> {
        self.front.pop()
    }

    /// Moves at most `most` entries from the front to the end of `out`, and returns how many.
    #[inline]
    pub(super) fn pop_sorted(&mut self, most: usize, out: &mut Vec<(P, T)>) -> usize {
        let count = most.min(self.front.len());
        out.extend(self.front.drain(self.front.len() - count..).rev());
        count
    }

    /// The entries of the front, in leaving order.
    #[inline]
    pub(super) fn sorted(&self) -> impl Iterator<Item = &(P, T)> {
        self.front.iter().rev()
    }

    /// A key that no entry and no rung's bound is above.
    pub(super) fn upper_bound(&self) -> Option<&P> {
        match self.rungs.first() {
            Some(rung) => rung
                .iter()
                .chain(&self.staged)
                .map(|entry| &entry.0)
                .chain(self.lowers.first())
                .max(),
            None => self.front.first().map(|entry| &entry.0),
        }
    }

    #[inline]
    fn is_behind_front(&self, key: &P) -> bool {
        self.lowers.last().is_some_and(|nearest| key >= nearest)
    }

    /// Takes `entry`, unless its place needs `make_room`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_push(&mut self, entry: &mut Incoming<P, T>) {
        if self.is_behind_front(entry.key()) {
            self.add_to_rungs(entry);
        } else if self.fits_front(entry.key()) {
            moves::insert(&mut self.front, entry);
        }
    }

    /// Takes `entry` after `make_room`, whatever `Ord` answers by now.
    pub(super) fn push(&mut self, entry: &mut Incoming<P, T>) {
        match self.is_behind_front(entry.key()) {
            true => self.add_to_rungs(entry),
            false => moves::insert(&mut self.front, entry),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fits_front(&self, key: &P) -> bool {
        let len = self.front.len();
        len < self.limits.depth
            || (len < self.limits.bucket && *key < self.front[len - self.limits.depth].0)
    }

    pub(super) fn make_room(&mut self, key: &P, splitter: &mut Splitter<P, T>) {
        self.place_staged(self.limits.bucket, splitter);
        match self.front.first() {
            None => {}
            Some(_) if self.is_behind_front(key) => {}
            // Keys that arrive in order queue up behind the front, which stays as it is.
            Some((greatest, _)) if key >= greatest => {
                self.push_rung(greatest.clone(), splitter.spare())
            }
            Some(_) => self.spill(self.limits.depth / 2, splitter),
        }
    }

    /// Puts the staged entries in their rungs, and splits one of those if it is longer than `long`.
    /// If `Ord` or `Clone` panics, all or none have been placed.
    pub(super) fn place_staged(&mut self, long: usize, splitter: &mut Splitter<P, T>) {
        let (Some(farthest), count @ 1..) = (self.lowers.first(), self.staged.len()) else {
            return;
        };
        let too_long = if self.staged.iter().all(|entry| entry.0 >= *farthest) {
            // Keys that rise need no search.
            self.rungs[0].append(&mut self.staged);
            (self.rungs[0].len() > long).then_some(0)
        } else {
            self.searches = self.searches.saturating_add(count);
            let places = self.find_rungs();
            moves::deal(&mut self.staged, &places, &mut self.rungs, long)
        };
        self.placed += count;
        if let Some(rung) = too_long {
            let (low, pivot) = splitter.split_full(&mut self.rungs[rung]);
            self.insert_low(rung, low, pivot);
        }
    }

    /// The length beyond which a rung is split before a pop needs it.
    fn long_rung(&self) -> usize {
        let Limits {
            leaf,
            parts,
            bucket,
            ..
        } = *self.limits;
        match self.uneven_rungs() < 2 * parts {
            true => (self.placed >> parts.ilog2()).clamp(leaf, bucket),
            false => bucket,
        }
    }

    /// The rung of each staged entry.
    #[inline]
    fn find_rungs(&self) -> [u32; MOST_STAGED] {
        let (bounds, mut places) = (&self.lowers[..self.lowers.len() - 1], [0; MOST_STAGED]);
        search::in_lanes(
            &self.staged,
            &mut places,
            #[inline(always)]
            |keys| {
                let found =
                    search::partition_points([bounds; LANES], keys, |key, lower| key < lower);
                found.map(|rung| rung as u32)
            },
        );
        places
    }

    /// Adds a rung that is nearer than all others.
    #[inline]
    pub(super) fn push_rung(&mut self, lower: P, entries: Vec<(P, T)>) {
        self.placed += entries.len();
        self.lowers.push(lower);
        self.rungs.push(entries);
    }

    /// Adds rungs that are farther than all others, the nearest first. Nothing may be staged, or it
    /// would land behind the newer entries with its key.
    pub(super) fn extend_far(&mut self, rungs: Vec<(P, Vec<(P, T)>)>) {
        debug_assert!(self.staged.is_empty());
        self.calendar.end_before(0);
        let (lowers, rungs): (Vec<_>, Vec<_>) = rungs.into_iter().rev().unzip();
        self.placed += rungs.iter().map(Vec::len).sum::<usize>();
        self.lowers.splice(..0, lowers);
        self.rungs.splice(..0, rungs);
    }

    /// Moves every entry to the end of `out`, in leaving order.
    pub(super) fn pop_all(&mut self, out: &mut Vec<(P, T)>, splitter: &mut Splitter<P, T>) {
        out.reserve(self.len());
        self.refill(splitter);
        while self.pop_sorted(usize::MAX, out) > 0 {
            self.refill(splitter);
        }
    }

    /// Takes back `popped`, which is in leaving order, to leave before all others.
    pub(super) fn unpop(&mut self, popped: &mut Vec<(P, T)>) {
        self.front.extend(popped.drain(..).rev());
    }

    /// Puts the low part of a rung that was split in front of it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert_low(&mut self, rung: usize, low: Vec<(P, T)>, pivot: P) {
        self.calendar.end_before(rung);
        self.lowers.insert(rung, pivot);
        self.rungs.insert(rung + 1, low);
    }

    /// Makes a rung of all but the next `keep` entries of the front, if there are more.
    fn spill(&mut self, keep: usize, splitter: &mut Splitter<P, T>) {
        let Some(last) = self.front.len().checked_sub(keep + 1) else {
            return;
        };
        let lower = self.front[last].0.clone();
        let mut entries = splitter.spare();
        entries.extend(self.front.drain(..=last).rev());
        self.push_rung(lower, entries);
    }

    /// Fills the empty front from the nearest rungs. It stays empty only if they were.
    pub(super) fn refill(&mut self, splitter: &mut Splitter<P, T>) {
        self.place_staged(self.long_rung(), splitter);
        self.make_way_for_calendar(splitter);
        while self.front.is_empty()
            && let Some((rung, farther)) = self.rungs.split_last_mut()
        {
            self.calendar.end_before(farther.len());
            if rung.len() <= self.limits.leaf {
                sort::into_front(rung, &mut self.front);
            } else if split::is_sorted(rung) {
                rung.reverse();
                mem::swap(&mut self.front, rung);
            } else if is_integer::<P>()
                && farther.is_empty()
                && let Some(calendar) = Calendar::plan(rung, splitter.sample(rung), self.limits)
            {
                (self.calendar).spread(calendar, &mut self.lowers, &mut self.rungs, splitter);
                self.searches = 0;
                continue;
            } else {
                let (low, pivot) = splitter.split(rung);
                let last = self.lowers.len() - 1;
                self.lowers.push(pivot);
                self.lowers.swap(last, last + 1);
                self.rungs.push(low);
                continue;
            }
            self.placed -= self.front.len();
            splitter.recycle(mem::take(rung));
            self.rungs.pop();
            self.lowers.pop();
        }
    }

    /// Takes the farthest rung with its lower bound, cut so that about `keep` entries stay, and at
    /// least one.
    pub(super) fn take_farthest(
        &mut self,
        keep: usize,
        splitter: &mut Splitter<P, T>,
    ) -> Option<(P, Vec<(P, T)>)> {
        self.calendar.end_before(0);
        self.place_staged(self.limits.bucket, splitter);
        if self.rungs.is_empty() {
            self.spill(keep, splitter);
        }
        while self.len() - self.rungs.first()?.len() < keep.div_ceil(2) {
            if self.rungs[0].len() < 2 {
                return None;
            }
            let (low, pivot) = splitter.split(&mut self.rungs[0]);
            self.insert_low(0, low, pivot);
        }
        self.placed -= self.rungs[0].len();
        Some((self.lowers.remove(0), self.rungs.remove(0)))
    }
}
