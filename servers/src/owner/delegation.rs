//! The server route: how a client calls for the server or posts to it, and what the server does.
//!
//! `attended` is relaxed throughout. Each side fences between its own store and its look at the
//! other's, and the server's inbox orders all that the server reads of the structure.

use super::batch::Stay;
use super::client::Client;
use super::contention::Contention;
use super::policy::Route;
use super::word::{Core, Guard};
use crate::base::foreign::contain;
use crate::base::sync::Counter;
use crate::base::sync::atomic::{Ordering, fence};
use crate::base::wait::Waiter;
use crate::exchange::posts::Rejected;
use crate::exchange::publication::Claim;
use crate::exchange::ring;
use crate::exchange::slot::Status;
use crate::runtime::fork;
use crate::runtime::server::{Served, Work};
use std::mem::transmute;
use std::sync::Arc;

/// A server that has only one structure keeps its word between requests. It wakes sleepers when it
/// lets go, so a client that shares its CPU interrupts it only that often.
const STAY: Stay = Stay {
    patience: 500,
    longest: if cfg!(loom) { 0 } else { 100_000 },
    look_every: 3_000,
};

impl Contention {
    #[inline]
    pub(super) fn is_attended(&self) -> bool {
        self.attended.load(Ordering::Relaxed) == fork::generation()
    }

    /// Sets `attended`, and returns whether it was this call that did.
    #[inline]
    fn mark_attended(&self) -> bool {
        let generation = fork::generation();
        !self.is_attended() && self.attended.swap(generation, Ordering::Relaxed) != generation
    }

    /// Clears `attended`. A client that still saw it has its route and its work seen afterwards.
    fn unmark_attended(&self) {
        // A store would do, but loom cannot order one against a client's swap.
        self.attended.swap(0, Ordering::Relaxed);
        fence(Ordering::SeqCst);
    }
}

impl<S: Send> Client<'_, S> {
    #[inline]
    pub(super) fn has_server(&self) -> bool {
        self.core().is_delegated() && self.contention.is_attended()
    }

    #[inline]
    pub(super) fn shares_cpu_with_server(&self) -> bool {
        matches!(self.contention.server.get(), Some(&Some((_, place))) if place == Some(self.home.place))
    }

    /// Takes the structure from a server that has not come, and asks it back for when it can.
    #[cold]
    pub(super) fn pass_over_server(&self, mut guard: Guard<'_, S>, own: &Claim<'_>) {
        let (core, contention) = (self.core(), self.contention);
        if !core.is_delegated() || own.status() == Status::Answered {
            return self.combine(guard, own);
        }
        guard.switch(contention, Route::Combining, &contention.holder.combined);
        self.combine(guard, own);
        contain(|| {
            numaserve_topology::warn_once!(
                "a server is busy or has no CPU; its clients combine until it is back"
            )
        });
        contention.invited.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        core.summon(contention);
    }
}

impl<S: Send> Core<S> {
    /// Queues `post` for the server, or hands it back if the ring is closed or stays full.
    #[inline]
    pub(super) fn post<F: FnOnce(&mut S) + Send + 'static>(
        self: &Arc<Self>,
        post: F,
    ) -> Result<(), F> {
        // Boxing comes before the post has a place in the ring, where the server would wait for it.
        match ring::fits::<F>() {
            true => self.post_small(post),
            false => self.post_small(Box::new(post)).map_err(|post| *post),
        }
    }

    #[inline]
    fn post_small<F: FnOnce(&mut S) + Send + 'static>(
        self: &Arc<Self>,
        mut post: F,
    ) -> Result<(), F> {
        assert!(ring::fits::<F>());
        let (contention, mut waiter) = (self.contention(), Waiter::default());
        loop {
            // SAFETY: this structure's ring is run on its own state, and the post fits.
            match unsafe { contention.posts.push::<S, F>(post) } {
                Ok(()) => break,
                Err(Rejected::Full(again)) if waiter.snooze() => post = again,
                Err(Rejected::Full(post) | Rejected::Closed(post)) => return Err(post),
            }
        }
        self.summon(contention);
        Ok(())
    }

    /// Makes sure that someone will see work that was published before a full fence.
    #[inline]
    pub(super) fn summon(self: &Arc<Self>, contention: &Contention) {
        if contention.mark_attended() {
            self.attach(contention);
        }
    }

    #[cold]
    fn attach(self: &Arc<Self>, contention: &Contention) {
        let runtime = &contention.runtime;
        let server = contention.server.get_or_init(|| runtime.assign_server());
        // SAFETY: only the lifetime changes. A server uses the state only for a request, whose client
        // waits and so keeps all that the state borrows, or for a post, whose state borrows nothing.
        // The handle moves the state out when it is dropped.
        let served = unsafe { transmute::<Arc<dyn Served + '_>, Arc<dyn Served>>(self.clone()) };
        if !server
            .is_some_and(|(server, _)| runtime.servers[server].attach(&runtime.topology, served))
        {
            // Others may have seen `attended` and be relying on us.
            self.dismiss(contention, &contention.holder.combined);
        }
    }

    /// Ends the server route because there is no server, and runs what was left for it.
    fn dismiss(&self, contention: &Contention, by: &Counter) {
        contention.unmark_attended();
        let mut waiter = Waiter::default();
        while self.is_delegated() {
            match self.try_acquire() {
                Some(mut guard) => guard.switch(contention, Route::Combining, by),
                None => waiter.pause(),
            }
        }
    }
}

impl<S: Send> Served for Core<S> {
    fn poll(&self, with_posts: bool, may_stay: &dyn Fn() -> bool) -> Work {
        let contention = self.contention();
        let (by, posts) = (&contention.holder.served, &contention.posts);
        if self.is_emptied() {
            return Work::Gone;
        }
        if contention.invited.load(Ordering::Relaxed)
            && self.is_free()
            && let Some(mut guard) = self.try_acquire()
        {
            contention.invited.store(false, Ordering::Relaxed);
            guard.switch(contention, Route::Server, by);
        }
        if !self.is_delegated() {
            return Work::None;
        }
        let has_requests = contention.list.has_pending();
        let has_posts = with_posts && posts.is_ready();
        let Some(mut guard) = (has_requests || has_posts)
            .then(|| self.try_acquire())
            .flatten()
        else {
            return Work::None;
        };
        if has_requests {
            let answered = guard.run_batch(contention, by);
            guard.measure(contention, answered);
            if may_stay() {
                guard.stay(contention, by, STAY, may_stay);
            }
        }
        if has_posts {
            // SAFETY: we hold the word, and this structure's posts are for an `S`. A fork that
            // waits for servers cuts them short, since posts may be slow.
            unsafe { posts.run_ready(&mut *guard, by, fork::is_waiting) };
        }
        drop(guard);
        contention.wake_answered(1);
        if contention.wants_servers_cpu.load(Ordering::Relaxed) {
            contention.wants_servers_cpu.store(false, Ordering::Relaxed);
            Work::ForNeighbour
        } else if has_posts && !posts.is_ready() {
            Work::LastPosts
        } else {
            Work::Some
        }
    }

    fn leave(&self) -> bool {
        let contention = self.contention();
        contention.unmark_attended();
        let posts = &contention.posts;
        let queued = contention.list.has_pending() || posts.finished() < posts.issued();
        let wanted = (queued && self.is_delegated()) || contention.invited.load(Ordering::Relaxed);
        // If a client set `attended` first, it is sending the structure again.
        !(wanted && contention.mark_attended())
    }

    fn retire(&self) {
        let contention = self.contention();
        self.dismiss(contention, &contention.holder.served);
    }
}
