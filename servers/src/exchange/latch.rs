//! A small lock that can be elided, and sealed for good. It guards a bucket of the parallel part.
//!
//! One word says free, held or sealed. So a transaction that reads it as free knows, with one load,
//! that no fallback holder, split or head move has interfered, and aborts if one begins.

use crate::base::sync::atomic::{AtomicU8, Ordering};
use crate::base::sync::{UnsafeCell, reach};
use crate::base::wait::Waiter;
use crate::rtm::{self, Abort, Rtm};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

const FREE: u8 = 0;
const HELD: u8 = 1;
const SEALED: u8 = 2;

/// How long `try_lock` waits, in nanoseconds: about as long as going to the owner would take.
const PATIENCE: u32 = 1_000;

/// Why a latch could not be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Another thread holds it.
    Held,
    /// It will never open again.
    Sealed,
}

/// A value behind a spin lock that its holder may seal.
#[repr(C)]
pub struct Latch<T> {
    state: AtomicU8,
    value: UnsafeCell<T>,
}

// SAFETY: as for a mutex, one thread at a time reaches the value.
unsafe impl<T: Send> Sync for Latch<T> {}

impl<T> Latch<T> {
    /// A free latch around `value`.
    pub fn new(value: T) -> Self {
        Self {
            state: AtomicU8::new(FREE),
            value: UnsafeCell::new(value),
        }
    }

    fn guard(&self) -> LatchGuard<'_, T> {
        LatchGuard {
            latch: self,
            release_as: FREE,
            _lends: PhantomData,
        }
    }

    /// Takes the latch if it is free, or else returns its state.
    #[inline]
    fn take(&self) -> Result<LatchGuard<'_, T>, u8> {
        // Acquire follows the last holder's release. A refusal reads nothing.
        (self.state).compare_exchange(FREE, HELD, Ordering::Acquire, Ordering::Relaxed)?;
        Ok(self.guard())
    }

    /// Takes the latch, waiting for no longer than a holder that is running needs.
    #[inline]
    pub fn try_lock(&self) -> Result<LatchGuard<'_, T>, Refusal> {
        rtm::abort_if_open();
        let mut waiter = Waiter::spinning_for(PATIENCE);
        loop {
            match self.take() {
                Ok(guard) => return Ok(guard),
                Err(SEALED) => {
                    reach("a latch is sealed");
                    return Err(Refusal::Sealed);
                }
                Err(_) if !self.wait_while_held(&mut waiter) => return Err(Refusal::Held),
                Err(_) => {}
            }
        }
    }

    /// Takes the latch, however long that takes.
    ///
    /// # Panics
    /// If it is sealed.
    #[inline]
    pub fn lock(&self) -> LatchGuard<'_, T> {
        rtm::abort_if_open();
        self.take().unwrap_or_else(|_| self.lock_contended())
    }

    #[cold]
    fn lock_contended(&self) -> LatchGuard<'_, T> {
        let mut waiter = Waiter::default();
        loop {
            match self.try_lock() {
                Ok(guard) => return guard,
                Err(Refusal::Held) => waiter.pause(),
                Err(Refusal::Sealed) => unreachable!("the owner kept a sealed bucket"),
            }
        }
    }

    /// Takes the latch without an atomic operation.
    ///
    /// # Safety
    /// It is free, every earlier use happened before this call, and nothing else can reach it while
    /// the guard lives.
    #[inline]
    pub unsafe fn lock_unshared(&self) -> LatchGuard<'_, T> {
        self.guard()
    }

    /// Returns `false` if `waiter` runs out first.
    pub fn wait_while_held(&self, waiter: &mut Waiter) -> bool {
        // Relaxed: the caller looks again when it takes or elides the latch.
        while self.state.load(Ordering::Relaxed) == HELD {
            if !waiter.snooze() {
                return false;
            }
        }
        true
    }

    /// Whether a thread holds it now.
    #[inline]
    pub fn is_held(&self) -> bool {
        // Acquire follows the last holder's release.
        self.state.load(Ordering::Acquire) == HELD
    }

    pub(crate) fn is_sealed(&self) -> bool {
        // Relaxed: a sealed latch is never read behind.
        self.state.load(Ordering::Relaxed) == SEALED
    }

    /// Runs `step` in one transaction, which does not write the latch.
    #[inline]
    pub fn elide<R>(&self, rtm: Rtm, step: impl FnOnce(&mut T) -> R) -> Result<R, Abort> {
        // A transaction inside another would lend the value twice.
        rtm::abort_if_open();
        rtm.attempt(|| {
            // Acquire follows the last holder's release, as in `try_lock`.
            if self.state.load(Ordering::Acquire) != FREE {
                rtm::abort_busy();
            }
            // SAFETY: the transaction commits only if the latch stayed free and no other thread
            // touched what `step` touched, which is as if it had held the latch for an instant.
            self.value.with_mut(|value| step(unsafe { &mut *value }))
        })
    }
}

/// Access to the value in a [`Latch`].
pub struct LatchGuard<'a, T> {
    latch: &'a Latch<T>,
    release_as: u8,
    _lends: PhantomData<&'a mut T>,
}

impl<T> LatchGuard<'_, T> {
    /// Lets go of the latch, and refuses it to everyone from now on.
    pub fn seal(mut self) {
        self.release_as = SEALED;
    }
}

impl<T> Deref for LatchGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: we hold the latch.
        self.latch.value.with_mut(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for LatchGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: we hold the latch.
        self.latch.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T> Drop for LatchGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release hands the value to the next holder.
        self.latch.state.store(self.release_as, Ordering::Release);
    }
}
