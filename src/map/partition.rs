//! The search among the sorted keys of one node.

use crate::integer::is_integer;
use std::hint::select_unpredictable;

/// A search first picks one of four overlapping windows of this many positions.
const WINDOW: usize = 16;

/// As `slice::partition_point`. For nodes of any usual size it takes the same three steps, so no
/// branch waits for a key or a length to arrive.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn partition_point<T>(keys: &[T], passes: impl Fn(&T) -> bool) -> usize {
    if !(WINDOW + 1..4 * WINDOW).contains(&keys.len()) {
        return keys.partition_point(passes);
    }
    let last = keys.len() + 1 - WINDOW;
    let gap = WINDOW.min(last / 2);
    let start = pick(keys, 0, gap, last - gap, &passes);
    let window = &keys[start..][..WINDOW - 1];
    start + pick(window, pick(window, 0, 4, 8, &passes), 1, 2, &passes)
}

/// The greatest of four positions before which the key passes: `from`, and that plus `short`, `long`
/// or both. The first is taken to pass.
#[cfg_attr(not(debug_assertions), inline(always))]
fn pick<T>(
    keys: &[T],
    from: usize,
    short: usize,
    long: usize,
    passes: impl Fn(&T) -> bool,
) -> usize {
    let better = |best, next: usize| select_unpredictable(passes(&keys[next - 1]), next, best);
    if is_integer::<T>() {
        // Three comparisons at once are done sooner than two in a row.
        return [short, long, short + long]
            .into_iter()
            .fold(from, |best, it| better(best, from + it));
    }
    let half = better(from, from + long);
    better(half, half + short)
}

#[cfg(not(loom))]
#[test]
fn windows_find_every_partition_point() {
    let integers = Vec::from_iter(0..=4 * WINDOW);
    let others = Vec::from_iter(integers.iter().map(|&it| (it,)));
    for (len, point) in (0..=others.len()).flat_map(|len| (0..=len).map(move |point| (len, point)))
    {
        assert_eq!(partition_point(&integers[..len], |&it| it < point), point);
        assert_eq!(partition_point(&others[..len], |it| it.0 < point), point);
    }
}
