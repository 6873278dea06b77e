//! The causal models and the session guarantees against a search for the orders that define them.

use fastrand::Rng;
use ordo_checker::{History, Kind, Model, Options, check};
use serde_json::{Value, json};

use crate::support::{Op, agree, closure, schedule, some_order};

fn generate(random: &mut Rng) -> Vec<Op> {
    let (count, processes, keys) = (random.usize(5..=10), random.u64(2..=3), random.u8(1..=2));
    let mut ops = schedule(random, count, processes);
    for (index, op) in ops.iter_mut().enumerate() {
        op.key = json!(random.u8(..keys));
        if random.u8(..5) < 2 {
            (op.f, op.value) = ("write", json!(index));
        }
    }
    for index in 0..ops.len() {
        let horizon = if random.u8(..12) == 0 {
            ops.len()
        } else {
            index
        };
        let writes: Vec<&Op> = ops[..horizon]
            .iter()
            .filter(|op| op.f == "write" && op.key == ops[index].key)
            .collect();
        if ops[index].f == "read" && random.u8(..8) > 0 {
            ops[index].value = random
                .choice(writes)
                .map_or(Value::Null, |write| write.value.clone());
        }
    }
    ops
}

/// The operations that took effect, where a write of unknown outcome did if it was read.
struct Execution(Vec<Op>);

impl Execution {
    fn new(ops: &[Op]) -> Self {
        let is_read = |write: &Op| {
            ops.iter()
                .any(|op| op.is_ok() && op.f == "read" && op.value == write.value)
        };
        Self(
            ops.iter()
                .filter(|op| {
                    op.is_ok() || (op.outcome == Kind::Info && op.f == "write" && is_read(op))
                })
                .cloned()
                .collect(),
        )
    }

    fn all(&self, f: &'static str) -> impl Iterator<Item = usize> + Clone {
        (0..self.0.len()).filter(move |&index| self.0[index].f == f)
    }

    fn in_session(&self, first: usize, second: usize) -> bool {
        self.0[first].process == self.0[second].process
            && self.0[first].end() < self.0[second].start
    }

    fn reads_from(&self, write: usize, read: usize) -> bool {
        self.0[write].f == "write"
            && self.0[read].f == "read"
            && self.0[write].value == self.0[read].value
    }

    fn source(&self, read: usize) -> Option<usize> {
        self.all("write")
            .find(|&write| self.reads_from(write, read))
    }

    fn causal_order(&self) -> Vec<Vec<bool>> {
        closure(self.0.len(), |first, second| {
            self.in_session(first, second) || self.reads_from(first, second)
        })
    }

    /// Whether a read returns the last write to its key among these operations.
    fn returns_last(&self, read: usize, order: impl DoubleEndedIterator<Item = usize>) -> bool {
        let last = order
            .rev()
            .map(|index| &self.0[index])
            .find(|op| op.f == "write" && op.key == self.0[read].key);
        last.map_or(&Value::Null, |write| &write.value) == &self.0[read].value
    }
}

/// Each read's causal past has an order that explains the read and, for causal memory, the earlier
/// reads of its session too.
fn each_read_has_an_order(ops: &[Op], remembers: bool) -> bool {
    let execution = Execution::new(ops);
    let before = execution.causal_order();
    execution.all("read").all(|read| {
        let is_explained = |other: usize| {
            other == read
                || (remembers
                    && execution.0[other].f == "read"
                    && execution.in_session(other, read))
        };
        let past = (0..before.len()).filter(|&other| {
            is_explained(other) || (before[other][read] && execution.0[other].f == "write")
        });
        some_order(&past.collect::<Vec<_>>(), &|a, b| before[a][b], &|order| {
            (0..order.len()).all(|at| {
                !is_explained(order[at])
                    || execution.returns_last(order[at], order[..at].iter().copied())
            })
        })
    })
}

#[test]
fn causal_consistency() {
    agree(Model::CausalConsistency, 2000, generate, |ops| {
        each_read_has_an_order(ops, false)
    });
}

#[test]
fn causal_memory() {
    agree(Model::CausalMemory, 2000, generate, |ops| {
        each_read_has_an_order(ops, true)
    });
}

#[test]
fn causal_convergence() {
    agree(Model::Causal, 2000, generate, |ops| {
        let execution = Execution::new(ops);
        let before = execution.causal_order();
        some_order(
            &execution.all("write").collect::<Vec<_>>(),
            &|a, b| before[a][b],
            &|order| {
                execution.all("read").all(|read| {
                    execution.returns_last(
                        read,
                        order.iter().copied().filter(|&write| before[write][read]),
                    )
                })
            },
        )
    });
}

/// `must_see(execution, write, read)` names the writes that a read has to take into account.
fn session_guarantee(model: Model, must_see: impl Fn(&Execution, usize, usize) -> bool) {
    agree(model, 2000, generate, |ops| {
        let execution = Execution::new(ops);
        let same_key = |a: usize, b: usize| execution.0[a].key == execution.0[b].key;
        let before = closure(execution.0.len(), |a, b| {
            same_key(a, b) && (execution.in_session(a, b) || execution.reads_from(a, b))
        });
        some_order(
            &execution.all("write").collect::<Vec<_>>(),
            &|a, b| before[a][b],
            &|order| {
                execution.all("read").all(|read| {
                    let visible = order.iter().copied().filter(|&write| {
                        execution.reads_from(write, read) || must_see(&execution, write, read)
                    });
                    execution.returns_last(read, visible)
                })
            },
        )
    });
}

/// The latest write of a process that a read's session has read, up to and including that read.
fn latest_seen(execution: &Execution, process: u64, read: usize) -> Option<usize> {
    let reads = execution
        .all("read")
        .filter(|&other| other == read || execution.in_session(other, read));
    reads
        .filter_map(|other| execution.source(other))
        .filter(|&write| execution.0[write].process == process)
        .max()
}

#[test]
fn read_your_writes() {
    session_guarantee(Model::ReadYourWrites, Execution::in_session);
}

#[test]
fn monotonic_reads() {
    session_guarantee(Model::MonotonicReads, |execution, write, read| {
        execution.all("read").any(|earlier| {
            execution.in_session(earlier, read) && execution.reads_from(write, earlier)
        })
    });
}

#[test]
fn monotonic_writes() {
    session_guarantee(Model::MonotonicWrites, |execution, write, read| {
        latest_seen(execution, execution.0[write].process, read)
            .is_some_and(|seen| execution.in_session(write, seen))
    });
}

#[test]
fn writes_follow_reads() {
    session_guarantee(Model::WritesFollowReads, |execution, write, read| {
        (0..3)
            .filter_map(|process| latest_seen(execution, process, read))
            .any(|seen| {
                let basis = execution.all("read").filter(|&basis| {
                    execution.in_session(basis, seen)
                        && execution.0[basis].key == execution.0[read].key
                });
                basis.filter_map(|basis| execution.source(basis)).last() == Some(write)
            })
    });
}

/// Sessions such as `wx1 ry0`, one after another; 0 is the initial value.
fn sessions(sessions: &[&str]) -> History {
    let mut history = History::new();
    for (process, session) in (0..).zip(sessions) {
        for op in session.split(' ') {
            let (f, value) = (
                if op.starts_with('w') { "write" } else { "read" },
                op[2..].parse::<u8>().ok().filter(|&value| value > 0),
            );
            history.extend([Kind::Invoke, Kind::Ok].map(|kind| {
                ordo_checker::Event::new(process, kind, f)
                    .with_key(&op[1..2])
                    .with_value(value)
            }));
        }
    }
    history
}

#[test]
fn each_anomaly_breaks_just_the_models_that_forbid_it() {
    use Model::*;
    let cases: [(&[&str], &[Model]); 8] = [
        (&["wx1 rx2", "wx2 rx1"], &[Causal, ReadYourWrites]),
        (&["wz1 wx1 wy1", "wx2 rz0 ry1 rx2"], &[CausalMemory]),
        (&["wx1", "wx2 rx1 rx2"], &[Causal, CausalMemory]),
        (
            &["wx1", "wx2", "rx1 rx2 rx1"],
            &[Causal, CausalMemory, MonotonicReads],
        ),
        (
            &["wx1 rx0"],
            &[Causal, CausalConsistency, CausalMemory, ReadYourWrites],
        ),
        (
            &["wx1", "rx1 rx0"],
            &[Causal, CausalConsistency, CausalMemory, MonotonicReads],
        ),
        (
            &["wx1 wy1", "ry1 rx0"],
            &[Causal, CausalConsistency, CausalMemory, MonotonicWrites],
        ),
        (
            &["wx1", "rx1 wy1", "ry1 rx0"],
            &[Causal, CausalConsistency, CausalMemory, WritesFollowReads],
        ),
    ];
    for (case, broken) in cases {
        for model in [
            Causal,
            CausalConsistency,
            CausalMemory,
            ReadYourWrites,
            MonotonicReads,
            MonotonicWrites,
            WritesFollowReads,
        ] {
            let verdict = check(&sessions(case), model, &Options::default()).unwrap();
            assert_eq!(
                verdict.violation().is_some(),
                broken.contains(&model),
                "{case:?} under {model}"
            );
        }
    }
}

#[test]
fn a_counterexample_follows_the_causal_chain_and_skips_the_rest() {
    let verdict = check(
        &sessions(&["wx1 wz1 wx2", "rx2 wz2 wz3 wy1", "ry1 rz3 rx1"]),
        Model::Causal,
        &Options::default(),
    )
    .unwrap();
    let lines: Vec<_> = verdict
        .violation()
        .unwrap()
        .steps
        .iter()
        .filter_map(|step| step.line)
        .collect();
    assert_eq!(lines, [1, 5, 7, 11, 17, 19], "{verdict}");
}

#[test]
fn a_value_written_twice_is_refused() {
    let error = check(
        &sessions(&["wx1", "wx1"]),
        Model::Causal,
        &Options::default(),
    )
    .unwrap_err();
    assert!(
        error
            .to_string()
            .starts_with("line 3: 1 was already written on key \"x\" on line 1"),
        "{error}"
    );
}
