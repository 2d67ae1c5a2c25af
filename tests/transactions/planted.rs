//! The checker must pass a simple memory that is right, and name each fault that is planted in it.

use crate::opacity::{Access, Body, Memory, RECORDS, Violation, record};
use crate::support::watched;
use fastrand::Rng;
use numaserve::tx::Retry;
use std::sync::Mutex;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    /// An attempt that aborts leaves its writes behind.
    NoRollback,
    /// A commit checks nothing.
    NoValidation,
    /// A commit checks only what it writes if it and the last one each overwrite a read of the other.
    /// Never checking the rest, as in snapshot isolation, could leave a history that is only not strict.
    WriteSkew,
    /// A transaction that only reads sees the state before the last commit.
    StaleSnapshot,
    /// Reads see the latest values, and only the commit checks them.
    LateValidation,
}

type State = [u64; RECORDS];

/// Attempts read a copy of the state. A commit checks that what they read is still current.
struct Copying {
    fault: Fault,
    /// The current state, and the one before.
    states: Mutex<[State; 2]>,
    /// What the commit between them read.
    last_reads: Mutex<Vec<(usize, u64)>>,
}

struct Attempt<'a> {
    memory: &'a Copying,
    snapshot: State,
    reads: Vec<(usize, u64)>,
    writes: [Option<u64>; RECORDS],
}

impl Access for Attempt<'_> {
    fn read(&mut self, record: usize) -> Result<u64, Retry> {
        if self.memory.fault == Fault::LateValidation {
            self.snapshot = self.memory.states.lock().unwrap()[0];
        }
        Ok(self.writes[record].unwrap_or_else(|| {
            self.reads.push((record, self.snapshot[record]));
            self.snapshot[record]
        }))
    }

    fn write(&mut self, record: usize, value: u64) {
        self.writes[record] = Some(value);
    }
}

impl Attempt<'_> {
    fn commit(self) -> bool {
        let (fault, mut states) = (self.memory.fault, self.memory.states.lock().unwrap());
        let mut last_reads = self.memory.last_reads.lock().unwrap();
        let [now, before] = *states;
        let was_overwritten = |&(it, seen): &(usize, u64)| before[it] == seen && now[it] != seen;
        let overwrites = |&(it, seen): &(usize, u64)| now[it] == seen && self.writes[it].is_some();
        let is_skew = self.reads.iter().any(was_overwritten) && last_reads.iter().any(overwrites);
        let is_checked = |record: usize| match fault {
            Fault::NoValidation => false,
            Fault::WriteSkew if is_skew => self.writes[record].is_some(),
            Fault::StaleSnapshot => self.writes.iter().any(Option::is_some),
            _ => true,
        };
        let is_stale = |&(record, seen): &_| is_checked(record) && states[0][record] != seen;
        let is_valid = !self.reads.iter().any(is_stale);
        if is_valid || fault == Fault::NoRollback {
            let written = |record: usize| self.writes[record].unwrap_or(states[0][record]);
            *states = [std::array::from_fn(written), states[0]];
            *last_reads = self.reads;
        }
        is_valid
    }
}

impl Memory for Copying {
    fn transact(&self, _: &mut Rng, body: Body) {
        let mut age = usize::from(self.fault == Fault::StaleSnapshot);
        loop {
            let mut attempt = Attempt {
                memory: self,
                snapshot: self.states.lock().unwrap()[std::mem::take(&mut age)],
                reads: Vec::new(),
                writes: [None; RECORDS],
            };
            if body(&mut attempt).is_ok() && attempt.commit() {
                return;
            }
        }
    }
}

fn check(fault: Fault, round: usize) -> Result<(), Violation> {
    let (states, last_reads) = Default::default();
    let memory = Copying {
        fault,
        states,
        last_reads,
    };
    record(&memory, round, 4, 200).check()
}

#[test]
fn a_memory_without_faults_passes() {
    watched("no fault", || {
        (0..3).for_each(|round| assert_eq!(check(Fault::None, round), Ok(())));
    });
}

#[test]
fn each_planted_fault_is_caught_and_named() {
    let cases = [
        (Fault::NoRollback, Violation::DirtyRead),
        (Fault::NoValidation, Violation::LostUpdate),
        (Fault::WriteSkew, Violation::NotSerializable),
        (Fault::StaleSnapshot, Violation::NotStrict),
        (Fault::LateValidation, Violation::NotOpaque),
    ];
    for (fault, expected) in cases {
        watched(&format!("{fault:?}"), move || {
            let found = (0..).find_map(|round| check(fault, round).err());
            assert_eq!(found, Some(expected));
        });
    }
}
