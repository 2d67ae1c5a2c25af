//! Sorts a short run into the front.
//!
//! Ranks are worked out before anything moves. So each entry moves once, however large it is, and
//! none is lost if `Ord` or `Clone` panics.

use super::limits::{MOST_SORTED, is_cheap};
use super::moves;
use std::array::from_fn;

/// For each entry of a run, how many leave after it.
type Ranks = [u8; MOST_SORTED];

/// Moves `arrivals` into the empty `front`, in leaving order from its end.
#[inline]
pub(super) fn into_front<P: Ord + Clone, T>(arrivals: &mut Vec<(P, T)>, front: &mut Vec<(P, T)>) {
    let mut ranks = match arrivals.len() {
        0 => return,
        _ if is_cheap::<P>() => by_counting(arrivals),
        _ => by_insertion(arrivals),
    };
    let ranks = &mut ranks[..arrivals.len()];
    if !moves::scatter(arrivals, ranks, front) {
        break_ties(ranks);
        if !moves::scatter(arrivals, ranks, front) {
            // `Ord` lies, so any order will do.
            front.append(arrivals);
        }
    }
}

/// Counts the greater keys for each key. That is quadratic, but no branch depends on a key. Equal
/// keys get the same rank. There must be at least one.
#[inline]
fn by_counting<P: Ord + Clone, T>(entries: &[(P, T)]) -> Ranks {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the CPU has AVX2.
        return unsafe {
            match size_of::<P>() {
                ..=4 => count_with_avx2::<P, T, u32>(entries),
                _ => count_with_avx2::<P, T, u64>(entries),
            }
        };
    }
    count_in_groups(entries)
}

/// Counts for a few keys at a time, so that the counts stay in registers.
#[inline]
fn count_in_groups<P: Ord, T>(entries: &[(P, T)]) -> Ranks {
    const GROUP: usize = 4;
    let (mut ranks, last) = ([0; MOST_SORTED], entries.len() - 1);
    let groups = ranks.chunks_exact_mut(GROUP).take(last / GROUP + 1);
    for (group, ranks) in groups.enumerate() {
        let keys: [&P; GROUP] = from_fn(|lane| &entries[last.min(group * GROUP + lane)].0);
        let mut greater = [0u8; GROUP];
        for (other, _) in entries {
            for (count, &key) in greater.iter_mut().zip(&keys) {
                *count += u8::from(other > key);
            }
        }
        ranks.copy_from_slice(&greater);
    }
    ranks
}

/// Counts for all keys at once. Where keys compare like integers, the compiler turns this into vector
/// instructions. A comparison then gives a mask as wide as the key, so `Count` should be as wide.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn count_with_avx2<P: Ord + Clone, T, Count>(entries: &[(P, T)]) -> Ranks
where
    Count: Copy + From<bool> + Into<u64> + std::ops::AddAssign,
{
    use std::hint::black_box;
    let mut keys: [P; MOST_SORTED] = from_fn(|_| entries[0].0.clone());
    for (key, entry) in keys.iter_mut().zip(entries) {
        *key = entry.0.clone();
    }
    let (own, mut greater) = (keys.clone(), [Count::from(false); MOST_SORTED]);
    for (other, _) in entries {
        // This keeps the compiler from vectorizing the outer loop, which takes four times the steps.
        black_box(());
        for (count, key) in greater.iter_mut().zip(&own) {
            *count += Count::from(other > key);
        }
    }
    // This keeps it from narrowing the masks to bytes in each step.
    let (greater, mut ranks) = (black_box(greater), [0; MOST_SORTED]);
    for (rank, count) in ranks.iter_mut().zip(greater) {
        *rank = count.into() as u8;
    }
    ranks
}

/// Spreads equal ranks upwards, so that the oldest entry gets the highest.
fn break_ties(ranks: &mut [u8]) {
    let mut newer = [0u8; MOST_SORTED];
    for rank in ranks.iter_mut().rev() {
        let newer = &mut newer[usize::from(*rank) % MOST_SORTED];
        *rank += *newer;
        *newer += 1;
    }
}

/// A binary insertion sort of positions, which makes close to the fewest comparisons.
fn by_insertion<P: Ord, T>(entries: &[(P, T)]) -> Ranks {
    let (mut order, mut ranks) = ([0; MOST_SORTED], [0; MOST_SORTED]);
    for (next, (key, _)) in entries.iter().enumerate() {
        let at = order[..next].partition_point(|&older: &u8| entries[usize::from(older)].0 > *key);
        order.copy_within(at..next, at + 1);
        order[at] = next as u8;
    }
    for (rank, &entry) in order[..entries.len()].iter().enumerate() {
        ranks[usize::from(entry)] = rank as u8;
    }
    ranks
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_way_puts_the_oldest_of_the_least_last() {
        let entries = [5, 2, 9, 2, 5, 1].map(|key| (key, ()));
        let portable = count_in_groups(&entries);
        for mut ranks in [by_counting(&entries), portable, by_insertion(&entries)] {
            break_ties(&mut ranks[..6]);
            assert_eq!(ranks[..6], [2, 4, 0, 3, 1, 5]);
        }
    }
}
