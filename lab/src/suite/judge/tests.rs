//! Each check is shown a record with the fault that it is there to catch, and one without.

use ordo_checker::{Event, Kind};
use ordo_client::api::{Deliveries, Update};
use serde_json::json;

use super::*;

/// An update such as `a-1`, or `a-1 x` for a put of `x`. Each node is its own incarnation.
fn update(text: &str) -> Update {
    let (id, key) = text.split_once(' ').unwrap_or((text, text));
    let (origin, sequence) = id.split_once('-').unwrap();
    let update = json!({
        "id": id, "origin": origin, "sequence": sequence.parse::<u64>().unwrap(), "class": "causal",
        "operations": [{"op": "put", "type": "register", "key": key}],
    });
    serde_json::from_value(update).unwrap()
}

fn page(start: u64, before: &[&str], updates: &[&str]) -> Deliveries {
    let spans = before.iter().map(|text| update(text));
    let spans =
        spans.map(|it| json!({"origin": it.origin, "first": it.sequence, "last": it.sequence}));
    let updates: Vec<_> = updates.iter().map(|text| update(text)).collect();
    let page = json!({"start": start, "before": Vec::from_iter(spans), "updates": updates});
    serde_json::from_value(page).unwrap()
}

/// The nodes `a`, `b` and `c`, with these deliveries.
fn record(ordering: Ordering, logs: [&[&str]; 3]) -> Record {
    let table = json!({"operations": [{"op": "put", "with": {"put": "causal"}}]});
    let table = serde_json::from_value(table).unwrap();
    let mut record = Record::new(SpaceConfig::new(ordering), table);
    for (node, updates) in ["a", "b", "c"].into_iter().zip(logs) {
        record.log_mut(node, node).absorb(page(0, &[], updates));
        record.endings.push(Ending {
            node: node.to_owned(),
            ..Ending::default()
        });
    }
    record
}

fn broken(record: &Record) -> Vec<String> {
    let findings = record.broken_promises(&Options::default()).unwrap();
    findings.iter().map(|it| it.guarantee.to_string()).collect()
}

const NOTHING: [&str; 0] = [];

#[test]
fn an_answer_before_its_question_breaks_only_causal_spaces() {
    let logs: [&[&str]; 3] = [&["a-1", "b-1"], &["a-1", "b-1"], &["b-1", "a-1"]];
    assert_eq!(broken(&record(Ordering::Causal, logs)), ["causal-delivery"]);
    assert_eq!(broken(&record(Ordering::Fifo, logs)), NOTHING);
    assert_eq!(broken(&record(Ordering::Significant, logs)), NOTHING);
    let execution = record(Ordering::Fifo, logs).execution().unwrap();
    assert!(execution.to_string().contains("c: recv b_1, recv a_1"));
}

#[test]
fn a_conflict_is_ordered_even_if_the_protocol_did_not_name_it() {
    let (first, second) = ("a-1 x", "b-1 x");
    let logs: [&[&str]; 3] = [&[first, second], &[first, second], &[second, first]];
    let expected = ["significant-delivery", "trace-equivalence"];
    assert_eq!(broken(&record(Ordering::Significant, logs)), expected);
    // Made unaware of each other, they may be applied either way.
    let logs: [&[&str]; 3] = [&[first, second], &[second, first], &[second, first]];
    assert_eq!(broken(&record(Ordering::Significant, logs)), NOTHING);
}

#[test]
fn a_lost_update_is_excused_only_by_the_loss_of_its_disk() {
    let mut record = record(Ordering::None, [&["a-1", "b-1"], &["b-1"], &["b-1"]]);
    record.acknowledged.insert("a-1".to_owned());
    assert_eq!(broken(&record), ["validity", "uniform-agreement"]);
    record.lost_disks = 1;
    assert_eq!(broken(&record), ["validity", "uniform-agreement"]);
    record.log_mut("a", "new").absorb(page(0, &["b-1"], &[]));
    assert_eq!(broken(&record), NOTHING);
}

#[test]
fn an_acknowledged_update_that_nobody_delivered_breaks_validity() {
    let mut record = record(Ordering::None, [&["b-1"]; 3]);
    record.acknowledged.insert("a-1".to_owned());
    assert_eq!(broken(&record), ["validity"]);
}

#[test]
fn a_log_takes_back_what_a_crash_forgot_but_keeps_a_real_repeat() {
    let mut log = DeliveryLog::new("c", "c");
    let ids = |log: &DeliveryLog| Vec::from_iter(log.updates().map(|it| it.id.clone()));
    log.absorb(page(0, &[], &["a-1", "a-2"]));
    // The node lost `a-2`, and delivered `b-1` in its place.
    assert!(log.absorb(page(2, &["a-1", "b-1"], &["a-2"])));
    assert_eq!(log.next(), 1);
    log.absorb(page(1, &["a-1"], &["b-1", "a-2"]));
    assert_eq!(ids(&log), ["a-1", "b-1", "a-2"]);
    log.absorb(page(3, &["a-1", "a-2", "b-1"], &["a-2"]));
    assert_eq!(ids(&log), ["a-1", "b-1", "a-2", "a-2"]);
}

#[test]
fn a_gap_is_seen_after_an_origin_has_been_closed() {
    let mut log = DeliveryLog::new("c", "c");
    let pages = [
        (0, &[][..], "b-1"),
        (1, &["b-1"], "b-2"),
        (2, &["b-1", "b-2", "b-3"], "b-4"),
    ];
    for (start, before, delivery) in pages {
        let mut page = page(start, &[&["a-1"], before].concat(), &[delivery]);
        page.before[0].last = u64::MAX;
        log.absorb(page);
    }
    assert_eq!(log.stretches().len(), 2);
}

#[test]
fn a_snapshot_stands_for_the_updates_in_it() {
    let mut record = record(Ordering::Fifo, [&["a-1", "a-2"], &["a-1", "a-2"], &[]]);
    let mut skipping = record.clone();
    record.log_mut("c", "c").absorb(page(0, &["a-1"], &["a-2"]));
    assert_eq!(broken(&record), NOTHING);
    skipping.log_mut("c", "c").absorb(page(0, &[], &["a-2"]));
    assert_eq!(broken(&skipping), ["uniform-agreement", "fifo-delivery"]);
}

#[test]
fn digests_are_compared_part_by_part_among_the_holders() {
    let agree = |parts: [Value; 3]| {
        let digests = parts.map(|parts| serde_json::from_value(json!({"parts": parts})).unwrap());
        let digests = ["a", "b", "c"].into_iter().zip(&digests);
        compare_digests(digests, &Options::default())
            .unwrap()
            .is_valid()
    };
    let (holder, other) = (json!({"*": "1", "a,b": "2"}), json!({"*": "1"}));
    assert!(agree([holder.clone(), holder.clone(), other.clone()]));
    assert!(!agree([
        holder.clone(),
        json!({"*": "1", "a,b": "3"}),
        other
    ]));
    assert!(!agree([holder.clone(), holder.clone(), holder]));
}

#[test]
fn an_add_that_counted_twice_breaks_the_counter() {
    let ending_at = |total: i64| {
        let mut record = record(Ordering::None, [&["a-1"]; 3]);
        let add = |kind| Event::new(0, kind, "add").with_key("n").with_value(7);
        let history = History::from_iter([add(Kind::Invoke), add(Kind::Ok)]);
        record.histories.insert(Workload::Counter, history);
        for ending in &mut record.endings {
            let contents = BTreeMap::from([("n".to_owned(), total.into())]);
            ending.contents.insert(Workload::Counter, contents);
        }
        record.add_final_reads(0);
        broken(&record)
    };
    assert_eq!(ending_at(7), NOTHING);
    assert_eq!(ending_at(14), ["convergence", "counter"]);
}

/// The promises that are broken by a history of calls, each as `f`, its value and its outcome.
fn broken_by(workload: Workload, calls: &[(&'static str, Value, Kind)]) -> Vec<String> {
    let mut record = record(Ordering::None, [&["a-1"]; 3]);
    let events = calls.iter().flat_map(|(f, value, outcome)| {
        [Kind::Invoke, *outcome].map(|kind| {
            let event = Event::new(0, kind, *f).with_key("k");
            event.with_value(value.clone()).marked_final()
        })
    });
    record.histories.insert(workload, events.collect());
    broken(&record)
}

#[test]
fn a_key_may_vanish_only_once_the_time_of_its_version_is_up() {
    let write = |value: u64| ("write", json!(value), Kind::Ok);
    let time_is_up = ("cas", json!([1, null]), Kind::Info);
    let gone = ("read", Value::Null, Kind::Ok);
    let timely = [write(1), time_is_up.clone(), gone.clone()];
    assert_eq!(broken_by(Workload::Ttl, &timely), NOTHING);
    let early = [write(1), gone.clone(), time_is_up.clone()];
    assert_eq!(broken_by(Workload::Ttl, &early), ["expiry"]);
    let takes_the_refresh = [write(1), write(2), time_is_up, gone];
    assert_eq!(broken_by(Workload::Ttl, &takes_the_refresh), ["expiry"]);
}

#[test]
fn a_torn_batch_is_caught() {
    let seeing = |seen| {
        let calls = [("write", json!(1), Kind::Ok), ("read", seen, Kind::Ok)];
        broken_by(Workload::Batch, &calls)
    };
    assert_eq!(seeing(json!(1)), NOTHING);
    assert_eq!(seeing(json!([1, 1])), ["atomic-batches"]);
}

#[test]
fn a_watcher_may_not_miss_repeat_or_reorder_an_event() {
    let seeing = |seen| {
        let add = |key: &str| ("add", json!(key), Kind::Ok);
        broken_by(
            Workload::Watch,
            &[add("x"), add("y"), ("read", seen, Kind::Ok)],
        )
    };
    assert_eq!(seeing(json!(["x", "y"])), NOTHING);
    assert_eq!(seeing(json!(["y"])), ["watch"]);
    assert_eq!(seeing(json!(["x", "y", "y"])), ["watch"]);

    let mut record = record(Ordering::None, [&["a-1", "a-2"]; 3]);
    record.histories.insert(Workload::Watch, History::new());
    let events = vec!["a-2".to_owned(), "a-1".to_owned()];
    record.watches.push(("b".to_owned(), events));
    assert_eq!(broken(&record), ["watch"]);
}

#[test]
fn a_lost_disk_excuses_only_an_add_that_was_never_confirmed() {
    let losing = |outcome, lost_disks| {
        let mut record = record(Ordering::None, [&[]; 3]);
        let read = |kind, seen| Event::new(1, kind, "read").with_value(seen);
        let history = [
            Event::new(0, Kind::Invoke, "add").with_value("x"),
            Event::new(0, outcome, "add").with_value("x"),
            read(Kind::Invoke, Value::Null),
            read(Kind::Ok, json!(["x"])),
            read(Kind::Invoke, Value::Null).marked_final(),
            read(Kind::Ok, json!([])).marked_final(),
        ];
        record
            .histories
            .insert(Workload::Watch, History::from_iter(history));
        record.lost_disks = lost_disks;
        broken(&record)
    };
    assert_eq!(losing(Kind::Info, 1), NOTHING);
    for (outcome, lost_disks) in [(Kind::Info, 0), (Kind::Ok, 1), (Kind::Fail, 1)] {
        assert_eq!(losing(outcome, lost_disks), ["watch"]);
    }
}

#[test]
fn every_guarantee_parses_from_its_name() {
    for &guarantee in Guarantee::ALL {
        assert_eq!(guarantee.to_string().parse(), Ok(guarantee));
    }
    for &model in Model::ALL {
        assert!(Guarantee::ALL.contains(&Guarantee::Model(model)), "{model}");
    }
    assert!("eventual".parse::<Guarantee>().is_err());
}
