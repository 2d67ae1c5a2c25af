//! Recognises the standard library's strings, whose order is that of their bytes.
//!
//! Comparing two of them follows a pointer, which is a cache miss in a large map. So beside each such
//! key a node keeps its *head*: the first seven bytes after the prefix that all keys in the node's
//! range share, and a length, as in Masstree. Heads are in the same order as their keys. Only equal ones
//! need the keys compared, and only if those go on beyond them.

use numaserve_servers::sync::prefetch;
use std::any::TypeId;
use std::sync::Arc;

macro_rules! byte_strings {
    ($($string:ty => $view:expr),* $(,)?) => {
        /// Whether [`bytes_of`] knows `T`. The compiler works this out.
        #[inline]
        pub(super) fn is_bytes<T: ?Sized>() -> bool {
            $(typeid::of::<T>() == TypeId::of::<$string>())||*
        }

        #[inline]
        pub(in crate::map) fn bytes_of<T: ?Sized>(key: &T) -> Option<&[u8]> {
            $(if typeid::of::<T>() == TypeId::of::<$string>() {
                // SAFETY: `T` is this type but for lifetimes, and the result lives no longer than `key`.
                return Some($view(unsafe { std::mem::transmute_copy::<&T, &$string>(&key) }));
            })*
            None
        }
    };
}

byte_strings! {
    str => str::as_bytes,
    &str => str::as_bytes,
    String => str::as_bytes,
    Box<str> => str::as_bytes,
    Arc<str> => str::as_bytes,
    [u8] => <[u8]>::as_ref,
    &[u8] => <[u8]>::as_ref,
    Vec<u8> => <[u8]>::as_ref,
    Box<[u8]> => <[u8]>::as_ref,
    Arc<[u8]> => <[u8]>::as_ref,
}

/// Starts to fetch the bytes of `keys` if they are strings, so that the misses of their clones overlap.
#[inline]
pub(in crate::map) fn prefetch_strings<'k, K: 'k>(keys: impl Iterator<Item = &'k K>) {
    keys.map_while(bytes_of)
        .for_each(|bytes| prefetch(bytes.as_ptr()));
}

/// The last byte of a head whose key has more bytes than it holds.
const CUT_OFF: u8 = 8;

/// The seven bytes after the first `skip`, padded with zeros, and then how many there are, or `CUT_OFF`.
#[inline]
pub(in crate::map) fn head(bytes: &[u8], skip: usize) -> u64 {
    let rest = bytes.get(skip..).unwrap_or_default();
    let padded = match (rest.first_chunk(), bytes.last_chunk()) {
        (Some(&first), _) => return u64::from_be_bytes(first) & !0xff | u64::from(CUT_OFF),
        (None, Some(&last)) => u64::from_be_bytes(last).unbounded_shl(64 - 8 * rest.len() as u32),
        (None, None) => (rest.iter().zip((0..8).rev())).fold(0, |head, (&byte, place)| {
            head | u64::from(byte) << (8 * place)
        }),
    };
    padded | rest.len() as u64
}

/// Whether only one key in a node's range has this `head`.
#[inline]
pub(in crate::map) fn is_whole_key(head: u64) -> bool {
    head as u8 != CUT_OFF
}

/// How many bytes all keys from `lower` to `upper` start with. `None` is an open end.
pub(in crate::map) fn shared_prefix<K>(lower: Option<&K>, upper: Option<&K>) -> u16 {
    let ends = lower.and_then(bytes_of).zip(upper.and_then(bytes_of));
    let shared = ends.map_or(0, |(a, b)| {
        a.iter().zip(b).take_while(|(a, b)| a == b).count()
    });
    shared.try_into().unwrap_or(u16::MAX)
}
