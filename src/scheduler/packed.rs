//! A shared pointer whose values are packed into blocks.
//!
//! A job is allocated by one thread and freed by another, in the order of priorities. That is slow
//! with a general allocator, whose free lists then move between CPUs for every job. Here each thread cuts
//! its jobs from a block of its own, one after another, and whoever gives back the last of a block's cache
//! lines frees it. The price is that one job keeps its whole block allocated.

use std::alloc::{self, Layout};
use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ops::Deref;
use std::process;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use numaserve_servers::sync::prefetch_for_write;

/// A value takes whole cache lines, so that running one job does not disturb the spawning of the next.
const LINE: usize = 64;
/// The lines in a block. With its header, it is the most that glibc keeps in a thread's cache.
const BLOCK_LINES: usize = 15;
const _: () = assert!(Block::size(BLOCK_LINES, LINE) <= 1032);

/// How long a value is likely to live. One that lives long gets a block that is just large enough.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Life {
    Short,
    Long,
}

/// The header of an allocation. Lines for values follow it.
struct Block {
    /// The lines that have not been given back.
    lines: AtomicUsize,
    size: usize,
}

impl Block {
    /// The bytes that it takes to hold `count` lines, of which the first is aligned to `align`.
    const fn size(count: usize, align: usize) -> usize {
        // Asking the allocator for that alignment would take its slow path.
        let most_padding = align - align_of::<Self>();
        size_of::<Self>() + most_padding + count * LINE
    }

    fn layout(size: usize) -> Layout {
        Layout::from_size_align(size, align_of::<Self>()).expect("a job is small")
    }
}

/// Consecutive lines of a block, which stays allocated until they are dropped.
struct Lines {
    block: NonNull<Block>,
    /// In bytes from the start of the block.
    offset: usize,
    count: usize,
}

impl Lines {
    /// All the lines of a new block. The first is aligned to `align`, and to a line.
    fn allocate(count: usize, align: usize) -> Self {
        let align = align.max(LINE);
        let size = Block::size(count, align);
        let layout = Block::layout(size);
        // SAFETY: the layout is not empty.
        let Some(block) = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<Block>()) else {
            alloc::handle_alloc_error(layout)
        };
        let lines = AtomicUsize::new(count);
        // SAFETY: the memory is ours, and starts with room for a header.
        unsafe { block.write(Block { lines, size }) };
        let start = block.addr().get();
        Self {
            block,
            offset: (start + size_of::<Block>()).next_multiple_of(align) - start,
            count,
        }
    }

    /// Room for a value, from this thread's block if it can be.
    #[inline]
    fn for_value(layout: Layout, life: Life) -> Self {
        thread_local!(static UNUSED: RefCell<Option<Lines>> = const { RefCell::new(None) });

        let count = layout.size().div_ceil(LINE);
        let cut = |unused: &RefCell<Option<Self>>| {
            // An allocator that spawns a job finds it borrowed.
            let mut unused = unused.try_borrow_mut().ok()?;
            unused.take_if(|unused| unused.count < count);
            let rest = unused.get_or_insert_with(|| Self::allocate(BLOCK_LINES, LINE));
            match rest.count > count {
                true => Some(rest.split_off_first(count)),
                false => unused.take(),
            }
        };
        let can_share = life == Life::Short && layout.align() <= LINE && count <= BLOCK_LINES / 2;
        let shared = can_share.then(|| UNUSED.try_with(cut).ok()?).flatten();
        shared.unwrap_or_else(|| Self::allocate(count, layout.align()))
    }

    /// `count` is at least one, and leaves at least one. An empty `Lines` would not keep its block.
    #[inline]
    fn split_off_first(&mut self, count: usize) -> Self {
        let first = Self { count, ..*self };
        (self.offset, self.count) = (self.offset + count * LINE, self.count - count);
        // Whoever used that line last may be far away.
        prefetch_for_write(self.block.as_ptr().wrapping_byte_add(self.offset + LINE));
        first
    }
}

impl Drop for Lines {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these lines keep the block allocated until the subtraction. Whoever subtracts the
        // last ones is alone with it.
        unsafe {
            let lines = &raw const (*self.block.as_ptr()).lines;
            // AcqRel: every use of the block comes before it is freed.
            if (*lines).fetch_sub(self.count, Ordering::AcqRel) == self.count {
                let layout = Block::layout(self.block.as_ref().size);
                alloc::dealloc(self.block.as_ptr().cast(), layout);
            }
        }
    }
}

/// What a [`Packed`] points to. It owns the lines that it is in.
#[repr(C)]
pub(super) struct Inner<T: ?Sized> {
    pointers: AtomicU32,
    /// In bytes from the start of its block.
    offset: u32,
    value: T,
}

/// An `Arc` without weak pointers, in a block.
pub(super) struct Packed<T: ?Sized> {
    inner: NonNull<Inner<T>>,
    _owns: PhantomData<Arc<T>>,
}

// SAFETY: as for `Arc`, any thread with a pointer may use the value, and may be the one to drop it.
unsafe impl<T: ?Sized + Send + Sync> Send for Packed<T> {}
// SAFETY: as above, since a shared pointer can be cloned.
unsafe impl<T: ?Sized + Send + Sync> Sync for Packed<T> {}

impl<T> Packed<T> {
    #[inline]
    pub(super) fn new(value: T, life: Life) -> Self {
        let lines = Lines::for_value(Layout::new::<Inner<T>>(), life);
        let inner = Inner {
            pointers: AtomicU32::new(1),
            // No type is aligned to more than 2^29 bytes.
            offset: lines.offset as u32,
            value,
        };
        // SAFETY: the lines are unused, and fit that layout. From now on `Inner` owns them.
        unsafe {
            let place = lines.block.byte_add(lines.offset).cast();
            mem::forget(lines);
            place.write(inner);
            Self::at(place)
        }
    }
}

impl<T: ?Sized> Packed<T> {
    /// # Safety
    /// `inner` counts the result among its pointers.
    #[inline]
    unsafe fn at(inner: NonNull<Inner<T>>) -> Self {
        let _owns = PhantomData;
        Self { inner, _owns }
    }

    /// Turns this into a pointer to a trait object, which the compiler does only for its own pointers.
    ///
    /// # Safety
    /// `coerce` is `|pointer| pointer`.
    #[inline]
    pub(super) unsafe fn unsize<U: ?Sized>(
        self,
        coerce: impl FnOnce(NonNull<Inner<T>>) -> NonNull<Inner<U>>,
    ) -> Packed<U> {
        // SAFETY: it is the same pointer, and this one is forgotten.
        unsafe { Packed::at(coerce(ManuallyDrop::new(self).inner)) }
    }

    #[inline]
    fn inner(&self) -> &Inner<T> {
        // SAFETY: this pointer is counted.
        unsafe { self.inner.as_ref() }
    }

    /// Fetches the start of the value for this CPU to write. That is all of a small one.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch_for_write(self.inner.as_ptr().cast::<u8>());
    }

    /// If this is the last pointer, drops the value and returns its lines.
    ///
    /// # Safety
    /// This pointer is not used or dropped afterwards.
    #[inline]
    unsafe fn release(&mut self) -> Option<Lines> {
        let Inner { pointers, .. } = self.inner();
        // Acquire and Release: every use of the value comes before its drop. The only pointer has no
        // need to count down, since nobody can clone it now.
        if pointers.load(Ordering::Acquire) > 1 && pointers.fetch_sub(1, Ordering::AcqRel) > 1 {
            return None;
        }
        let offset = self.inner().offset as usize;
        // SAFETY: this was the last pointer, and these are the lines that `new` forgot.
        unsafe {
            let lines = Lines {
                block: self.inner.cast().byte_sub(offset),
                offset,
                count: size_of_val(self.inner()).div_ceil(LINE),
            };
            self.inner.drop_in_place();
            Some(lines)
        }
    }
}

impl<T: ?Sized> Deref for Packed<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner().value
    }
}

impl<T: ?Sized> Clone for Packed<T> {
    #[inline]
    fn clone(&self) -> Self {
        // Relaxed: this pointer keeps the value alive meanwhile.
        if self.inner().pointers.fetch_add(1, Ordering::Relaxed) > u32::MAX / 2 {
            // Only leaked pointers get this far, and the count must not wrap.
            process::abort();
        }
        // SAFETY: it has just been counted.
        unsafe { Self::at(self.inner) }
    }
}

impl<T: ?Sized> Drop for Packed<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the pointer's last use.
        unsafe { self.release() };
    }
}

/// Gives lines back many at a time. Other threads write the same blocks' counts, so each is a cache
/// miss, and these overlap.
#[derive(Default)]
pub(super) struct Returns(Vec<Lines>);

impl Returns {
    const BATCH: usize = 32;

    /// Drops `pointer`, and with it perhaps its value.
    #[inline]
    pub(super) fn add<T: ?Sized>(&mut self, pointer: Packed<T>) {
        // SAFETY: the pointer is forgotten.
        self.0
            .extend(unsafe { ManuallyDrop::new(pointer).release() });
        if self.0.len() == Self::BATCH {
            self.flush();
        }
    }

    #[inline(never)]
    pub(super) fn flush(&mut self) {
        (self.0.iter()).for_each(|lines| prefetch_for_write(lines.block.as_ptr()));
        self.0.clear();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use std::{ptr, thread};

    fn block_of<T>(pointer: &Packed<T>) -> usize {
        pointer.inner.addr().get() - pointer.inner().offset as usize
    }

    #[test]
    fn only_small_values_with_short_lives_share_a_block() {
        thread::spawn(|| {
            let small = [(); BLOCK_LINES + 1].map(|()| Packed::new(0u64, Life::Short));
            let sharing = small
                .iter()
                .filter(|it| block_of(it) == block_of(&small[0]));
            assert_eq!(sharing.count(), BLOCK_LINES);
            let open = block_of(&small[BLOCK_LINES]);
            assert_ne!(block_of(&Packed::new(0u64, Life::Long)), open);
            assert_ne!(block_of(&Packed::new([0u8; 500], Life::Short)), open);
            assert_eq!(block_of(&Packed::new([0u8; 100], Life::Short)), open);
        })
        .join()
        .unwrap();
    }

    #[test]
    fn an_overaligned_value_is_aligned() {
        #[repr(align(4096))]
        struct Aligned;
        let pointer = Packed::new(Aligned, Life::Short);
        assert!(std::hint::black_box(ptr::from_ref(&*pointer)).is_aligned());
    }

    #[test]
    fn values_of_mixed_sizes_stay_whole_and_are_dropped_once_on_any_thread() {
        type Bytes = dyn AsRef<[u8]> + Send + Sync;
        struct Counted<const N: usize>([u8; N], #[expect(dead_code)] Arc<()>);
        impl<const N: usize> AsRef<[u8]> for Counted<N> {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }
        fn pack<const N: usize>(byte: u8, count: &Arc<()>) -> Packed<Bytes> {
            let pointer = Packed::new(Counted([byte; N], count.clone()), Life::Short);
            // SAFETY: the closure only coerces.
            unsafe { pointer.unsize::<Bytes>(|pointer| pointer) }
        }

        let (count, mut rng) = (Arc::new(()), fastrand::Rng::with_seed(1));
        let sizes = [pack::<1>, pack::<48>, pack::<49>, pack::<400>, pack::<2000>];
        let values = Vec::from_iter((0..100).map(|byte| sizes[rng.usize(..5)](byte, &count)));
        thread::scope(|scope| {
            for values in [values.clone(), values] {
                scope.spawn(|| {
                    let mut returns = Returns::default();
                    for (byte, value) in (0..).zip(values) {
                        assert!((*value).as_ref().iter().all(|&it| it == byte));
                        returns.add(value);
                    }
                });
            }
        });
        assert_eq!(Arc::strong_count(&count), 1);
    }
}
