//! The ownership word: a lock around the state that is taken with one atomic operation, and released
//! with a plain store.

use super::contention::Contention;
use super::policy::{Route, SidePaths};
use super::stats::Stats;
use crate::base::context;
use crate::base::lazy::Lazy;
use crate::base::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering};
use crate::base::sync::{self, Counter, UnsafeCell};
use crate::base::wait::Waiter;
use crate::exchange::slot::Slot;
use crate::rtm;
use crate::runtime::config::Settings;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::panic::{self, AssertUnwindSafe};

/// In a word that is held: the holder has not said who it is. It is nobody's token.
const SOMEBODY: usize = 1;

/// All that an uncontended call writes. A small state shares the word's cache line.
#[repr(C, align(128))]
struct Hot<S> {
    /// Zero if free. Otherwise the holder's token, wherever re-entry is possible.
    word: AtomicUsize,
    /// Whether a client has gone to sleep, and counts on the holder. Relaxed: fences order it.
    has_sleeper: AtomicBool,
    direct: Counter,
    /// The holder's.
    state: UnsafeCell<ManuallyDrop<S>>,
}

/// A structure, as its callers and its server share it.
pub(super) struct Core<S> {
    hot: Hot<S>,
    /// A `Route`. Relaxed: a holder reads it under the word, and anyone else reads it again later.
    route: AtomicU8,
    /// Whether `state` has been moved out. Relaxed: the word or the last `Arc` orders it, and a
    /// server that reads it too early only lets go later.
    emptied: std::sync::atomic::AtomicBool,
    /// The token of a thread that is inside `signed`, or zero. Relaxed: as in `is_reentered`.
    signature: std::sync::atomic::AtomicUsize,
    side_paths: SidePaths,
    pub(super) settings: Settings,
    contention: Lazy<Contention>,
}

// SAFETY: as for a mutex, only the holder of the word reaches the state.
unsafe impl<S: Send> Sync for Core<S> {}

/// The ownership word, held. Dropping it releases the word, and serves those who sleep.
pub struct Guard<'a, S: Send> {
    pub(super) core: &'a Core<S>,
    /// It lends `&mut S`, and the word may hold this thread's token.
    _lends: PhantomData<(&'a mut S, *const ())>,
}

impl<S: Send> Core<S> {
    pub(super) fn new(state: S, settings: Settings, side_paths: SidePaths) -> Self {
        Self {
            hot: Hot {
                word: AtomicUsize::new(0),
                has_sleeper: AtomicBool::new(false),
                direct: Counter::default(),
                state: UnsafeCell::new(ManuallyDrop::new(state)),
            },
            route: AtomicU8::new(Route::first(settings.mode) as u8),
            emptied: false.into(),
            signature: 0.into(),
            side_paths,
            settings,
            contention: Lazy::default(),
        }
    }

    #[inline]
    fn guard(&self) -> Guard<'_, S> {
        Guard {
            core: self,
            _lends: PhantomData,
        }
    }

    #[inline]
    pub(super) fn try_acquire(&self) -> Option<Guard<'_, S>> {
        rtm::abort_if_open();
        // Acquire follows the last holder's release. A failure reads nothing.
        let word = &self.hot.word;
        word.compare_exchange(0, context::token(), Ordering::Acquire, Ordering::Relaxed)
            .ok()?;
        Some(self.guard())
    }

    /// Takes the word if it is free and the route is not the server's. Then no post is queued.
    #[inline]
    pub(super) fn try_direct(&self) -> Option<Guard<'_, S>> {
        self.try_acquire().filter(|_| !self.is_delegated())
    }

    /// Like `try_acquire`, for state that calls the user's code only inside `signed`. The word need
    /// not name its holder then, and a swap is cheaper than a CAS.
    #[inline]
    pub(super) fn try_anonymously(&self) -> Option<Guard<'_, S>> {
        // Acquire follows the last holder's release. A failure leaves the word held.
        if self.hot.word.swap(SOMEBODY, Ordering::Acquire) != 0 {
            return None;
        }
        // An abort undoes the swap.
        rtm::abort_if_open();
        Some(self.guard())
    }

    /// Runs the user's code for a holder, and names this thread where no anonymous caller's swap
    /// can overwrite it. So a call from that code is still found to be re-entrant.
    pub(super) fn signed<R>(&self, foreign: impl FnOnce() -> R) -> R {
        self.signature.store(context::token(), Ordering::Relaxed);
        let outcome = panic::catch_unwind(AssertUnwindSafe(foreign));
        self.signature.store(0, Ordering::Relaxed);
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    /// Waits for the word itself. For the rare steps that cannot be published.
    pub(super) fn acquire(&self) -> Guard<'_, S> {
        let mut waiter = Waiter::default();
        loop {
            match self.try_acquire() {
                Some(guard) => return guard,
                None => waiter.pause(),
            }
        }
    }

    /// # Safety
    /// The word has been handed over to this thread's slot, and this is the first call since.
    pub(super) unsafe fn take_over(&self) -> Guard<'_, S> {
        // A swap, because loom cannot order a store against an anonymous caller's swap. Relaxed:
        // the slot has ordered the state.
        self.hot.word.swap(context::token(), Ordering::Relaxed);
        self.guard()
    }

    /// Aborts the open transaction unless the word is free, and from now on if it is taken.
    #[inline]
    pub(super) fn subscribe(&self) {
        // Acquire follows the last holder's release.
        if self.hot.word.load(Ordering::Acquire) != 0 {
            rtm::abort_busy();
        }
    }

    /// # Safety
    /// A transaction is open that has subscribed, or will on `Class::subscribe_late`'s conditions.
    #[inline]
    pub(super) unsafe fn elided<R>(&self, body: impl FnOnce(&mut S) -> R) -> R {
        // SAFETY: the documentation of `speculation` shows that this is as good as the word.
        self.hot
            .state
            .with_mut(|state| body(unsafe { &mut *state }))
    }

    /// Asks the holder to run a batch when it is done. The caller fences before it sleeps.
    pub(super) fn announce_sleeper(&self) {
        // A store would do, but loom cannot order one against the holder's swap.
        self.hot.has_sleeper.swap(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn route(&self) -> Route {
        Route::from_bits(self.route.load(Ordering::Relaxed))
    }

    #[inline]
    pub(super) fn is_delegated(&self) -> bool {
        self.route.load(Ordering::Relaxed) == Route::Server as u8
    }

    /// The first call must not hold the word. It may plan the global runtime, which is slow and has
    /// events, and their subscriber may call this structure.
    #[inline]
    pub(super) fn contention(&self) -> &Contention {
        self.contention
            .get_or_init(|| Contention::new(&self.settings, self.side_paths))
    }

    /// The contention, if there has ever been any.
    pub(super) fn past_contention(&self) -> Option<&Contention> {
        self.contention.get()
    }

    #[inline]
    pub(super) fn is_free(&self) -> bool {
        // Relaxed: a hint, except after a fence.
        self.hot.word.load(Ordering::Relaxed) == 0
    }

    #[inline]
    pub(super) fn is_emptied(&self) -> bool {
        self.emptied.load(Ordering::Relaxed)
    }

    pub(super) fn is_reentered(&self) -> bool {
        // Relaxed: only the token of a thread whose hold happened before this call matters.
        context::waits_for_us(self.hot.word.load(Ordering::Relaxed))
            || context::waits_for_us(self.signature.load(Ordering::Relaxed))
    }

    pub(super) fn refuse_reentry(&self) {
        context::refuse_reentry(self.is_reentered());
    }

    /// How many operations their own callers have run.
    #[inline]
    pub(super) fn direct_count(&self) -> u64 {
        self.hot.direct.get()
    }

    pub(super) fn counts(&self) -> Stats {
        let mut stats = Stats {
            direct: self.direct_count(),
            ..Stats::default()
        };
        if let Some(contention) = self.past_contention() {
            contention.add_counts(&mut stats);
        }
        stats
    }

    /// Releases the word, and returns whether a sleeper counts on a holder.
    #[inline]
    fn release(&self) -> bool {
        // Release hands over the state. The load is ordered by the fence, as far as it goes.
        self.hot.word.store(0, Ordering::Release);
        sync::light_fence();
        self.hot.has_sleeper.load(Ordering::Relaxed)
    }
}

impl<S> Drop for Core<S> {
    fn drop(&mut self) {
        if !self.emptied.load(Ordering::Relaxed) {
            // SAFETY: the state is still there, and `&mut self` excludes everyone.
            self.hot
                .state
                .with_mut(|state| unsafe { ManuallyDrop::drop(&mut *state) });
        }
    }
}

impl<S: Send> Guard<'_, S> {
    /// Counts an operation that its own caller runs.
    #[inline]
    pub(super) fn count_direct(&self) {
        self.core.hot.direct.bump(1);
    }

    pub(super) fn store_route(&mut self, route: Route) {
        self.core.route.store(route as u8, Ordering::Relaxed);
    }

    /// Takes on the sleepers that have been announced. A fence and a batch must follow.
    pub(super) fn adopt_sleepers(&mut self) {
        self.core.hot.has_sleeper.swap(false, Ordering::Relaxed);
    }

    /// Releases the word without serving anyone, and returns whether a sleeper counts on a holder.
    pub(super) fn release(self) -> bool {
        ManuallyDrop::new(self).core.release()
    }

    /// Passes the word to the client of `slot` without releasing it.
    ///
    /// # Safety
    /// `slot` is in this structure's main list, and has been seen pending since the last batch.
    pub(super) unsafe fn hand_over(self, slot: &Slot) {
        // Our next call must not find our own token there. Relaxed: the slot orders it.
        self.core.hot.word.swap(SOMEBODY, Ordering::Relaxed);
        mem::forget(self);
        // SAFETY: the caller's promise, and the guard is gone.
        unsafe { slot.hand_over() };
    }

    /// Moves the state out.
    ///
    /// # Safety
    /// The state is still there, no post is queued, and no request will be made from now on.
    pub(super) unsafe fn take_state(self) -> S {
        self.core.emptied.store(true, Ordering::Relaxed);
        // SAFETY: we hold the word. Later holders use the state only to run a request.
        let take = |state: *mut ManuallyDrop<S>| unsafe { ManuallyDrop::take(&mut *state) };
        self.core.hot.state.with_mut(take)
    }
}

impl<S: Send> Deref for Guard<'_, S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        // SAFETY: we hold the word.
        self.core.hot.state.with_mut(|state| unsafe { &**state })
    }
}

impl<S: Send> DerefMut for Guard<'_, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        // SAFETY: we hold the word.
        self.core
            .hot
            .state
            .with_mut(|state| unsafe { &mut **state })
    }
}

impl<S: Send> Drop for Guard<'_, S> {
    #[inline]
    fn drop(&mut self) {
        if self.core.release() {
            self.core.serve_sleepers();
        }
    }
}
