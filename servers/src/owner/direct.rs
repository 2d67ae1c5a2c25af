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
        let long_pauses = BACK_OFF.iter().take(thresholds.tries);
        let guard = long_pauses
            .take_while(|&&nanos| {
                !IS_STREAK
                    && self.route() == Route::BackOff
                    && waiter.back_off(nanos * (contention.clients() as u32 - 1))
            })
            .find_map(|_| self.try_direct());
        // Looking first leaves the line with a holder, but costs a second transfer if there is none.
        let mut guard = guard.or_else(|| {
            (SPIN.iter().take(thresholds.tries))
                .take_while(|&&nanos| self.route() != Route::Combining && waiter.back_off(nanos))
                .find_map(|_| self.is_free().then(|| self.try_direct())?)
        })?;
        // The policy's lines would follow the word from core to core, so few waits are reported.
        if context::count_wait().is_multiple_of(thresholds.report_every) {
            guard.measure(contention, thresholds.report_every.into());
        }
        Some(guard)
    }
}
