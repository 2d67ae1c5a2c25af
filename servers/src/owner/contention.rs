//! What a structure needs only once threads compete for it. It is allocated then.

use super::class::ClassState;
use super::policy::{Policy, SidePaths};
use super::stats::{Stats, Tallies};
use super::turns::Turns;
use crate::base::node_local::PerDomain;
use crate::base::sync::atomic::{AtomicBool, AtomicUsize};
use crate::base::sync::{Counter, UnsafeCell};
use crate::base::throttle::Throttle;
use crate::exchange::posts::Posts;
use crate::exchange::publication::PublicationList;
use crate::exchange::slot::Status;
use crate::rtm::Rtm;
use crate::runtime::Shared;
use crate::runtime::config::Settings;
use crate::runtime::mode::Mode;
use crossbeam_utils::CachePadded;
use numaserve_topology::Place;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

pub(super) struct Contention {
    pub(super) runtime: Arc<Shared>,
    pub(super) list: PublicationList,
    /// Empty unless the structure speculates.
    pub(super) classes: Box<[ClassState]>,
    pub(super) posts: Posts,
    pub(super) rtm: Option<Rtm>,
    locals: PerDomain<Local>,
    /// The `SidePaths` in use, and the number of clients that the policy last saw. The holder
    /// writes them when they change. Relaxed: any value is correct.
    side_paths: AtomicU8,
    clients: AtomicU32,
    /// What `assign_server` gave this structure when it first needs one.
    pub(super) server: OnceLock<Option<(usize, Option<Place>)>>,
    /// The fork generation in which the server has, or is being sent, this structure; or zero.
    pub(super) attended: AtomicUsize,
    /// Whether the server should take the structure back. Relaxed: fenced like a request.
    pub(super) invited: AtomicBool,
    /// Whether a client sleeps on the server's own CPU. Relaxed: it only ends the server's spinning.
    pub(super) wants_servers_cpu: std::sync::atomic::AtomicBool,
    pub(super) holder: CachePadded<HolderState>,
    pub(super) turns: CachePadded<Turns>,
}

/// What only the holder of the word writes.
pub(super) struct HolderState {
    pub(super) combined: Counter,
    pub(super) served: Counter,
    pub(super) route_changes: Counter,
    pub(super) policy: UnsafeCell<Policy>,
}

// SAFETY: `policy` is reached only through a `Guard`. The rest is atomic.
unsafe impl Sync for HolderState {}

/// What the clients of one CPU keep for themselves.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Local {
    /// Whether looking for a partner has been paying.
    pub(super) meetings: Throttle,
    /// Whether transactions have been committing.
    pub(super) transactions: Throttle,
    pub(super) tallies: Tallies,
}

impl Contention {
    pub(super) fn new(settings: &Settings, side_paths: SidePaths) -> Self {
        let runtime = settings.runtime().clone();
        // The first reading may be an event. Here, a subscriber's panic strands nothing.
        numaserve_topology::cpu_budget();
        let rtm = settings.rtm.then(Rtm::get).flatten();
        let speculates = settings.mode == Mode::Speculative && rtm.is_some();
        let (domains, policy) = (&runtime.domains, Policy::new(settings, side_paths));
        let list = PublicationList::new(domains, settings.threads_per_slot);
        // The first caller's slots are made with the rest, so that all set-up is paid for at once.
        list.home(domains);
        Self {
            list,
            classes: if speculates {
                ClassState::all(settings, domains)
            } else {
                Box::default()
            },
            posts: Posts::new(settings.mode == Mode::Delegation),
            rtm,
            locals: PerDomain::new(domains, |domain| domains.cpu_count(domain)),
            side_paths: policy.plan().side_paths.to_bits().into(),
            clients: 2.into(),
            server: OnceLock::new(),
            attended: AtomicUsize::new(0),
            invited: AtomicBool::new(false),
            wants_servers_cpu: false.into(),
            holder: CachePadded::new(HolderState {
                combined: Counter::default(),
                served: Counter::default(),
                route_changes: Counter::default(),
                policy: UnsafeCell::new(policy),
            }),
            turns: CachePadded::default(),
            runtime,
        }
    }

    #[inline]
    pub(super) fn local(&self, place: Place) -> &Local {
        &self.locals.of(place.domain)[place.rank]
    }

    #[inline]
    pub(super) fn lists(&self) -> impl Iterator<Item = &PublicationList> {
        std::iter::once(&self.list).chain(self.classes.iter().map(|class| &class.list))
    }

    #[inline]
    pub(super) fn side_paths(&self) -> SidePaths {
        SidePaths::from_bits(self.side_paths.load(Ordering::Relaxed))
    }

    /// About how many CPUs compete for the structure. At least two.
    #[inline]
    pub(super) fn clients(&self) -> usize {
        self.clients.load(Ordering::Relaxed) as usize
    }

    /// Tells clients what the policy has found. Their copies of the line survive if that is no news.
    pub(super) fn publish(&self, side_paths: SidePaths, clients: usize) {
        if (side_paths, clients) != (self.side_paths(), self.clients()) {
            self.side_paths
                .store(side_paths.to_bits(), Ordering::Relaxed);
            self.clients.store(clients as u32, Ordering::Relaxed);
        }
    }

    /// Wakes at most `most` sleepers that have their answer, or have been handed the word.
    #[inline]
    pub(super) fn wake_answered(&self, mut most: usize) {
        for list in self.lists() {
            most -= list.wake(most, |status| status != Status::Pending);
        }
    }

    /// The operations that were not direct, as far as they tell the policy anything.
    pub(super) fn operations(&self) -> u64 {
        let on_side_paths = self
            .locals
            .iter()
            .map(|local| local.tallies.on_side_paths());
        let side = (self.side_paths() != SidePaths::NONE).then(|| on_side_paths.sum());
        self.holder.combined.get() + self.holder.served.get() + side.unwrap_or(0)
    }

    pub(super) fn add_counts(&self, stats: &mut Stats) {
        stats.combined = self.holder.combined.get();
        stats.server = self.holder.served.get();
        stats.route_changes = self.holder.route_changes.get();
        stats.post_panics = self.posts.panics.get();
        for local in self.locals.iter() {
            local.tallies.add_to(stats);
        }
    }
}

impl Drop for Contention {
    fn drop(&mut self) {
        if let Some(&Some((server, _))) = self.server.get() {
            self.runtime.servers[server].unassign();
        }
    }
}
