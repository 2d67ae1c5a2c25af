//! The handle that a structure holds, and the start of every call.

use super::client::{Attendance, Client, Handle};
use super::direct::STREAK;
use super::policy::{Route, SidePaths};
use super::stats::Stats;
use super::word::{Core, Guard};
use crate::base::{context, foreign};
use crate::exchange::publication::PublicationList;
use crate::rtm;
use crate::runtime::config::{Config, Settings};
use crate::runtime::mode::Mode;
use numaserve_topology::Domains;
use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

/// State that many threads use, one request at a time.
pub struct Owned<S> {
    pub(super) handle: Handle<S>,
    /// What dropping does. It needs bounds on `S`, which `Drop` would force on every type above.
    finish: fn(&mut Self),
}

// A request that panics leaves the protocol intact, and there is no poisoning to respect.
impl<S> UnwindSafe for Owned<S> {}
impl<S> RefUnwindSafe for Owned<S> {}

/// How a contended call goes on.
pub enum Access<'a, S: Send> {
    /// It got the word after all.
    Owner(Guard<'a, S>),
    /// It must get by without.
    Client(Client<'a, S>),
}

/// Runs the slow path of an inlined call. Its captures and result pass through places of their own,
/// so that the fast path can keep its values in registers.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn out_of_line<R>(slow_path: impl FnOnce() -> R) -> R {
    #[cold]
    #[inline(never)]
    fn call<R>(slow_path: &mut Option<impl FnOnce() -> R>, result: &mut Option<R>) {
        *result = slow_path.take().map(|slow_path| slow_path());
    }
    let mut result = None;
    call(&mut Some(slow_path), &mut result);
    result.expect("the slow path has run")
}

/// Reports each route the first time that a client in this process finds a structure changed to it.
/// The holder that changed it cannot, since a subscriber may call the same structure.
#[inline]
fn report_route(route: Route) {
    // Relaxed: it guards no data.
    static REPORTED: AtomicU8 = AtomicU8::new(1 << Route::BackOff as u8);
    let bit = 1 << route as u8;
    if REPORTED.load(Ordering::Relaxed) & bit == 0
        && REPORTED.fetch_or(bit, Ordering::Relaxed) & bit == 0
    {
        foreign::contain(|| {
            tracing::debug!(
                ?route,
                "a structure changed its route; `stats()` counts further changes"
            )
        });
    }
}

impl<S: Send> Owned<S> {
    /// Shares `state`. `Mode::Speculative` counts as `Mode::Adaptive`.
    pub fn new(state: S, config: &Config) -> Self {
        Self::with_side_paths(state, config, SidePaths::NONE)
    }

    /// Like `new`, for a structure whose clients can use `side_paths`.
    pub fn with_side_paths(state: S, config: &Config, side_paths: SidePaths) -> Self {
        let mut settings = config.0.clone();
        if settings.mode == Mode::Speculative {
            settings.mode = Mode::Adaptive;
        }
        Self::with_settings(state, settings, side_paths)
    }

    pub(crate) fn with_settings(state: S, settings: Settings, side_paths: SidePaths) -> Self {
        let handle = Handle {
            attendance: Attendance::new(settings.mode == Mode::Delegation),
            core: Arc::new(Core::new(state, settings, side_paths)),
        };
        let finish = Self::finish;
        Self { handle, finish }
    }

    /// The state, if the word is free and neither a server nor a combiner is meant to have it.
    #[inline]
    pub fn try_own(&self) -> Option<Guard<'_, S>> {
        // Without a server, no post is ever queued.
        self.enter(Core::try_acquire)
    }

    /// Like `try_own`, but only if the state `suits`. Otherwise no operation is counted.
    #[inline]
    pub fn try_own_if(&self, suits: impl FnOnce(&S) -> bool) -> Option<Guard<'_, S>> {
        self.enter(|core| core.try_acquire().filter(|state| suits(state)))
    }

    /// A faster `try_own`, for a structure that calls the user's code only through `run_signed`.
    #[inline]
    pub fn try_own_anonymously(&self) -> Option<Guard<'_, S>> {
        self.enter(Core::try_anonymously)
    }

    #[inline]
    fn enter<'a>(
        &'a self,
        take: impl FnOnce(&'a Core<S>) -> Option<Guard<'a, S>>,
    ) -> Option<Guard<'a, S>> {
        let core = &*self.handle.core;
        if !self.handle.attendance.is_nobody() {
            return None;
        }
        let guard = take(core)?;
        guard.count_direct();
        Some(guard)
    }

    /// Goes on after `try_own` has failed.
    ///
    /// # Panics
    /// If the call is re-entrant.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn contend(&self) -> Access<'_, S> {
        self.contend_for::<false>()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn contend_for<const IS_STREAK: bool>(&self) -> Access<'_, S> {
        rtm::abort_if_open();
        // A combiner that stays, and a server, run the user's code only inside requests. So only a
        // nested call can be re-entrant then.
        let is_attended = self.handle.attendance.has_combiner() || self.handle.core.is_delegated();
        if (!is_attended || context::is_serving())
            && let Some(guard) = self.contend_for_word::<IS_STREAK>()
        {
            guard.count_direct();
            return Access::Owner(guard);
        }
        Access::Client(self.handle.client())
    }

    #[inline(never)]
    fn contend_for_word<const IS_STREAK: bool>(&self) -> Option<Guard<'_, S>> {
        let (core, route) = (&*self.handle.core, self.handle.core.route());
        let contention = core.contention();
        if core.settings.mode == Mode::Adaptive {
            report_route(route);
        }
        let guard = match route {
            Route::BackOff | Route::Spin => core.wait_for_word::<IS_STREAK>(contention),
            // A structure that has lost its server has not tried the word yet.
            Route::Combining if core.settings.mode == Mode::Delegation => core.try_direct(),
            Route::Combining | Route::Server => None,
        };
        if guard.is_none() {
            core.refuse_reentry();
        }
        guard
    }

    /// Runs `request` by whichever route is open, and returns its result or resumes its panic.
    #[inline]
    pub fn run<R: Send>(&self, request: impl FnOnce(&mut S) -> R + Send) -> R {
        match self.try_own() {
            Some(mut state) => request(&mut state),
            None => out_of_line(|| self.run_contended(request)),
        }
    }

    /// Like `run`, for a request that does the work of so many `operations`.
    #[inline]
    pub fn run_batch<R: Send>(
        &self,
        operations: usize,
        request: impl FnOnce(&mut S) -> R + Send,
    ) -> R {
        let access = match self.try_own() {
            Some(state) => Access::Owner(state),
            None if operations >= STREAK => self.contend_for::<true>(),
            None => self.contend(),
        };
        match access {
            Access::Owner(mut state) => request(&mut state),
            Access::Client(client) => out_of_line(|| client.submit(request)),
        }
    }

    /// Like `run`, for the user's code in a structure that uses `try_own_anonymously`.
    pub fn run_signed<R: Send>(&self, request: impl FnOnce(&mut S) -> R + Send) -> R {
        self.run(|state| self.handle.core.signed(|| request(state)))
    }

    /// Goes on with `run` after `try_own` has failed.
    #[inline]
    pub fn run_contended<R: Send>(&self, request: impl FnOnce(&mut S) -> R + Send) -> R {
        match self.contend() {
            Access::Owner(mut state) => request(&mut state),
            Access::Client(client) => client.submit(request),
        }
    }

    /// Queues `post` for the server, or hands it back if the caller must wait for it.
    ///
    /// # Safety
    /// The state borrows nothing, since a post may outlive a handle that is leaked.
    #[inline]
    pub(crate) unsafe fn try_post<F: FnOnce(&mut S) + Send + 'static>(
        &self,
        post: F,
    ) -> Result<(), F> {
        if !self.handle.core.is_delegated() {
            return Err(post);
        }
        rtm::abort_if_open();
        if context::is_serving() {
            self.handle.core.refuse_reentry();
        }
        self.handle.core.post(post)
    }

    /// Reports and counts the panic of a post that was not queued. The caller has let go of the word.
    #[cold]
    pub(crate) fn report_panic(&self, payload: Box<dyn Any + Send>) {
        foreign::report("a posted closure", payload);
        self.handle.core.contention().posts.panics.add(1);
    }

    /// Like `run`, but uncounted, and it starts no server for a structure that was never used.
    /// `look` must not call the user's code.
    pub fn inspect<R: Send>(&self, look: impl FnOnce(&mut S) -> R + Send) -> R {
        rtm::abort_if_open();
        let is_open =
            || !self.handle.core.is_delegated() || self.handle.core.past_contention().is_none();
        if is_open()
            && !self.handle.attendance.has_combiner()
            && let Some(mut state) = self.handle.core.try_acquire()
            && is_open()
        {
            return look(&mut state);
        }
        if !self.handle.attendance.has_combiner() || context::is_serving() {
            self.handle.core.refuse_reentry();
        }
        self.handle.client().request(false, look)
    }

    /// The counts that this protocol keeps, once the posts that have returned have run.
    pub fn stats(&self) -> Stats {
        rtm::abort_if_open();
        let posts = self.handle.core.past_contention().map(|it| &it.posts);
        if posts.is_some_and(|posts| posts.finished() < posts.issued())
            && !self.handle.core.is_reentered()
        {
            self.inspect(|_| ());
        }
        let mut stats = self.handle.core.counts();
        if self.handle.core.settings.mode == Mode::Speculative {
            stats.phases.locked = stats.direct + stats.combined;
        }
        stats
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.handle.core.settings
    }

    /// The groups of CPUs that share slots.
    pub fn runtime_domains(&self) -> &Domains {
        &self.handle.core.settings.runtime().domains
    }

    pub(crate) fn publication_list(&self) -> Option<&PublicationList> {
        self.handle.core.past_contention().map(|it| &it.list)
    }

    pub(crate) fn into_inner(mut self) -> S {
        self.handle.core.refuse_reentry();
        self.take_state().expect("the state is taken once")
    }

    /// Runs the posts that are left, and moves the state out if it is still there.
    fn take_state(&mut self) -> Option<S> {
        let mut guard = (!self.handle.core.is_emptied()).then(|| self.handle.core.acquire())?;
        if let Some(contention) = self.handle.core.past_contention() {
            let issued = contention.posts.close();
            guard.run_posts_until(contention, issued, &contention.holder.combined);
        }
        // SAFETY: the posts have run, and only `into_inner` and `finish` call this, on the only handle.
        Some(unsafe { guard.take_state() })
    }

    fn finish(&mut self) {
        // Inside its own post, the state is in use. The server then drops it, with the last `Arc`.
        if !self.handle.core.is_reentered() {
            drop(self.take_state());
        }
    }
}

impl<S> Drop for Owned<S> {
    fn drop(&mut self) {
        (self.finish)(self);
    }
}
