//! The policy on made-up machines, where each plan has a fixed speed.

use super::*;
use crate::runtime::config::Config;

/// A queue's plans in `Mode::Adaptive`: back-off, spin, and combining with four sets of side paths.
const PLANS: usize = 6;

struct Machine {
    policy: Policy,
    sample: Sample,
    contended: u64,
}

impl Machine {
    fn new(mode: Mode, listed: usize) -> Self {
        Self {
            policy: Policy::new(&Config::new().mode(mode).0, SidePaths::from_bits(3)),
            sample: Sample {
                now: 0,
                operations: 0,
                listed,
            },
            contended: 10,
        }
    }

    /// Runs for `micros` at the given speed of each plan, and returns the time spent on each.
    fn run(&mut self, micros: u64, speeds: [u64; PLANS]) -> [u64; PLANS] {
        let mut spent = [0; PLANS];
        for _ in 0..micros / 10 {
            spent[self.policy.current] += 10;
            self.sample.now += 10_000;
            self.sample.operations += 10 * speeds[self.policy.current];
            self.policy.count(self.contended);
            if self.policy.is_due(self.sample.now) {
                self.policy.observe(self.sample);
            }
        }
        spent
    }
}

#[test]
fn every_plan_is_found_within_milliseconds_and_trials_then_cost_little() {
    for best in 0..PLANS {
        let (mut machine, mut speeds) = (Machine::new(Mode::Adaptive, 8), [5, 4, 6, 3, 7, 8]);
        speeds[best] = 20;
        machine.run(8_000, speeds);
        assert_eq!(machine.policy.settled, best);
        let spent = machine.run(200_000, speeds);
        assert!(spent[best] > 196_000, "{spent:?}");
    }
}

#[test]
fn two_clients_try_no_side_path() {
    let spent = Machine::new(Mode::Adaptive, 2).run(100_000, [60, 20, 9, 90, 90, 90]);
    assert!(
        matches!(spent, [(99_000..), (1..), (1..), 0, 0, 0]),
        "{spent:?}"
    );
}

#[test]
fn many_clients_combine_at_once() {
    let spent = Machine::new(Mode::Adaptive, 62).run(100_000, [1, 1, 30, 20, 20, 20]);
    assert!(matches!(spent, [..=10, 0, (95_000..), ..]), "{spent:?}");
}

#[test]
fn a_fixed_mode_drops_a_side_path_that_slows_many_clients() {
    for (clients, expected) in [(2, 3), (16, 1)] {
        let mut machine = Machine::new(Mode::Delegation, clients);
        machine.run(10_000, [10, 10, 30, 20, 0, 0]);
        let plan = machine.policy.candidates[machine.policy.settled].plan;
        assert_eq!((plan.route, plan.side_paths.to_bits()), (None, expected));
    }
}

#[test]
fn brief_contention_starts_no_trial() {
    let mut machine = Machine::new(Mode::Adaptive, 2);
    machine.contended = 0;
    assert_eq!(machine.run(50_000, [1, 9, 9, 9, 9, 9])[0], 50_000);
}

/// Speeds are in calls a microsecond, and `waits` are counted over ten.
fn with_spinning_at(speed: u64, waits: u64, combining: u64) -> [u64; PLANS] {
    let mut machine = Machine::new(Mode::Adaptive, 8);
    machine.contended = waits;
    machine.run(200_000, [speed - 1, speed, combining, 1, 1, 1])
}

#[test]
fn sparse_calls_that_seldom_wait_have_fewer_trials() {
    let on_trial = |speed, waits| with_spinning_at(speed, waits, speed)[2];
    assert!(2 * on_trial(4, 2) < on_trial(4, 20));
    assert_eq!(on_trial(40, 2), on_trial(40, 200));
}

#[test]
fn a_saturated_word_that_looks_idle_does_not_keep_a_better_plan_out() {
    let spent = with_spinning_at(5, 10, 30);
    assert!(spent[2] > 190_000, "{spent:?}");
}

#[test]
fn a_plan_is_left_soon_after_its_workload_ends() {
    let mut machine = Machine::new(Mode::Adaptive, 8);
    machine.run(1_000_000, [5, 3, 30, 4, 4, 4]);
    machine.run(6_000, [80, 9, 3, 2, 2, 2]);
    assert_eq!(machine.policy.settled, 0);
}

#[test]
fn a_plan_that_won_by_luck_is_soon_replaced() {
    let mut machine = Machine::new(Mode::Adaptive, 2);
    machine.run(300, [1, 40, 1, 0, 0, 0]);
    machine.run(400, [60, 40, 1, 0, 0, 0]);
    assert_eq!(machine.policy.settled, 1);
    machine.run(3_000, [60, 40, 1, 0, 0, 0]);
    assert_eq!(machine.policy.settled, 0);
}
