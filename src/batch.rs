//! Cuts batches into runs, so that no caller holds a structure for long.
//!
//! An iterator is the caller's code, so it runs outside the structure. Collecting its items costs more
//! than taking a free structure for each, so they are collected only once they have met contention.

use smallvec::SmallVec;
use std::panic::{self, AssertUnwindSafe};
use std::{array, iter, slice, vec};

/// Each run counts as one operation, in however many parts it is pushed.
const RUN: usize = 256;
/// The most bytes that are set aside for items that may not come. Allocators keep such blocks at hand.
const SPECULATION: usize = 1024;

/// A run of a few items allocates nothing.
pub(crate) type Run<I> = SmallVec<[I; 4]>;

/// A structure that takes the parts of a run while it is free.
pub(crate) trait Sink<I> {
    /// Pushes `item` and all that `more` gives, or hands back the first that has to wait. The part
    /// counts as an operation if it `is_first` in its run, and any of it gets in.
    fn try_push(&self, item: I, more: impl FnMut() -> Option<I>, is_first: bool) -> Result<(), I>;
}

/// What is left of a batch that has met contention.
pub(crate) struct Rest<It: Iterator> {
    items: iter::Chain<iter::Once<It::Item>, It>,
    /// How many items of the current run have been pushed, not counting a part that was cut short.
    pushed: usize,
}

/// Pushes the items for as long as `sink` takes them at once.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn push_while_free<It: Iterator>(
    mut items: It,
    sink: &impl Sink<It::Item>,
) -> Option<Rest<It>> {
    let part = part_len::<It>();
    let mut pushed = 0;
    loop {
        let item = items.next()?;
        let mut more = items.by_ref().take(part - 1);
        if let Err(item) = sink.try_push(item, || more.next(), pushed == 0) {
            let items = iter::once(item).chain(items);
            return Some(Rest { items, pushed });
        }
        pushed = (pushed + part) % RUN;
    }
}

/// How many items of `It` go in at a time. An iterator that only hands over stored items runs none of
/// the caller's code, so it may run inside a structure. The compiler works this out.
#[cfg_attr(not(debug_assertions), inline(always))]
fn part_len<It: Iterator>() -> usize {
    let id = typeid::of::<It>();
    macro_rules! arrays {
        ($($len:literal)*) => {
            $(if id == typeid::of::<array::IntoIter<It::Item, $len>>() {
                return $len;
            })*
        };
    }
    arrays!(2 3 4 5 6 7 8 16 32);
    let is_stored = id == typeid::of::<vec::IntoIter<It::Item>>()
        || id == typeid::of::<vec::Drain<'_, It::Item>>()
        || id == typeid::of::<iter::Copied<slice::Iter<'_, It::Item>>>();
    if is_stored { RUN } else { 1 }
}

impl<It: Iterator> Rest<It> {
    /// Like `push_runs`, but a lone item goes to `push_one`, where it may finish on a side path.
    #[inline]
    pub(crate) fn push(
        self,
        push_one: impl FnMut(It::Item),
        push: impl FnMut(&mut Run<It::Item>, bool),
    ) {
        match (self.pushed, self.items.size_hint()) {
            // If the hint lies, every item is still pushed.
            (0, (_, Some(1))) => self.items.for_each(push_one),
            _ => self.push_runs(push),
        }
    }

    /// Passes each run to `push`, with whether it has yet to be counted. If the iterator panics, what
    /// it has yielded is still pushed.
    pub(crate) fn push_runs(self, mut push: impl FnMut(&mut Run<It::Item>, bool)) {
        let (mut items, mut room) = (self.items, RUN - self.pushed);
        let mut run = Run::with_capacity(items.size_hint().0.min(room));
        loop {
            let fill = || run.extend(items.by_ref().take(room));
            let filled = panic::catch_unwind(AssertUnwindSafe(fill));
            let last = run.len() < room;
            if !run.is_empty() {
                push(&mut run, room == RUN);
            }
            filled.unwrap_or_else(|payload| panic::resume_unwind(payload));
            if last {
                return;
            }
            room = RUN;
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
