//! Batches of pushes, from every kind of iterator.

use crate::support::in_every_mode;
use numaserve::{AdaptivePq, NumaStack, TryPushError, WorkQueue};
use std::iter;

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
        for (len, hint) in [
            (5, 0),
            (5, 1),
            (1, 1),
            (0, 1),
            (1, 500),
            (5, 3),
            (0, 2),
            (99, 1),
        ] {
            queue.push_batch(Hinted((0..len).map(|n| (0, n)), hint));
            stack.push_batch(Hinted(0..len, hint));
            assert!(queue.drain().iter().map(|it| it.1).eq(0..len));
            assert!(stack.drain().into_iter().eq((0..len).rev()));
        }
    });
}

#[test]
fn an_iterator_that_pops_does_not_see_its_own_run() {
    in_every_mode(|case| {
        for len in [1, 3, 47, 48, 49, 255] {
            let queue = AdaptivePq::with_config(case.config());
            let stack = NumaStack::with_config(case.config());
            let work = WorkQueue::with_config(case.config());
            let entries = |first| Vec::from_iter((0..len).map(|n| (first + n, n)));
            queue.push_batch(entries(1));
            stack.push_batch(0..len);
            work.push_batch(entries(1)).unwrap();
            let sooner = |(priority, item)| (priority - 1, item);
            queue.push_batch((0..len).map(|_| sooner(queue.pop().unwrap())));
            stack.push_batch(iter::from_fn(|| stack.pop()));
            work.push_batch(iter::from_fn(|| work.try_pop().ok().map(sooner)))
                .unwrap();
            assert_eq!([queue.drain(), work.drain()], [entries(0), entries(0)]);
            assert!(stack.drain().into_iter().eq(0..len));
        }
    });
}

#[test]
fn a_batch_counts_once_for_each_run_wherever_its_items_come_from() {
    in_every_mode(|case| {
        for (len, runs) in [
            (0, 0),
            (1, 1),
            (3, 1),
            (48, 1),
            (256, 1),
            (257, 2),
            (600, 3),
        ] {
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
