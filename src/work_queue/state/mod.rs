//! The queue as sequential state: entries, bound and waiters, all behind one owner.
//!
//! Every method here is one atomic step, and is the linearization point of the call that makes it.
//! So a push either precedes `close` and is in the heap for a pop to find, or follows it and fails.
//!
//! The rest of this header is about consumers. For producers, exchange "entry" and "free place", and
//! "push" and "pop". An entry is *available* if the queue has more entries than reservations.
//!
//! | State | Event | Next |
//! |---|---|---|
//! | Trying | Its pop gets an available entry, or finds the queue closed | Done |
//! | Trying | Its pop finds neither, in [`retry`](State::retry) | Listed, with its first ticket |
//! | Listed | A push, a chosen waiter that gives up, or `close` takes its waker | Chosen or Reserved |
//! | Listed | It times out or is polled again | Trying |
//! | Listed | Its future is dropped | Done |
//! | Chosen | It is woken, times out or is polled | Trying |
//! | Reserved | Likewise. The same step ends its reservation and pops, so the pop succeeds | Done |
//! | Chosen or Reserved | Its future is dropped: if an entry is available, it chooses another | Done |
//!
//! **No wake-up is lost.** While any consumer is listed, the queue is open and there are at least as
//! many chosen consumers, each with a pop still to make, as available entries. That holds when one
//! is listed, since none is available. A push adds an entry and either reserves it or chooses a
//! consumer. A chosen consumer's pop removes an available entry or finds none. One that gives up is
//! replaced. Any other pop only lowers the count of entries, and `close` empties the lists. So nobody
//! sleeps beside an entry that no one is coming for. A panic in `Ord` or in a waker spoils this
//! count, so it ends every reservation and wakes everybody.
//!
//! `bulk` has the steps on many entries, and `due` those of callers that wait for a deadline.
//!
//! **No waiter is passed over for ever.** [`super::wait_list`] has the rules and the argument.

mod bulk;
mod due;

use std::mem;
use std::task::{Poll, Waker};

use numaserve_servers::out_of_line;

use super::error::{TryPopError, TryPushError};
use super::timers::Timers;
use super::wait_list::{Wait, WaitList, now};
use crate::Config;
use crate::look::Look;
use crate::pq::Heap;

#[derive(Clone, Copy)]
pub(super) enum Side {
    /// Waits for a free place.
    Producer,
    /// Waits for an entry.
    Consumer,
}

/// The waiter that a step has chosen, for its caller to wake.
pub(super) type Chosen = Option<Waker>;

/// In declared order, so that `len` and the heap's front share the ownership word's cache line. The
/// fields after the heap are written only when somebody waits.
#[repr(C)]
pub(super) struct State<P, T> {
    /// Equals `heap.len()`, which is slower to ask for. No push takes it above `bound`.
    len: usize,
    heap: Heap<P, T>,
    /// Zero once the queue is closed. From then on, both lists stay empty.
    bound: usize,
    /// Whether there is no sleeper, reservation or timer, so that a step can ignore them all.
    nobody_waits: bool,
    /// Present once somebody has asked for an entry that is due.
    timers: Option<Box<Timers<P, T>>>,
    /// The chosen waiters that a step does not return. Here they survive a panic later in that step.
    also_chosen: Vec<Waker>,
    consumers: WaitList,
    producers: WaitList,
}

impl<P: Ord + Clone + Send + Sync, T: Send> State<P, T> {
    pub(super) fn new(bound: usize, config: &Config) -> Self {
        Self {
            len: 0,
            heap: Heap::new(config),
            bound,
            nobody_waits: true,
            timers: None,
            also_chosen: Vec::new(),
            consumers: WaitList::default(),
            producers: WaitList::default(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn is_closed(&self) -> bool {
        self.bound == 0
    }

    /// Whether [`Self::push`] would do no more than [`Self::add`].
    #[inline]
    pub(super) fn can_add_quietly(&self) -> bool {
        self.len < self.bound && self.nobody_waits
    }

    /// Whether [`Self::pop`] would do no more than [`Self::take`].
    #[inline]
    pub(super) fn can_take_quietly(&self) -> bool {
        self.nobody_waits
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn add(&mut self, priority: P, item: T) {
        self.with_heap(
            #[cfg_attr(not(debug_assertions), inline(always))]
            |heap| heap.push(priority, item),
        );
        self.len += 1;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take(&mut self) -> Result<(P, T), TryPopError> {
        match self.with_heap(
            #[cfg_attr(not(debug_assertions), inline(always))]
            |heap| heap.pop(),
        ) {
            Some(entry) => {
                self.len -= 1;
                Ok(entry)
            }
            None if self.is_closed() => Err(TryPopError::Closed),
            None => Err(TryPopError::Empty),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn push(
        &mut self,
        entry: (P, T),
        node: usize,
    ) -> Result<Chosen, TryPushError<(P, T)>> {
        if !self.can_add_quietly() {
            return out_of_line(move || self.push_and_choose(entry, node));
        }
        self.add(entry.0, entry.1);
        Ok(None)
    }

    fn push_and_choose(
        &mut self,
        entry: (P, T),
        node: usize,
    ) -> Result<Chosen, TryPushError<(P, T)>> {
        if self.is_closed() {
            return Err(TryPushError::Closed(entry));
        }
        if !self.is_available(Side::Producer) {
            return Err(TryPushError::Full(entry));
        }
        self.add(entry.0, entry.1);
        Ok(self.offer_entry(node))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pop(&mut self) -> Result<((P, T), Chosen), TryPopError> {
        match self.can_take_quietly() {
            true => Ok((self.take()?, None)),
            false => out_of_line(move || self.pop_and_choose()),
        }
    }

    fn pop_and_choose(&mut self) -> Result<((P, T), Chosen), TryPopError> {
        self.serve_timer();
        if !self.is_closed() && !self.is_available(Side::Consumer) {
            return Err(TryPopError::Empty);
        }
        Ok((self.take()?, self.choose(Side::Producer, 0)))
    }

    /// Pops into `entry` if `accept` agrees. It is ready if that worked, or nothing will ever come.
    pub(super) fn pop_if(
        &mut self,
        accept: &mut Look<impl FnOnce(&P, &T) -> bool>,
        entry: &mut Option<(P, T)>,
    ) -> Poll<()> {
        self.serve_timer();
        if self.is_available(Side::Consumer) && accept.at(self.peek()) == Some(true) {
            let chosen = self.pop_into(entry);
            self.also_chosen.extend(chosen);
        } else if !self.is_finished() {
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    pub(super) fn peek(&mut self) -> Option<(&P, &T)> {
        // Finding the first entry may call `Ord`. Looking at it again does not.
        self.with_heap(|heap| heap.peek().map(drop))?;
        self.heap.peek()
    }

    /// Ends a step that was not quiet: moves the waiters that it has not returned to `wakers`.
    #[inline]
    pub(super) fn finish_step(&mut self, wakers: &mut Vec<Waker>) {
        if self.timers.is_some() {
            self.alert_watcher();
        }
        if !self.also_chosen.is_empty() {
            mem::swap(wakers, &mut self.also_chosen);
        }
    }

    /// A waiter's attempt to push `entry`, or to pop into it. It is ready if that worked or the queue
    /// is closed. Otherwise the waiter is listed, if it has brought a waker.
    pub(super) fn retry(
        &mut self,
        side: Side,
        wait: &mut Wait,
        entry: &mut Option<(P, T)>,
    ) -> Poll<Chosen> {
        let was_chosen = self.change_list(side, |list| list.remove(wait));
        if matches!(side, Side::Consumer) && !was_chosen {
            self.serve_timer();
        }
        if self.is_available(side) {
            return Poll::Ready(match side {
                Side::Producer => self.push_from(entry, wait.node),
                Side::Consumer => self.pop_into(entry),
            });
        }
        if self.is_closed() {
            return Poll::Ready(None);
        }
        self.change_list(side, |list| list.insert(wait, was_chosen));
        Poll::Pending
    }

    fn push_from(&mut self, entry: &mut Option<(P, T)>, node: usize) -> Chosen {
        let (priority, item) = entry.take()?;
        self.add(priority, item);
        self.offer_entry(node)
    }

    fn pop_into(&mut self, entry: &mut Option<(P, T)>) -> Chosen {
        *entry = self.take().ok();
        self.choose(Side::Producer, 0)
    }

    /// Ends a wait without another attempt. If the waiter had been chosen, chooses another.
    pub(super) fn give_up(&mut self, side: Side, wait: &mut Wait) -> Chosen {
        let was_chosen = self.change_list(side, |list| list.remove(wait));
        (was_chosen && self.is_available(side)).then(|| self.choose(side, wait.node))?
    }

    /// Returns whether the queue was open. The caller wakes [`Self::take_waiters`] of the same step.
    pub(super) fn close(&mut self) -> bool {
        mem::take(&mut self.bound) > 0
    }

    /// Chooses every waiter, and ends every reservation.
    pub(super) fn take_waiters(&mut self) -> Vec<Waker> {
        let mut wakers = mem::take(&mut self.also_chosen);
        wakers.extend(self.consumers.take_all().chain(self.producers.take_all()));
        wakers.extend(self.timers.iter_mut().flat_map(|timers| timers.alert_all()));
        self.note_who_waits();
        wakers
    }

    pub(super) fn take_rejected(&mut self) -> Vec<(P, T)> {
        self.heap.take_rejected()
    }

    /// Whether there is an entry, or a free place, that is not reserved.
    #[inline]
    fn is_available(&self, side: Side) -> bool {
        match side {
            Side::Consumer => self.len > self.consumers.reservations(),
            Side::Producer => self.len + self.producers.reservations() < self.bound,
        }
    }

    /// Whether the queue is closed and empty.
    fn is_finished(&self) -> bool {
        self.is_closed() && self.len == 0
    }

    /// Finds a waiter for the entry that has just been added.
    #[inline]
    fn offer_entry(&mut self, node: usize) -> Chosen {
        if self.is_timers_turn() && self.serve_timer() {
            return None;
        }
        self.choose(Side::Consumer, node)
    }

    /// The newest consumer is the likeliest to be spinning still, with a warm cache, so it is
    /// preferred for a while. Producers each hold an entry of their own, so they always take turns.
    #[inline]
    fn choose(&mut self, side: Side, node: usize) -> Chosen {
        if self.nobody_waits {
            return None;
        }
        let warmest_near = matches!(side, Side::Consumer).then_some(node);
        self.change_list(side, |list| list.choose(warmest_near, now))
    }

    fn change_list<R>(&mut self, side: Side, change: impl FnOnce(&mut WaitList) -> R) -> R {
        let result = change(match side {
            Side::Consumer => &mut self.consumers,
            Side::Producer => &mut self.producers,
        });
        self.note_who_waits();
        result
    }

    #[inline]
    fn note_who_waits(&mut self) {
        self.nobody_waits =
            self.consumers.is_empty() && self.producers.is_empty() && !self.has_timers();
    }

    /// Runs `change`, and counts the entries afresh if the user's `Ord` or `Clone` panics in it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn with_heap<R>(&mut self, change: impl FnOnce(&mut Heap<P, T>) -> R) -> R {
        let mut state = scopeguard::guard(self, |state| state.len = state.heap.len());
        let result = change(&mut state.heap);
        scopeguard::ScopeGuard::into_inner(state);
        result
    }
}
