//! How a structure chooses its plan: a route, and the side paths that clients try first.
//!
//! The number of clients rules out the plans that cannot suit it. Among the rest, the structure
//! spends a short trial on another plan now and then, and keeps whichever measures faster. A plan
//! that loses is tried again after a time that is proportional to the work that it lost, so trials
//! cost a fixed, small share. They are rarer still while the structure seems to take up hardly any of
//! its clients' time. All this depends on measurements alone, and cannot affect a result.

use crate::runtime::config::{Elimination, Settings};
use crate::runtime::mode::Mode;
use crate::runtime::thresholds::Thresholds;

/// What a call does when it cannot have the word at once. The parent module has the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Route {
    BackOff,
    Spin,
    Combining,
    Server,
}

impl Route {
    pub(super) fn first(mode: Mode) -> Self {
        match mode {
            Mode::Adaptive => Self::BackOff,
            Mode::Combining | Mode::Speculative => Self::Combining,
            Mode::Delegation => Self::Server,
        }
    }

    #[inline]
    pub(super) fn from_bits(bits: u8) -> Self {
        match bits % 4 {
            0 => Self::BackOff,
            1 => Self::Spin,
            2 => Self::Combining,
            _ => Self::Server,
        }
    }
}

/// The ways in which a structure's clients can spare its owner work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SidePaths {
    /// A push meets a pop.
    pub elimination: bool,
    /// A push goes into a part that any thread may add to.
    pub parallel_adds: bool,
}

impl SidePaths {
    /// Every request goes to the owner.
    pub const NONE: Self = Self::from_bits(0);

    #[inline]
    pub(super) const fn from_bits(bits: u8) -> Self {
        Self {
            elimination: bits & 1 != 0,
            parallel_adds: bits & 2 != 0,
        }
    }

    pub(super) fn to_bits(self) -> u8 {
        u8::from(self.elimination) | u8::from(self.parallel_adds) << 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    /// `None` if the mode fixes the route.
    pub(super) route: Option<Route>,
    pub(super) side_paths: SidePaths,
}

/// What the holder sees when it looks up from its work.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    /// In nanoseconds.
    pub(super) now: u64,
    /// A count of operations, of which only the growth under one plan has a meaning.
    pub(super) operations: u64,
    /// The CPUs that have contended since the last window ended.
    pub(super) listed: usize,
}

/// With more clients than this, all of them trying one word is never the best plan.
const MOST_FOR_DIRECT: usize = 20;
/// How much faster a plan must measure to replace the current one.
const MARGIN: f64 = 1.03;
/// It must keep that lead for this many windows, since a queue's work comes in lumps, unless it is
/// this many times as fast.
const LEAD_WINDOWS: u32 = 3;
const DECISIVE: f64 = 1.6;
/// A plan that measures under this share of the current one's rate loses its trial at once.
const HOPELESS: f64 = 0.6;
/// A client whose calls are this many nanoseconds apart probably finds the word held only by chance.
const SPARSE: f64 = 1_000.0;
/// While there seems to be little to gain, a plan that has lost waits this many windows longer for its next trial.
const IDLE_WINDOWS: u64 = 128;
/// The quarters of a window that each stage takes, for a plan that is slow to judge.
const SLOW_QUARTERS: u64 = 8;
/// A plan's wait for its next trial doubles with each loss, this many times.
const DOUBLINGS: u32 = 3;

/// The mean rate of the last few windows. One that met a preemption counts no more than another.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    rate: f64,
    windows: u32,
}

impl Mean {
    const SPAN: u32 = 8;

    fn add(&mut self, rate: f64) {
        self.windows = (self.windows + 1).min(Self::SPAN);
        self.rate += (rate - self.rate) / f64::from(self.windows);
    }
}

#[derive(Debug)]
struct Candidate {
    plan: Plan,
    /// When it may next be tried.
    due: u64,
    losses: u32,
}

/// A plan is measured in a *window*. After a change, a warm-up comes first, in which clients notice
/// it and caches fill. The first quarter of a trial's window is a probe, which may end it early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    WarmUp,
    Probe,
    Window,
}

#[derive(Debug)]
pub(super) struct Policy {
    thresholds: &'static Thresholds,
    /// The first is the plan for a structure with little contention.
    candidates: Vec<Candidate>,
    /// Indices of the plan that has measured best, and of the one in force.
    settled: usize,
    current: usize,
    /// The rate of the settled plan, and of the plan on trial.
    mark: Mean,
    trial: Mean,
    /// The mark and the number of clients when the others' trials were last made due.
    workload: (f64, usize),
    /// The CPUs listed in the last window, and in this one so far.
    listed: [usize; 2],
    stage: Stage,
    stage_ends: u64,
    /// When the plan last changed.
    trial_began: u64,
    /// The time and the operation count at which this window began.
    start: (u64, u64),
    /// Contended operations in this window, and since the clock was last read.
    contended: u64,
    unclocked: u64,
}

impl Policy {
    pub(super) fn new(settings: &Settings, has: SidePaths) -> Self {
        let allowed = SidePaths {
            elimination: has.elimination && settings.elimination != Elimination::Off,
            parallel_adds: has.parallel_adds && settings.parallel_adds,
        };
        let subsets = (0..4).filter(|bits| bits & !allowed.to_bits() == 0);
        let plan = |route, bits| Plan {
            route,
            side_paths: SidePaths::from_bits(bits),
        };
        let plans: Vec<_> = match settings.mode {
            Mode::Adaptive => [Route::BackOff, Route::Spin]
                .map(|route| plan(Some(route), 0))
                .into_iter()
                .chain(subsets.map(|bits| plan(Some(Route::Combining), bits)))
                .collect(),
            _ => subsets.rev().map(|bits| plan(None, bits)).collect(),
        };
        let candidate = |plan| Candidate {
            plan,
            due: 0,
            losses: 0,
        };
        Self {
            thresholds: settings.thresholds,
            candidates: plans.into_iter().map(candidate).collect(),
            settled: 0,
            current: 0,
            mark: Mean::default(),
            trial: Mean::default(),
            workload: (0.0, 0),
            listed: [0; 2],
            stage: Stage::WarmUp,
            stage_ends: 0,
            trial_began: 0,
            start: (0, 0),
            contended: 0,
            unclocked: 0,
        }
    }

    pub(super) fn plan(&self) -> Plan {
        self.candidates[self.current].plan
    }

    /// Contention takes two clients, even if only one was seen.
    pub(super) fn clients(&self) -> usize {
        self.listed[0].max(self.listed[1]).max(2)
    }

    /// Takes note of contended operations, and returns how many there were since `is_due`.
    #[inline]
    pub(super) fn count(&mut self, contended: u64) -> u64 {
        self.contended += contended;
        self.unclocked += contended;
        self.unclocked
    }

    /// Whether it is time to `observe`.
    #[inline]
    pub(super) fn is_due(&mut self, now: u64) -> bool {
        self.unclocked = 0;
        now >= self.stage_ends
    }

    /// Ends a stage, which may change the plan. Returns whether it also ended a window.
    pub(super) fn observe(&mut self, sample: Sample) -> bool {
        self.listed[1] = sample.listed;
        let nanos = sample.now.saturating_sub(self.start.0).max(1);
        let rate = sample.operations.saturating_sub(self.start.1) as f64 / nanos as f64;
        let next = match self.stage {
            _ if !self.suits(self.current) => self.settle(self.first_suitable()),
            Stage::WarmUp => {
                let probes = self.current != self.settled && !self.is_slow_to_judge();
                self.begin(if probes { Stage::Probe } else { Stage::Window }, sample);
                return false;
            }
            Stage::Probe if rate >= self.mark.rate * HOPELESS => {
                self.stage = Stage::Window;
                self.stage_ends = self.start.0 + self.thresholds.window;
                return false;
            }
            _ if self.current != self.settled => self.judge(rate, sample.now),
            _ if self.contended.saturating_mul(self.thresholds.lasting) < nanos => self.settle(0),
            _ => self.choose(rate, nanos, sample.now),
        };
        let ended_window = self.stage == Stage::Window;
        if ended_window {
            self.listed = [sample.listed, 0];
        }
        let changed = std::mem::replace(&mut self.current, next) != next;
        if changed {
            (self.trial_began, self.trial) = (sample.now, Mean::default());
        }
        self.begin(
            if changed {
                Stage::WarmUp
            } else {
                Stage::Window
            },
            sample,
        );
        ended_window
    }

    fn begin(&mut self, stage: Stage, sample: Sample) {
        let quarters = match stage {
            _ if self.is_slow_to_judge() => SLOW_QUARTERS,
            Stage::WarmUp | Stage::Probe => 1,
            Stage::Window => 4,
        };
        self.stage_ends = sample.now + self.thresholds.window * quarters / 4;
        (self.stage, self.start) = (stage, (sample.now, sample.operations));
        self.contended = 0;
    }

    /// Parallel adds need time to hand every client a view, and make the owner's work come in lumps.
    fn is_slow_to_judge(&self) -> bool {
        self.plan().side_paths.parallel_adds
    }

    fn settle(&mut self, index: usize) -> usize {
        (self.settled, self.mark) = (index, Mean::default());
        index
    }

    /// Whether a plan could be the best for so many clients.
    fn suits(&self, index: usize) -> bool {
        let (plan, clients) = (self.candidates[index].plan, self.clients());
        let many = clients >= self.thresholds.many_clients;
        match plan.route {
            Some(Route::BackOff | Route::Spin) => clients <= MOST_FOR_DIRECT,
            Some(_) => many || plan.side_paths == SidePaths::NONE,
            None => many || index == 0,
        }
    }

    fn first_suitable(&self) -> usize {
        let mut indices = [self.settled].into_iter().chain(0..self.candidates.len());
        indices.find(|&index| self.suits(index)).unwrap_or(0)
    }

    /// Ends a window of a trial, and returns the plan to go on with.
    fn judge(&mut self, rate: f64, now: u64) -> usize {
        self.trial.add(rate);
        let (rate, mark) = (self.trial.rate, self.mark.rate);
        let is_decisive = rate > mark * DECISIVE && !self.is_slow_to_judge();
        if rate > mark * MARGIN && !is_decisive && self.trial.windows < LEAD_WINDOWS {
            return self.current;
        }
        let (winner, loser, share) = match rate > mark * MARGIN {
            true => (self.current, self.settled, mark / rate),
            false => (self.settled, self.current, rate / mark),
        };
        // A near tie counts as a small loss, because changing plans has a cost of its own. Time
        // beyond the longest trial does not count, because it may have been a preemption.
        let longest = self.thresholds.window * SLOW_QUARTERS / 2;
        let lost = (1.0 - share).max(0.05) * (now - self.trial_began).min(longest) as f64;
        let mut delay = (lost * self.thresholds.retrial_delay) as u64;
        if loser == self.settled && self.candidates[loser].losses == 0 {
            // Its windows may have been disturbed, as by threads that were still starting, so it gets a second chance.
            delay = 0;
        }
        let candidate = &mut self.candidates[loser];
        candidate.due = now + (delay << candidate.losses);
        candidate.losses = (candidate.losses + 1).min(DOUBLINGS);
        if winner != self.settled {
            (self.settled, self.mark) = (winner, self.trial);
            self.workload.0 = rate;
        }
        winner
    }

    /// Whether the clients seem to spend too little time in the structure for any plan to win by the margin.
    /// Of sparse calls on the spin route, the share that must wait is the share of the time for which
    /// the other clients together hold the word. Long waits for a saturated word can look the same.
    fn has_little_to_gain(&self, rate: f64, nanos: u64) -> bool {
        let clients = self.clients() as f64;
        let waiting = self.contended as f64 / (rate * nanos as f64);
        self.plan().route == Some(Route::Spin)
            && clients / rate > SPARSE
            && waiting / (clients - 1.0) < MARGIN - 1.0
    }

    /// Ends a window of the settled plan, and returns the plan to go on with.
    fn choose(&mut self, rate: f64, nanos: u64, now: u64) -> usize {
        self.mark.add(rate);
        let (mark, clients) = (self.mark.rate, self.clients());
        let differs = |a: f64, b: f64| a > 2.0 * b || b > 2.0 * a;
        if differs(mark, self.workload.0) || differs(clients as f64, self.workload.1 as f64) {
            // What the other plans measured no longer says anything.
            self.workload = (mark, clients);
            for candidate in &mut self.candidates {
                (candidate.due, candidate.losses) = (candidate.due.min(now), 0);
            }
        }
        let delay =
            u64::from(self.has_little_to_gain(rate, nanos)) * IDLE_WINDOWS * self.thresholds.window;
        let is_due = |it: &Candidate| it.due + if it.losses > 0 { delay } else { 0 } <= now;
        let others = (0..self.candidates.len()).filter(|&index| index != self.settled);
        others
            .filter(|&index| self.suits(index) && is_due(&self.candidates[index]))
            .min_by_key(|&index| (self.candidates[index].due, self.candidates[index].losses))
            .unwrap_or(self.settled)
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
