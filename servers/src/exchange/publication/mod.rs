//! The publication list of flat combining: slots in each node's memory, in banks of four.
//!
//! A client starts at the slot of the CPU that it runs on, and holds a slot for one call only. So
//! threads register nothing, and may come, go and migrate.
//!
//! The holder visits only the banks in which a slot is *listed* or has a *sleeper*. It unlists all
//! slots now and then, and a client that is still waiting lists its own again.
//!
//! # Sleepers wake each other
//!
//! A wake-up costs as much as a hundred requests, so the holder pays for one at most. A sleeper has
//! a bit in `sleepers`, and whoever clears another's bit wakes that client. A client that finds its
//! own bit cleared then wakes every sleeper that has its answer. So the wake-ups fan out.

mod bank;
mod claim;

pub(crate) use claim::{Claim, Home, Reservation};

use super::slot::{Slot, Status};
use crate::base::context;
use crate::base::node_local::PerDomain;
use crate::base::sync::atomic::{Ordering, fence};
use crate::base::sync::{self, Counter, bits, reach};
use bank::{BANK, Bank, LISTED, sleeper};
use numaserve_topology::{Domains, Place};
use std::cell::Cell;
use std::ptr;
use std::time::Duration;

/// The fewest slots on a node, so that a small machine has some for its sleepers too.
const LEAST_SLOTS: usize = if cfg!(loom) { 2 } else { 16 };

/// How many calls a thread makes before it asks again which CPU it is on.
const HOME_USES: u32 = 32;
/// How many banks the holder serves in one loop. Few machines have more in use.
const GATHER: usize = 64;

/// What some passes over the slots found.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub(crate) answered: u64,
    /// The passes that found a request.
    pub(crate) fruitful: u64,
}

/// A thread's home in the list that it used last. Finding it afresh takes as long as moving a cache
/// line between neighbouring cores, and a thread seldom changes its CPU.
struct LastHome {
    list: Cell<u64>,
    uses_left: Cell<u32>,
    home: Cell<(Place, *const Bank, *const Slot)>,
}

impl LastHome {
    const fn new() -> Self {
        Self {
            list: Cell::new(0),
            uses_left: Cell::new(1),
            home: Cell::new((Place { domain: 0, rank: 0 }, ptr::null(), ptr::null())),
        }
    }
}

// It has no destructor, so that it is still there while other thread-locals are destroyed.
#[cfg(not(loom))]
std::thread_local!(static LAST_HOME: LastHome = const { LastHome::new() });
#[cfg(loom)]
loom::thread_local!(static LAST_HOME: LastHome = LastHome::new());

pub(crate) struct PublicationList {
    /// No other list ever has the same, and it is not zero.
    id: u64,
    banks: PerDomain<Bank>,
    threads_per_slot: usize,
}

/// The clients' side.
impl PublicationList {
    pub(crate) fn new(domains: &Domains, threads_per_slot: usize) -> Self {
        static LISTS: Counter = Counter::new();
        // There are two slots for each CPU, because a thread keeps its slot while it is preempted.
        let banks = |domain| {
            (2 * domains.cpu_count(domain))
                .max(LEAST_SLOTS)
                .div_ceil(BANK)
        };
        Self {
            id: LISTS.add(1),
            banks: PerDomain::new(domains, banks),
            threads_per_slot,
        }
    }

    /// The home of the calling thread, which may be a few calls out of date.
    #[inline]
    pub(crate) fn home(&self, domains: &Domains) -> Home<'_> {
        LAST_HOME.with(|last| {
            last.uses_left.set(last.uses_left.get() - 1);
            if last.uses_left.get() == 0 || last.list.get() != self.id {
                self.find_home(domains);
            }
            let (place, bank, slot) = last.home.get();
            // SAFETY: the id shows that the bank is one of this list's, which keeps them all where
            // they are.
            let (bank, slot) = unsafe { (&*bank, &*slot) };
            Home { place, bank, slot }
        })
    }

    #[cold]
    #[inline(never)]
    fn find_home(&self, domains: &Domains) {
        let Home { place, bank, slot } = self.home_of(domains.locate());
        LAST_HOME.with(|last| {
            last.list.set(self.id);
            last.uses_left.set(HOME_USES);
            last.home.set((place, bank, slot));
        });
    }

    /// Makes this thread's next call find its home afresh, since it may be on another CPU by then.
    fn forget_home() {
        LAST_HOME.with(|last| last.uses_left.set(1));
    }

    pub(crate) fn home_of(&self, place: Place) -> Home<'_> {
        let first = place.rank / self.threads_per_slot;
        let bank = &self.banks.of(place.domain)[first / BANK];
        let slot = &bank.slots[first % BANK];
        Home { place, bank, slot }
    }

    /// Claims any slot that a client at `home` may use. After its own, it tries those half way round
    /// its node, which are no CPU's first choice.
    pub(crate) fn claim_any<'a>(&'a self, home: Home<'a>) -> Option<Claim<'a>> {
        Self::forget_home();
        let banks = self.banks.of(home.place.domain);
        let slots = banks.len() * BANK;
        let mut spares = (0..if self.threads_per_slot > 1 { 0 } else { slots })
            .map(|step| (home.place.rank + slots / 2 + step) % slots);
        let claim = |at: usize| {
            let (bank, slot) = (&banks[at / BANK], &banks[at / BANK].slots[at % BANK]);
            // Looking first leaves the line with the slot's client.
            (!slot.is_claimed()).then(|| Claim::unless_reserved(bank, slot))?
        };
        home.claim().or_else(|| spares.find_map(claim))
    }

    /// Sleeps for at most `timeout`, unless the request is no longer pending or the client `can_act`.
    /// `announce` runs once others can see the sleeper, and a full fence follows it. Returns whether
    /// another thread has woken this one, which must then `wake` the sleepers that have their answer.
    pub(crate) fn sleep(
        &self,
        claim: &Claim<'_>,
        timeout: Duration,
        announce: impl FnOnce(),
        can_act: impl FnOnce() -> bool,
    ) -> bool {
        let index = claim.bank.index_of(claim);
        claim.parker.sleep_if(timeout, || {
            let bit = sleeper(index);
            claim.bank.marks.fetch_or(bit, Ordering::Relaxed);
            announce();
            fence(Ordering::SeqCst);
            claim.status() == Status::Pending && !can_act()
        });
        Self::forget_home();
        !claim.bank.take_sleeper(index)
    }
}

/// The holder's side.
impl PublicationList {
    #[inline]
    fn active(&self) -> impl Iterator<Item = &Bank> {
        self.banks.iter().filter(|bank| bank.marks() != 0)
    }

    /// The slots that hold a request, node by node.
    pub(crate) fn pending(&self) -> impl Iterator<Item = &Slot> {
        let slots = self.active().flat_map(|bank| &bank.slots);
        slots.filter(|slot| slot.status() == Status::Pending)
    }

    /// Whether any slot holds a request.
    #[inline]
    pub(crate) fn has_pending(&self) -> bool {
        self.active().any(Bank::has_pending)
    }

    /// The next slot after `own` that holds a request. It is usually a neighbouring CPU's.
    pub(crate) fn pending_after(&self, own: &Slot) -> Option<&Slot> {
        let slots = self.banks.iter().flat_map(|bank| &bank.slots);
        let mut later = slots.skip_while(|&slot| !ptr::eq(slot, own));
        let next = later.find(|slot| slot.status() == Status::Pending);
        next.or_else(|| self.pending().next())
    }

    /// Goes over the banks in use `passes` times, and answers their requests. It calls `prepare`
    /// before each, and tells it whether the statistics count that request.
    ///
    /// # Safety
    /// The caller holds the ownership word, and the requests were published for an `S`.
    #[inline]
    pub(crate) unsafe fn serve<S>(
        &self,
        passes: u64,
        state: &mut S,
        mut prepare: impl FnMut(&mut S, bool),
    ) -> Outcome {
        let (mut active, mut outcome) = (self.active(), Outcome::default());
        context::serve(|frame| {
            while let Some(first) = active.next() {
                let (mut banks, mut count) = ([first; GATHER], 1);
                for bank in active.by_ref().take(GATHER - 1) {
                    banks[count] = bank;
                    count += 1;
                }
                for _ in 0..passes {
                    // SAFETY: the caller's promise.
                    let answered =
                        unsafe { Bank::serve_all(&banks[..count], state, frame, &mut prepare) };
                    outcome.answered += answered;
                    outcome.fruitful += u64::from(answered > 0);
                    if answered == 0 && count == 1 {
                        // So short a loop would keep taking a slot's line from a client that is writing it.
                        std::hint::spin_loop();
                    }
                }
            }
        });
        outcome
    }

    /// Wakes at most `most` sleepers whose slot has a status that is `wanted`, and returns how many.
    /// Call it after storing the news.
    pub(crate) fn wake(&self, most: usize, wanted: impl Fn(Status) -> bool) -> usize {
        sync::light_fence();
        let mut woken = 0;
        for bank in self.banks.iter() {
            for index in bits(u64::from(bank.marks() >> 8)) {
                let slot = &bank.slots[index];
                if woken < most && wanted(slot.status()) && bank.take_sleeper(index) {
                    slot.parker.wake();
                    woken += 1;
                    if most > 1 {
                        reach("a sleeper is woken by another");
                    }
                }
            }
        }
        woken
    }

    /// How many slots have been listed since `unlist_all`.
    pub(crate) fn listed(&self) -> usize {
        let listed = |bank: &Bank| (bank.marks() & LISTED).count_ones() as usize;
        self.active().map(listed).sum()
    }

    pub(crate) fn unlist_all(&self) {
        for bank in self.active() {
            reach("a slot is unlisted");
            bank.marks.fetch_and(!LISTED, Ordering::Relaxed);
        }
    }

    /// The domain, address and length of each array that exists.
    pub(crate) fn memory(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        self.banks
            .mapped()
            .map(|(domain, banks)| (domain, banks.as_ptr().addr(), size_of_val(banks)))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use numaserve_topology::{Locality, Topology};

    fn list(threads_per_slot: usize) -> PublicationList {
        let domains = Domains::new(&Topology::synthetic(2, 4), Locality::Node);
        PublicationList::new(&domains, threads_per_slot)
    }

    #[test]
    fn a_taken_slot_sends_a_client_to_another_until_none_is_left() {
        let list = list(1);
        let place = Place { domain: 1, rank: 3 };
        let claims: Vec<_> = std::iter::from_fn(|| list.claim_any(list.home_of(place))).collect();
        assert_eq!(claims.len(), LEAST_SLOTS);
        assert!(
            list.claim_any(list.home_of(Place { domain: 0, rank: 3 }))
                .is_some()
        );
    }

    #[test]
    fn neighbours_share_a_slot_when_asked_to() {
        let list = list(2);
        let _first = list
            .claim_any(list.home_of(Place { domain: 0, rank: 0 }))
            .unwrap();
        assert!(
            list.claim_any(list.home_of(Place { domain: 0, rank: 1 }))
                .is_none()
        );
        assert!(
            list.claim_any(list.home_of(Place { domain: 0, rank: 2 }))
                .is_some()
        );
    }

    #[test]
    fn a_reserved_slot_goes_to_those_in_line_in_order() {
        let list = list(4);
        let home = list.home_of(Place { domain: 0, rank: 0 });
        let [first, second, third] = [(); 3].map(|()| home.reserve());
        assert!(home.claim().is_none() && third.claim().is_none());
        assert!(first.claim().is_some());
        drop((first, second));
        assert!(home.claim().is_none() && third.claim().is_some());
        drop(third);
        assert!(home.claim().is_some());
    }

    #[test]
    fn each_cpu_is_counted_once_until_all_are_unlisted() {
        let list = list(1);
        for (domain, rank) in [(0, 0), (0, 3), (1, 3), (0, 0)] {
            list.home_of(Place { domain, rank }).list();
        }
        assert_eq!(list.listed(), 3);
        list.unlist_all();
        assert_eq!(list.listed(), 0);
    }
}
