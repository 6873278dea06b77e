//! Completion of a request at several replicas, and who gets to know of it.
//!
//! A caller sends a request to `n` replicas, each of which succeeds or fails. A [`Completion`] rule
//! says how many must succeed. The answers are collected in one of two ways:
//!
//! - **Centralized**: replicas answer the caller. For an atomic request the caller then tells them
//!   to commit or abort, which is two-phase commit: `3n` messages, and three hops.
//! - **Distributed**: replicas answer the caller and each other, and all apply the rule for
//!   themselves: `n + n²` messages, and two hops.
//!
//! ```
//! use ordo_theory::sim::completion::{Collection, Completion, run};
//!
//! let outcome = run(Completion::Atomic, Collection::Centralized, 3, 1, 7)?;
//! assert!(!outcome.completed);
//! assert_eq!((outcome.aborted, outcome.messages, outcome.hops), (3, 9, 3));
//! # Ok::<(), ordo_theory::sim::OutOfRange>(())
//! ```

pub use ordo_ordering::completion::Completion;
use ordo_ordering::completion::Outcome as Verdict;
use serde::Serialize;

use super::wire::Wire;
use super::{OutOfRange, check, finish};
use crate::execution::{Builder, Execution};
use crate::routes::milliseconds;

const CALLER: usize = 0;

/// Who hears the replicas' answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Collection {
    /// Only the caller.
    Centralized,
    /// The caller and every replica.
    Distributed,
}

/// What came of a run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Whether the caller found the request complete, rather than failed.
    pub completed: bool,
    /// Replicas that learned that it was complete. For an atomic request, they committed.
    pub committed: usize,
    /// Replicas that learned that it had failed. For an atomic request, they aborted.
    pub aborted: usize,
    /// Messages on the links.
    pub messages: usize,
    /// The longest chain of messages that anyone waited for before deciding.
    pub hops: usize,
    /// When the caller decided.
    pub caller_ms: f64,
    /// When the last process that decides did so.
    pub last_ms: f64,
    /// The run, with the call and each replica's work marked as operations.
    #[serde(skip)]
    pub execution: Execution,
}

#[derive(Clone, Copy)]
enum Packet {
    Request,
    Answer { replica: usize, success: bool },
    Decision(bool),
}

impl Packet {
    fn name(self) -> String {
        match self {
            Self::Request => "request".into(),
            Self::Answer { replica, success } => {
                format!("{}{replica}", if success { "ok" } else { "failed" })
            }
            Self::Decision(commit) => if commit { "commit" } else { "abort" }.into(),
        }
    }
}

#[derive(Clone, Default)]
struct Process {
    /// Whether it has sent the request or, for a replica, its answer.
    involved: bool,
    successes: usize,
    failures: usize,
    /// The longest chain of messages that has reached it.
    hops: usize,
    /// What it decided, when, and after how many hops.
    decision: Option<(bool, u64, usize)>,
}

struct Simulation {
    rule: Completion,
    collection: Collection,
    succeeds: Vec<bool>,
    processes: Vec<Process>,
    /// Each packet goes with the length of the chain that it ends.
    wire: Wire<(Packet, usize)>,
    record: Builder,
}

/// Sends one request to `replicas` replicas, of which `failing`, picked by the seed, fail.
///
/// # Errors
///
/// Unless there are 1 to 1,000 replicas, and neither `failing` nor the quorum exceeds them.
pub fn run(
    rule: Completion,
    collection: Collection,
    replicas: usize,
    failing: usize,
    seed: u64,
) -> Result<Outcome, OutOfRange> {
    check("replicas", replicas, 1, 1_000)?;
    check("failing replicas", failing, 0, replicas)?;
    check("the quorum", rule.needed(replicas), 1, replicas)?;
    let mut wire = Wire::new(seed);
    let mut succeeds: Vec<bool> = (0..replicas).map(|replica| replica >= failing).collect();
    wire.random.shuffle(&mut succeeds);
    let mut simulation = Simulation {
        rule,
        collection,
        succeeds,
        processes: vec![Process::default(); replicas + 1],
        wire,
        record: Builder::new(),
    };
    for process in 0..=replicas {
        simulation.record.process(&name(process));
    }
    simulation.processes[CALLER].involved = true;
    simulation.record.begin(&name(CALLER), "call", "call", None);
    simulation.multicast(CALLER, 1..=replicas, Packet::Request, 1);
    while let Some((process, (packet, hops))) = simulation.wire.arrival() {
        simulation.arrive(process, packet, hops);
    }

    let decisions = || {
        simulation
            .processes
            .iter()
            .filter_map(|process| process.decision)
    };
    let (completed, caller_us, _) = simulation.processes[CALLER]
        .decision
        .expect("every replica answers the caller");
    let replicas_that_found = |complete| {
        decisions()
            .skip(1)
            .filter(|decision| decision.0 == complete)
            .count()
    };
    Ok(Outcome {
        completed,
        committed: replicas_that_found(true),
        aborted: replicas_that_found(false),
        messages: simulation.wire.sent,
        hops: decisions().map(|(_, _, hops)| hops).max().unwrap_or(0),
        caller_ms: milliseconds(caller_us),
        last_ms: milliseconds(
            decisions()
                .map(|(_, time_us, _)| time_us)
                .max()
                .unwrap_or(0),
        ),
        execution: finish(simulation.record),
    })
}

fn name(process: usize) -> String {
    if process == CALLER {
        "caller".into()
    } else {
        format!("r{process}")
    }
}

impl Simulation {
    fn multicast(
        &mut self,
        from: usize,
        to: std::ops::RangeInclusive<usize>,
        packet: Packet,
        hops: usize,
    ) {
        self.record.send(&name(from), &packet.name());
        for receiver in to.filter(|&receiver| receiver != from) {
            self.wire.send(receiver, (packet, hops));
        }
    }

    fn arrive(&mut self, id: usize, packet: Packet, hops: usize) {
        let replicas = self.succeeds.len();
        self.record.receive(&name(id), &packet.name());
        self.processes[id].hops = self.processes[id].hops.max(hops);
        match packet {
            Packet::Request => {
                let success = self.succeeds[id - 1];
                let last = if self.collection == Collection::Distributed {
                    replicas
                } else {
                    CALLER
                };
                self.record
                    .begin(&name(id), "work", "work", Some(&packet.name()));
                self.multicast(
                    id,
                    CALLER..=last,
                    Packet::Answer {
                        replica: id,
                        success,
                    },
                    hops + 1,
                );
                self.record.end(&name(id), "work");
                self.processes[id].involved = true;
                if self.collection == Collection::Distributed {
                    self.count(id, success);
                }
                // An abort can overtake the request. It takes effect now that there is work to undo.
                if let Some((commit, ..)) = self.processes[id]
                    .decision
                    .filter(|_| self.collection == Collection::Centralized)
                {
                    self.decide(id, commit);
                }
            }
            Packet::Answer { success, .. } => self.count(id, success),
            Packet::Decision(commit) => self.decide(id, commit),
        }
    }

    fn count(&mut self, id: usize, success: bool) {
        let replicas = self.succeeds.len();
        let process = &mut self.processes[id];
        *if success {
            &mut process.successes
        } else {
            &mut process.failures
        } += 1;
        let verdict = self
            .rule
            .outcome(replicas, process.successes, process.failures);
        if verdict == Verdict::Pending || process.decision.is_some() || !process.involved {
            return;
        }
        let (complete, hops) = (verdict == Verdict::Complete, process.hops);
        self.decide(id, complete);
        if id == CALLER {
            if self.rule == Completion::Atomic && self.collection == Collection::Centralized {
                self.multicast(id, 1..=replicas, Packet::Decision(complete), hops + 1);
            }
            self.record.end(&name(id), "call");
        }
    }

    fn decide(&mut self, id: usize, complete: bool) {
        let process = &mut self.processes[id];
        process.decision = Some((complete, self.wire.now_us, process.hops));
        if process.involved {
            let label = match (self.rule, complete) {
                (Completion::Atomic, true) => "committed",
                (Completion::Atomic, false) => "aborted",
                (_, true) => "complete",
                (_, false) => "failed",
            };
            self.record.local(&name(id), label);
        }
    }
}
