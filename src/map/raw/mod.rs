//! The map's unsafe core: the memory of nodes, the two ways to change them, and when they are freed.
//!
//! It compares no keys, and checks every index that it is given. So whatever the rest of the map
//! concludes from an `Ord` that lies, the worst result is a misplaced entry.

mod bookmark;
mod bytes;
mod epoch;
mod hazard;
mod leaf;
mod node;
mod owned;
mod tree;

pub(super) use bookmark::{Bookmark, Bookmarks};
pub(super) use bytes::{bytes_of, head, is_whole_key, prefetch_strings, shared_prefix};
pub(super) use leaf::Leaf;
pub(super) use node::Node;
pub(super) use owned::OwnedNode;
pub(super) use tree::{Edge, Pinned, Replacement, Tree};
