//! The stack of chapter 3 of Calciu, *Concurrent Algorithms for Emerging Hardware Platforms*: a
//! rendezvous among neighbouring CPUs, in front of a served sequential stack.

mod contended;
#[cfg(all(test, loom))]
mod models;
mod segments;

use crate::batch;
use crate::deferred::Deferred;
use contended::Shared;
use numaserve_servers::{Config, Stats};
use segments::Segments;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A last-in, first-out stack for many threads.
///
/// It is linearizable, and each item is returned or dropped exactly once. Under contention, pushes
/// and pops that meet on a node cancel there, and the rest go to whichever thread owns the stack.
///
/// ```
/// let stack = numaserve::NumaStack::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| stack.push(1));
///     scope.spawn(|| stack.push(2));
/// });
/// assert_eq!(stack.pop().unwrap() + stack.pop().unwrap(), 3);
/// ```
///
/// Items must be `Send`:
///
/// ```compile_fail,E0277
/// numaserve::NumaStack::new().push(std::rc::Rc::new(1));
/// ```
pub struct NumaStack<T> {
    shared: Deferred<Shared<T>>,
}

impl<T> UnwindSafe for NumaStack<T> {}
impl<T> RefUnwindSafe for NumaStack<T> {}

impl<T: Send> NumaStack<T> {
    /// An empty stack with the default settings. It starts no thread.
    ///
    /// ```
    /// static STACK: numaserve::NumaStack<u8> = numaserve::NumaStack::new();
    /// assert!(STACK.is_empty());
    /// ```
    pub const fn new() -> Self {
        let shared = Deferred::new();
        Self { shared }
    }

    /// An empty stack with the given settings.
    ///
    /// ```
    /// use numaserve::{Config, Mode, NumaStack};
    /// let stack: NumaStack<String> = NumaStack::with_config(Config::new().mode(Mode::Delegation));
    /// ```
    pub fn with_config(config: Config) -> Self {
        let shared = Shared::new(&config).into();
        Self { shared }
    }

    /// Puts `item` on top.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::new();
    /// stack.push('a');
    /// assert_eq!(stack.len(), 1);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, item: T) {
        let shared = &*self.shared;
        match shared.items.try_own_anonymously() {
            Some(mut items) => items.push(item),
            None => shared.push_contended(item),
        }
    }

    /// Takes the top item. Returns `None` only if the stack was empty at some instant of the call.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::from_iter([1, 2]);
    /// assert_eq!((stack.pop(), stack.pop(), stack.pop()), (Some(2), Some(1), None));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        let shared = &*self.shared;
        match shared.items.try_own_anonymously() {
            Some(mut items) => items.pop(),
            None => shared.pop_contended(),
        }
    }

    /// Pushes the items in order. Other threads' operations may come in between.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::new();
    /// stack.push_batch([1, 2, 3]);
    /// assert_eq!(stack.pop(), Some(3));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push_batch(&self, items: impl IntoIterator<Item = T>) {
        batch::push_all(&mut items.into_iter(), self);
    }

    /// Pops until it has `max` items or the stack is empty. Other threads' operations may come in
    /// between.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::from_iter([1, 2, 3]);
    /// assert_eq!(stack.pop_batch(2), [3, 2]);
    /// ```
    pub fn pop_batch(&self, max: usize) -> Vec<T> {
        batch::pop_runs(max, |out, count| {
            self.shared
                .items
                .run(|items| out.extend((0..count).map_while(|_| items.pop())))
        })
    }

    /// Calls `look` on the top item, which stays there. `look` may run on another thread.
    ///
    /// # Panics
    /// If `look` panics, or calls this stack.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::from_iter(["bottom", "top"]);
    /// assert_eq!(stack.peek_with(|name| name.len()), Some(3));
    /// ```
    pub fn peek_with<R: Send>(&self, look: impl FnOnce(&T) -> R + Send) -> Option<R> {
        // If the stack is empty, `look` and its captures are dropped out here.
        let mut look = Some(look);
        self.shared.items.run_signed(|items| {
            let top = items.peek()?;
            Some(look.take()?(top))
        })
    }

    /// Removes every item in one step, and then drops them.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::from_iter([1, 2]);
    /// stack.clear();
    /// assert!(stack.is_empty());
    /// ```
    pub fn clear(&self) {
        drop(self.shared.items.run(Segments::take_all));
    }

    /// Removes every item in one step, and returns them in the order of [`pop`](Self::pop).
    ///
    /// ```
    /// assert_eq!(numaserve::NumaStack::from_iter([1, 2, 3]).drain(), [3, 2, 1]);
    /// ```
    pub fn drain(&self) -> Vec<T> {
        self.shared.items.run(Segments::take_all).into_top_first()
    }

    /// Keeps the items that `keep` accepts, in one step. It sees them in the order of
    /// [`pop`](Self::pop), and may change them. Other calls wait meanwhile, and `keep` may run on
    /// another thread.
    ///
    /// # Panics
    /// If `keep` panics, or calls this stack. The items that it has not rejected then stay, in order.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::from_iter(1..=5);
    /// stack.retain_mut(|number| *number % 2 == 1);
    /// assert_eq!(stack.drain(), [5, 3, 1]);
    /// ```
    pub fn retain_mut(&self, mut keep: impl FnMut(&mut T) -> bool + Send) {
        // These are dropped out here, where their destructors may call the stack.
        let mut removed = Vec::new();
        (self.shared.items).run_signed(|items| items.retain_mut(&mut keep, &mut removed));
    }

    /// The number of items. It is exact when no other call is in progress.
    ///
    /// ```
    /// assert_eq!(numaserve::NumaStack::from_iter(0..5).len(), 5);
    /// ```
    pub fn len(&self) -> usize {
        self.shared.items.inspect(|items| items.len())
    }

    /// Whether [`len`](Self::len) is zero.
    ///
    /// ```
    /// assert!(!numaserve::NumaStack::from_iter([()]).is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How operations have been served so far.
    ///
    /// ```
    /// let stack = numaserve::NumaStack::new();
    /// stack.push(1);
    /// assert_eq!(stack.stats().operations(), 1);
    /// ```
    pub fn stats(&self) -> Stats {
        self.shared.items.stats()
    }
}

impl<T: Send> batch::Sink<T> for &NumaStack<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_push(&self, mut item: T, mut more: impl FnMut() -> Option<T>) -> Result<(), T> {
        let Some(mut items) = self.shared.items.try_own_anonymously() else {
            return Err(item);
        };
        loop {
            items.push(item);
            let Some(next) = more() else { return Ok(()) };
            item = next;
        }
    }

    fn push_run(&mut self, run: &mut batch::Run<T>) {
        let mut run = run.drain(..);
        if run.len() <= 1 {
            // A single push may finish on a side path.
            return run.for_each(|item| self.push(item));
        }
        (self.shared.items).run(|items| run.by_ref().for_each(|item| items.push(item)));
    }
}

impl<T: Send> Default for NumaStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send> fmt::Debug for NumaStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NumaStack")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl<T: Send> Extend<T> for NumaStack<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.push_batch(items);
    }
}

impl<T: Send> FromIterator<T> for NumaStack<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let stack = Self::new();
        stack.push_batch(items);
        stack
    }
}

/// The items, in the order of [`pop`](NumaStack::pop).
impl<T: Send> IntoIterator for NumaStack<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.drain().into_iter()
    }
}
