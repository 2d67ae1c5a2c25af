//! A queue of a few items in its caller's frame.

use std::mem::MaybeUninit;

/// It borrows its places, so that its counts can stay in registers. With a vector that holds both, a
/// batch of two or three is a third slower.
pub(super) struct Few<'a, I> {
    /// Those in `start..end` hold items.
    places: &'a mut [MaybeUninit<I>],
    start: usize,
    end: usize,
}

impl<'a, I> Few<'a, I> {
    #[inline]
    pub(super) fn new(places: &'a mut [MaybeUninit<I>]) -> Self {
        let (start, end) = (0, 0);
        Self { places, start, end }
    }

    /// Takes items until it has no place left, and returns whether they ended before that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fill(&mut self, items: &mut impl Iterator<Item = I>) -> bool {
        while let Some(place) = self.places.get_mut(self.end) {
            let Some(item) = items.next() else {
                return true;
            };
            place.write(item);
            self.end += 1;
        }
        false
    }
}

impl<I> Iterator for Few<'_, I> {
    type Item = I;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next(&mut self) -> Option<I> {
        let place = self.places[..self.end].get(self.start)?;
        self.start += 1;
        // SAFETY: it was in `start..end`, and no longer is.
        Some(unsafe { place.assume_init_read() })
    }
}

impl<I> Drop for Few<'_, I> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these hold items, and are not used again.
        unsafe { self.places[self.start..self.end].assume_init_drop() };
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use std::rc::Rc;

    #[test]
    fn items_leave_in_order_and_the_rest_are_dropped() {
        let count = Rc::new(());
        for (len, taken) in (0..6).flat_map(|len| (0..5).map(move |taken| (len, taken))) {
            let mut places = [const { MaybeUninit::uninit() }; 4];
            let mut few = Few::new(&mut places);
            assert_eq!(few.fill(&mut (0..len).map(|n| (n, count.clone()))), len < 4);
            assert!(few.take(taken).map(|it| it.0).eq(0..len.min(taken)));
            assert_eq!(Rc::strong_count(&count), 1);
        }
    }
}
