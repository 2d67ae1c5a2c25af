//! Sequential state behind one ownership word, and the routes to it.
//!
//! A request runs exactly once, on whichever thread holds the word, and takes effect there. A caller
//! first tries the word. The *route* says what it does if that fails.
//!
//! | Route | A caller | File |
//! |---|---|---|
//! | back-off | stays away for microseconds, so that the holder runs a streak from its own cache | `direct`, `turns` |
//! | spin | takes the word as soon as it is free | `direct` |
//! | combining | publishes its request, and one of the waiting clients runs them all | `combining` |
//! | server | never tries the word; it publishes or posts for a server thread | `delegation` |
//!
//! A caller that gets nowhere on the first two publishes too. `client` is how a request is published
//! and awaited, `batch` how a holder runs it, and `policy` how a route is chosen. `speculation` runs
//! requests in hardware transactions instead.
//!
//! Only the holder changes the route. Posts are queued only on the server route, and whoever leaves
//! it runs them all. So a thread that takes the word on another route has nothing to wait for.
//!
//! # Why no request is stranded
//!
//! A client that is awake looks after itself. It keeps its slot listed, and either makes sure that
//! a server attends, or takes the word when that is free. Only a sleeper depends on others. It marks
//! its slot, fences, and looks once more before it sleeps.
//!
//! - **Server route.** It looks at the route and at `attended`. A server clears `attended`, fences,
//!   and looks for work before it lets go, so one of the two sees the other. Whoever leaves the
//!   route stores it, fences, and runs a batch. A client that has waited too long takes the word and
//!   leaves the route itself.
//! - **Other routes.** It sets `has_sleeper`, and looks at the word. Every holder reads that flag
//!   after it releases the word. It then takes the word again, clears the flag, fences and runs a
//!   batch. If the flag is set again after that, it wakes a sleeper to go on.
//!
//! Whoever has run a batch then wakes one sleeper that has its answer, and that one wakes the rest.
//!
//! The word is released, and an answer given, with a plain store, so a holder's next load can pass
//! that store and miss a client that is just falling asleep. Clients pay for that: they sleep with a
//! timeout. The server's sleep has real fences on both sides, and no timeout.

mod batch;
mod class;
mod client;
mod combining;
mod contention;
mod delegation;
mod direct;
#[cfg(all(test, loom))]
mod models;
mod owned;
mod policy;
mod side_paths;
mod speculation;
mod stats;
#[cfg(all(test, not(loom)))]
mod tests;
mod turns;
mod word;

pub use client::Client;
pub use owned::{Access, Owned, out_of_line};
pub use policy::SidePaths;
pub use stats::{Phases, Stats, Transactions};
pub use word::Guard;
