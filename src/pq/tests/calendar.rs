//! Queues with integer keys, which get a calendar.

use super::{Owner, STEPS, below};
use crate::integer::{ordinal, with_ordinal};
use crate::pq::Heap;
use crate::pq::calendar::Calendar;
use crate::pq::limits::Limits;
use numaserve_servers::{Config, inspect};
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// Runs a queue of about `size` entries beside a model, with each key a `delay` after the last that
/// left. Returns the share of the steps in the third quarter after which it had a calendar.
fn share_with_a_calendar<P>(config: &Config, size: usize, clients: bool, delay: fn() -> u64) -> f64
where
    P: Ord + Clone + std::fmt::Debug,
{
    let (mut owner, mut expected) = (Owner::<P, u32>::with_config(config), BTreeSet::new());
    let (mut last, mut with_calendar, steps) = (0u64, 0, STEPS + 24 * size as u32);
    for step in 0..steps {
        if step == steps / 4 * 3 {
            let keep = |_: &mut P, item: &mut u32| !item.is_multiple_of(13);
            owner.heap.retain_mut(keep, &mut Vec::new());
            expected.retain(|(_, item): &(P, u32)| !item.is_multiple_of(13));
        } else if expected.len() < size + below(8) as usize {
            // It wraps round, so the least and the greatest keys come too.
            let key: P = with_ordinal(last.wrapping_add(delay()));
            expected.insert((key.clone(), step));
            owner.push(if clients { step } else { 0 }, key, step);
        } else {
            let popped = owner.heap.pop();
            assert_eq!(popped, expected.pop_first());
            last = popped.map_or(0, |(key, _)| ordinal(&key));
        }
        assert_eq!(owner.heap.len(), expected.len());
        let head = &owner.heap.head;
        with_calendar += u32::from(step * 4 / steps == 2 && head.uneven_rungs() < head.rungs());
    }
    assert!(
        owner
            .heap
            .take_all()
            .into_sorted_vec()
            .into_iter()
            .eq(expected)
    );
    f64::from(4 * with_calendar) / f64::from(steps)
}

#[test]
fn calendars_keep_the_order_whatever_the_integers() {
    let delays: [fn() -> u64; 6] = [
        || below(3).into(),
        || below(1_000).into(),
        || u64::from(below(1 << 30)) << 34,
        || 1 << below(64),
        || u64::MAX - (1 << below(64)),
        || [0, u64::MAX, below(100).into(), below(100).into()][below(4) as usize],
    ];
    let tiny = inspect::shrink(Config::new());
    for (config, size) in [(&tiny, 2), (&tiny, 40), (&Config::new(), 300)] {
        let mut shares = 0.0;
        for (delay, clients) in delays.iter().flat_map(|&it| [(it, false), (it, true)]) {
            shares += share_with_a_calendar::<u64>(config, size, clients, delay);
            shares += share_with_a_calendar::<Reverse<i16>>(config, size, clients, delay);
        }
        assert!(shares > 0.1, "{size}: {shares}");
    }
}

#[test]
fn a_queue_of_events_settles_into_calendars() {
    for size in [200, 3_000] {
        let share =
            share_with_a_calendar::<u64>(&Config::new(), size, false, || below(1 << 30).into());
        assert!(share > 0.9, "{size}: {share}");
    }
}

/// Pops, and pushes a key up to `spread` later, `steps` times beside a model. Shows `each` the heap.
fn hold(
    heap: &mut Heap<u64, u32>,
    (size, spread, steps): (u32, u32, u32),
    mut each: impl FnMut(&Heap<u64, u32>),
) {
    let (mut expected, mut last) = (BTreeSet::new(), 0);
    for step in 0..size + steps {
        if step >= size {
            let popped = heap.pop();
            assert_eq!(popped, expected.pop_first());
            last = popped.unwrap().0;
        }
        let key = last + u64::from(below(spread));
        heap.push(key, step);
        expected.insert((key, step));
        each(heap);
    }
}

#[test]
fn one_calendar_lasts_while_keys_move_on_steadily() {
    for size in [128, 1_000] {
        let (mut heap, mut endings, mut had_days) = (Heap::<u64, _>::new(&Config::new()), 0, false);
        hold(&mut heap, (size, 1 << 30, 40 * size), |heap| {
            let has_days = heap.head.rungs() - heap.head.uneven_rungs() > 2;
            endings += u32::from(std::mem::replace(&mut had_days, has_days) && !has_days);
        });
        // The keys pass through twenty times their spread.
        assert!(had_days && endings < 5, "{size}: {endings}");
    }
}

#[test]
fn a_calendar_stops_at_the_greatest_key_of_its_type() {
    fn is_prolonged<P>(least: u64) -> bool {
        let entries = Vec::from_iter((0..200).map(|it| (with_ordinal::<P>(least + it), ())));
        let limits = Limits::of::<(P, ())>(false);
        let calendar = Calendar::plan(&entries, &entries[100].0, limits).unwrap();
        calendar.prolonged::<P>(entries.len(), limits).is_some()
    }
    assert!(is_prolonged::<u16>(60_000) && !is_prolonged::<u16>(65_300));
    assert!(is_prolonged::<Reverse<i16>>(0) && !is_prolonged::<Reverse<i16>>(65_300));
    assert!(is_prolonged::<u64>(65_300) && !is_prolonged::<u64>(u64::MAX - 200));
}

#[test]
fn a_calendar_does_not_grow_into_the_buckets() {
    const BOUNDARY: u64 = 1 << 20;
    let mut heap = Heap::new(&Config::new());
    heap.buckets.prepend(BOUNDARY, &mut Vec::new());
    hold(&mut heap, (200, 1 << 17, 4_000), |heap| {
        assert!(
            heap.head.upper_bound() <= heap.buckets.boundary() || heap.buckets.boundary().is_none()
        );
    });
    assert!(heap.head_moves().0 > 0);
}

#[test]
fn adds_to_a_calendar_do_not_outgrow_the_sequential_part() {
    let mut heap = Heap::<u64, _>::new(&Config::new());
    hold(&mut heap, (2_000, 1 << 30, 20_000), |_| ());
    assert!(heap.head.uneven_rungs() < heap.head.rungs() / 2);
    let soon = heap.peek().unwrap().0 + (1 << 28);
    let most = heap.limits.head() + 4 * heap.limits.rung_stage;
    for step in 0..2 * most as u32 {
        heap.push(soon + u64::from(below(1 << 29)), step);
        assert!(heap.head.len() <= most);
    }
    assert!(
        heap.take_all()
            .into_sorted_vec()
            .is_sorted_by_key(|it| it.0)
    );
}
