//! Many threads on the stack, the queue and `Delegated`. The sanitizers, the soak and the NUMA guest
//! run this binary too, so it needs no other file and starts no process.

#![cfg(not(loom))]

#[path = "../support/mod.rs"]
mod support;

mod batches;
mod callers;
mod checker;
mod conservation;
mod faulty;
mod guests;
mod histories;
mod meetings;
mod ordered;
mod posts;
mod readers;
mod routes;
mod sweeps;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// The allocator is the only code of a caller's that runs while a stack is owned, so this is where a
/// test can hold one up.
struct Jittery;

thread_local! {
    /// It is called before each of this thread's allocations, and must not allocate.
    static BEFORE_ALLOCATION: Cell<fn(Layout)> = const { Cell::new(|_| support::jitter()) };
}

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Jittery {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BEFORE_ALLOCATION.get()(layout);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Jittery = Jittery;
