//! Counters, sets and accounts against an enumeration of what may have happened.

use fastrand::Rng;
use ordo_checker::{History, Kind, Model, Options, check};
use serde_json::{Value, json};

use crate::support::{Op, agree, final_read, schedule, subsets};

fn updates(ops: &[Op]) -> Vec<&Op> {
    ops.iter()
        .filter(|op| op.f != "read" && op.outcome != Kind::Fail)
        .collect()
}

fn reads(ops: &[Op]) -> impl Iterator<Item = &Op> {
    ops.iter().filter(|op| op.f == "read" && op.is_ok())
}

/// The sets of updates that a read may reflect.
fn views<'a>(ops: &'a [Op], read: &Op) -> Vec<Vec<&'a Op>> {
    let begun = updates(ops)
        .into_iter()
        .filter(|update| update.start < read.end());
    let (certain, optional): (Vec<&Op>, Vec<&Op>) =
        begun.partition(|update| read.is_final && update.end() < read.start);
    subsets(&optional)
        .map(|subset| [subset, certain.clone()].concat())
        .collect()
}

/// A random subset of the updates, which mostly has those that succeeded.
fn what_happened<'a>(random: &mut Rng, ops: &'a [Op]) -> Vec<&'a Op> {
    ops.iter()
        .filter(|op| {
            op.f != "read"
                && if op.is_ok() {
                    random.u8(..10) > 0
                } else {
                    random.bool()
                }
        })
        .collect()
}

fn total(adds: &[&Op]) -> i64 {
    adds.iter().map(|add| add.value.as_i64().unwrap()).sum()
}

#[test]
fn counters() {
    let generate = |random: &mut Rng| {
        let (mut ops, unit) = (schedule(random, 8, 3), random.i64(1..=3));
        for op in &mut ops {
            (op.f, op.value) = if random.u8(..5) == 0 {
                ("read", json!(random.i64(0..4)))
            } else {
                ("add", json!(unit * random.i64(-3..6)))
            };
            op.is_final = op.f == "read" && op.start < 4 && random.bool();
        }
        ops.push(final_read(
            &ops,
            Value::Null,
            json!(total(&what_happened(random, &ops))),
        ));
        ops
    };
    agree(Model::Counter, 2000, generate, |ops| {
        let is_settled = |read: &&Op| {
            read.is_final
                && updates(ops)
                    .iter()
                    .all(|add| !add.is_ok() || add.end() < read.start)
        };
        reads(ops).all(|read| {
            views(ops, read)
                .iter()
                .any(|view| read.value == total(view))
        }) && reads(ops)
            .filter(is_settled)
            .all(|read| read.value == ops[ops.len() - 1].value)
    });
}

#[test]
fn sets() {
    let some_members =
        |random: &mut Rng| json!((0..2).filter(|_| random.u8(..3) > 0).collect::<Vec<_>>());
    let generate = |random: &mut Rng| {
        let mut ops = schedule(random, 8, 2);
        for (index, op) in ops.iter_mut().enumerate() {
            (op.f, op.value) = match random.u8(..3) {
                _ if index < 2 => ("add", json!(index)),
                0 => ("add", json!(random.u8(..2))),
                1 => ("remove", json!(random.u8(..2))),
                _ => ("read", some_members(random)),
            };
        }
        ops.push(final_read(&ops, Value::Null, some_members(random)));
        ops
    };
    let is_explained = |ops: &[Op], member: Value| {
        let of = |f: &str| {
            updates(ops)
                .into_iter()
                .filter(|op| op.f == f && op.value == member)
                .collect::<Vec<_>>()
        };
        let shows = |read: &&Op| read.value.as_array().unwrap().contains(&member);
        let in_session =
            |first: &Op, second: &Op| first.process == second.process && first.end() < second.start;
        let (adds, removes) = (of("add"), of("remove"));
        // Choose which adds happened, and which of those were seen by a remove.
        subsets(&adds)
            .filter(|happened| {
                adds.iter().all(|add| {
                    !add.is_ok() || happened.iter().any(|other| other.start == add.start)
                })
            })
            .any(|happened| {
                subsets(&happened).any(|removed| {
                    let is_removed =
                        |add: &Op| removed.iter().any(|other| other.start == add.start);
                    let is_followed = |op: &Op| {
                        removes
                            .iter()
                            .any(|remove| remove.is_ok() && in_session(op, remove))
                    };
                    removed
                        .iter()
                        .all(|add| removes.iter().any(|remove| add.start < remove.end()))
                        && happened
                            .iter()
                            .all(|add| is_removed(add) || !is_followed(add))
                        && reads(ops).filter(shows).all(|read| {
                            happened.iter().any(|add| {
                                add.start < read.end() && (is_removed(add) || !is_followed(read))
                            })
                        })
                        && shows(&&ops[ops.len() - 1]) == (removed.len() < happened.len())
                })
            })
    };
    agree(Model::Set, 3000, generate, |ops| {
        (0..2).all(|member| is_explained(ops, json!(member)))
    });
}

fn change(op: &Op, account: &Value) -> i64 {
    let amount = op.value.as_i64().or(op.value["amount"].as_i64()).unwrap();
    amount
        * (i64::from(op.value["to"] == *account)
            + i64::from(op.key == *account) * if op.f == "deposit" { 1 } else { -1 })
}

fn balance(view: &[&Op], account: &Value) -> i64 {
    view.iter().map(|op| change(op, account)).sum()
}

#[test]
fn accounts() {
    let accounts = [json!("a"), json!("b"), json!("c")];
    let generate = |random: &mut Rng| {
        let mut ops = schedule(random, 8, 3);
        for (index, op) in ops.iter_mut().enumerate() {
            op.key = accounts[if index < 3 { index } else { random.usize(..3) }].clone();
            (op.f, op.value) = match random.u8(..8) {
                _ if index < 3 => ("deposit", json!(random.u8(2..5))),
                0 => ("read", json!(random.i8(-1..5))),
                1 => ("withdraw", json!(random.u8(1..4))),
                _ => (
                    "transfer",
                    json!({"to": accounts[random.usize(..3)], "amount": random.u8(1..3)}),
                ),
            };
        }
        let (updates, mut seed) = (ops.clone(), random.u64(..));
        for account in &accounts[..random.usize(2..=3)] {
            seed += u64::from(random.u8(..3) == 0);
            ops.push(final_read(
                &ops,
                account.clone(),
                json!(balance(
                    &what_happened(&mut Rng::with_seed(seed), &updates),
                    account
                )),
            ));
        }
        ops
    };
    agree(Model::Bank, 2000, generate, |ops| {
        let is_covered = |account: &Value, time: usize| {
            let counts = |op: &&Op| {
                if change(op, account) > 0 {
                    op.start < time
                } else {
                    op.end() <= time
                }
            };
            balance(
                &updates(ops).into_iter().filter(counts).collect::<Vec<_>>(),
                account,
            ) >= 0
        };
        let explains_the_end = |view: &Vec<&Op>| {
            accounts.iter().all(|account| balance(view, account) >= 0)
                && reads(ops)
                    .filter(|read| read.is_final)
                    .all(|read| read.value == balance(view, &read.key))
        };
        reads(ops).all(|read| {
            read.value.as_i64() >= Some(0)
                && views(ops, read)
                    .iter()
                    .any(|view| read.value == balance(view, &read.key))
        }) && ops
            .iter()
            .filter(|op| op.is_ok())
            .all(|op| accounts.iter().all(|account| is_covered(account, op.end())))
            && views(ops, &ops[ops.len() - 1]).iter().any(explains_the_end)
    });
}

#[test]
fn jepsens_bank_must_keep_its_total() {
    let verdict = |second: &str| {
        let text = format!(
            "0 :invoke :read nil\n0 :ok :read {{0 60, 1 40}}
             1 :invoke :transfer {{:from 0, :to 1, :amount 5}}\n1 :ok :transfer {{:from 0, :to 1, :amount 5}}
             0 :invoke :read nil\n0 :ok :read {second}"
        );
        check(
            &History::parse(text).unwrap(),
            Model::Bank,
            &Options::default(),
        )
        .unwrap()
    };
    assert!(verdict("{0 55, 1 45}").is_valid());
    assert_eq!(
        verdict("{0 55, 1 40}").violation().unwrap().anomaly,
        "impossible-total"
    );
}

#[test]
fn an_unmarked_last_read_can_be_taken_as_final() {
    let history =
        History::parse("0 :invoke :add 1\n0 :ok :add 1\n1 :invoke :read nil\n1 :ok :read #{}")
            .unwrap();
    let mut options = Options::default();
    assert!(
        check(&history, Model::Set, &options)
            .unwrap()
            .to_string()
            .starts_with("valid, but no read is marked final")
    );
    options.last_read_is_final = true;
    assert_eq!(
        check(&history, Model::Set, &options)
            .unwrap()
            .violation()
            .unwrap()
            .anomaly,
        "lost-add"
    );
}
