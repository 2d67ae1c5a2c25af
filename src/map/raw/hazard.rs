//! Keeps a few leaves for as long as a reader likes. These are Michael's *Hazard Pointers*.
//!
//! A reader announces a leaf only while a pin protects it. So the announcement needs no fence and
//! no second look: whoever finds that the leaf has expired has seen that pin end.

use super::node::Header;
use crate::map::limits::HELD_LEAVES;
use numaserve_servers::sync::atomic::{AtomicPtr, Ordering};
use numaserve_servers::{Lazy, PerCpu};
use smallvec::SmallVec;
use std::ptr;

/// As many as leave a block within one padded cache line.
const RECORDS: usize = 2;

/// One reader's announcements. It is free if the first is null, and the others then mean nothing.
type Record = [AtomicPtr<Header>; HELD_LEAVES];

type Leaves = SmallVec<[*mut Header; 16]>;

#[derive(Default)]
pub(super) struct Hazards(PerCpu<Block>);

/// A node of a binary tree that only grows, so that a free record is near however many are taken.
#[derive(Default)]
struct Block {
    records: [Record; RECORDS],
    children: [Lazy<Block>; 2],
}

/// While it lives, the leaves that it has announced are kept.
pub(super) struct Hazard<'h>(&'h Record);

impl Hazards {
    /// Announces `first`, which is not null. Hazards that exist together should differ in `seed`.
    #[inline]
    pub(super) fn announce(&self, first: *mut Header, seed: usize) -> Hazard<'_> {
        // AcqRel passes the release of the record's last reader on to `snapshot`.
        let claim = |[word, ..]: &&Record| {
            word.load(Ordering::Relaxed).is_null()
                && (word.compare_exchange(
                    ptr::null_mut(),
                    first,
                    Ordering::AcqRel,
                    Ordering::Relaxed,
                ))
                .is_ok()
        };
        let (mut block, mut path) = (self.0.local(), seed as u64);
        loop {
            if let Some(record) = block.records.iter().find(claim) {
                return Hazard(record);
            }
            path = path.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            block = block.children[(path >> 63) as usize].get_or_init(Block::default);
        }
    }

    /// The announced leaves, sorted. Whoever had announced another has finished reading there.
    pub(super) fn snapshot(&self) -> Leaves {
        let mut leaves = Leaves::new();
        self.0.iter().for_each(|block| block.list(&mut leaves));
        leaves.sort_unstable();
        leaves
    }
}

impl Block {
    fn list(&self, leaves: &mut Leaves) {
        for record in &self.records {
            // Acquire: see `Hazard::set`.
            let announced = record.iter().map(|word| word.load(Ordering::Acquire));
            leaves.extend(announced.take_while(|leaf| !leaf.is_null()));
        }
        (self.children.iter().filter_map(Lazy::get)).for_each(|child| child.list(leaves));
    }
}

impl Hazard<'_> {
    /// Announces `leaf` in place of the one at `index`. A null gives up all from there on.
    #[inline]
    pub(super) fn set(&mut self, index: usize, leaf: *mut Header) {
        if let Some(word) = self.0.get(index) {
            // Release: the reads of the old leaves come before the drops that they have held up.
            word.store(leaf, Ordering::Release);
        }
    }

    /// What was last set at `index`.
    #[inline]
    pub(super) fn get(&self, index: usize) -> *mut Header {
        // Relaxed: only the hazard's owner stores there.
        self.0[index].load(Ordering::Relaxed)
    }
}

impl Drop for Hazard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.set(0, ptr::null_mut());
    }
}
