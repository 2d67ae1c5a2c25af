//! loom models of the shipped queue of jobs. A stranded job or a missed exit shows as a deadlock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::thread;

use super::job::{self, Task};
use super::packed::{Life, Packed};
use super::queue::{Activity, Queue};
use super::state::{Popped, Pushed, WorkerId};
use super::timers::{CLOCK, Ticket};
use crate::work_queue::signal::Signal;
use crate::{Config, Mode, Runtime, Topology};

/// An alarm that is nearer than this may ring at any moment. One that is not never does.
const NEVER: Duration = Duration::from_secs(3600);

/// Checks `scenario` on a queue with `workers`, and then that they all exit.
fn model(workers: u32, scenario: fn(&Arc<Queue<u8>>)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(2);
    model.check(move || {
        let runtime = Runtime::builder().topology(Topology::synthetic(1, 2));
        let config = Config::new().runtime(&runtime.build().unwrap());
        let queue = Arc::new(Queue::new(&config.mode(Mode::Combining)));
        let signals = Vec::from_iter((0..workers).map(|_| Signal::new()));
        queue.set_workers(signals.clone());
        (0..workers).for_each(|_| queue.enter());
        let threads = Vec::from_iter((0..).zip(signals).map(|(index, signal)| {
            let queue = Arc::clone(&queue);
            thread::spawn(move || work(&queue, WorkerId { index, node: 0 }, &signal))
        }));
        scenario(&queue);
        close(&queue);
        threads
            .into_iter()
            .for_each(|worker| worker.join().unwrap());
    });
}

fn work(queue: &Queue<u8>, worker: WorkerId, signal: &Signal) {
    let mut was_woken = false;
    loop {
        match queue
            .pop(worker, std::mem::take(&mut was_woken))
            .ok()
            .unwrap()
        {
            Popped::Job((_, job)) => drop(job.run()),
            Popped::Idle(alarm) => {
                let alarm = alarm.filter(|&alarm| alarm < CLOCK.get() + NEVER / 2);
                queue.rest(worker.index, signal, alarm);
                CLOCK.set(CLOCK.get().max(alarm.unwrap_or(CLOCK.get())));
                was_woken = true;
            }
            Popped::Closed => return,
        }
    }
}

fn spawn(queue: &Queue<u8>, work: impl FnOnce() + Send + 'static) {
    push(queue, job::task(&job::new(work, None, Life::Short)));
}

fn push(queue: &Queue<u8>, job: Packed<dyn Task>) {
    assert!(matches!(queue.push((0, job)), Ok(Pushed::Taken { .. })));
}

fn in_seconds(seconds: u64) -> Instant {
    CLOCK.get() + Duration::from_secs(seconds)
}

/// The job also checks that it does not start early.
fn spawn_at(queue: &Queue<u8>, when: Instant, work: impl FnOnce() + Send + 'static) -> Ticket {
    let job = job::new(
        move || (CLOCK.get() >= when).then(work).unwrap(),
        None,
        Life::Short,
    );
    queue
        .push_at(when, (0, job::task(&job)))
        .ok()
        .unwrap()
        .1
        .unwrap()
}

/// Does what dropping the scheduler does to the queue.
fn close(queue: &Queue<u8>) {
    queue.enter();
    for job in queue.close_when_idle(CLOCK.get()) {
        job.cancel();
    }
    queue.leave();
}

#[test]
fn a_woken_worker_wakes_the_next() {
    model(2, |queue| {
        // The first job holds its worker until the other worker has run the second.
        let first = Signal::new();
        let second = Arc::clone(&first);
        spawn(queue, move || assert!(first.wait(None)));
        spawn(queue, move || second.set());
    });
}

#[test]
fn the_pool_is_idle_only_after_the_jobs_of_its_jobs() {
    model(1, |queue| {
        let ran = Arc::new(AtomicUsize::new(0));
        let (inner, count) = (Arc::clone(queue), Arc::clone(&ran));
        spawn(queue, move || {
            spawn(&inner, move || count.store(1, Relaxed))
        });
        let idle = Signal::new();
        queue.watch_idle(&idle);
        idle.wait(None);
        assert_eq!(ran.load(Relaxed), 1);
    });
}

#[test]
fn a_draining_pool_takes_the_jobs_of_its_jobs() {
    model(1, |queue| {
        let inner = Arc::clone(queue);
        let outer = job::new(move || spawn(&inner, || ()), None, Life::Short);
        push(queue, job::task(&outer));
        close(queue);
        let finished = Signal::new();
        if outer.wake_when_finished(finished.waker()) {
            finished.wait(None);
        }
        assert!(outer.take_outcome().is_ok());
    });
}

#[test]
fn an_earlier_job_moves_the_alarm() {
    model(1, |queue| {
        let ran = Signal::new();
        let own = Arc::clone(&ran);
        spawn_at(queue, CLOCK.get() + NEVER, || ());
        spawn_at(queue, in_seconds(1), move || own.set());
        ran.wait(None);
    });
}

#[test]
fn a_worker_that_leaves_for_a_job_hands_the_watch_on() {
    model(2, |queue| {
        // The plain job holds its worker until the other worker has run the delayed one.
        let (first, done) = (Signal::new(), Signal::new());
        let (second, own_done) = (Arc::clone(&first), Arc::clone(&done));
        spawn_at(queue, in_seconds(1), move || second.set());
        spawn(queue, move || {
            first.wait(None).then(|| own_done.set()).unwrap()
        });
        done.wait(None);
    });
}

#[test]
fn an_alarm_may_ring_while_its_worker_is_being_woken() {
    model(1, |queue| {
        let ran = Signal::new();
        let own = Arc::clone(&ran);
        let ticket = spawn_at(queue, in_seconds(1), || ());
        spawn(queue, move || own.set());
        ran.wait(None);
        queue.enter();
        queue.withdraw(ticket);
        queue.leave();
        let idle = Signal::new();
        queue.watch_idle(&idle);
        idle.wait(None);
        assert_eq!(queue.entries(), 0);
    });
}

#[test]
fn a_draining_pool_runs_a_job_that_was_due() {
    model(1, |queue| {
        let (when, job) = (in_seconds(1), job::new(|| (), None, Life::Short));
        assert!(queue.push_at(when, (0, job::task(&job))).is_ok());
        CLOCK.set(when);
        close(queue);
        let idle = Signal::new();
        queue.watch_idle(&idle);
        idle.wait(None);
        assert!(job.is_finished() && job.take_outcome().is_ok());
    });
}

#[test]
fn a_result_is_dropped_once_whenever_its_handle_goes() {
    loom::model(|| {
        let token = Arc::new(());
        let result = Arc::clone(&token);
        let job = job::new(move || result, None, Life::Short);
        let task = job::task(&job);
        let worker = thread::spawn(move || task.run().is_some());
        job.detach(None);
        assert!(worker.join().unwrap() && job.is_finished());
        assert_eq!(Arc::strong_count(&token), 1);
    });
}
