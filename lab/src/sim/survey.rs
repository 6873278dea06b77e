//! Running many seeds, and summing up.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

use serde::Serialize;

use super::{Run, Settings, run};

/// Something that is counted, to show that runs reach what they are meant to test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "each says what it is when it is displayed")]
pub enum Counted {
    Operations,
    Messages,
    HeldBack,
    Crashes,
    DroppedBatches,
    Wipes,
    MemberChanges,
    Snapshots,
    FramesSent,
    Repeats,
    LostSessions,
}

impl fmt::Display for Counted {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Operations => "a call succeeded",
            Self::Messages => "a message arrived",
            Self::HeldBack => "an update was held back",
            Self::Crashes => "a node crashed",
            Self::DroppedBatches => "a crash took an unsynced batch",
            Self::Wipes => "a data directory was emptied",
            Self::MemberChanges => "a member was added or removed",
            Self::Snapshots => "a snapshot was written",
            Self::FramesSent => "a snapshot's frame was read for a peer",
            Self::Repeats => "a retry was answered from its first attempt",
            Self::LostSessions => "a session was told of a lost write",
        })
    }
}

/// How often each thing happened. What never did is not listed.
pub type Counts = BTreeMap<Counted, u64>;

pub(super) fn count(counts: &mut Counts, what: Counted, times: u64) {
    if times > 0 {
        *counts.entry(what).or_default() += times;
    }
}

/// A seed that broke a promise.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// It replays the run, given the same settings.
    pub seed: u64,
    /// The cluster and the space, in words.
    pub setting: String,
    /// What was broken.
    pub violations: Vec<String>,
}

/// What came of some seeds.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Survey {
    /// How many ran.
    pub seeds: usize,
    /// What happened in them all.
    pub counts: Counts,
    /// Those that broke a promise, in order.
    pub failures: Vec<Failure>,
}

impl Survey {
    /// The survey of one run.
    pub fn of(seed: u64, run: &Run) -> Self {
        let mut survey = Self::default();
        survey.add(seed, run);
        survey
    }

    fn add(&mut self, seed: u64, run: &Run) {
        self.seeds += 1;
        run.counts
            .iter()
            .for_each(|(&what, &times)| count(&mut self.counts, what, times));
        if !run.violations.is_empty() {
            let place = self.failures.partition_point(|failure| failure.seed < seed);
            self.failures.insert(
                place,
                Failure {
                    seed,
                    setting: run.setting.clone(),
                    violations: run.violations.clone(),
                },
            );
        }
    }
}

/// Runs the seeds on some threads, and calls `done` after each.
pub fn survey(
    seeds: RangeInclusive<u64>,
    settings: &Settings,
    threads: usize,
    done: impl Fn() + Sync,
) -> Survey {
    let shared = Mutex::new((seeds, Survey::default()));
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    let next = || lock().0.next();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while let Some(seed) = next() {
                    let run = run(seed, settings);
                    lock().1.add(seed, &run);
                    done();
                }
            });
        }
    });
    std::mem::take(&mut lock().1)
}
