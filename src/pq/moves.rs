//! The inner loops of the queue, and its only code that moves entries through raw pointers.
//!
//! They call the user's `Ord`. Whatever it answers, they stay in bounds. If it panics, a guard puts
//! the vector back in one piece. An entry is compared before it is copied, never after, so a key that
//! changes itself through `&self` is not duplicated.

use super::incoming::Incoming;
use super::limits::is_cheap;
use numaserve_servers::sync::prefetch_for_write;
use std::hint::select_unpredictable;
use std::mem;
use std::ptr;

/// Most adds to a busy front pass no more entries than this, but how many cannot be predicted.
const NEAR: usize = 5;

/// Adds `entry` to `sorted`, whose keys descend, in front of all that are not greater. So it leaves
/// from the end after every equal key. If `Ord` panics, both are as they were, unless it also lied.
#[inline]
pub(super) fn insert<P: Ord, T>(sorted: &mut Vec<(P, T)>, entry: &mut Incoming<P, T>) {
    /// `hole..end` has moved up by one.
    struct Undo<E> {
        hole: *mut E,
        end: *mut E,
    }
    impl<E> Drop for Undo<E> {
        fn drop(&mut self) {
            if size_of::<E>() > 0 {
                // SAFETY: this moves the same entries back down, within the vector.
                unsafe {
                    ptr::copy(
                        self.hole.add(1),
                        self.hole,
                        self.end.offset_from_unsigned(self.hole),
                    )
                };
            }
        }
    }

    sorted.reserve(1);
    let key = entry.key();
    let (start, len) = (sorted.as_mut_ptr(), sorted.len());
    let stops_near = is_cheap::<P>()
        && size_of::<(P, T)>() <= 16
        && len > NEAR
        && *key < sorted[len - 1 - NEAR].0;
    // SAFETY: there is room for `len + 1`. The hole starts at `len` and stops at the start, and it
    // is the one place up to `len` that holds no entry. What is copied there counts only if it moves.
    unsafe {
        let mut undo = Undo {
            hole: start.add(len),
            end: start.add(len),
        };
        if stops_near {
            // All the steps together cost less than one wrong branch. Keys that only fall would make
            // none, and lose about a tenth of their speed.
            for back in 1..NEAR + 1 {
                let next = undo.end.sub(back);
                let passes = (*next).0 <= *key;
                ptr::copy_nonoverlapping(next, undo.hole, 1);
                undo.hole = select_unpredictable(passes, next, undo.hole);
            }
        } else {
            while undo.hole != start && (*undo.hole.sub(1)).0 <= *key {
                ptr::copy_nonoverlapping(undo.hole.sub(1), undo.hole, 1);
                undo.hole = undo.hole.sub(1);
            }
        }
        undo.hole.write(entry.take());
        mem::forget(undo);
        sorted.set_len(len + 1);
    }
}

/// Appends to one of many runs. Others are written before this one is again, which is time to fetch a line.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn push_and_prefetch<E>(run: &mut Vec<E>, entry: E) {
    run.push(entry);
    prefetch_for_write(run.as_ptr_range().end.wrapping_byte_add(32));
}

/// Moves each of `entries` to its place in the empty `out`. Returns `false`, and moves nothing, unless
/// there is one place for each and none is used twice. Places count modulo 64.
#[inline]
pub(super) fn scatter<E>(entries: &mut Vec<E>, places: &[u8], out: &mut Vec<E>) -> bool {
    let len = entries.len();
    if len > 63 || places.len() != len || !out.is_empty() {
        return false;
    }
    out.reserve(len);
    let (sources, targets, mut used) = (entries.as_ptr(), out.as_mut_ptr(), 0u64);
    for (from, &to) in places.iter().enumerate() {
        let to = usize::from(to % 64);
        used |= 1 << to;
        // SAFETY: both are in bounds. The copy belongs to nobody until `out` gets its length.
        unsafe { ptr::copy_nonoverlapping(sources.add(from), targets.add(to.min(len - 1)), 1) };
    }
    let is_permutation = used == (1 << len) - 1;
    if is_permutation {
        // SAFETY: `len` places cover `0..len`, so each entry has moved once and each place is filled.
        unsafe {
            entries.set_len(0);
            out.set_len(len);
        }
    }
    is_permutation
}

/// Empties `entries` into `take`, each with its own of `places`. It has no guard to keep up to date, so
/// `take` should not panic: that leaks the rest.
#[inline]
pub(super) fn drain_with<E, R: Copy>(
    entries: &mut Vec<E>,
    places: &[R],
    mut take: impl FnMut(E, R),
) {
    let (places, first) = (&places[..entries.len()], entries.as_ptr());
    // SAFETY: the vector gives its entries up first, and each is read once.
    unsafe {
        entries.set_len(0);
        for (from, &place) in places.iter().enumerate() {
            take(first.add(from).read(), place);
        }
    }
}

/// Appends each of `entries` to the run that `places` names for it. Returns one of those runs that is
/// now longer than `long`, if any is.
#[inline(never)]
pub(super) fn deal<E>(
    entries: &mut Vec<E>,
    places: &[u32],
    runs: &mut [Vec<E>],
    long: usize,
) -> Option<usize> {
    let mut found = usize::MAX;
    drain_with(entries, places, |entry, place| {
        let (place, run) = (place as usize, &mut runs[place as usize]);
        found = select_unpredictable(run.len() >= long, place, found);
        run.push(entry);
    });
    (found != usize::MAX).then_some(found)
}

/// Moves the entries that `is_low` accepts from `entries` to the end of `low`. Both keep their order,
/// and no branch depends on a key. If `is_low` panics, all stay in `entries`, and those that got the
/// same answer are still in order.
#[inline]
pub(super) fn extract<E>(entries: &mut Vec<E>, low: &mut Vec<E>, is_low: impl Fn(&E) -> bool) {
    /// `taken` bytes of entries are at `out`, and as many before `next` are empty. Counting bytes
    /// spares each step a multiplication.
    struct Undo<E> {
        next: *mut E,
        out: *mut E,
        taken: usize,
    }
    impl<E> Drop for Undo<E> {
        fn drop(&mut self) {
            // SAFETY: the taken entries fill the gap exactly.
            unsafe {
                let gap = self.next.byte_sub(self.taken);
                ptr::copy_nonoverlapping(self.out.cast::<u8>(), gap.cast(), self.taken);
            }
        }
    }

    if size_of::<E>() == 0 {
        return low.extend(entries.extract_if(.., |entry| is_low(entry)));
    }
    let len = entries.len();
    low.reserve(len);
    // SAFETY: fewer entries are taken than have been seen, so both targets are in bounds: `low` has
    // room for `len` more, and a kept entry moves to the first empty place, or onto itself.
    unsafe {
        let mut undo = Undo {
            next: entries.as_mut_ptr(),
            out: low.as_mut_ptr().add(low.len()),
            taken: 0,
        };
        let mut step = || {
            let Undo { next, out, taken } = undo;
            let take = is_low(&*next);
            let target = select_unpredictable(take, out.byte_add(taken), next.byte_sub(taken));
            ptr::copy(next, target, 1);
            undo.taken = select_unpredictable(take, taken + size_of::<E>(), taken);
            undo.next = next.add(1);
        };
        (0..len).for_each(|_| step());
        let taken = undo.taken / size_of::<E>();
        mem::forget(undo);
        entries.set_len(len - taken);
        low.set_len(low.len() + taken);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use std::panic::{AssertUnwindSafe, catch_unwind};

    /// Comparing a zero panics.
    #[derive(Debug, PartialEq, Eq)]
    struct Touchy(u8);
    impl Ord for Touchy {
        fn cmp(&self, other: &Self) -> std::cmp::Ordering {
            assert!(self.0 != 0 && other.0 != 0);
            self.0.cmp(&other.0)
        }
    }
    impl PartialOrd for Touchy {
        fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
            Some(self.cmp(other))
        }
    }

    /// They are small enough for every way of inserting.
    fn entries(keys: &[u8]) -> Vec<(Touchy, Box<u8>)> {
        keys.iter()
            .map(|&key| (Touchy(key), Box::new(key)))
            .collect()
    }

    #[test]
    fn an_insert_goes_behind_its_equals_at_any_depth() {
        let keys = [16, 14, 12, 12, 10, 8, 8, 6, 4, 2];
        for (len, key) in (0..=keys.len()).flat_map(|len| (1..18).map(move |key| (len, key))) {
            let (mut sorted, mut expected) = (entries(&keys[..len]), entries(&keys[..len]));
            insert(&mut sorted, &mut Incoming(Some((Touchy(key), Box::new(0)))));
            let at = keys[..len].partition_point(|&other| other > key);
            expected.insert(at, (Touchy(key), Box::new(0)));
            assert_eq!(sorted, expected);
        }
    }

    #[test]
    fn an_insert_that_panics_changes_nothing() {
        for (len, zero) in (2..9).flat_map(|len| (1..len).map(move |zero| (len, zero))) {
            let mut keys = Vec::from_iter((1..=len).rev());
            (keys[0], keys[usize::from(zero)]) = (30, 0);
            let (mut sorted, mut entry) = (entries(&keys), Incoming(entries(&[20]).pop()));
            assert!(catch_unwind(AssertUnwindSafe(|| insert(&mut sorted, &mut entry))).is_err());
            assert_eq!((sorted, entry.0), (entries(&keys), entries(&[20]).pop()));
        }
    }

    #[test]
    fn a_scatter_needs_a_permutation() {
        let (mut all, mut out) = (entries(&[1, 2, 3]), Vec::new());
        for bad in [
            &[0, 0, 2][..],
            &[0, 1, 3],
            &[0, 1, 63],
            &[0, 1],
            &[0, 1, 2, 2],
        ] {
            assert!(!scatter(&mut all, bad, &mut out));
        }
        assert!(scatter(&mut all, &[2, 0, 1], &mut out));
        assert_eq!((all, out), (entries(&[]), entries(&[2, 3, 1])));
    }

    #[test]
    fn an_extraction_that_panics_keeps_every_entry() {
        let (mut all, mut low) = (entries(&[1, 8, 2, 9, 0, 3]), entries(&[4]));
        assert!(
            catch_unwind(AssertUnwindSafe(|| extract(
                &mut all,
                &mut low,
                |entry| entry.0 < Touchy(5)
            )))
            .is_err()
        );
        assert_eq!((all, low), (entries(&[8, 9, 1, 2, 0, 3]), entries(&[4])));
    }
}
