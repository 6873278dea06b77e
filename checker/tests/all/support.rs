//! Random histories, and the comparison of a model with its definition.

use fastrand::Rng;
use ordo_checker::{Event, History, Kind, Model, Options, Undecided, Verdict, check};
use serde_json::Value;

pub const NEVER: usize = usize::MAX;

#[derive(Clone, Debug)]
pub struct Op {
    pub process: u64,
    pub start: usize,
    /// When the completion is logged, if it is.
    pub logged: usize,
    pub outcome: Kind,
    pub f: &'static str,
    pub key: Value,
    pub value: Value,
    pub is_final: bool,
}

impl Op {
    pub fn is_ok(&self) -> bool {
        self.outcome == Kind::Ok
    }

    /// The latest time at which it can take effect.
    pub fn end(&self) -> usize {
        if self.outcome == Kind::Info {
            NEVER
        } else {
            self.logged
        }
    }
}

pub fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("ORDO_CASES").map_or(default, |cases| cases.parse().unwrap())
}

/// Overlapping reads of null, in order of start, for a test to fill in.
pub fn schedule(random: &mut Rng, count: usize, processes: u64) -> Vec<Op> {
    let mut ops: Vec<Op> = Vec::new();
    let mut open = vec![None; processes as usize];
    let unknown_percent = [0, 10, 35][random.usize(..3)];
    for time in 0.. {
        let process = random.u64(..processes);
        if let Some(index) = open[process as usize].take() {
            let op: &mut Op = &mut ops[index];
            op.logged = time;
            op.outcome = match random.u8(..100) {
                roll if roll < unknown_percent => Kind::Info,
                95.. => Kind::Fail,
                _ => Kind::Ok,
            };
        } else if ops.len() < count {
            open[process as usize] = Some(ops.len());
            ops.push(Op {
                process,
                start: time,
                logged: NEVER,
                outcome: Kind::Info,
                f: "read",
                key: Value::Null,
                value: Value::Null,
                is_final: false,
            });
        } else if open.iter().all(Option::is_none) || random.u8(..20) == 0 {
            break;
        }
    }
    ops
}

/// A successful read after everything else.
pub fn final_read(ops: &[Op], key: Value, value: Value) -> Op {
    let start = 10_000 + 2 * ops.len();
    Op {
        process: start as u64,
        start,
        logged: start + 1,
        outcome: Kind::Ok,
        f: "read",
        key,
        value,
        is_final: true,
    }
}

pub fn history(ops: &[Op]) -> History {
    let mut events = Vec::new();
    for op in ops {
        let event = |kind, value: &Value| {
            let mut event = Event::new(op.process, kind, op.f)
                .with_key(op.key.clone())
                .with_value(value.clone());
            event.is_final = op.is_final;
            event
        };
        events.push((
            op.start,
            event(
                Kind::Invoke,
                if op.f == "read" {
                    &Value::Null
                } else {
                    &op.value
                },
            ),
        ));
        events.extend((op.logged != NEVER).then(|| (op.logged, event(op.outcome, &op.value))));
    }
    events.sort_by_key(|(time, _)| *time);
    events.into_iter().map(|(_, event)| event).collect()
}

pub fn json_lines(history: &History) -> String {
    let mut bytes = Vec::new();
    history.write_json_lines(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// Compares a model with its definition, and makes sure that both answers were common.
pub fn agree(
    model: Model,
    cases: u64,
    generate: impl Fn(&mut Rng) -> Vec<Op>,
    definition: impl Fn(&[Op]) -> bool,
) {
    let mut answers = [0; 2];
    for seed in seeds(cases) {
        let ops = generate(&mut Rng::with_seed(seed));
        let (history, expected) = (history(&ops), definition(&ops));
        let verdict = check(&history, model, &Options::default()).unwrap();
        let holds = match &verdict {
            Verdict::Valid(_)
            | Verdict::Undecided(Undecided::NothingSucceeded | Undecided::NothingRead) => true,
            Verdict::Violation(violation) if (1..=24).contains(&violation.steps.len()) => false,
            _ => panic!("seed {seed}: {verdict}"),
        };
        assert_eq!(
            holds,
            expected,
            "{model}, seed {seed}: {verdict}\n{}",
            json_lines(&history)
        );
        answers[usize::from(holds)] += 1;
    }
    assert!(
        answers.iter().all(|&count| count * 50 > seeds(cases).end),
        "{model}: one-sided cases {answers:?}"
    );
}

/// Every subset of the items.
pub fn subsets<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..1u32 << items.len()).map(|mask| {
        (0..items.len())
            .filter(|bit| mask >> bit & 1 == 1)
            .map(|bit| items[bit].clone())
            .collect()
    })
}

/// Whether some order of the items, in which none comes after one that it is `before`, is accepted.
pub fn some_order(
    items: &[usize],
    before: &dyn Fn(usize, usize) -> bool,
    accept: &dyn Fn(&[usize]) -> bool,
) -> bool {
    fn extend(
        order: &mut Vec<usize>,
        rest: &[usize],
        before: &dyn Fn(usize, usize) -> bool,
        accept: &dyn Fn(&[usize]) -> bool,
    ) -> bool {
        if rest.is_empty() {
            return accept(order);
        }
        rest.iter()
            .filter(|&&next| !rest.iter().any(|&other| before(other, next)))
            .any(|&next| {
                order.push(next);
                let rest: Vec<usize> = rest
                    .iter()
                    .copied()
                    .filter(|&other| other != next)
                    .collect();
                let found = extend(order, &rest, before, accept);
                order.pop();
                found
            })
    }
    extend(&mut Vec::new(), items, before, accept)
}

/// The transitive closure of a relation on `0..count`.
pub fn closure(count: usize, related: impl Fn(usize, usize) -> bool) -> Vec<Vec<bool>> {
    let mut closed: Vec<Vec<bool>> = (0..count)
        .map(|from| (0..count).map(|to| related(from, to)).collect())
        .collect();
    for via in 0..count {
        for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
            closed[from][to] |= closed[from][via] && closed[via][to];
        }
    }
    closed
}
