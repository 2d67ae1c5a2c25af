//! Queuing and taking many entries in a few steps.

use std::time::Duration;

use super::WorkQueue;
use super::error::{PushError, TryPopError, TryPushError};
use super::state::{Side, State};
use super::waiting::Shared;
use crate::batch;

impl<P: Ord + Clone + Send + Sync, T: Send> WorkQueue<P, T> {
    /// Queues the entries in order, waiting for room whenever the queue is full. Other threads' calls
    /// may come in between.
    ///
    /// If the queue is closed first, the error holds all that were not queued, in order. So `entries`
    /// must end. It is read up to 256 entries ahead, and those are not queued while it blocks.
    ///
    /// ```
    /// let queue = numaserve::WorkQueue::new();
    /// assert_eq!(queue.push_batch([(2, 'b'), (1, 'a')]), Ok(()));
    /// queue.close();
    /// assert_eq!(queue.push_batch([(3, 'c')]).unwrap_err().into_inner(), [(3, 'c')]);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push_batch(
        &self,
        entries: impl IntoIterator<Item = (P, T)>,
    ) -> Result<(), PushError<Vec<(P, T)>>> {
        (self.push_all(entries, Duration::MAX)).map_err(|error| PushError(error.into_inner()))
    }

    /// Like [`push_batch`](Self::push_batch), but it stops at the first entry that does not fit. The
    /// error holds that entry and all after it.
    ///
    /// ```
    /// use numaserve::{TryPushError, WorkQueue};
    ///
    /// let queue = WorkQueue::bounded(2);
    /// let refused = queue.try_push_batch([(3, 'c'), (2, 'b'), (1, 'a')]);
    /// assert_eq!(refused, Err(TryPushError::Full(vec![(1, 'a')])));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn try_push_batch(
        &self,
        entries: impl IntoIterator<Item = (P, T)>,
    ) -> Result<(), TryPushError<Vec<(P, T)>>> {
        self.push_all(entries, Duration::ZERO)
    }

    /// Waits up to `patience` for each free place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn push_all(
        &self,
        entries: impl IntoIterator<Item = (P, T)>,
        patience: Duration,
    ) -> Result<(), TryPushError<Vec<(P, T)>>> {
        let producer = Producer {
            shared: &self.shared,
            patience,
            refused: Vec::new(),
            is_open: true,
        };
        let Producer {
            refused, is_open, ..
        } = batch::push_all(&mut entries.into_iter(), producer);
        match refused.is_empty() {
            true => Ok(()),
            false if is_open && patience.is_zero() => Err(TryPushError::Full(refused)),
            false => Err(TryPushError::Closed(refused)),
        }
    }

    /// Waits for one entry, and then pops without waiting until it has `max`. Other threads' calls
    /// may come in between. The result is empty only if the queue is closed and empty, or `max` is zero.
    ///
    /// ```
    /// let queue = numaserve::WorkQueue::new();
    /// queue.push_batch([(3, 'c'), (2, 'b'), (1, 'a')]).unwrap();
    /// assert_eq!(queue.pop_batch(2), [(1, 'a'), (2, 'b')]);
    /// assert_eq!(queue.pop_batch(2), [(3, 'c')]);
    /// ```
    pub fn pop_batch(&self, max: usize) -> Vec<(P, T)> {
        self.try_pop_batch(max).unwrap_or_else(|_| {
            let mut entries = Vec::from_iter(self.pop());
            entries.append(&mut self.try_pop_batch(max - 1).unwrap_or_default());
            entries
        })
    }

    /// Like [`pop_batch`](Self::pop_batch), but it fails if there is no entry now.
    ///
    /// ```
    /// use numaserve::{TryPopError, WorkQueue};
    ///
    /// let queue = WorkQueue::new();
    /// queue.push(1, 'a').unwrap();
    /// assert_eq!(queue.try_pop_batch(8), Ok(vec![(1, 'a')]));
    /// assert_eq!(queue.try_pop_batch(8), Err(TryPopError::Empty));
    /// ```
    pub fn try_pop_batch(&self, max: usize) -> Result<Vec<(P, T)>, TryPopError> {
        let mut end = Ok(());
        let entries = batch::pop_runs(max, |out, count| {
            end = self.shared.run(|state| state.pop_run(out, count));
        });
        match end {
            Err(error) if entries.is_empty() => Err(error),
            _ => Ok(entries),
        }
    }
}

/// A batch of pushes in progress.
struct Producer<'a, P, T> {
    shared: &'a Shared<P, T>,
    patience: Duration,
    /// The first entry that did not get in, and all after it.
    refused: Vec<(P, T)>,
    is_open: bool,
}

impl<P: Ord + Clone + Send + Sync, T: Send> batch::Sink<(P, T)> for Producer<'_, P, T> {
    /// It hands back an entry that concerns a waiter.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_push(
        &self,
        mut entry: (P, T),
        mut more: impl FnMut() -> Option<(P, T)>,
    ) -> Result<(), (P, T)> {
        let Some(mut state) = self.shared.state.try_own_if(State::can_add_quietly) else {
            return Err(entry);
        };
        self.shared.guarded(
            #[cfg_attr(not(debug_assertions), inline(always))]
            move || loop {
                state.add(entry.0, entry.1);
                match more() {
                    Some(next) if state.can_add_quietly() => entry = next,
                    Some(next) => return Err(next),
                    None => return Ok(()),
                }
            },
        )
    }

    fn push_run(&mut self, run: &mut batch::Run<(P, T)>) {
        let (shared, mut run) = (self.shared, run.drain(..));
        while self.refused.is_empty() && run.len() > 0 {
            let node = shared.node();
            self.is_open = shared.run(|state| state.push_run(&mut run, node));
            let mut entry = run.next();
            if self.is_open && entry.is_some() {
                shared.block(Side::Producer, self.patience, &mut entry);
            }
            self.refused.extend(entry);
        }
        self.refused.extend(run);
    }
}
