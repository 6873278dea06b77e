//! Linearizability and strict serializability against a plain search of all orders.

use std::collections::BTreeMap;

use fastrand::Rng;
use ordo_checker::{Kind, Model};
use serde_json::{Value, json};

use crate::support::{Op, agree, schedule};

type Store = BTreeMap<String, Value>;

/// Runs an operation, and returns it with the results that it gets, or nothing for a `cas` that does not match.
fn run(store: &mut Store, op: &Op) -> Option<Value> {
    let held = store.entry(op.key.to_string()).or_default();
    match op.f {
        "read" => return Some(held.clone()),
        "write" => *held = op.value.clone(),
        "cas" if *held == op.value[0] => *held = op.value[1].clone(),
        "cas" => return None,
        "append" if op.value.is_string() => {
            *held = json!(held.as_str().unwrap_or("").to_owned() + op.value.as_str()?)
        }
        "append" => {
            *held = held
                .as_array()
                .into_iter()
                .flatten()
                .chain([&op.value])
                .cloned()
                .collect()
        }
        _ => {
            let mut parts = op.value.clone();
            for part in parts.as_array_mut()? {
                let held = store.entry(part[1].to_string()).or_default();
                if part[0] == "r" {
                    part[2] = held.clone()
                } else {
                    *held = part[2].clone()
                }
            }
            return Some(parts);
        }
    }
    Some(op.value.clone())
}

fn has_order(store: &Store, rest: &[&Op]) -> bool {
    rest.iter().all(|op| !op.is_ok())
        || rest
            .iter()
            .filter(|op| rest.iter().all(|other| other.end() > op.start))
            .any(|op| {
                let mut store = store.clone();
                let rest: Vec<&Op> = rest
                    .iter()
                    .copied()
                    .filter(|other| other.start != op.start)
                    .collect();
                run(&mut store, op).is_some_and(|result| !op.is_ok() || result == op.value)
                    && has_order(&store, &rest)
            })
}

fn definition(ops: &[Op]) -> bool {
    let possible = ops
        .iter()
        .filter(|op| op.is_ok() || (op.outcome == Kind::Info && op.f != "read"));
    has_order(&Store::new(), &possible.collect::<Vec<_>>())
}

/// Runs chosen operations on a real store at about the right times, which often is linearizable and
/// otherwise only just not.
fn generate(
    random: &mut Rng,
    choose: impl Fn(&mut Rng, &Store, usize) -> (&'static str, Value, Value),
) -> Vec<Op> {
    let (count, processes) = (random.usize(3..=9), random.u64(2..=4));
    let mut ops = schedule(random, count, processes);
    let mut order: Vec<usize> = (0..ops.len()).collect();
    order.sort_by_cached_key(|&index| match random.u8(..4) {
        0 => random.usize(..25),
        _ => random.usize(ops[index].start..ops[index].end().min(ops[index].start + 12)),
    });
    let mut store = Store::new();
    for index in order {
        let op = &mut ops[index];
        (op.f, op.key, op.value) = choose(random, &store, index);
        let mut changed = store.clone();
        match run(&mut changed, op) {
            Some(result) => op.value = result,
            None if op.is_ok() && random.bool() => op.outcome = Kind::Fail,
            None => {}
        }
        if op.is_ok() || random.bool() {
            store = changed;
        }
    }
    ops
}

fn held(store: &Store) -> Value {
    store.get("null").cloned().unwrap_or_default()
}

fn register(random: &mut Rng, old: Value, new: Value) -> (&'static str, Value, Value) {
    match random.u8(..5) {
        0 | 1 => ("read", Value::Null, Value::Null),
        2 => ("cas", Value::Null, json!([old, new])),
        _ => ("write", Value::Null, new),
    }
}

#[test]
fn registers_with_repeated_values() {
    let value =
        |random: &mut Rng| [json!(null), json!(1), json!(2), json!(3)][random.usize(..4)].clone();
    let choose = |random: &mut Rng, store: &Store, _| {
        let (old, new) = (
            if random.u8(..4) == 0 {
                value(random)
            } else {
                held(store)
            },
            value(random),
        );
        register(random, old, new)
    };
    agree(
        Model::Linearizable,
        4000,
        |random| generate(random, choose),
        definition,
    );
}

#[test]
fn registers_with_unique_values() {
    let choose = |random: &mut Rng, store: &Store, index| {
        let old = if random.u8(..4) == 0 {
            json!(random.u8(..6))
        } else {
            held(store)
        };
        register(random, old, json!(index))
    };
    agree(
        Model::Linearizable,
        3000,
        |random| generate(random, choose),
        definition,
    );
}

#[test]
fn appends_to_strings_that_can_be_split_in_several_ways() {
    let choose = |random: &mut Rng, store: &Store, _| {
        let text = json!(["a", "b", "ab", "ba", "c", "d"][random.usize(..6)]);
        if random.bool() {
            ("append", Value::Null, text)
        } else {
            register(random, held(store), text)
        }
    };
    agree(
        Model::Linearizable,
        3000,
        |random| generate(random, choose),
        definition,
    );
}

#[test]
fn appends_to_lists_on_several_keys() {
    let choose = |random: &mut Rng, _: &Store, _| match random.bool() {
        true => (
            "append",
            json!(random.u8(..2)),
            json!([1, 2, 12][random.usize(..3)]),
        ),
        false => ("read", json!(random.u8(..2)), Value::Null),
    };
    agree(
        Model::Linearizable,
        2000,
        |random| generate(random, choose),
        definition,
    );
}

#[test]
fn transactions() {
    for distinct_values in [2, 100] {
        let choose = |random: &mut Rng, store: &Store, _| {
            let part = |random: &mut Rng| {
                json!([
                    if random.bool() { "r" } else { "w" },
                    random.u8(..3),
                    random.u8(..distinct_values)
                ])
            };
            match random.u8(..6) {
                0 => (
                    "cas",
                    json!(0),
                    json!([store.get("0"), random.u8(..distinct_values)]),
                ),
                _ => (
                    "txn",
                    Value::Null,
                    (0..random.u8(1..=3)).map(|_| part(random)).collect(),
                ),
            }
        };
        agree(
            Model::StrictSerializable,
            1500,
            |random| generate(random, choose),
            definition,
        );
    }
}
