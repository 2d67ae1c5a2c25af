//! Recognises keys that are integers, which can be compared for next to nothing, and subtracted.

use std::any::TypeId;
use std::cmp::Reverse;
use std::mem::transmute_copy;

macro_rules! integers {
    ($($integer:ty),*) => {
        /// Whether `T` is an integer of at most 64 bits, or the `Reverse` of one. The compiler works this out.
        #[inline]
        pub(crate) fn is_integer<T>() -> bool {
            $(origin::<T, $integer>(<$integer>::MIN, <$integer>::MAX).is_some())||*
        }

        /// How many values of its type are below `key`.
        ///
        /// # Panics
        /// Unless it [`is_integer`].
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub(crate) fn ordinal<T>(key: &T) -> u64 {
            $(if let Some(origin) = origin::<T, $integer>(<$integer>::MIN, <$integer>::MAX) {
                // SAFETY: `T` is this integer or its `Reverse`, which is transparent.
                let bits = unsafe { transmute_copy::<T, $integer>(key) } ^ origin;
                return bits as u64 & u64::MAX >> (u64::BITS - <$integer>::BITS);
            })*
            unreachable!("the key is an integer")
        }

        /// The inverse of [`ordinal`].
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub(crate) fn with_ordinal<T>(ordinal: u64) -> T {
            $(if let Some(origin) = origin::<T, $integer>(<$integer>::MIN, <$integer>::MAX) {
                // SAFETY: as above.
                return unsafe { transmute_copy(&(origin ^ ordinal as $integer)) };
            })*
            unreachable!("the key is an integer")
        }
    };
}

integers!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

/// The value with the ordinal zero, if `T` is the type of these two or its `Reverse`. An ordinal
/// is the bits in which a key differs from that.
#[cfg_attr(not(debug_assertions), inline(always))]
fn origin<T, I: 'static>(min: I, max: I) -> Option<I> {
    match typeid::of::<T>() {
        id if id == TypeId::of::<I>() => Some(min),
        id if id == TypeId::of::<Reverse<I>>() => Some(max),
        _ => None,
    }
}

#[cfg(not(loom))]
#[test]
fn ordinals_keep_the_order() {
    fn check<T: Ord + std::fmt::Debug>(keys: [T; 3], greatest: u64) {
        let ordinals = keys.each_ref().map(ordinal);
        assert!(is_integer::<T>() && keys.is_sorted());
        assert!(ordinals[0] == 0 && ordinals.is_sorted_by(|a, b| a < b) && ordinals[2] == greatest);
        assert_eq!(ordinals.map(with_ordinal::<T>), keys);
    }
    check([0, 7, u8::MAX], 255);
    check([i16::MIN, -1, i16::MAX], 65_535);
    check([i64::MIN, 0, i64::MAX], u64::MAX);
    check([u64::MAX, 1, 0].map(Reverse), u64::MAX);
    check([i32::MAX, -1, i32::MIN].map(Reverse), u32::MAX.into());
    assert!(!is_integer::<(u64,)>() && !is_integer::<&u8>() && !is_integer::<u128>());
}
