//! Measures `push_batch` beside single pushes of the same items, with one thread.
//!
//! The two take turns, and each cell is the ratio of their median rates. Only pushes are timed.

use std::array;
use std::hint::black_box;
use std::time::{Duration, Instant};

use fastrand::Rng;
use numaserve::{AdaptivePq, NumaStack, WorkQueue};

type Entry = (u64, u64);

/// A structure holds this many entries, and twice as many at the end of a round.
const ENTRIES: usize = 1_000;
const ROUNDS: usize = 30;

trait Subject: Default {
    fn push_one(&self, entry: Entry);
    fn push_many(&self, entries: impl IntoIterator<Item = Entry>);
    fn pop_one(&self) -> Option<Entry>;

    #[inline(always)]
    fn push_all<const IS_BATCH: bool>(&self, entries: impl IntoIterator<Item = Entry>) {
        if IS_BATCH {
            return self.push_many(entries);
        }
        for entry in entries {
            self.push_one(entry);
        }
    }
}

macro_rules! subject {
    ($type:ty, |$it:ident, $entry:ident| $push:expr, $pop:expr) => {
        impl Subject for $type {
            #[inline(always)]
            fn push_one(&self, $entry: Entry) {
                let $it = self;
                let _ = $push;
            }
            #[inline(always)]
            fn push_many(&self, entries: impl IntoIterator<Item = Entry>) {
                let _ = self.push_batch(entries);
            }
            fn pop_one(&self) -> Option<Entry> {
                let $it = self;
                $pop
            }
        }
    };
}

subject!(NumaStack<Entry>, |it, entry| it.push(entry), it.pop());
subject!(AdaptivePq<u64, u64>, |it, entry| it.push(entry.0, entry.1), it.pop());
subject!(WorkQueue<u64, u64>, |it, entry| it.push(entry.0, entry.1), it.try_pop().ok());

const ARRAY: u8 = 0;
const VEC: u8 = 1;
const CLOSURE: u8 = 2;

/// The time of the pushes, which come `LEN` at a time from `SOURCE`.
#[inline(never)]
fn sample<S: Subject, const LEN: usize, const SOURCE: u8, const IS_BATCH: bool>() -> Duration {
    let (subject, mut random, mut vec) = (S::default(), Rng::with_seed(1), Vec::new());
    let mut entry = |least: u64| (least + random.u64(..1 << 20), least);
    subject.push_many((0..ENTRIES).map(|_| entry(0)));
    let (batches, len) = (ENTRIES / LEN, black_box(LEN));
    let (mut least, mut time) = (0, Duration::ZERO);
    for _ in 0..ROUNDS {
        let began = Instant::now();
        for _ in 0..batches {
            match SOURCE {
                ARRAY => {
                    subject.push_all::<IS_BATCH>(array::from_fn::<_, LEN, _>(|_| entry(least)))
                }
                VEC => {
                    vec.extend((0..len).map(|_| entry(least)));
                    subject.push_all::<IS_BATCH>(vec.drain(..));
                }
                _ => subject.push_all::<IS_BATCH>((0..len).map(|_| entry(least))),
            }
        }
        time += began.elapsed();
        for _ in 0..batches * LEN {
            least = subject.pop_one().expect("every push has got in").0;
        }
    }
    time
}

fn speedup<S: Subject, const LEN: usize, const SOURCE: u8>(samples: usize) -> f64 {
    let (singles, batches) = (0..samples)
        .map(|_| {
            (
                sample::<S, LEN, SOURCE, false>(),
                sample::<S, LEN, SOURCE, true>(),
            )
        })
        .unzip();
    let median = |mut times: Vec<Duration>| *times.select_nth_unstable(samples / 2).1;
    median(singles).div_duration_f64(median(batches))
}

fn rows<S: Subject>(name: &str, samples: usize) {
    macro_rules! row {
        ($source:ident, $label:literal) => {
            println!(
                "{name:<12}{:<10}{:>6.2}{:>6.2}{:>6.2}{:>6.2}",
                $label,
                speedup::<S, 2, $source>(samples),
                speedup::<S, 3, $source>(samples),
                speedup::<S, 8, $source>(samples),
                speedup::<S, 32, $source>(samples),
            )
        };
    }
    row!(ARRAY, "array");
    row!(VEC, "Vec");
    row!(CLOSURE, "closure");
}

fn main() {
    // `cargo test` does not pass this flag, and only checks that the benchmark runs.
    let is_timed = std::env::args().any(|argument| argument == "--bench");
    let samples = if is_timed { 201 } else { 1 };
    println!(
        "{:<22}{:>6}{:>6}{:>6}{:>6}",
        "Items in a batch", 2, 3, 8, 32
    );
    rows::<NumaStack<Entry>>("NumaStack", samples);
    rows::<AdaptivePq<u64, u64>>("AdaptivePq", samples);
    rows::<WorkQueue<u64, u64>>("WorkQueue", samples);
}
