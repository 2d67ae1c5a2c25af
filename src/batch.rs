//! Cuts batches into runs, so that no caller holds a structure for long.

use smallvec::SmallVec;
use std::iter;
use std::panic::{self, AssertUnwindSafe};

const RUN: usize = 256;
/// Taking a free structure for each of this many items costs less than collecting them.
const FEW: usize = 8;
/// The most bytes that are set aside for items that may not come. Allocators keep such blocks at hand.
const SPECULATION: usize = 1024;

/// A run of a few items allocates nothing.
pub(crate) type Run<I> = SmallVec<[I; 4]>;

/// A structure that takes items in runs.
pub(crate) trait Sink<I> {
    fn push_one(&self, item: I);

    /// Pushes `item` if the structure is free, or else hands it back. A batch counts as one operation,
    /// with the item that `is_last`.
    fn try_push(&self, item: I, is_last: bool) -> Result<(), I>;

    /// Pushes all of `run` in one step. If that panics, the rest stay in `run`, so that they are
    /// dropped outside the word.
    fn push_run(&self, run: &mut (impl ExactSizeIterator<Item = I> + Send));
}

/// Passes the items to `sink` in runs. If they are known to be few, they go singly until they meet
/// contention.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn push_all<I: Send>(items: impl IntoIterator<Item = I>, sink: &impl Sink<I>) {
    let mut items = items.into_iter();
    // If the hint lies, every item is still pushed.
    let (mut left, most) = items.size_hint();
    if !(1..=FEW).contains(&left) || most != Some(left) {
        return push_together(items, sink);
    }
    while let Some(item) = items.next() {
        left = left.wrapping_sub(1);
        if let Err(item) = sink.try_push(item, left == 0) {
            return push_together(iter::once(item).chain(items), sink);
        }
    }
}

#[inline(never)]
fn push_together<I: Send>(items: impl Iterator<Item = I>, sink: &impl Sink<I>) {
    match items.size_hint() {
        // A single push may finish on a side path.
        (_, Some(1)) => items.for_each(|item| sink.push_one(item)),
        _ => push_runs(items, |run| sink.push_run(&mut run.drain(..))),
    }
}

/// The iterator is the caller's code, so it runs outside the structure. If it panics, what it has
/// yielded is still pushed.
pub(crate) fn push_runs<I>(mut items: impl Iterator<Item = I>, mut push: impl FnMut(&mut Run<I>)) {
    let mut run = Run::with_capacity(items.size_hint().0.min(RUN));
    loop {
        let fill = || run.extend(items.by_ref().take(RUN));
        let filled = panic::catch_unwind(AssertUnwindSafe(fill));
        let last = run.len() < RUN;
        if !run.is_empty() {
            push(&mut run);
        }
        filled.unwrap_or_else(|payload| panic::resume_unwind(payload));
        if last {
            return;
        }
    }
}

/// Collects up to `max` items. `pop` appends the given number, or fewer if no more are there.
pub(crate) fn pop_runs<I>(max: usize, mut pop: impl FnMut(&mut Vec<I>, usize)) -> Vec<I> {
    // Growing would hold the structure for longer.
    let mut items = Vec::with_capacity(max.min(SPECULATION / size_of::<I>().max(1)));
    while items.len() < max {
        let (before, wanted) = (items.len(), RUN.min(max - items.len()));
        pop(&mut items, wanted);
        if items.len() < before + wanted {
            break;
        }
    }
    items
}
