//! The replicas' final contents against a history.

use fastrand::Rng;
use ordo_checker::convergence::{Convergence, DataType, Replica};
use ordo_checker::{History, Kind, Options, Verdict};
use serde_json::{Value, json};

use crate::support::{closure, history, schedule, seeds, some_order};

fn anomaly(check: Convergence, history: &str) -> &'static str {
    match check
        .check(&History::parse(history).unwrap(), &Options::default())
        .unwrap()
    {
        Verdict::Valid(_) => "none",
        Verdict::Violation(violation) => violation.anomaly,
        Verdict::Undecided(_) => "undecided",
    }
}

fn holding(data_type: DataType, values: &[Value]) -> Convergence<'static> {
    values
        .iter()
        .fold(Convergence::new(data_type), |check, value| {
            check.replica(Replica::new("a", [("x", value.clone())]))
        })
}

fn acknowledged(process: u8, f: &str, value: u8, acks: u8) -> String {
    ["invoke", "ok"].map(|kind| format!("{{:process {process} :type :{kind} :f :{f} :key \"x\" :value {value} :acks {acks}}}\n")).concat()
}

#[test]
fn a_final_value_is_right_if_its_write_can_be_the_last() {
    let mut answers = [0; 2];
    for seed in seeds(2000) {
        let random = &mut Rng::with_seed(seed);
        let mut ops = schedule(random, 6, 3);
        let mut written = vec![Value::Null];
        for (index, op) in ops.iter_mut().enumerate() {
            op.key = json!("x");
            (op.f, op.value) = if random.bool() {
                ("write", json!(index))
            } else {
                ("read", random.choice(&written).unwrap().clone())
            };
            written.extend((op.f == "write").then(|| op.value.clone()));
        }
        let value = random.choice(&written).unwrap();
        let verdict = holding(DataType::Register, std::slice::from_ref(value))
            .check(&history(&ops), &Options::default())
            .unwrap();

        ops.retain(|op| op.is_ok() || (op.outcome == Kind::Info && op.f == "write"));
        let before = closure(ops.len(), |a, b| {
            (ops[a].process == ops[b].process && ops[a].end() < ops[b].start)
                || (ops[a].f == "write" && ops[b].f == "read" && ops[a].value == ops[b].value)
        });
        let writes: Vec<usize> = (0..ops.len())
            .filter(|&at| ops[at].f == "write" && (ops[at].is_ok() || ops[at].value == *value))
            .collect();
        let expected = some_order(&writes, &|a, b| before[a][b], &|order| {
            order.last().map_or(&Value::Null, |&last| &ops[last].value) == value
        });
        assert_eq!(
            verdict.violation().is_none(),
            expected,
            "seed {seed}: {verdict}"
        );
        answers[usize::from(expected)] += 1;
    }
    assert!(answers.iter().all(|&count| count > 100), "{answers:?}");
}

#[test]
fn a_write_survives_as_many_lost_disks_as_its_acks_promised() {
    let history = acknowledged(0, "write", 1, 3) + &acknowledged(0, "write", 2, 2);
    let kept_first = || holding(DataType::Register, &[json!(1)]);
    assert_eq!(anomaly(kept_first().lost_disks(1), &history), "lost-write");
    assert_eq!(anomaly(kept_first().lost_disks(2), &history), "none");
    let history = acknowledged(0, "add", 1, 2) + &acknowledged(0, "add", 2, 1);
    assert_eq!(
        anomaly(holding(DataType::Counter, &[json!(1)]), &history),
        "wrong-final-total"
    );
    assert_eq!(
        anomaly(
            holding(DataType::Counter, &[json!(1)]).lost_disks(1),
            &history
        ),
        "none"
    );
}

#[test]
fn real_time_counts_only_under_total_order() {
    let history = acknowledged(0, "write", 1, 1) + &acknowledged(1, "write", 2, 1);
    assert_eq!(
        anomaly(holding(DataType::Register, &[json!(1)]), &history),
        "none"
    );
    assert_eq!(
        anomaly(
            holding(DataType::Register, &[json!(1)]).totally_ordered(),
            &history
        ),
        "lost-write"
    );
}

#[test]
fn a_deleted_value_must_stay_deleted() {
    let history = acknowledged(0, "write", 1, 1)
        + "{:process 0 :type :invoke :f :delete :key \"x\"} {:process 0 :type :ok :f :delete}";
    assert_eq!(
        anomaly(holding(DataType::Register, &[Value::Null]), &history),
        "none"
    );
    assert_eq!(
        anomaly(holding(DataType::Register, &[json!(1)]), &history),
        "lost-write"
    );
}

#[test]
fn only_the_holders_of_a_key_have_it() {
    let history = acknowledged(0, "write", 1, 1);
    let with = |other: Replica<'static>| holding(DataType::Register, &[json!(1)]).replica(other);
    assert_eq!(
        anomaly(with(Replica::new("b", [("x", 0); 0])), &history),
        "divergence"
    );
    assert_eq!(
        anomaly(
            with(Replica::new("b", [("x", 0); 0]).holding(|key| key != "x")),
            &history
        ),
        "none"
    );
    assert_eq!(
        anomaly(
            with(Replica::new("b", [("x", 1)]).holding(|key| key != "x")),
            &history
        ),
        "misplaced-key"
    );
    assert_eq!(
        anomaly(holding(DataType::Register, &[json!(9)]), &history),
        "unwritten-value"
    );
    assert_eq!(
        anomaly(Convergence::new(DataType::Register), &history),
        "undecided"
    );
}

#[test]
fn sets_and_accounts_are_judged_by_their_models() {
    let history = acknowledged(0, "add", 1, 1) + &acknowledged(1, "add", 2, 1);
    assert_eq!(
        anomaly(
            holding(DataType::Set, &[json!([1, 2]), json!([2, 1])]),
            &history
        ),
        "none"
    );
    assert_eq!(
        anomaly(holding(DataType::Set, &[json!([1])]), &history),
        "lost-add"
    );
    let history = acknowledged(0, "deposit", 5, 1) + &acknowledged(1, "withdraw", 5, 1);
    assert_eq!(
        anomaly(
            holding(DataType::Account, &[json!(0), Value::Null]),
            &history
        ),
        "none"
    );
    assert_eq!(
        anomaly(holding(DataType::Account, &[json!(5)]), &history),
        "wrong-final-total"
    );
}
