//! Binary searches that are made side by side.
//!
//! One search waits for each of its loads in turn. Several together take little longer.

use std::hint::select_unpredictable;

/// How many searches are made together.
pub(super) const LANES: usize = 4;

/// Has `search` find something for the key of each entry. `found` must have room for that, rounded
/// up to whole lanes.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn in_lanes<P, T, R>(
    entries: &[(P, T)],
    found: &mut [R],
    search: impl Fn([&P; LANES]) -> [R; LANES],
) {
    let ((groups, rest), found) = (entries.as_chunks::<LANES>(), found.as_chunks_mut().0);
    let (found, last) = found.split_at_mut(groups.len());
    for (group, found) in groups.iter().zip(found) {
        *found = search(group.each_ref().map(|entry| &entry.0));
    }
    if let Some(first) = rest.first() {
        last[0] = search(std::array::from_fn(|lane| {
            &rest.get(lane).unwrap_or(first).0
        }));
    }
}

/// `partition_point` for each key in its own slice of pivots. Whatever `passes` answers, no result is
/// beyond the length of its slice.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn partition_points<P, const N: usize>(
    pivots: [&[P]; N],
    keys: [&P; N],
    passes: impl Fn(&P, &P) -> bool,
) -> [usize; N] {
    let longest = (pivots.iter()).fold(1, |longest, pivots| pivots.len().max(longest));
    let window = 1 << longest.ilog2();
    if (pivots.iter()).any(|pivots| pivots.len() + 1 < window || pivots.is_empty()) {
        let alone = |lane: usize| pivots[lane].partition_point(|pivot| passes(keys[lane], pivot));
        return std::array::from_fn(alone);
    }
    // A first comparison picks one of two overlapping windows, so that all can take the same steps.
    let mut passed: [usize; N] = std::array::from_fn(|lane| {
        let high = pivots[lane].len() + 1 - window;
        let pivot = &pivots[lane][high.saturating_sub(1)];
        select_unpredictable(passes(keys[lane], pivot), high, 0)
    });
    let mut step = window / 2;
    while step > 0 {
        for lane in 0..N {
            // SAFETY: the steps add up to `window - 1`, and began at most that far from the end.
            let pivot = unsafe { pivots[lane].get_unchecked(passed[lane] + step - 1) };
            let further = passed[lane] + step;
            passed[lane] = select_unpredictable(passes(keys[lane], pivot), further, passed[lane]);
        }
        step /= 2;
    }
    passed
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn each_lane_finds_what_a_search_alone_would() {
        let pivots: Vec<usize> = (0..20).map(|at| 2 * at + 1).collect();
        for (first, second) in (0..=20).flat_map(|first| (0..=20).map(move |len| (first, len))) {
            for key in 0..=40 {
                let slices = [&pivots[..first], &pivots[..second]];
                let found =
                    partition_points(slices, [&key, &(40 - key)], |key, pivot| pivot <= key);
                assert_eq!(
                    found,
                    [first.min(key.div_ceil(2)), second.min((41 - key) / 2)]
                );
            }
        }
    }
}
