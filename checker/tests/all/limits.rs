//! What is never a pass.

use std::time::Duration;

use ordo_checker::{Event, History, Kind, Model, Options, Undecided, Verdict, check};

/// Writes that never finish, and reads that need one more of them than there are.
fn hard_history() -> History {
    let mut history = History::new();
    let values = 0..18u64;
    for (old, new) in values
        .clone()
        .flat_map(|old| values.clone().map(move |new| (old, new)))
    {
        history.push(Event::new(100 + old * 18 + new, Kind::Invoke, "cas").with_value([old, new]));
    }
    history.extend([Kind::Invoke, Kind::Ok].map(|kind| Event::new(0, kind, "write").with_value(0)));
    for value in [1, 2].repeat(18) {
        history.extend(
            [Kind::Invoke, Kind::Ok].map(|kind| Event::new(0, kind, "read").with_value(value)),
        );
    }
    history
}

#[test]
fn a_hard_history_is_undecided_at_either_limit() {
    let verdict = |options| check(&hard_history(), Model::Linearizable, &options).unwrap();
    assert_eq!(
        verdict(Options::default().with_memory_limit_bytes(1 << 16)),
        Verdict::Undecided(Undecided::MemoryLimit)
    );
    assert_eq!(
        verdict(Options::default().with_timeout(Duration::from_millis(20))),
        Verdict::Undecided(Undecided::TimeLimit)
    );
}

#[test]
fn many_unfinished_operations_do_not_hide_a_violation_that_none_could_explain() {
    let mut history = hard_history();
    // Two overlapping writes finish, and then each is read in turn.
    for kind in [Kind::Invoke, Kind::Ok] {
        history.extend([50, 51].map(|value| Event::new(value, kind, "write").with_value(value)));
    }
    for (f, value) in [("read", 50), ("read", 51), ("write", 50), ("write", 51)] {
        history
            .extend([Kind::Invoke, Kind::Ok].map(|kind| Event::new(0, kind, f).with_value(value)));
    }
    let verdict = check(&history, Model::Linearizable, &Options::default()).unwrap();
    assert_eq!(verdict.violation().unwrap().anomaly, "stale-read");
}

#[test]
fn a_hard_key_does_not_hide_a_violation_on_another() {
    let mut history = hard_history();
    history.extend(
        [Kind::Invoke, Kind::Ok]
            .map(|kind| Event::new(0, kind, "read").with_key("other").with_value(1)),
    );
    let verdict = check(&history, Model::Linearizable, &Options::default()).unwrap();
    assert_eq!(verdict.violation().unwrap().anomaly, "unwritten-value");
}

#[test]
fn a_history_with_no_success_is_undecided_under_every_model() {
    let failures =
        History::parse("0 :invoke :read nil\n0 :fail :read nil\n1 :invoke :read nil").unwrap();
    let only_faults = History::from_iter([Event::nemesis("partition")]);
    for &model in Model::ALL {
        let verdict = |history| check(history, model, &Options::default()).unwrap();
        assert_eq!(verdict(&only_faults), Verdict::Undecided(Undecided::Empty));
        assert_eq!(
            verdict(&failures),
            Verdict::Undecided(Undecided::NothingSucceeded)
        );
        assert_eq!(model.name().parse(), Ok(model));
    }
}

#[test]
fn a_refused_cas_counts_only_on_request_and_without_an_error() {
    let mut options = Options::default();
    let is_valid = |error: &str, options: &Options| {
        let history =
            History::parse(format!("0 :invoke :cas [1 2]\n0 :fail :cas [1 2] {error}")).unwrap();
        check(&history, Model::Linearizable, options)
            .unwrap()
            .is_valid()
    };
    assert!(!is_valid("", &options));
    options.refused_cas_is_an_answer = true;
    assert!(is_valid("", &options));
    assert!(!is_valid(":connection-refused", &options));
}
