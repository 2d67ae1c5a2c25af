//! Turns on the back-off route, for threads that do little but call the structure.
//!
//! Such a thread gains nothing by coming back soon, and each change of holder moves the state to another
//! cache. So one whose streak has just been ended leaves the word to the others, for a time that grows
//! with that streak. Between such threads, turns soon reach their limit. A thread that calls seldom has
//! no streak to lose, and only backs off.
//!
//! All this affects speed alone, so every access is relaxed, and loom need not explore it.

use crate::base::sync::Counter;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The nanoseconds of a turn, for each call of the streak that it follows. A call takes about this long
/// while the state is still in a distant cache.
const PER_CALL: u64 = 128;
/// The nanoseconds between looks at whether the others still use their turn. They may have come to a
/// full or empty queue, and be waiting for this very thread.
const PAUSE: u32 = 6_000;
/// They use it if they make this many calls in a pause.
const BUSY: u64 = 6;
/// The most pauses in a turn.
const LONGEST: u64 = 22;
/// A thread that was in a streak finds the word taken within this many calls.
const PROMPT: u64 = 16;

/// The last change of holder. Times are counts of the structure's direct calls.
#[derive(Default)]
pub(super) struct Turns {
    /// The token of the thread that last got the word after backing off.
    taker: AtomicUsize,
    taken_at: Counter,
    /// How many calls the others made while it waited.
    streak: Counter,
}

impl Turns {
    /// Notes that `caller`, who found the word taken at `refused_at`, has got it. It must still hold it.
    pub(super) fn take(&self, caller: usize, refused_at: u64, now: u64) {
        // A taker that lost the word again at once has not ended the streak.
        let is_same_streak =
            self.taker.load(Ordering::Relaxed) == caller && self.was_just_taken(refused_at);
        let earlier = if is_same_streak { self.streak.get() } else { 0 };
        self.streak.set(earlier + now - refused_at);
        self.taken_at.set(now);
        self.taker.store(caller, Ordering::Relaxed);
    }

    fn was_just_taken(&self, at: u64) -> bool {
        at.abs_diff(self.taken_at.get()) <= PROMPT
    }

    /// The streak that the latest call has ended, or zero if its caller did not back off.
    #[inline]
    pub(super) fn just_ended(&self, now: u64) -> u64 {
        match self.taken_at.get() + 1 == now {
            true => self.streak.get(),
            false => 0,
        }
    }

    /// Waits out the turn that `caller` owes, if any. It found the word taken at `refused_at`, and has
    /// paused once since. `pause` waits for so many nanoseconds, unless the wait should end.
    pub(super) fn wait(
        &self,
        caller: usize,
        refused_at: u64,
        now: impl Fn() -> u64,
        mut pause: impl FnMut(u32) -> bool,
    ) {
        if self.taker.load(Ordering::Relaxed) == caller || !self.was_just_taken(refused_at) {
            return;
        }
        let pauses = self.streak.get().saturating_mul(PER_CALL) / u64::from(PAUSE);
        let mut looked_at = refused_at;
        for _ in 0..pauses.min(LONGEST) {
            let before = std::mem::replace(&mut looked_at, now());
            if looked_at - before < BUSY || !pause(PAUSE) {
                return;
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use std::cell::Cell;

    const FIRST: usize = 8;
    const SECOND: usize = 16;

    /// How many microseconds `caller` waits, if the others make a call every so many nanoseconds.
    fn waited(turns: &Turns, caller: usize, refused_at: u64, nanos_per_call: u64) -> u64 {
        let nanos = Cell::new(0);
        let now = || refused_at + (6_000 + nanos.get()) / nanos_per_call;
        turns.wait(caller, refused_at, now, |pause| {
            nanos.set(nanos.get() + u64::from(pause));
            true
        });
        nanos.get() / 1_000
    }

    fn after_a_streak(calls: u64) -> Turns {
        let turns = Turns::default();
        turns.take(SECOND, 0, calls);
        turns
    }

    #[test]
    fn a_turn_grows_with_the_streak_up_to_a_limit() {
        for (calls, micros) in [(40, 0), (100, 12), (300, 36), (1 << 40, 132)] {
            assert_eq!(waited(&after_a_streak(calls), FIRST, calls + 1, 20), micros);
        }
    }

    #[test]
    fn only_the_thread_that_lost_its_streak_waits_and_only_for_busy_ones() {
        let turns = after_a_streak(10_000);
        assert_eq!(waited(&turns, SECOND, 10_001, 20), 0);
        assert_eq!(waited(&turns, FIRST, 11_000, 20), 0);
        assert_eq!(waited(&turns, FIRST, 10_001, 2_000), 0);
        assert_eq!(
            (turns.just_ended(10_001), turns.just_ended(10_002)),
            (10_000, 0)
        );
    }

    #[test]
    fn a_busy_takers_own_calls_are_no_streak_of_the_others() {
        let turns = after_a_streak(10_000);
        turns.take(SECOND, 20_000, 20_003);
        assert_eq!(turns.just_ended(20_004), 3);
        assert_eq!(waited(&turns, FIRST, 20_004, 20), 0);
    }

    #[test]
    fn a_streak_outlasts_a_taker_that_loses_the_word_at_once() {
        let turns = after_a_streak(10_000);
        turns.take(SECOND, 10_002, 10_100);
        assert_eq!(waited(&turns, FIRST, 10_101, 20), 132);
    }
}
