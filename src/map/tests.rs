//! The map with tiny nodes, so that every kind of rebuild happens all the time. Miri runs these too.

use super::OrderedMap;
use super::limits::{MAX_CHILDREN, MIN_CHILDREN};
use super::order::Order;
use super::raw::{Node, bytes_of, head, is_whole_key};
use super::rebuild::is_sparse;
use fastrand::Rng;
use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::Arc;
use std::{cell::Cell, cmp::Ordering, thread};

const STEPS: usize = if cfg!(miri) { 100 } else { 4_000 };
const KEYS: usize = if cfg!(miri) { 40 } else { 300 };

/// Checks everything at or below `node` in a map at rest, and returns its height.
fn check<K: Ord, V>(node: Node<'_, K, V>, lower: Option<&K>, upper: Option<&K>) -> usize {
    let is_root = lower.is_none() && upper.is_none();
    let check_keys = |keys: Vec<&K>| {
        assert!(keys.is_sorted_by(|a, b| a < b));
        assert!(keys.iter().all(|&it| lower <= Some(it)));
        assert!(keys.iter().all(|&it| upper.is_none_or(|upper| it < upper)));
    };
    check_keys(node.keys().iter().collect());
    assert!(node.heads().is_none_or(|(heads, _)| heads.is_sorted()));
    if node.is_leaf() {
        let (leaf, mut order) = (node.leaf(), Order::EMPTY);
        let slots = Vec::from_iter(order.read(leaf).map(|place| order.slot(place)));
        check_keys(slots.iter().map(|&slot| &leaf.keys()[slot]).collect());
        assert!(slots.iter().all(|&slot| leaf.state().is_live(slot)));
        let mut sorted = Order::EMPTY;
        sorted.sort(leaf);
        assert!(
            (0..)
                .zip(slots)
                .all(|(place, slot)| sorted.slot(place) == slot)
        );
        assert!(!leaf.state().is_frozen());
        assert!(is_root || leaf.state().live() != 0 || !is_sparse(leaf, || true));
        return 1;
    }
    assert!((MIN_CHILDREN..=MAX_CHILDREN).contains(&(node.sorted() + 1)));
    let height = |index| {
        let lower = node.keys()[..index].last().or(lower);
        check(node.peek(index), lower, node.keys().get(index).or(upper))
    };
    let first = height(0);
    assert!((1..=node.sorted()).all(|index| height(index) == first));
    first + 1
}

fn height<K: Ord, V>(map: &OrderedMap<K, V>) -> usize {
    check(map.tree.pin().anchor().peek(0), None, None)
}

/// Grows and empties a map twice, beside a `BTreeMap`. Look-ups go by `Q`.
fn agrees_with_a_btree_map<K, Q>(key: impl Fn(usize) -> K)
where
    K: Borrow<Q> + Ord + Clone + Debug + Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    let (map, mut model) = (OrderedMap::new(), BTreeMap::new());
    let (mut rng, mut tallest) = (Rng::with_seed(1), 0);
    for step in 0..STEPS {
        let (key, other) = (key(rng.usize(..KEYS)), key(rng.usize(..KEYS)));
        let keeps = rng.u8(..10) < [9, 1][step * 4 / STEPS % 2];
        let value = keeps.then(|| Box::new(step));
        let before = match (rng.bool(), value.clone()) {
            (true, Some(value)) => map.insert(key.clone(), value),
            (true, None) => map.remove::<Q>(key.borrow()),
            (false, _) => map.update(key.clone(), |seen| {
                assert_eq!(seen, model.get::<K>(&key));
                value.clone()
            }),
        };
        let expected = match value {
            Some(value) => model.insert(key.clone(), value),
            None => model.remove::<K>(&key),
        };
        assert_eq!(before, expected);
        assert_eq!(
            map.get::<Q>(other.borrow()).as_ref(),
            model.get::<K>(&other)
        );
        assert_eq!((map.len(), map.is_empty()), (model.len(), model.is_empty()));
        if step % 8 == 0 {
            tallest = tallest.max(height(&map));
            let mut bound = |key| [Included(key), Excluded(key), Unbounded][rng.usize(..3)];
            let bounds = (bound(&key), bound(&other));
            let mut expected = model
                .iter()
                .filter(|it| RangeBounds::<K>::contains(&bounds, it.0));
            let (mut scan, backwards) = (map.range(bounds), rng.u8(..=2));
            loop {
                let (found, expected) = match rng.u8(..2) < backwards {
                    true => (scan.next_back(), expected.next_back()),
                    false => (scan.next(), expected.next()),
                };
                assert_eq!(found.as_ref().map(|it| (&it.0, &it.1)), expected);
                if found.is_none() {
                    break;
                }
            }
        }
    }
    for (key, value) in model {
        assert_eq!(map.remove::<K>(&key), Some(value));
    }
    assert!(tallest >= 3 && height(&map) == 1 && map.is_empty());
}

/// With long shared prefixes, zero bytes, keys that are prefixes of others, and equal heads.
fn awkward_string(number: usize) -> String {
    let parts = ["", "\0", "a", "a-long-shared-part/", "é", "zzzzzzzz"];
    [1, 6, 36, 216].map(|it| parts[number / it % 6]).concat()
}

#[test]
fn integers_agree_with_a_btree_map() {
    agrees_with_a_btree_map::<u16, u16>(|it| it as u16);
}

#[test]
fn strings_agree_with_a_btree_map() {
    agrees_with_a_btree_map::<String, str>(awkward_string);
}

#[test]
fn byte_strings_agree_with_a_btree_map() {
    agrees_with_a_btree_map::<Arc<[u8]>, [u8]>(|it| awkward_string(it).as_bytes().into());
}

#[test]
fn heads_keep_the_order_and_tell_short_keys_apart() {
    let mut keys = Vec::new();
    for len in 0..=9 {
        let key = |bits: u32| Vec::from_iter((0..len).map(|at| [0, 0xff][bits as usize >> at & 1]));
        keys.extend((0..1 << len).map(key));
    }
    keys.sort();
    for [before, after] in keys.array_windows::<2>() {
        let (low, high) = (head(before, 0), head(after, 0));
        assert_eq!(is_whole_key(low), before.len() < 8);
        assert!(low < high || low == high && !is_whole_key(low));
    }
}

#[test]
fn a_head_is_the_next_seven_bytes_and_a_length() {
    let bytes: Vec<u8> = (1..=20).collect();
    for (len, skip) in (0..=20).flat_map(|len| [0, 1, 7, 12, 21].map(|skip| (len, skip))) {
        let mut padded = std::array::from_fn(|it| *bytes[..len].get(skip + it).unwrap_or(&0));
        padded[7] = len.saturating_sub(skip).min(8) as u8;
        assert_eq!(head(&bytes[..len], skip), u64::from_be_bytes(padded));
    }
    assert_eq!(bytes_of(&"ab"), Some(&b"ab"[..]));
    assert_eq!(bytes_of(&vec![1i8]), None);
}

#[test]
fn empty_and_overaligned_types_have_a_layout() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    #[repr(align(256))]
    struct Aligned(u8);
    let keys = OrderedMap::from_iter((0..20).map(|it| (Aligned(it), ())));
    assert!(keys.range(..).map(|it| it.0.0).eq(0..20));
    let values = OrderedMap::from_iter((0..20).map(|it| ((), Aligned(it))));
    assert!(values.range(..).eq([((), Aligned(19))]));
}

#[test]
fn threads_that_share_leaves_keep_their_own_keys() {
    const THREADS: usize = 3;
    let map = OrderedMap::new();
    let work = |thread: usize| {
        let (mut rng, mut own) = (Rng::with_seed(thread as u64), BTreeMap::new());
        for step in 0..STEPS / 2 {
            let key = rng.usize(..KEYS / 8) * THREADS + thread;
            match rng.u8(..10) < [9, 1][step * 8 / STEPS % 2] {
                true => assert_eq!(
                    map.insert(key, Box::new(step)),
                    own.insert(key, step.into())
                ),
                false => assert_eq!(map.remove(&key), own.remove(&key)),
            }
            if step % 16 == 0 {
                let seen = map.range(..).filter(|it| it.0 % THREADS == thread);
                assert!(seen.eq(own.clone()));
            }
        }
        own.into_keys()
            .for_each(|key| _ = map.remove(&key).unwrap());
    };
    thread::scope(|scope| (0..THREADS).for_each(|it| _ = scope.spawn(move || work(it))));
    assert_eq!((map.len(), height(&map)), (0, 1));
}

#[test]
fn open_scans_keep_their_leaves_until_they_are_dropped() {
    let count = Arc::new(());
    let map = OrderedMap::from_iter((0..KEYS).map(|key| (key, count.clone())));
    let mut scans: Vec<_> = (0..KEYS).map(|key| map.range(key..)).collect();
    let firsts = scans.iter_mut().map(|scan| scan.next().unwrap().0);
    assert!(firsts.eq(0..KEYS));
    (0..KEYS).for_each(|key| _ = map.remove(&key).unwrap());
    assert!(Arc::strong_count(&count) > KEYS);
    for (first, scan) in scans.into_iter().enumerate() {
        let rest: Vec<_> = scan.map(|it| it.0).collect();
        assert!(rest.iter().copied().eq(first + 1..=first + rest.len()));
    }
    // Later writes drop what the scans have let go of.
    (0..4 * KEYS).for_each(|key| _ = map.insert(key, Arc::new(())));
    assert!(Arc::strong_count(&count) < KEYS / 4);
}

#[test]
fn a_scan_ends_at_the_last_leaf_though_the_order_goes_round() {
    #[derive(Clone, PartialEq, Eq)]
    struct Serial(u8);
    impl Ord for Serial {
        fn cmp(&self, other: &Self) -> Ordering {
            self.0.wrapping_sub(other.0).cast_signed().cmp(&0)
        }
    }
    impl PartialOrd for Serial {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }
    for step in 1..30 {
        let map = OrderedMap::from_iter((0..8).rev().map(|it| (Serial(it * step), ())));
        assert!(map.range(..).nth(8).is_none() && map.range(..).nth_back(8).is_none());
    }
}

thread_local!(static ORDER: Cell<fn(u8, u8) -> Ordering> = const { Cell::new(|a, b| a.cmp(&b)) });

/// Its `Ord` is the thread's `ORDER`, which its `PartialOrd` ignores.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd)]
struct Fickle(u8);

#[expect(clippy::derive_ord_xor_partial_ord, reason = "that is its fault")]
impl Ord for Fickle {
    fn cmp(&self, other: &Self) -> Ordering {
        ORDER.get()(self.0, other.0)
    }
}

#[test]
fn a_scan_ends_though_the_order_has_changed() {
    let map = OrderedMap::from_iter((1..40).map(|it| (Fickle(it), ())));
    let orders: [fn(u8, u8) -> Ordering; 5] = [
        |a, b| b.cmp(&a),
        |a, b| (a % 4, a).cmp(&(b % 4, b)),
        |a, b| (a % 12 != 0, a).cmp(&(b % 12 != 0, b)),
        |_, _| Ordering::Less,
        |_, _| Ordering::Greater,
    ];
    for order in orders {
        ORDER.set(order);
        assert!(map.range(..).nth(1_000).is_none() && map.range(..).nth_back(1_000).is_none());
    }
}

#[test]
fn a_scan_that_sorts_a_leaf_goes_by_ord() {
    ORDER.set(|a, b| b.cmp(&a));
    let map = OrderedMap::from_iter([1, 2].map(|it| (Fickle(it), ())));
    let (pinned, mut order) = (map.tree.pin(), Order::EMPTY);
    order.sort(pinned.anchor().peek(0).leaf());
    assert_eq!([order.slot(0), order.slot(1)], [1, 0]);
}

#[test]
fn a_key_that_equals_itself_only_once_is_still_replaced() {
    let map = OrderedMap::from_iter([(Fickle(5), 'a')]);
    ORDER.set(|a, b| {
        ORDER.set(|_, _| Ordering::Less);
        a.cmp(&b)
    });
    assert_eq!(map.insert(Fickle(5), 'b'), Some('a'));
    assert!(map.range(..).eq([(Fickle(5), 'b')]));
}

thread_local!(static CHANCE: Cell<u64> = const { Cell::new(1) });

fn one_in(count: u8) -> bool {
    let mut rng = Rng::with_seed(CHANCE.get());
    let strikes = rng.u8(..count) == 0;
    CHANCE.set(rng.get_seed());
    strikes && !thread::panicking()
}

fn panic_one_in(count: u8) {
    if one_in(count) {
        resume_unwind(Box::new(()));
    }
}

/// Has every fault at once. The `Arc` counts how many exist.
#[derive(PartialEq, Eq)]
struct Hostile(usize, Arc<()>);

impl Ord for Hostile {
    fn cmp(&self, other: &Self) -> Ordering {
        panic_one_in(200);
        self.0.cmp(&if one_in(8) { other.0 ^ 16 } else { other.0 })
    }
}

impl PartialOrd for Hostile {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Clone for Hostile {
    fn clone(&self) -> Self {
        panic_one_in(40);
        Self(self.0 ^ usize::from(one_in(8)), self.1.clone())
    }
}

#[test]
fn keys_that_lie_and_panic_are_each_dropped_once() {
    let (map, count, mut rng) = (OrderedMap::new(), Arc::new(()), Rng::with_seed(2));
    let mut panics = 0;
    for step in 0..STEPS * 2 {
        let key = || Hostile(step * 7 % KEYS, count.clone());
        let choice = rng.u8(..8);
        let call = || match choice {
            0..4 => drop(map.insert(key(), key())),
            4..7 => drop(map.remove(&key())),
            _ => map.range(key()..).rev().for_each(drop),
        };
        panics += usize::from(catch_unwind(call).is_err());
    }
    drop(map);
    assert!(panics > 0 && Arc::strong_count(&count) == 1);
}
