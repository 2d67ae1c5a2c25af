//! The writes. Each finds its spot as a look-up does, and changes the leaf if that is still as it was.

use super::raw::{Node, Pinned};
use super::rebuild::{is_sparse, repair};
use super::search::Spot;
use numaserve_servers::Waiter;
use numaserve_servers::sync::reach;
use std::borrow::Borrow;

/// What a write did.
pub(super) struct Written<'p, K, V> {
    /// Where the key was just before.
    pub(super) before: Spot<'p, K, V>,
    /// Whether the key is present afterwards.
    pub(super) is_present: bool,
    /// Whether it left its leaf in need of [`repair`].
    pub(super) left_sparse: bool,
}

/// The spot of `key`, in a leaf that is not frozen, and has a free slot if it `needs_room`.
#[cfg_attr(not(debug_assertions), inline(always))]
fn open_spot<'p, K, V, Q>(pinned: &'p Pinned<'_, K, V>, key: &Q, needs_room: bool) -> Spot<'p, K, V>
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    loop {
        let spot = Spot::for_write(pinned, key);
        let (leaf, state) = (spot.leaf, spot.leaf.state());
        if !state.is_frozen() && (!needs_room || state.written() < leaf.capacity()) {
            return spot;
        }
        reopen(pinned, leaf.node(), key);
    }
}

/// Rebuilds the full or frozen `leaf` of `key`, unless another thread does so first.
#[cold]
fn reopen<K, V, Q>(pinned: &Pinned<'_, K, V>, leaf: Node<'_, K, V>, key: &Q)
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    if leaf.leaf().state().is_frozen() || !leaf.freeze() {
        // Its freezer is probably rebuilding it, but may be held up or have panicked.
        let mut waiter = Waiter::default();
        while waiter.snooze() {
            if Spot::of(pinned, key).leaf.node() != leaf {
                return;
            }
        }
        reach("a writer helps");
    }
    repair(pinned, key);
}

/// Puts `entry` at `spot`, or hands it back if the leaf has changed.
#[inline]
fn try_put<'p, K: Ord, V>(
    pinned: &Pinned<'_, K, V>,
    spot: Spot<'p, K, V>,
    entry: (K, V),
) -> Result<Written<'p, K, V>, (K, V)> {
    let place = spot.rank_and_place(&entry.0);
    spot.leaf.append(entry, spot.slot, place, pinned.rtm())?;
    Ok(Written {
        before: spot,
        is_present: true,
        left_sparse: false,
    })
}

/// Removes what is at `spot`, unless the leaf has changed.
#[inline]
fn try_clear<'p, K, V>(
    pinned: &Pinned<'_, K, V>,
    spot: Spot<'p, K, V>,
) -> Option<Written<'p, K, V>> {
    let is_root = || pinned.anchor().peek(0) == spot.leaf.node();
    let left_sparse = match spot.slot {
        Some(slot) => is_sparse(spot.leaf.kill(slot, pinned.rtm())?, is_root),
        None => false,
    };
    Some(Written {
        before: spot,
        is_present: false,
        left_sparse,
    })
}

#[inline]
pub(super) fn insert<'p, K: Ord + Clone, V: Clone>(
    pinned: &'p Pinned<'_, K, V>,
    mut entry: (K, V),
) -> Written<'p, K, V> {
    loop {
        match try_put(pinned, open_spot(pinned, &entry.0, true), entry) {
            Ok(written) => return written,
            Err(refused) => entry = refused,
        }
    }
}

#[inline]
pub(super) fn remove<'p, K, V, Q>(pinned: &'p Pinned<'_, K, V>, key: &Q) -> Written<'p, K, V>
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    loop {
        if let Some(written) = try_clear(pinned, open_spot(pinned, key, false)) {
            return written;
        }
    }
}

/// Calls `decide` once, and returns `None` if the entry changed or moved before that could take
/// effect. The caller then tries again under a new pin, so that losing often holds back no garbage.
///
/// `key` is taken only if it is stored. Nothing of the user's is dropped once the write has taken
/// effect, since a panic there would keep the caller from counting it.
pub(super) fn try_update<'p, K: Ord + Clone, V: Clone>(
    pinned: &'p Pinned<'_, K, V>,
    key: &mut Option<K>,
    decide: impl FnOnce(Option<&V>) -> Option<V>,
) -> Option<Written<'p, K, V>> {
    let entry_at = |spot: &Spot<'p, K, V>| spot.slot.map(|slot| (spot.leaf.node(), slot));
    let mut spot = open_spot(pinned, key.as_ref()?, true);
    let (about, mut decision) = (entry_at(&spot), decide(spot.value()));
    // Writes to other keys leave the decision valid, unless they move the entry.
    while entry_at(&spot) == about {
        if let Some(value) = decision.take() {
            match try_put(pinned, spot, (key.take()?, value)) {
                Ok(written) => return Some(written),
                Err((same_key, value)) => (*key, decision) = (Some(same_key), Some(value)),
            }
        } else if let Some(written) = try_clear(pinned, spot) {
            return Some(written);
        }
        spot = open_spot(pinned, key.as_ref()?, true);
    }
    None
}
