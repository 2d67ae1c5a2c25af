//! The owner's side of a queue that clients come to and leave, on one thread.

mod calendar;

use super::buckets::Snapshot;
use super::heap::Heap;
use super::seats::Seats;
use numaserve_servers::{Config, inspect};
use numaserve_topology::{Domains, Locality, Topology};
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::Arc;

const STEPS: u32 = 6_000;

thread_local! {
    static RANDOM: Cell<u64> = const { Cell::new(1) };
    static VICE: Cell<Vice> = const { Cell::new(Vice::None) };
}

fn below(bound: u32) -> u32 {
    RANDOM.set(
        RANDOM
            .get()
            .wrapping_mul(0x5851_f42d_4c95_7f2d)
            .wrapping_add(1),
    );
    (RANDOM.get() >> 33) as u32 % bound
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Vice {
    None,
    ClonePanics,
    OrdPanics,
    OrdLies,
}

impl Vice {
    fn strikes(self) -> bool {
        VICE.get() == self && below(20) == 0
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Key(u32);

impl Clone for Key {
    fn clone(&self) -> Self {
        if Vice::ClonePanics.strikes() {
            resume_unwind(Box::new(()));
        }
        Self(self.0)
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        if Vice::OrdPanics.strikes() {
            resume_unwind(Box::new(()));
        }
        if Vice::OrdLies.strikes() {
            other.0.cmp(&self.0)
        } else {
            self.0.cmp(&other.0)
        }
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

struct Owner<P, T> {
    heap: Heap<P, T>,
    seats: Arc<Seats<P, T>>,
    view: Option<Snapshot<P, T>>,
}

impl<P: Ord + Clone, T> Owner<P, T> {
    fn new() -> Self {
        Self::with_config(&inspect::shrink(Config::new()))
    }

    fn with_config(config: &Config) -> Self {
        Self {
            heap: Heap::new(config),
            seats: Seats::new(&Domains::new(&Topology::synthetic(1, 1), Locality::Node)),
            view: None,
        }
    }

    /// Clients come in spells.
    fn push(&mut self, step: u32, key: P, item: T) {
        if (step / 300).is_multiple_of(3) {
            self.view = None;
            return self.heap.push(key, item);
        }
        self.heap.share(&self.seats);
        if let Some(view) = self.heap.push_for_client(key, item) {
            self.view = Some(view);
        }
    }
}

/// The queue grows and drains in turn.
fn pushes_at(step: u32) -> bool {
    below(10) < if (step / 500).is_multiple_of(2) { 7 } else { 3 }
}

#[test]
fn order_is_stable_while_clients_come_and_go() {
    for keys in [1, 3, 20, 1_000] {
        let (mut owner, mut expected) = (Owner::new(), BTreeSet::new());
        for step in 0..STEPS {
            if step % 7 == 0 {
                let key = below(keys);
                expected.insert((key, step));
                let ((first, item), cancelled) = owner.heap.push_pop((Key(key), step));
                assert_eq!(Some((first.0, item)), expected.pop_first());
                assert_eq!(cancelled, item == step);
            } else if step % 199 == 0 {
                let mut seen = Vec::new();
                let keep = |key: &mut Key, item: &mut u32| {
                    seen.push((key.0, *item));
                    !item.is_multiple_of(13)
                };
                owner.heap.retain_mut(keep, &mut Vec::new());
                assert!(expected.iter().eq(&seen));
                expected.retain(|(_, item)| !item.is_multiple_of(13));
            } else if pushes_at(step) {
                let key = below(keys);
                owner.push(step, Key(key), step);
                expected.insert((key, step));
            } else {
                let popped = owner.heap.pop().map(|(key, item)| (key.0, item));
                assert_eq!(popped, expected.pop_first());
            }
        }
        assert!(owner.heap.head_moves().0 > 100);
    }
}

#[test]
fn a_bad_key_costs_at_most_one_entry_for_each_panic() {
    for vice in [Vice::ClonePanics, Vice::OrdPanics, Vice::OrdLies] {
        let (mut owner, item) = (Owner::new(), Rc::new(()));
        VICE.set(vice);
        for step in 0..10 * STEPS {
            if step % 97 == 0 {
                let (before, mut removed) = (owner.heap.len(), Vec::new());
                // A long sweep would nearly always panic at its first step.
                let mut edit = |key: &mut Key, _: &mut _| {
                    VICE.set(vice);
                    key.0 = below(1_000);
                    below(9) > 0
                };
                VICE.set(if step % 2 == 0 { vice } else { Vice::None });
                let sweep = || owner.heap.retain_mut(&mut edit, &mut removed);
                drop(catch_unwind(AssertUnwindSafe(sweep)));
                VICE.set(vice);
                assert_eq!(owner.heap.len() + removed.len(), before, "{vice:?}");
            }
            let (before, pushes) = (owner.heap.len(), pushes_at(step));
            let outcome = catch_unwind(AssertUnwindSafe(|| match pushes {
                true => owner.push(step, Key(below(1_000 - step % 500)), item.clone()),
                false => drop(owner.heap.pop()),
            }));
            let (after, rejected) = (owner.heap.len(), owner.heap.take_rejected().len());
            assert_eq!(rejected, usize::from(pushes && after == before), "{vice:?}");
            let unharmed = if pushes {
                before + 1
            } else {
                before.saturating_sub(1)
            };
            assert!(
                after == unharmed || (outcome.is_err() && after == before),
                "{vice:?}: {before} became {after}"
            );
            assert_eq!(after, Rc::strong_count(&item) - 1);
        }
        VICE.set(Vice::None);
        assert_eq!(
            owner.heap.len(),
            std::iter::from_fn(|| owner.heap.pop()).count()
        );
    }
}

#[test]
fn a_sweep_keeps_a_staged_entry_ahead_of_its_equal_in_a_bucket() {
    let mut owner = Owner::new();
    // The third makes a rung, and is staged for it.
    for key in [1, 2, 3] {
        owner.heap.push(Key(key), "older");
    }
    // Sharing opens a bucket at the greatest key.
    owner.heap.share(&owner.seats);
    owner.heap.push(Key(3), "newer");
    let entries = owner.heap.take_all().into_sorted_vec();
    assert_eq!(entries[2..], [(Key(3), "older"), (Key(3), "newer")]);
}

/// It has the real limits, since only they fill the stage to its last place.
#[test]
fn a_long_queue_outlives_a_key_that_lies() {
    const ENTRIES: u32 = 20_000;
    let (mut heap, item) = (Heap::new(&Config::new()), [0u8; 60]);
    (0..ENTRIES / 2).for_each(|_| heap.push(Key(below(1 << 20)), item));
    assert!(heap.buckets.boundary().is_some());
    VICE.set(Vice::OrdLies);
    (0..ENTRIES / 2).for_each(|_| heap.push(Key(below(1 << 16)), item));
    VICE.set(Vice::None);
    assert_eq!(std::iter::from_fn(|| heap.pop()).count(), ENTRIES as usize);
}
