//! Cuts batches into runs, so that no caller holds a structure for long.
//!
//! An iterator is the caller's code, and may use the structure. So a run is collected before any of
//! it is pushed, unless its items are stored already.

mod few;

use few::Few;
use numaserve_servers::out_of_line;
use smallvec::SmallVec;
use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::{array, iter, slice, vec};

const RUN: usize = 256;
/// A shorter batch is collected in its caller's frame, if its items have at most `SMALL` bytes.
const FEW: usize = 48;
const SMALL: usize = 32;
/// The most bytes that are set aside for items that may not come. Allocators keep such blocks at hand.
const SPECULATION: usize = 1024;

/// A run of a few items allocates nothing.
pub(crate) type Run<I> = SmallVec<[I; 4]>;

/// A structure that takes items in runs. If a push panics, the rest of its run stays with the caller,
/// so that it is dropped outside the word.
pub(crate) trait Sink<I> {
    /// Pushes `item` and all that `more` gives in one step, or hands back the first that has to wait.
    fn try_push(&self, item: I, more: impl FnMut() -> Option<I>) -> Result<(), I>;

    /// Empties `run`, by whichever route is open.
    fn push_run(&mut self, run: &mut Run<I>);
}

/// Passes the items to `sink`, which is moved so that it can stay in registers. If the iterator panics, what it has yielded is still pushed.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn push_all<It: Iterator, S: Sink<It::Item>>(items: &mut It, sink: S) -> S {
    if let Some(len) = stored_run::<It>() {
        while let Some(item) = items.next() {
            let mut more = items.take(len - 1);
            if let Err(item) = sink.try_push(item, || more.next()) {
                return out_of_line(move || push_runs([item], Some(items), sink));
            }
        }
        sink
    } else if const { size_of::<It::Item>() > SMALL } || items.size_hint().0 >= FEW {
        push_runs([], Some(items), sink)
    } else {
        push_few(items, sink)
    }
}

/// The length of a run, if `It` only hands over stored items. It runs none of the caller's code then,
/// so it may run inside a structure. The compiler works this out.
#[cfg_attr(not(debug_assertions), inline(always))]
fn stored_run<It: Iterator>() -> Option<usize> {
    let id = typeid::of::<It>();
    macro_rules! arrays {
        ($($len:literal)*) => {
            $(if id == typeid::of::<array::IntoIter<It::Item, $len>>() {
                return Some($len);
            })*
        };
    }
    arrays!(1 2 3 4 5 6 7 8 16 32);
    let is_stored = id == typeid::of::<vec::IntoIter<It::Item>>()
        || id == typeid::of::<vec::Drain<'_, It::Item>>()
        || id == typeid::of::<iter::Copied<slice::Iter<'_, It::Item>>>();
    is_stored.then_some(RUN)
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn push_few<It: Iterator, S: Sink<It::Item>>(items: &mut It, sink: S) -> S {
    let mut places = [const { MaybeUninit::uninit() }; FEW];
    let mut few = Few::new(&mut places);
    let fill = AssertUnwindSafe(
        #[cfg_attr(not(debug_assertions), inline(always))]
        || few.fill(items),
    );
    match panic::catch_unwind(fill) {
        Ok(true) => {
            if let Some(item) = few.next()
                && let Err(item) = sink.try_push(item, || few.next())
            {
                return out_of_line(move || {
                    push_runs(iter::once(item).chain(few), None::<&mut It>, sink)
                });
            }
            sink
        }
        Ok(false) => out_of_line(move || push_runs(few, Some(items), sink)),
        Err(payload) => out_of_line(move || {
            push_runs(few, None::<&mut It>, sink);
            panic::resume_unwind(payload)
        }),
    }
}

/// Pushes `first`, which is shorter than a run, and then `rest`.
#[inline(never)]
fn push_runs<I, S: Sink<I>>(
    first: impl IntoIterator<Item = I>,
    rest: Option<&mut impl Iterator<Item = I>>,
    mut sink: S,
) -> S {
    let mut run = Run::new();
    run.extend(first);
    let Some(rest) = rest else {
        sink.push_run(&mut run);
        return sink;
    };
    loop {
        let fill = || run.extend(rest.take(RUN - run.len()));
        let filled = panic::catch_unwind(AssertUnwindSafe(fill));
        let last = run.len() < RUN;
        sink.push_run(&mut run);
        filled.unwrap_or_else(|payload| panic::resume_unwind(payload));
        if last {
            return sink;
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
