//! The combining route, after Hendler, Incze, Shavit and Tzafrir, *Flat Combining and the
//! Synchronization-Parallelism Tradeoff*.
//!
//! A waiting client that gets the word runs every published request. If it has many clients, it
//! stays while requests keep coming. It is then a server without a thread: the state remains in its
//! cache, and callers go straight to their slots. After a bounded time it hands the word to a
//! neighbour that is waiting, and returns to its caller.

use super::batch::Stay;
use super::client::Client;
use super::policy::Route;
use super::word::Guard;
use crate::base::{context, sync};
use crate::exchange::publication::Claim;

/// A stay lasts no longer than if there were this many clients.
const MOST_CLIENTS: usize = 24;

impl<S: Send> Client<'_, S> {
    /// Runs the published requests, which include the one in `own` unless that has been answered.
    pub(super) fn combine(&self, mut guard: Guard<'_, S>, own: &Claim<'_>) {
        let (core, contention) = (self.core(), self.contention);
        let (by, thresholds) = (&contention.holder.combined, core.settings.thresholds);
        own.list();
        let answered = guard.run_batch(contention, by);
        guard.measure(contention, answered);

        let clients = contention.clients();
        let is_combining = || core.route() == Route::Combining;
        // A stay would keep the word from transactions, or prolong an outer request or a panic.
        let may_stay = clients >= thresholds.many_clients
            && contention.classes.is_empty()
            && !context::is_serving()
            && !std::thread::panicking();
        let mut is_busy = self.handle.attendance.has_combiner();
        if may_stay && is_combining() {
            self.handle.attendance.set_combiner(true);
            contention.wake_answered(1);
            let stay = Stay {
                patience: thresholds.combiner_patience,
                longest: thresholds.stay_per_client * clients.min(MOST_CLIENTS) as u64,
                look_every: 1_000,
            };
            is_busy = guard.stay(contention, by, stay, is_combining);
        }
        match (is_busy && is_combining()).then(|| contention.list.pending_after(own)) {
            Some(Some(successor)) => {
                sync::reach("a combiner hands over");
                // SAFETY: the slot is in the main list, and was just seen pending.
                unsafe { guard.hand_over(successor) };
            }
            _ => {
                self.handle.attendance.set_combiner(false);
                drop(guard);
            }
        }
        contention.wake_answered(1);
    }
}
