//! The iterator over a range of keys. It clones entries straight from the leaves of a [`Cursor`].

use super::cursor::Cursor;
use super::order::{Places, after_nearest, nearest};
use super::raw::Tree;
use std::iter::FusedIterator;
use std::ops::Bound;

pub(super) struct Range<'t, K, V> {
    /// The places that are left in the leaf of the front, and in that of the back.
    left: [Places; 2],
    /// It is boxed so that the iterator is cheap to move, and no call sees its address. The caller's
    /// loop can then keep `left` in registers.
    cursor: Box<Cursor<'t, K, V>>,
}

impl<'t, K: Ord + Clone, V: Clone> Range<'t, K, V> {
    #[inline]
    pub(super) fn new(tree: &'t Tree<K, V>, lower: Bound<K>, upper: Bound<K>) -> Self {
        Self {
            left: [0; 2],
            cursor: Box::new(Cursor::new(tree, lower, upper)),
        }
    }

    #[inline]
    fn take<const BACKWARDS: bool>(&mut self) -> Option<(K, V)> {
        let (near, far) = (usize::from(BACKWARDS), usize::from(!BACKWARDS));
        if self.left[near] == 0 {
            (self.left[near], self.left[far]) = self.cursor.advance::<BACKWARDS>(self.left[far]);
        }
        let places = Some(self.left[near]).filter(|&places| places != 0)?;
        let (key, value) = self.cursor.entry::<BACKWARDS>(nearest::<BACKWARDS>(places));
        // The entry counts as taken only once it has been cloned, so a panic loses nothing.
        let entry = (key.clone(), value.clone());
        self.left[near] = after_nearest::<BACKWARDS>(places);
        Some(entry)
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
