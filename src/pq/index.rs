//! The index of the parallel part: a skiplist whose levels are stored as arrays.
//!
//! This is the deterministic skiplist of Munro, Papadakis and Sedgewick, *Deterministic Skip Lists*,
//! in its array form: the towers between two taller ones share a node. A search is a few binary
//! searches without an unpredictable branch.
//!
//! It is persistent. Only the owner changes it, and copies a node that a clone still shares. So a
//! clone is a snapshot that any thread can search with no synchronization, and reference counts
//! reclaim it.

use super::search;
use std::sync::Arc;

enum Link<P, B> {
    Node(Arc<Node<P, B>>),
    Bucket(Arc<B>),
}

/// It has at least one link. `pivots[i]` is the lower bound of `links[i + 1]`.
struct Node<P, B> {
    pivots: Vec<P>,
    links: Vec<Link<P, B>>,
}

impl<P, B> Clone for Link<P, B> {
    fn clone(&self) -> Self {
        match self {
            Self::Node(node) => Self::Node(node.clone()),
            Self::Bucket(bucket) => Self::Bucket(bucket.clone()),
        }
    }
}

impl<P: Clone, B> Clone for Node<P, B> {
    fn clone(&self) -> Self {
        Self {
            pivots: self.pivots.clone(),
            links: self.links.clone(),
        }
    }
}

/// One or more buckets, for adjoining ranges of keys from `boundary` upwards.
pub(super) struct Index<P, B> {
    boundary: P,
    root: Link<P, B>,
}

impl<P: Clone, B> Clone for Index<P, B> {
    fn clone(&self) -> Self {
        Self {
            boundary: self.boundary.clone(),
            root: self.root.clone(),
        }
    }
}

/// The way to a bucket, as a position in each node, through nodes that no snapshot shares.
///
/// Finding one runs all of the user's code that a change needs. So the change itself cannot panic
/// half way, and does not depend on `Ord` giving the same answers twice.
pub(super) struct Path(Vec<usize>);

impl<P: Ord + Clone, B> Index<P, B> {
    pub(super) fn new(boundary: P, bucket: Arc<B>) -> Self {
        Self {
            boundary,
            root: Link::Bucket(bucket),
        }
    }

    /// The lowest key that belongs here.
    #[inline]
    pub(super) fn boundary(&self) -> &P {
        &self.boundary
    }

    /// Extends the first bucket's range downwards, and returns the old boundary.
    pub(super) fn lower_boundary(&mut self, boundary: P) -> P {
        std::mem::replace(&mut self.boundary, boundary)
    }

    /// The last bucket whose lower bound is at most `key`.
    #[inline]
    pub(super) fn find(&self, key: &P) -> &B {
        let mut link = &self.root;
        loop {
            match link {
                Link::Node(node) => link = &node.links[node.position(key)],
                Link::Bucket(bucket) => return bucket,
            }
        }
    }

    /// `find`, with the bucket's lower bound and that of the next.
    pub(super) fn find_with_range(&self, key: &P) -> (&B, &P, Option<&P>) {
        let (mut link, mut lower, mut upper) = (&self.root, &self.boundary, None);
        loop {
            match link {
                Link::Node(node) => {
                    let position = node.position(key);
                    lower = node.pivots[..position].last().unwrap_or(lower);
                    upper = node.pivots.get(position).or(upper);
                    link = &node.links[position];
                }
                Link::Bucket(bucket) => return (bucket, lower, upper),
            }
        }
    }

    /// `find` for several keys. One search waits for each of its loads in turn; these overlap.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find_each<const N: usize>(&self, keys: [&P; N]) -> [&B; N] {
        let mut links = [&self.root; N];
        // Searching the root apart spares most of the work, since all lanes share its pivots.
        if let Link::Node(root) = &self.root {
            links = Node::follow([root; N], keys);
        }
        while let Link::Node(first) = links[0] {
            // Every bucket is at the same depth.
            let nodes = links.map(|link| match link {
                Link::Node(node) => &**node,
                Link::Bucket(_) => &**first,
            });
            links = Node::follow(nodes, keys);
        }
        links.map(|link| match link {
            Link::Bucket(bucket) => &**bucket,
            Link::Node(_) => unreachable!("every bucket is at the same depth"),
        })
    }

    pub(super) fn first_bucket(&self) -> &B {
        self.first_buckets().next().expect("there is a bucket")
    }

    /// Whether there are at least `count` buckets, which must be no more than a node holds.
    #[inline]
    pub(super) fn has_buckets(&self, count: usize) -> bool {
        matches!(&self.root, Link::Node(root) if root.links.len() >= count || matches!(root.links[0], Link::Node(_)))
    }

    /// The first few buckets, in order: those of the first node.
    pub(super) fn first_buckets(&self) -> impl Iterator<Item = &B> {
        let mut links = std::slice::from_ref(&self.root);
        while let Link::Node(node) = &links[0] {
            links = &node.links;
        }
        links.iter().map_while(|link| {
            if let Link::Bucket(bucket) = link {
                Some(&**bucket)
            } else {
                None
            }
        })
    }

    /// The bucket for `key`, or the first one, and the way there.
    pub(super) fn path_to(&mut self, key: Option<&P>) -> (Path, Arc<B>) {
        let (mut path, mut link) = (Vec::new(), &mut self.root);
        loop {
            match link {
                Link::Node(node) => {
                    let node = Arc::make_mut(node);
                    let position = key.map_or(0, |key| node.position(key));
                    path.push(position);
                    link = &mut node.links[position];
                }
                Link::Bucket(bucket) => return (Path(path), bucket.clone()),
            }
        }
    }

    /// Puts two buckets, which meet at `pivot`, in the place of one.
    pub(super) fn replace(
        &mut self,
        path: Path,
        low: Arc<B>,
        pivot: P,
        high: Arc<B>,
        fanout: usize,
    ) {
        if let Some((pivot, high)) = self.root.replace(&path.0, low, pivot, high, fanout) {
            self.root = Link::Node(Arc::new(Node {
                pivots: vec![pivot],
                links: vec![self.root.clone(), high],
            }));
        }
    }

    /// Removes the first bucket, to which `path` must lead. Returns its lower bound, and the index of
    /// the others, if there are any.
    pub(super) fn without_first(mut self, _path: Path) -> (P, Option<Self>) {
        let Some(next) = self.root.remove_first() else {
            return (self.boundary, None);
        };
        while let Link::Node(node) = &self.root
            && let [only] = node.links.as_slice()
        {
            self.root = only.clone();
        }
        (self.lower_boundary(next), Some(self))
    }
}

impl<P: Ord, B> Node<P, B> {
    /// The link for each key in its own node.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn follow<'n, const N: usize>(nodes: [&'n Self; N], keys: [&P; N]) -> [&'n Link<P, B>; N] {
        let pivots = nodes.map(|node| node.pivots.as_slice());
        let passed = search::partition_points(pivots, keys, |key, pivot| pivot <= key);
        std::array::from_fn(|lane| &nodes[lane].links[passed[lane]])
    }

    #[inline]
    fn position(&self, key: &P) -> usize {
        self.pivots.partition_point(|pivot| pivot <= key)
    }
}

impl<P: Clone, B> Link<P, B> {
    /// Returns the link that must follow this one, with its lower bound, if one is left over.
    fn replace(
        &mut self,
        path: &[usize],
        low: Arc<B>,
        pivot: P,
        high: Arc<B>,
        fanout: usize,
    ) -> Option<(P, Self)> {
        let Self::Node(node) = self else {
            *self = Self::Bucket(low);
            return Some((pivot, Self::Bucket(high)));
        };
        let (node, position) = (Arc::make_mut(node), path[0]);
        let (pivot, link) = node.links[position].replace(&path[1..], low, pivot, high, fanout)?;
        node.pivots.insert(position, pivot);
        node.links.insert(position + 1, link);
        if node.links.len() <= fanout {
            return None;
        }
        let half = node.links.len() / 2;
        let upper = Node {
            pivots: node.pivots.split_off(half),
            links: node.links.split_off(half),
        };
        node.pivots
            .pop()
            .map(|pivot| (pivot, Self::Node(Arc::new(upper))))
    }

    /// Returns the lower bound of the next bucket, or `None` if this link must go as a whole.
    fn remove_first(&mut self) -> Option<P> {
        let Self::Node(node) = self else { return None };
        let node = Arc::make_mut(node);
        node.links[0].remove_first().or_else(|| {
            (node.links.len() > 1).then(|| {
                node.links.remove(0);
                node.pivots.remove(0)
            })
        })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// An index whose bucket for each key below `count` is that key.
    fn index(count: u32) -> Index<u32, u32> {
        let mut index = Index::new(0, Arc::new(0));
        for key in (1..count).map(|step| step * 37 % count) {
            let (path, low) = index.path_to(Some(&key));
            index.replace(path, low, key, Arc::new(key), 3);
        }
        index
    }

    #[test]
    fn a_snapshot_is_untouched_while_buckets_leave_in_order() {
        let snapshot = index(100);
        let mut rest = Some(snapshot.clone());
        for key in 0..100 {
            let mut index = rest.unwrap();
            assert!((key..100).all(|key| *index.find(&key) == key));
            assert!((key..100).all(|far| index.find_each([&far, &key, &99]) == [&far, &key, &99]));
            for far in key..100 {
                let next = Some(far + 1).filter(|&next| next < 100);
                assert_eq!(index.find_with_range(&far), (&far, &far, next.as_ref()));
            }
            let (path, first) = index.path_to(None);
            let lower;
            (lower, rest) = index.without_first(path);
            assert_eq!((lower, *first), (key, key));
        }
        assert!(rest.is_none());
        assert!((0..100).all(|key| *snapshot.find(&key) == key));
    }
}
