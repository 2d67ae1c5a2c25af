//! The standard library's primitives, or loom's under `--cfg loom`, so that the model checker runs
//! the code that ships.

#[cfg(loom)]
pub use loom::{
    cell::UnsafeCell,
    hint::spin_loop,
    sync::{Condvar, Mutex, MutexGuard, RwLock, atomic},
    thread,
};
pub use std::sync::Arc;
#[cfg(not(loom))]
pub use std::{
    hint::spin_loop,
    sync::{Condvar, Mutex, MutexGuard, RwLock, atomic},
    thread,
};

#[cfg(loom)]
pub use super::checker::{explore, reach};

use atomic::Ordering;
use std::sync::PoisonError;
use std::time::Duration;

/// `std::cell::UnsafeCell` with loom's interface.
#[cfg(not(loom))]
#[derive(Debug)]
#[repr(transparent)]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    /// Wraps a value.
    pub const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    /// Unwraps the value.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }

    /// Lends the value's address for reading.
    #[inline]
    pub fn with<R>(&self, access: impl FnOnce(*const T) -> R) -> R {
        access(self.0.get())
    }

    /// Lends the value's address for writing.
    #[inline]
    pub fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}

/// Names a rare path, so that a loom model can assert that it gets there.
#[cfg(not(loom))]
#[inline]
pub fn reach(_path: &'static str) {}

/// Locks a mutex whose contents stay valid across a panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The cheap side of a store-then-load handshake, whose other side issues a real fence.
///
/// It stops only the compiler, so the CPU may still let both sides miss each other. The other side
/// must therefore sleep with a timeout. loom has no timeouts and gets a real fence: it shows that
/// the timeout has nothing to cover but this one reordering.
#[inline]
pub(crate) fn light_fence() {
    if cfg!(loom) {
        atomic::fence(Ordering::SeqCst);
    } else {
        std::sync::atomic::compiler_fence(Ordering::SeqCst);
    }
}

/// A full fence, for use right after an atomic read-modify-write. On x86 that already was one.
#[inline]
pub fn fence_after_rmw() {
    if cfg!(all(target_arch = "x86_64", not(numaserve_portable))) {
        light_fence();
    } else {
        atomic::fence(Ordering::SeqCst);
    }
}

/// Asks for a cache line that this thread will soon write. Any address will do.
#[inline]
pub fn prefetch_for_write<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(numaserve_portable)))]
    // SAFETY: a prefetch never faults and changes nothing that a program can read.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    let _ = address;
}

/// Asks for a cache line that this thread will soon read. Any address will do.
#[inline]
pub fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(numaserve_portable)))]
    // SAFETY: as in `prefetch_for_write`.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    let _ = address;
}

/// Sleeps without a way to be woken.
pub(crate) fn sleep(duration: Duration) {
    if cfg!(loom) {
        thread::yield_now();
    } else {
        std::thread::sleep(duration);
    }
}

/// Nanoseconds since the first call. Under loom, time stands still.
pub fn now() -> u64 {
    static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    if cfg!(loom) {
        return 0;
    }
    START
        .get_or_init(std::time::Instant::now)
        .elapsed()
        .as_nanos() as u64
}

/// A statistic. It orders nothing, so every access is relaxed, and loom need not explore it.
#[derive(Debug, Default)]
pub struct Counter(std::sync::atomic::AtomicU64);

impl Counter {
    pub(crate) const fn new() -> Self {
        Self(std::sync::atomic::AtomicU64::new(0))
    }

    /// Adds with a plain store. Writers must exclude each other.
    #[inline]
    pub fn bump(&self, amount: u64) {
        self.set(self.get() + amount);
    }

    #[inline]
    pub(crate) fn set(&self, count: u64) {
        self.0.store(count, Ordering::Relaxed);
    }

    /// Adds from any thread, and returns the new count.
    #[inline]
    pub(crate) fn add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Ordering::Relaxed) + amount
    }

    /// The count.
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// The positions of the set bits of `mask`, lowest first.
#[inline]
pub fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}

/// Starts a thread that takes no signals, and no settings from the thread that starts it.
pub(crate) fn spawn_background(
    builder: thread::Builder,
    body: impl FnOnce() + Send + 'static,
) -> std::io::Result<thread::JoinHandle<()>> {
    #[cfg(loom)]
    return builder.spawn(body);
    #[cfg(not(loom))]
    numaserve_topology::spawn_background(builder, body)
}
