//! A leaf at one instant, and the step that changes it.

use super::node::{Header, Node};
use crate::map::limits::tail_slots;
use crate::map::permutation::Permutation;
use crate::map::state::State;
use crate::map::tail::Tail;
use numaserve_servers::rtm::{Abort, Retries, Rtm};
use numaserve_servers::sync::atomic::Ordering;
use numaserve_servers::sync::prefetch_for_write;
use numaserve_servers::{Latch, Waiter};
use std::mem::ManuallyDrop;
use std::{ptr, slice};

/// How often a write tries a transaction before it takes the latch.
const ATTEMPTS: u32 = 8;

impl<'a, K, V> Node<'a, K, V> {
    /// This leaf as it is now.
    #[inline]
    pub(in crate::map) fn leaf(self) -> Leaf<'a, K, V> {
        Leaf {
            node: self,
            // Acquire follows the writing of every slot that the state counts.
            state: State(self.header().state.load(Ordering::Acquire)),
            values: self.rest(true),
        }
    }

    /// Stops all changes to this leaf. Returns `false` if another thread has done so.
    pub(in crate::map) fn freeze(self) -> bool {
        let _held = self.latch().lock();
        let before = self.leaf();
        before.publish(before.state.frozen());
        !before.state.is_frozen()
    }
}

/// A leaf at one instant.
pub(in crate::map) struct Leaf<'a, K, V> {
    node: Node<'a, K, V>,
    state: State,
    values: *mut V,
}

impl<K, V> Clone for Leaf<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Leaf<'_, K, V> {}

impl<'a, K, V> Leaf<'a, K, V> {
    #[inline]
    pub(in crate::map) fn node(self) -> Node<'a, K, V> {
        self.node
    }

    #[inline]
    pub(in crate::map) fn state(self) -> State {
        self.state
    }

    #[inline]
    pub(in crate::map) fn tail(self) -> &'a Tail {
        &self.node.header().tail
    }

    /// It may be ahead of our state, or half changed, unless the leaf `is_undisturbed`.
    #[inline]
    pub(in crate::map) fn permutation(self) -> &'a Permutation {
        &self.node.header().permutation
    }

    /// Whether all that this thread has read of the permutation belongs to our state.
    #[inline]
    pub(in crate::map) fn is_undisturbed(self) -> bool {
        let Header { state, latch, .. } = self.node.header();
        // Relaxed: a writer that has let go of the latch has stored its state, and no state comes twice.
        !latch.is_held() && State(state.load(Ordering::Relaxed)) == self.state
    }

    #[inline]
    pub(in crate::map) fn capacity(self) -> usize {
        self.node.sorted() + tail_slots::<K, V>()
    }

    /// The key in each written slot, live or dead.
    #[inline]
    pub(in crate::map) fn keys(self) -> &'a [K] {
        // SAFETY: the state counts them.
        unsafe { slice::from_raw_parts(self.node.key_slots(), self.state.written()) }
    }

    /// The value in each written slot, live or dead.
    #[inline]
    pub(in crate::map) fn values(self) -> &'a [V] {
        // SAFETY: the state counts them.
        unsafe { slice::from_raw_parts(self.values, self.state.written()) }
    }

    /// Adds `entry` and kills `replaced` in one step, unless the leaf has changed. Its key has
    /// `rank` sorted keys below it, and `place` live ones.
    #[inline]
    pub(in crate::map) fn append(
        self,
        entry: (K, V),
        replaced: Option<usize>,
        (rank, place): (usize, usize),
        rtm: Option<Rtm>,
    ) -> Result<(), (K, V)> {
        let slot = self.state.written();
        assert!(slot < self.capacity());
        let after = replaced.map_or(self.state, |it| self.state.without(it));
        // These lines can travel while the latch is being taken.
        prefetch_for_write(self.keys().as_ptr_range().end);
        prefetch_for_write(self.values().as_ptr_range().end);
        let entry = ManuallyDrop::new(entry);
        let (key, value) = &*entry;
        let done = self.change(rtm, move || {
            // SAFETY: the slot is in bounds. It is unwritten and unread, because the state is still
            // ours, and the latch keeps other writers out. `entry` is forgotten if this takes effect.
            unsafe {
                ptr::copy_nonoverlapping(key, self.node.key_slots().add(slot), 1);
                ptr::copy_nonoverlapping(value, self.values.add(slot), 1);
            }
            self.tail().note(slot - self.node.sorted(), rank);
            if let Some(replaced) = replaced {
                self.permutation().remove(replaced);
            }
            self.permutation().insert(place, slot);
            self.publish(after.appended());
        });
        if done {
            Ok(())
        } else {
            Err(ManuallyDrop::into_inner(entry))
        }
    }

    /// Kills `slot` and returns the leaf as it is then, unless it has changed.
    #[inline]
    pub(in crate::map) fn kill(self, slot: usize, rtm: Option<Rtm>) -> Option<Self> {
        let state = self.state.without(slot);
        let done = self.change(rtm, move || {
            self.permutation().remove(slot);
            self.publish(state);
        });
        done.then_some(Self { state, ..self })
    }

    /// Runs `step` under the latch, or with the latch elided, if the state is still ours.
    #[inline]
    fn change(self, rtm: Option<Rtm>, step: impl Fn() + Copy) -> bool {
        let Header { state, latch, .. } = self.node.header();
        let checked = move || {
            // Relaxed: the latch follows the last change.
            let is_current = State(state.load(Ordering::Relaxed)) == self.state;
            (is_current && !self.state.is_frozen()).then(step).is_some()
        };
        if let Some(done) = rtm.and_then(|rtm| elide(latch, rtm, checked)) {
            return done;
        }
        let _held = latch.lock();
        checked()
    }

    #[inline]
    pub(super) fn publish(self, state: State) {
        // Release: see `Node::leaf`.
        self.node.header().state.store(state.0, Ordering::Release);
    }
}

/// Returns `None` if no transaction committed.
fn elide(latch: &Latch<()>, rtm: Rtm, step: impl Fn() -> bool) -> Option<bool> {
    let mut retries = Retries::new(ATTEMPTS);
    while retries.spend() {
        match latch.elide(rtm, |()| step()) {
            Ok(done) => return Some(done),
            // The wait is outside the transaction, or each waiter would use up its attempts.
            Err(Abort::Busy) if !latch.wait_while_held(&mut Waiter::default()) => break,
            Err(abort) => _ = retries.survives(abort),
        }
    }
    None
}
