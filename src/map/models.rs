//! loom models of the map. `scripts/test-loom` runs them.
//!
//! A leaf is built with up to three entries and takes two more, and an inner node has up to three
//! children. Each value has a cell that loom watches, so it reports an entry that is read before it
//! is published, or dropped while it can be read.

use super::OrderedMap;
use numaserve_servers::sync::{Arc, UnsafeCell, explore, thread};

struct Watched(UnsafeCell<u8>);

// SAFETY: only `drop` writes the cell, and loom checks that no read races with that.
#[allow(unsafe_code)]
unsafe impl Sync for Watched {}

#[allow(unsafe_code)]
impl Watched {
    fn new(value: u8) -> Self {
        Self(UnsafeCell::new(value))
    }

    fn get(&self) -> u8 {
        // SAFETY: as above.
        self.0.with(|value| unsafe { *value })
    }
}

impl Clone for Watched {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.with_mut(|_| ());
    }
}

type Map = Arc<OrderedMap<u8, Watched>>;

/// Each key is its own value.
fn map_of(keys: impl IntoIterator<Item = u8>) -> Map {
    Arc::new(keys.into_iter().map(|it| (it, Watched::new(it))).collect())
}

fn add(map: &Map, key: u8) {
    assert!(map.insert(key, Watched::new(key)).is_none());
}

fn take(map: &Map, key: u8) {
    assert_eq!(map.remove(&key).map(|it| it.get()), Some(key));
}

fn values(map: &Map) -> Vec<u8> {
    map.range(..).map(|it| it.1.get()).collect()
}

/// Runs `first` and `second` at once, and returns the values that are left.
fn race(map: Map, first: fn(&Map), second: fn(&Map)) -> Vec<u8> {
    let shared = map.clone();
    let other = thread::spawn(move || second(&shared));
    first(&map);
    other.join().unwrap();
    let left = values(&map);
    assert_eq!(map.len(), left.len());
    left
}

/// One full leaf.
fn about_to_split() -> Map {
    map_of([10, 20, 30, 40])
}

/// The leaves 10, 20 and 30, 40 under a root. Removing 10 merges them.
fn about_to_merge() -> Map {
    let map = map_of([10, 20, 30, 40, 50]);
    take(&map, 50);
    map
}

#[test]
fn a_reader_against_a_split() {
    explore(3, &["a leaf splits", "garbage expires"], || {
        let read = |map: &Map| {
            let added = map.get(&35).map(|it| it.get());
            assert_eq!(map.get(&40).unwrap().get(), 40);
            assert!(added.is_none() || (added == Some(35) && map.contains_key(&35)));
        };
        let left = race(about_to_split(), |map| add(map, 35), read);
        assert_eq!(left, [10, 20, 30, 35, 40]);
    });
}

#[test]
fn two_writers_split_one_leaf() {
    explore(2, &["a writer helps", "a rebuild loses"], || {
        let left = race(about_to_split(), |map| add(map, 15), |map| add(map, 35));
        assert_eq!(left, [10, 15, 20, 30, 35, 40]);
    });
}

#[test]
fn a_removal_against_a_split() {
    explore(2, &["a leaf splits", "a writer helps"], || {
        let left = race(about_to_split(), |map| add(map, 15), |map| take(map, 40));
        assert_eq!(left, [10, 15, 20, 30]);
    });
}

#[test]
fn an_insert_against_a_merge() {
    explore(2, &["leaves merge", "a writer helps"], || {
        let left = race(about_to_merge(), |map| take(map, 10), |map| add(map, 35));
        assert_eq!(left, [20, 30, 35, 40]);
    });
}

#[test]
fn two_merges_of_the_same_leaves() {
    explore(2, &["leaves merge", "a rebuild loses"], || {
        let left = race(about_to_merge(), |map| take(map, 10), |map| take(map, 40));
        assert_eq!(left, [20, 30]);
    });
}

#[test]
fn a_scan_against_a_merge() {
    explore(3, &["leaves merge", "garbage expires"], || {
        let scan = |map: &Map| assert!(matches!(values(map)[..], [10, 20, 30, 40] | [20, 30, 40]));
        assert_eq!(
            race(about_to_merge(), |map| take(map, 10), scan),
            [20, 30, 40]
        );
    });
}

#[test]
fn a_scan_keeps_its_leaf_through_a_split() {
    explore(2, &["a scan keeps its leaf", "garbage expires"], || {
        let scan = |map: &Map| assert_eq!(values(map)[..4], [10, 20, 30, 40]);
        assert_eq!(race(about_to_split(), |map| add(map, 50), scan).len(), 5);
    });
}

#[test]
fn a_scan_keeps_the_next_leaf_through_a_split() {
    explore(2, &["a scan keeps its leaf", "garbage expires"], || {
        // The leaves are 1, 2 and 3 to 6, and the second is full.
        let scan = |map: &Map| assert_eq!(values(map)[..6], [1, 2, 3, 4, 5, 6]);
        assert_eq!(race(map_of(1..=6), |map| add(map, 7), scan).len(), 7);
    });
}

#[test]
fn a_scan_trades_its_leaves_for_later_ones() {
    explore(
        2,
        &["a scan returns to the root", "a scan keeps its leaf"],
        || {
            // The leaves are 1, 2 and 3, 4 and 5 to 8, and the last is full.
            let scan = |map: &Map| assert_eq!(values(map)[..8], [1, 2, 3, 4, 5, 6, 7, 8]);
            assert_eq!(race(map_of(1..=8), |map| add(map, 9), scan).len(), 9);
        },
    );
}

#[test]
fn a_scan_does_not_trust_an_order_that_is_being_changed() {
    explore(3, &["a scan sorts a leaf"], || {
        let scan = |map: &Map| assert!(matches!(values(map)[..], [20] | [10, 20]));
        assert_eq!(race(map_of([20]), |map| add(map, 10), scan), [10, 20]);
    });
    explore(3, &["a scan sorts a leaf"], || {
        let scan = |map: &Map| assert!(matches!(values(map)[..], [20] | [10, 20]));
        assert_eq!(race(map_of([20, 10]), |map| take(map, 10), scan), [20]);
    });
}

#[test]
fn a_leaf_is_replaced_while_its_parent_splits() {
    explore(2, &["an inner node splits", "a latch is sealed"], || {
        // The leaves are 1, 2 and 3, 4 and 5 to 8, and the first and the last are full.
        let map = map_of(1..=8);
        (0..2).for_each(|_| _ = map.insert(1, Watched::new(1)));
        let left = race(map, |map| add(map, 9), |map| add(map, 0));
        assert!(left.into_iter().eq(0..=9));
    });
}

#[test]
fn a_leaf_splits_while_its_parent_merges() {
    explore(2, &["inner nodes merge", "a rebuild loses"], || {
        // Two inner nodes have two leaves each, and the last leaf is full.
        let left = race(map_of(1..=10), |map| take(map, 1), |map| add(map, 11));
        assert!(left.into_iter().eq(2..=11));
    });
}

#[test]
fn two_updates_of_one_key_both_count() {
    explore(3, &[], || {
        let add_one = |map: &Map| _ = map.update(1, |it| Some(Watched::new(it?.get() + 1)));
        assert_eq!(race(map_of([1]), add_one, add_one), [3]);
    });
}
