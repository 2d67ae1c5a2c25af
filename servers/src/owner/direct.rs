//! The back-off and spin routes, on which a caller waits for the word and runs its own operation.

use super::contention::Contention;
use super::policy::Route;
use super::word::{Core, Guard};
use crate::base::context;
use crate::base::wait::Waiter;

/// The pauses between tries of the word on the back-off route, in nanoseconds for each other client.
/// Handing the state to another core costs as much as a hundred operations, so a loser stays away for
/// long enough that the winner earns that back.
const BACK_OFF: [u32; 4] = [6_000, 12_000, 24_000, 32_000];
/// A batch of this many operations is a streak in itself, so its caller does not back off.
pub(super) const STREAK: usize = 16;
/// The pauses between looks at the word on the spin route, and after those above.
const SPIN: [u32; 12] = [0, 20, 20, 40, 40, 80, 160, 320, 640, 1_280, 2_560, 5_120];

impl<S: Send> Core<S> {
    /// Tries the word again and again, and gives up after some microseconds.
    #[inline]
    pub(super) fn wait_for_word<const IS_STREAK: bool>(
        &self,
        contention: &Contention,
    ) -> Option<Guard<'_, S>> {
        let thresholds = self.settings.thresholds;
        // This counts the caller among the clients. It may be an event, so it precedes the word.
        contention.list.home(&contention.runtime.domains).list();
        let mut waiter = Waiter::default();
        let backs_off = !IS_STREAK && self.route() == Route::BackOff;
        // With more clients, the pauses are long already, and combining is usually better.
        let takes_turns = backs_off && contention.clients() < thresholds.many_clients;
        let refused_at = takes_turns.then(|| self.direct_count());
        let guard = backs_off
            .then(|| self.back_off(contention, refused_at, &mut waiter))
            .flatten();
        // Looking first leaves the line with a holder, but costs a second transfer if there is none.
        let mut guard = guard.or_else(|| {
            (SPIN.iter().take(thresholds.tries))
                .take_while(|&&nanos| self.route() != Route::Combining && waiter.back_off(nanos))
                .find_map(|_| self.is_free().then(|| self.try_direct())?)
        })?;
        if let Some(refused_at) = refused_at {
            contention
                .turns
                .take(context::token(), refused_at, self.direct_count());
        }
        // The policy's lines would follow the word from core to core, so few waits are reported.
        if context::count_wait().is_multiple_of(thresholds.report_every) {
            guard.measure(contention, thresholds.report_every.into());
        }
        Some(guard)
    }

    /// Tries the word after each of a few long pauses, for as long as the route is the same. A caller
    /// that takes turns gives the count of calls at which it was refused.
    #[inline]
    fn back_off(
        &self,
        contention: &Contention,
        mut refused_at: Option<u64>,
        waiter: &mut Waiter,
    ) -> Option<Guard<'_, S>> {
        let mut pause = |nanos| self.route() == Route::BackOff && waiter.back_off(nanos);
        for nanos in BACK_OFF.iter().take(self.settings.thresholds.tries) {
            pause(nanos * (contention.clients() as u32 - 1)).then_some(())?;
            if let Some(refused_at) = refused_at.take() {
                let (caller, now) = (context::token(), || self.direct_count());
                contention.turns.wait(caller, refused_at, now, &mut pause);
            }
            if let Some(guard) = self.try_direct() {
                return Some(guard);
            }
        }
        None
    }
}

impl<S: Send> Guard<'_, S> {
    /// How many calls other threads have made in a row, if this caller has backed off for them. The
    /// more they made, the more of the state is in their caches.
    #[inline]
    pub fn ended_streak(&self) -> u64 {
        let contention = self.core.past_contention();
        contention.map_or(0, |it| it.turns.just_ended(self.core.direct_count()))
    }
}
