//! The entries of one bucket.

use super::moves;
use std::mem;

/// An unsorted run in arrival order, in blocks. It grows without copying, and wastes at most a block.
#[repr(C)]
pub(super) struct Pile<E> {
    /// How many more entries `open` takes without allocating.
    room: usize,
    /// The newest block.
    open: Vec<E>,
    /// The older blocks, oldest first, and the number of entries in them.
    closed: Vec<Vec<E>>,
    closed_len: usize,
}

impl<E> Pile<E> {
    pub(super) fn new() -> Self {
        Self {
            room: 0,
            open: Vec::new(),
            closed: Vec::new(),
            closed_len: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.closed_len + self.open.len()
    }

    /// The entry that was pushed last, unless `make_room` has been called since.
    pub(super) fn newest(&self) -> Option<&E> {
        self.open.last()
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.room > 0
    }

    /// Makes sure that the next `push` will not allocate.
    #[inline(never)]
    pub(super) fn make_room(&mut self, block: usize) {
        if self.room == 0 {
            let full = mem::replace(&mut self.open, Vec::with_capacity(block));
            self.closed_len += full.len();
            self.closed
                .extend(Some(full).filter(|full| !full.is_empty()));
            self.room = block;
        }
    }

    /// Like `make_room`, unless the pile has reached `full`. Returns whether there is room.
    #[inline]
    pub(super) fn make_room_below(&mut self, full: usize, block: usize) -> bool {
        if !self.has_room() && self.len() < full {
            self.make_room(block);
        }
        self.has_room()
    }

    /// Appends with plain stores. There must be room.
    #[inline]
    pub(super) fn push(&mut self, entry: E) {
        self.room -= 1;
        moves::push_and_prefetch(&mut self.open, entry);
    }

    /// Appends the first `most` of `entries`, or as many as there is room for, and returns how many.
    pub(super) fn fill(&mut self, entries: &mut Vec<E>, most: usize) -> usize {
        let count = self.room.min(most);
        self.open.extend(entries.drain(..count));
        self.room -= count;
        count
    }

    /// A pile of all of `entries`.
    pub(super) fn of(entries: &mut Vec<E>, block: usize) -> Self {
        let (mut pile, closed_len) = (Self::new(), entries.len() / block * block);
        if closed_len < entries.len() {
            pile.make_room(block);
            pile.open.extend(entries.drain(closed_len..));
            pile.room -= pile.open.len();
        }
        let starts = (0..closed_len).step_by(block).rev();
        pile.closed = starts.map(|start| entries.split_off(start)).collect();
        pile.closed.reverse();
        Self { closed_len, ..pile }
    }

    /// Puts all of `entries` before those that are here.
    pub(super) fn prepend(&mut self, entries: &mut Vec<E>, block: usize) {
        self.closed_len += entries.len();
        let small = self.closed.first().is_some_and(|first| first.len() < block);
        let mut next = if small {
            self.closed.remove(0)
        } else {
            Vec::new()
        };
        let mut first = Vec::with_capacity(entries.len() + next.len());
        first.append(entries);
        first.append(&mut next);
        self.closed.insert(0, first);
    }

    /// Moves every entry to the end of `out`, and frees the blocks.
    pub(super) fn drain_into(&mut self, out: &mut Vec<E>) {
        out.reserve(self.len());
        let Self { open, closed, .. } = mem::replace(self, Self::new());
        closed
            .into_iter()
            .chain([open])
            .for_each(|mut block| out.append(&mut block));
    }
}
