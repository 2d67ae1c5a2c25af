//! The iterator over a range of keys. It clones entries straight from the leaves of a [`Cursor`].

use super::cursor::Cursor;
use super::order::{Places, nearest};
use super::raw::{Bookmarks, Tree};
use std::iter::FusedIterator;
use std::ops::Bound;

pub(super) struct Range<'t, K, V> {
    /// The places that are left in the leaf of the front, and in that of the back.
    left: [Places; 2],
    marks: Bookmarks<'t, K, V, Cursor<K>>,
}

impl<'t, K: Ord + Clone, V: Clone> Range<'t, K, V> {
    #[inline]
    pub(super) fn new(tree: &'t Tree<K, V>, lower: Bound<K>, upper: Bound<K>) -> Self {
        Self {
            left: [0..0, 0..0],
            marks: Bookmarks::new(tree, || Cursor::new(lower, upper)),
        }
    }

    #[inline]
    fn take<const BACKWARDS: bool>(&mut self) -> Option<(K, V)> {
        let (near, far) = (usize::from(BACKWARDS), usize::from(!BACKWARDS));
        if self.left[near].start == self.left[near].end {
            self.left[near] = self.marks.update(near, Cursor::advance::<BACKWARDS, V>);
            if self.left[near].start == self.left[near].end {
                // The ends have met, so all that is left is in the other one's leaf.
                return (!self.left[far].is_empty()).then(|| self.take_from::<BACKWARDS>(far));
            }
        }
        Some(self.take_from::<BACKWARDS>(near))
    }

    /// Takes an entry from the leaf of `end`, which has one left.
    #[inline]
    fn take_from<const BACKWARDS: bool>(&mut self, end: usize) -> (K, V) {
        let places = &mut self.left[end];
        let slot = self.marks.state().slot(end, nearest::<BACKWARDS>(places));
        let (key, value) = self.marks.entry(end, slot);
        // The entry counts as taken only once it has been cloned, so a panic loses nothing.
        let entry = (key.clone(), value.clone());
        match BACKWARDS {
            true => places.end -= 1,
            false => places.start += 1,
        }
        entry
    }
}

impl<K: Ord + Clone, V: Clone> Iterator for Range<'_, K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.take::<false>()
    }
}

impl<K: Ord + Clone, V: Clone> DoubleEndedIterator for Range<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<(K, V)> {
        self.take::<true>()
    }
}

impl<K: Ord + Clone, V: Clone> FusedIterator for Range<'_, K, V> {}
