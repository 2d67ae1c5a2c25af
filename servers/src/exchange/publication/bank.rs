//! A few slots, with one word that says which of them the holder must visit.

use crate::base::context::Serving;
use crate::base::sync;
use crate::base::sync::atomic::{AtomicU16, Ordering};
use crate::exchange::slot::{COUNTED, Slot};
use std::ptr;

/// The slots in a bank. The holder fetches up to three banks ahead, which is about as many cache misses
/// as a core has in flight at once.
pub(super) const BANK: usize = if cfg!(loom) { 2 } else { 4 };

/// In a bank's marks, the bits that say which slots are listed. Those above are for sleepers.
pub(super) const LISTED: u16 = 0xff;
pub(super) const fn sleeper(index: usize) -> u16 {
    0x100 << index
}

#[derive(Default)]
pub(super) struct Bank {
    /// Two bits for each slot. A slot's own state carries its request and answer, so listing is
    /// relaxed. The sleepers' bits are ordered by the fences around sleeping and waking.
    pub(super) marks: AtomicU16,
    pub(super) slots: [Slot; BANK],
}

impl Bank {
    #[inline]
    pub(super) fn marks(&self) -> u16 {
        self.marks.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn index_of(&self, slot: &Slot) -> usize {
        let offset = ptr::from_ref(slot).addr() - self.slots.as_ptr().addr();
        offset / size_of::<Slot>()
    }

    #[inline]
    pub(super) fn list(&self, slot: &Slot) {
        let index = self.index_of(slot);
        if self.marks() & 1 << index == 0 {
            self.marks.fetch_or(1 << index, Ordering::Relaxed);
        }
    }

    /// Clears a sleeper's bit, and returns whether it was set.
    pub(super) fn take_sleeper(&self, index: usize) -> bool {
        // AcqRel: a client that is woken must see the answers that its waker saw.
        self.marks.fetch_and(!sleeper(index), Ordering::AcqRel) & sleeper(index) != 0
    }

    #[inline]
    pub(super) fn has_pending(&self) -> bool {
        self.slots.iter().any(|slot| slot.state() != 0)
    }

    /// Answers the requests in `banks` once, and returns how many there were.
    ///
    /// # Safety
    /// As for `PublicationList::serve`.
    #[inline]
    pub(super) unsafe fn serve_all<S>(
        banks: &[&Self],
        state: &mut S,
        frame: &Serving,
        prepare: &mut impl FnMut(&mut S, bool),
    ) -> u64 {
        let mut answered = 0;
        // A bank's lines travel while the banks before it are served. In a short pass, looking far
        // ahead would fetch them before their clients are back. A bank that is alone is read at once anyway.
        let ahead = banks.len().div_ceil(4).min(3);
        for (at, bank) in banks.iter().enumerate() {
            let next = banks[(at + ahead).checked_sub(banks.len()).unwrap_or(at + ahead)];
            if banks.len() > 1 {
                next.slots.iter().for_each(|slot| sync::prefetch(slot));
            }
            for slot in &bank.slots {
                let request = slot.state();
                if request != 0 {
                    prepare(state, request & COUNTED != 0);
                    // SAFETY: the caller's promise, and we have just seen a request there.
                    unsafe { slot.answer(state, frame) };
                    answered += 1;
                }
            }
        }
        answered
    }
}
