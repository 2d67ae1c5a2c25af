//! The numbers that decide when a structure changes its ways.

/// Thresholds that only affect speed. Tests change them, so that rare paths come often.
#[derive(Debug)]
pub struct Thresholds {
    /// How often a caller tries the word again before it publishes its request.
    pub(crate) tries: usize,
    /// One in this many waits for the word is reported to the policy.
    pub(crate) report_every: u8,
    /// How long a plan is measured, in nanoseconds.
    pub(crate) window: u64,
    /// Contention is lasting if a call meets it at least this often, in nanoseconds.
    pub(crate) lasting: u64,
    /// A plan that loses a trial waits this many times as long as the work that it lost.
    pub(crate) retrial_delay: f64,
    /// With this many clients, a combiner stays to serve them, and side paths are put to trial.
    /// With fewer, callers on the back-off route take turns.
    pub(crate) many_clients: usize,
    /// How long a combiner may stay for each of its clients, in nanoseconds.
    pub(crate) stay_per_client: u64,
    /// How long it waits for each request that it has run, in nanoseconds. That is about what moving
    /// the word and the state to another core would cost that request.
    pub(crate) combiner_patience: u64,
    /// How many waits for a partner may fail in a row before a CPU skips some.
    pub(crate) failed_meetings: u16,
    /// How many naps a pop takes while it waits for a push, after it has spun.
    pub(crate) meeting_naps: u32,
    /// After a loan to readers that did not pay, none is made for this many times the loss.
    pub(crate) loan_delay: u64,
    /// Whether a queue keeps only a few entries in each run and bucket.
    pub short_runs: bool,
}

impl Thresholds {
    pub(crate) const NORMAL: Self = Self {
        tries: usize::MAX,
        report_every: 8,
        window: 240_000,
        lasting: 200_000,
        retrial_delay: 200.0,
        many_clients: 4,
        stay_per_client: 12_000,
        combiner_patience: 300,
        failed_meetings: 4,
        meeting_naps: 0,
        loan_delay: 40,
        short_runs: false,
    };

    pub(crate) const TINY: Self = Self {
        tries: 0,
        report_every: 1,
        // Time stands still under loom.
        window: if cfg!(loom) { 0 } else { 200_000 },
        lasting: u64::MAX,
        retrial_delay: 0.0,
        many_clients: 0,
        stay_per_client: if cfg!(loom) { 0 } else { 100_000 },
        combiner_patience: 100_000,
        failed_meetings: u16::MAX,
        meeting_naps: 1,
        loan_delay: 0,
        short_runs: true,
    };
}
