//! Queuing one entry, in each way of waiting for room.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use numaserve_servers::out_of_line;

use super::error::{PushError, PushTimeoutError, TryPushError};
use super::state::Side;
use super::{MAX_BY_VALUE, WorkQueue};

impl<P: Ord + Clone + Send + Sync, T: Send> WorkQueue<P, T> {
    /// Queues an item, waiting for room. Fails, and hands the entry back, if the queue is closed.
    ///
    /// ```
    /// let queue = numaserve::WorkQueue::new();
    /// queue.push(2, "later")?;
    /// queue.push(1, "sooner")?;
    /// assert_eq!(queue.pop(), Some((1, "sooner")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, priority: P, item: T) -> Result<(), PushError<(P, T)>> {
        match self.try_push(priority, item) {
            Ok(()) => Ok(()),
            Err(refused) => out_of_line(move || {
                let mut entry = Some(refused.into_inner());
                self.shared.block(Side::Producer, Duration::MAX, &mut entry);
                refusal(&mut entry, PushError)
            }),
        }
    }

    /// Queues an item if there is room now.
    ///
    /// ```
    /// use numaserve::{TryPushError, WorkQueue};
    ///
    /// let queue = WorkQueue::bounded(1);
    /// assert_eq!(queue.try_push(1, 'a'), Ok(()));
    /// assert_eq!(queue.try_push(0, 'b'), Err(TryPushError::Full((0, 'b'))));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn try_push(&self, priority: P, item: T) -> Result<(), TryPushError<(P, T)>> {
        if const { size_of::<(P, T)>() > MAX_BY_VALUE } {
            let mut entry = Some((priority, item));
            return match self.shared.attempt_in_place(Side::Producer, &mut entry) {
                Poll::Ready(()) => refusal(&mut entry, TryPushError::Closed),
                Poll::Pending => refusal(&mut entry, TryPushError::Full),
            };
        }
        let shared = &*self.shared;
        match shared.state.try_own() {
            Some(state) if state.can_add_quietly() => {
                shared.step(
                    Some(state),
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    move |state| state.add(priority, item),
                );
                Ok(())
            }
            owned => out_of_line(move || {
                let node = shared.node();
                shared.wake(shared.step_and_wake(
                    owned,
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    move |state| state.push((priority, item), node),
                )?);
                Ok(())
            }),
        }
    }

    /// Queues an item, waiting up to `timeout` for room. [`Duration::MAX`] waits without limit.
    ///
    /// ```
    /// use numaserve::{PushTimeoutError, WorkQueue};
    /// use std::time::Duration;
    ///
    /// let queue = WorkQueue::bounded(1);
    /// let brief = Duration::from_millis(1);
    /// assert_eq!(queue.push_timeout(1, 'a', brief), Ok(()));
    /// assert_eq!(queue.push_timeout(0, 'b', brief), Err(PushTimeoutError::Timeout((0, 'b'))));
    /// ```
    pub fn push_timeout(
        &self,
        priority: P,
        item: T,
        timeout: Duration,
    ) -> Result<(), PushTimeoutError<(P, T)>> {
        let mut entry = match self.try_push(priority, item) {
            Ok(()) => return Ok(()),
            Err(TryPushError::Closed(entry)) => return Err(PushTimeoutError::Closed(entry)),
            Err(TryPushError::Full(entry)) => Some(entry),
        };
        let in_time = self.shared.block(Side::Producer, timeout, &mut entry);
        refusal(
            &mut entry,
            if in_time {
                PushTimeoutError::Closed
            } else {
                PushTimeoutError::Timeout
            },
        )
    }

    /// Like [`push`](Self::push), on any executor. If the future is dropped before it completes, the
    /// item is dropped with it and was never queued.
    ///
    /// If there is room, the future is ready at once and does not yield to other tasks.
    ///
    /// ```
    /// # pollster::block_on(async {
    /// let queue = numaserve::WorkQueue::bounded(8);
    /// queue.push_async(1, "job").await.unwrap();
    /// assert_eq!(queue.len(), 1);
    /// # });
    /// ```
    pub fn push_async(
        &self,
        priority: P,
        item: T,
    ) -> impl Future<Output = Result<(), PushError<(P, T)>>> {
        // An `async fn` would hold its arguments as well as the entry.
        let mut entry = Some((priority, item));
        let mut wait = self.shared.suspension(Side::Producer);
        poll_fn(move |cx| {
            if const { size_of::<(P, T)>() <= MAX_BY_VALUE }
                && wait.is_none()
                && let Some((priority, item)) = entry.take()
            {
                match self.try_push(priority, item) {
                    Ok(()) => return Poll::Ready(Ok(())),
                    Err(refused) => entry = Some(refused.into_inner()),
                }
            }
            (self.shared.poll(Side::Producer, &mut wait, cx, &mut entry))
                .map(|()| refusal(&mut entry, PushError))
        })
    }
}

/// The result of a push that worked on `entry`: an `error` if the entry is still there.
fn refusal<E, R>(entry: &mut Option<E>, error: impl FnOnce(E) -> R) -> Result<(), R> {
    entry.take().map_or(Ok(()), |entry| Err(error(entry)))
}
