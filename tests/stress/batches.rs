//! A batch of pushes goes in parts while the structure is free, and in runs once it is not.

use crate::support::{in_every_mode, wait_until};
use numaserve::{AdaptivePq, NumaStack, TryPushError, WorkQueue};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

#[test]
fn a_batch_with_a_wrong_size_hint_is_pushed_whole() {
    struct Hinted<I>(I, usize);
    impl<I: Iterator> Iterator for Hinted<I> {
        type Item = I::Item;
        fn next(&mut self) -> Option<I::Item> {
            self.0.next()
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.1, Some(self.1))
        }
    }
    in_every_mode(|case| {
        let queue = AdaptivePq::with_config(case.config());
        let stack = NumaStack::with_config(case.config());
        for (len, hint) in [(5, 0), (5, 1), (1, 1), (0, 1), (1, 500), (5, 3), (0, 2)] {
            queue.push_batch(Hinted((0..len).map(|n| (0, n)), hint));
            stack.push_batch(Hinted(0..len, hint));
            assert!(queue.pop_batch(9).iter().map(|it| it.1).eq(0..len));
            assert!(stack.pop_batch(9).into_iter().eq((0..len).rev()));
        }
    });
}

#[test]
fn a_batchs_iterator_may_call_the_structure() {
    in_every_mode(|case| {
        let queue = AdaptivePq::with_config(case.config());
        let stack = NumaStack::with_config(case.config());
        let work = WorkQueue::with_config(case.config());
        queue.push_batch(
            [1, 2, 3]
                .into_iter()
                .map(|n| (n, queue.peek_priority().is_some())),
        );
        stack.push_batch(vec![1, 2, 3].into_iter().filter(|_| stack.len() < 9));
        work.push_batch((1..4).filter(|_| work.len() < 9).map(|n| (n, ())))
            .unwrap();
        assert!(queue.drain().iter().map(|it| it.0).eq(1..4));
        assert_eq!((stack.pop_batch(9), work.len()), (vec![3, 2, 1], 3));
    });
}

#[test]
fn a_batch_counts_once_for_each_run_wherever_its_items_come_from() {
    in_every_mode(|case| {
        for (len, runs) in [(0, 0), (1, 1), (3, 1), (256, 1), (257, 2), (600, 3)] {
            let queue = AdaptivePq::with_config(case.config());
            let stack = NumaStack::with_config(case.config());
            let work = WorkQueue::with_config(case.config());
            let entries = Vec::from_iter((0..len).map(|n| (0, n)));
            macro_rules! push {
                ($($entries:expr),*) => {$(
                    queue.push_batch($entries);
                    stack.push_batch($entries);
                    work.push_batch($entries).unwrap();
                )*};
            }
            push!(
                entries.clone(),
                entries.clone().drain(..),
                entries.iter().copied()
            );
            push!(
                (0..len).map(|n| (0, n)),
                (0..=len).filter(|&n| n < len).map(|n| (0, n))
            );
            push!([(0, 0), (0, 1)]);
            let counts = [queue.stats(), stack.stats(), work.stats()].map(|it| it.operations());
            assert_eq!(counts, [5 * runs + 1; 3], "{len} items");
            let mut expected = [entries.repeat(5), vec![(0, 0), (0, 1)]].concat();
            assert_eq!((&queue.drain(), &work.drain()), (&expected, &expected));
            expected.reverse();
            assert_eq!(stack.drain(), expected);
        }
    });
}

#[test]
fn a_run_that_meets_contention_halfway_counts_once() {
    in_every_mode(|case| {
        for (len, runs) in [(2, 1), (256, 1), (257, 2)] {
            let queue = AdaptivePq::with_config(case.config());
            queue.push(0, 0);
            let (is_held, is_yielded) = (AtomicBool::new(false), AtomicBool::new(false));
            let hold = |_: &_, _: &_| {
                is_held.store(true, SeqCst);
                wait_until(|| is_yielded.load(SeqCst));
            };
            thread::scope(|scope| {
                // The second entry finds the queue held, and so the rest of its run is collected.
                let entries = (1..=len).inspect(|&n| {
                    if n == 2 {
                        scope.spawn(|| queue.peek_with(hold));
                        wait_until(|| is_held.load(SeqCst));
                    }
                    is_yielded.fetch_or(n == 256, SeqCst);
                });
                let end = std::iter::from_fn(|| {
                    is_yielded.store(true, SeqCst);
                    None
                });
                queue.push_batch(entries.chain(end).map(|n| (0, n)));
            });
            assert_eq!(queue.stats().operations(), 2 + runs, "{len} entries");
            assert!(queue.drain().iter().map(|it| it.1).eq(0..=len));
        }
    });
}

#[test]
fn a_batch_that_fills_a_work_queue_hands_back_the_rest_in_order() {
    for room in 1..5 {
        let entries = Vec::from_iter((0..5).map(|n| (0, n)));
        let [stored, computed] = [(); 2].map(|()| WorkQueue::bounded(room));
        let refused = Err(TryPushError::Full(entries[room..].to_vec()));
        assert_eq!(stored.try_push_batch(entries.clone()), refused);
        assert_eq!(computed.try_push_batch((0..5).map(|n| (0, n))), refused);
        assert_eq!([stored.drain(), computed.drain()], [&entries[..room]; 2]);
    }
}
