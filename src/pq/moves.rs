//! The inner loops of the queue, and its only code that moves entries through raw pointers.
//!
//! They call the user's `Ord`. Whatever it answers, they stay in bounds. If it panics, a guard puts
//! the vector back in one piece. An entry is compared before it is copied, never after, so a key that
//! changes itself through `&self` is not duplicated.

use super::incoming::Incoming;
use std::hint::select_unpredictable;
use std::mem;
use std::ptr;

/// Adds `entry` to `sorted`, whose keys descend, in front of all that are not greater. So it leaves
/// from the end after every equal key. If `Ord` panics, both are as they were.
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
    // SAFETY: there is room for `len + 1`. The hole starts at `len` and stops at the start, and it
    // is the one place up to `len` that holds no entry.
    unsafe {
        let mut undo = Undo {
            hole: start.add(len),
            end: start.add(len),
        };
        while undo.hole != start && (*undo.hole.sub(1)).0 <= *key {
            ptr::copy_nonoverlapping(undo.hole.sub(1), undo.hole, 1);
            undo.hole = undo.hole.sub(1);
        }
        undo.hole.write(entry.take());
        mem::forget(undo);
        sorted.set_len(len + 1);
    }
}

/// Moves each of `entries` to its place in the empty `out`. Returns `false`, and moves nothing, unless
/// there is one place for each and none is used twice. Places count modulo 64.
#[inline]
pub(super) fn scatter<E>(entries: &mut Vec<E>, places: &[u8], out: &mut Vec<E>) -> bool {
    let len = entries.len();
    let used = places
        .iter()
        .fold(0u64, |used, &place| used | 1 << (place % 64));
    if len > 63 || places.len() != len || used != (1 << len) - 1 || !out.is_empty() {
        return false;
    }
    out.reserve(len);
    // SAFETY: `len` places cover `0..len`, so each entry moves once and each place is filled once.
    unsafe {
        for (from, &to) in places.iter().enumerate() {
            ptr::copy_nonoverlapping(
                entries.as_ptr().add(from),
                out.as_mut_ptr().add(usize::from(to % 64)),
                1,
            );
        }
        entries.set_len(0);
        out.set_len(len);
    }
    true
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

    fn entries(keys: &[u8]) -> Vec<(Touchy, String)> {
        keys.iter()
            .map(|&key| (Touchy(key), key.to_string()))
            .collect()
    }

    #[test]
    fn an_insert_that_panics_changes_nothing() {
        let mut sorted = entries(&[9, 0, 3, 2]);
        assert!(
            catch_unwind(AssertUnwindSafe(|| insert(
                &mut sorted,
                &mut Incoming(Some((Touchy(5), String::new())))
            )))
            .is_err()
        );
        assert_eq!(sorted, entries(&[9, 0, 3, 2]));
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
