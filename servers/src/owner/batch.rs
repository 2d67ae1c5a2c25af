//! What a holder does for others: running their requests, and changing the route.

use super::contention::Contention;
use super::policy::{Policy, Route, Sample};
use super::word::{Core, Guard};
use crate::base::foreign;
use crate::base::sync::atomic::{Ordering, fence};
use crate::base::sync::{self, Counter};
use crate::exchange::publication::{Outcome, PublicationList};
use crate::exchange::slot::Status;
use crate::runtime::fork;

/// A holder that stays looks at the clock at least once in so many batches.
const MOST_BATCHES: u64 = 128;
/// A holder that stays can save up the patience of this many requests.
const SAVINGS: u64 = 8;

/// How long a holder keeps the word to wait for more requests. All times are in nanoseconds.
pub(super) struct Stay {
    /// How much waiting each request that it has run is worth.
    pub(super) patience: u64,
    pub(super) longest: u64,
    /// About how often it looks at the clock, and for new clients. A request that comes meanwhile waits.
    pub(super) look_every: u64,
}

impl<S: Send> Core<S> {
    /// Runs one batch for those who sleep, and leaves later ones to a client. So no caller that only
    /// came for its own operation serves for long.
    #[cold]
    #[inline(never)]
    pub(super) fn serve_sleepers(&self) {
        let contention = self.contention();
        let mut needs_successor = true;
        if !std::thread::panicking() {
            // If another thread is quicker, it will find the flag.
            let Some(mut guard) = self.try_acquire() else {
                return;
            };
            guard.adopt_sleepers();
            fence(Ordering::SeqCst);
            guard.run_batch(contention, guard.counter(contention));
            needs_successor = guard.release();
            contention.wake_answered(1);
        }
        if needs_successor {
            sync::reach("a holder leaves the rest to a client");
            let is_pending = |status| status == Status::Pending;
            contention.lists().any(|list| list.wake(1, is_pending) > 0);
        }
    }
}

impl<S: Send> Guard<'_, S> {
    /// Where the requests that this thread runs are counted.
    fn counter<'a>(&self, contention: &'a Contention) -> &'a Counter {
        match self.core.is_delegated() && fork::is_server() {
            true => &contention.holder.served,
            false => &contention.holder.combined,
        }
    }

    /// Answers each published request once, counts it in `by`, and returns how many there were.
    /// Afterwards the holder must wake a sleeper that has its answer.
    pub(super) fn run_batch(&mut self, contention: &Contention, by: &Counter) -> u64 {
        let lists = contention.lists();
        lists
            .map(|list| self.serve(contention, list, 1, by).answered)
            .sum()
    }

    #[inline(never)]
    fn serve(
        &mut self,
        contention: &Contention,
        list: &PublicationList,
        passes: u64,
        by: &Counter,
    ) -> Outcome {
        let (posts, may_have_posts) = (&contention.posts, self.core.is_delegated());
        let (state, mut outcome) = (&mut **self, Outcome::default());
        let prepare = move |state: &mut S, counted: bool| {
            if may_have_posts && posts.finished() < posts.issued() {
                // SAFETY: we hold the word, and this structure's posts are for an `S`.
                unsafe { posts.run_until(posts.issued(), state, by) };
            }
            // A client may read the statistics as soon as it has its answer.
            by.bump(u64::from(counted));
        };
        // SAFETY: we hold the word, and this structure's requests are for an `S`.
        foreign::without_own_panic(|| outcome = unsafe { list.serve(passes, state, prepare) });
        outcome
    }

    /// Runs batches for as long as requests come often enough, and it `may_stay`. Returns whether
    /// they were still coming.
    pub(super) fn stay(
        &mut self,
        contention: &Contention,
        by: &Counter,
        stay: Stay,
        may_stay: impl Fn() -> bool,
    ) -> bool {
        let start = sync::now();
        let (mut looked, mut credit) = (start, SAVINGS / 2 * stay.patience);
        // The first looks come sooner, since the requests may be slow.
        let mut batches = 1;
        loop {
            let Outcome { answered, fruitful } =
                self.serve(contention, &contention.list, batches, by);
            let now = sync::now();
            self.measure_at(now, contention, answered);
            let waited = (now - looked) * batches.saturating_sub(fruitful) / batches;
            let Some(left) = (credit + answered * stay.patience).checked_sub(waited) else {
                return false;
            };
            if now - start >= stay.longest || !may_stay() {
                return true;
            }
            batches = match now - looked < stay.look_every {
                true => (2 * batches).min(MOST_BATCHES),
                false => batches.div_ceil(2),
            };
            (looked, credit) = (now, left.min(SAVINGS * stay.patience));
            if answered == 0 {
                sync::spin_loop();
            }
        }
    }

    /// Runs the posts up to the position `issued`.
    pub(super) fn run_posts_until(&mut self, contention: &Contention, issued: u64, by: &Counter) {
        let (state, posts) = (&mut **self, &contention.posts);
        if posts.finished() < issued {
            // SAFETY: we hold the word, and this structure's posts are for an `S`.
            foreign::without_own_panic(|| unsafe { posts.run_until(issued, state, by) });
        }
    }

    fn policy<'a>(&'a mut self, contention: &'a Contention) -> &'a mut Policy {
        debug_assert!(std::ptr::eq(contention, self.core.contention()));
        // SAFETY: the policy is the holder's, and `&mut self` lends it once.
        contention
            .holder
            .policy
            .with_mut(|policy| unsafe { &mut *policy })
    }

    /// Tells the policy of contended operations. It reads the clock only now and then.
    #[inline]
    pub(super) fn measure(&mut self, contention: &Contention, contended: u64) {
        let every = self.core.settings.thresholds.report_every;
        if self.policy(contention).count(contended) >= every.into() {
            self.measure_at(sync::now(), contention, 0);
        }
    }

    /// Tells the policy of contended operations, and follows its plan if a sample has ended.
    fn measure_at(&mut self, now: u64, contention: &Contention, contended: u64) {
        let direct = self.core.direct_count();
        let policy = self.policy(contention);
        policy.count(contended);
        if !policy.is_due(now) {
            return;
        }
        let listed = contention.list.listed();
        let ended_window = policy.observe(Sample {
            now,
            operations: direct + contention.operations(),
            listed: listed.min(contention.runtime.usable_cpus()),
        });
        let (plan, clients) = (policy.plan(), policy.clients());
        if ended_window {
            contention.lists().for_each(|list| list.unlist_all());
        }
        contention.publish(plan.side_paths, clients);
        if let Some(route) = plan.route {
            self.switch(contention, route, &contention.holder.combined);
        }
    }

    /// Changes the route. Leaving the server's runs all that was left for the server.
    pub(super) fn switch(&mut self, contention: &Contention, to: Route, by: &Counter) {
        let from = self.core.route();
        if from == to {
            return;
        }
        if from == Route::Server {
            self.run_posts_until(contention, contention.posts.close(), by);
        }
        self.store_route(to);
        contention.holder.route_changes.bump(1);
        if to == Route::Server {
            contention.posts.open();
        }
        if from == Route::Server {
            // A sleeper that still saw the old route has its request seen by this batch.
            fence(Ordering::SeqCst);
            self.run_batch(contention, by);
            contention.wake_answered(1);
        }
    }
}
