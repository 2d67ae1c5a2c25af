//! What a push or a pop does when the queue is taken.
//!
//! A push of a large key adds it to the parallel part, without the owner. Another push looks for a
//! pop that waits on a neighbouring CPU, and takes both to the owner as one request. If its key is
//! below the minimum, the two cancel with one comparison. Otherwise they still share one slot.

use super::heap::Heap;
use super::incoming::Incoming;
use super::seats::Seats;
use numaserve_servers::{Access, Client, Config, Lazy, Owned, Rendezvous, SidePaths};
use std::sync::Arc;

/// The heap, and the side paths around it.
pub(super) struct Shared<P, T> {
    pub(super) heap: Owned<Heap<P, T>>,
    pub(super) seats: Lazy<Arc<Seats<P, T>>>,
    rendezvous: Lazy<Rendezvous<(P, T)>>,
}

impl<P: Ord + Clone + Send + Sync, T: Send> Default for Shared<P, T> {
    fn default() -> Self {
        Self::new(&Config::new())
    }
}

impl<P: Ord + Clone + Send + Sync, T: Send> Shared<P, T> {
    pub(super) fn new(config: &Config) -> Self {
        let side_paths = SidePaths {
            elimination: Rendezvous::<(P, T)>::SUITS,
            parallel_adds: true,
        };
        Self {
            heap: Owned::with_side_paths(Heap::new(config), config, side_paths),
            seats: Lazy::default(),
            rendezvous: Lazy::default(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn contend(&self) -> Access<'_, Heap<P, T>> {
        let access = self.heap.contend();
        if let Access::Owner(heap) = &access {
            heap.head.prefetch_after(heap.ended_streak());
        }
        access
    }

    #[cold]
    #[inline(never)]
    pub(super) fn push_contended(&self, priority: P, item: T) {
        match self.contend() {
            Access::Owner(mut heap) => heap.push(priority, item),
            Access::Client(client) if client.side_paths().parallel_adds => {
                self.push_in_parallel(client, (priority, item))
            }
            Access::Client(client) => match client.find_partner(&self.rendezvous) {
                Some(partner) => {
                    client.submit_pair(partner, move |heap| heap.push_pop((priority, item)))
                }
                None => client.submit(move |heap| heap.push(priority, item)),
            },
        }
    }

    fn push_in_parallel(&self, client: Client<'_, Heap<P, T>>, entry: (P, T)) {
        let seats = self.seats.get_or_init(|| Seats::new(client.domains()));
        let (seat, mut entry) = (seats.of(&client), Incoming(Some(entry)));
        let was_refused = seat.try_push(&mut entry, &client);
        let Some(entry) = entry.0 else { return };
        if !was_refused && let Some(partner) = client.find_partner(&self.rendezvous) {
            return client.submit_pair(partner, move |heap| heap.push_pop(entry));
        }
        let mut view = None;
        let fresh = &mut view;
        client.submit(move |heap| {
            heap.share(seats);
            // Writing only when there is news keeps the owner off this stack's cache line.
            if let Some(view) = heap.push_for_client(entry.0, entry.1) {
                *fresh = Some(view);
            }
        });
        if view.is_some() {
            seat.replace(view);
        }
    }

    pub(super) fn pop_contended(&self) -> Option<(P, T)> {
        let client = match self.contend() {
            Access::Owner(mut heap) => return heap.pop(),
            Access::Client(client) => client,
        };
        client.await_partner(&self.rendezvous).or_else(|| {
            let seats = client
                .side_paths()
                .parallel_adds
                .then(|| self.seats.get())
                .flatten();
            client.submit(move |heap| {
                seats.inspect(|seats| heap.share(seats));
                heap.pop()
            })
        })
    }
}
