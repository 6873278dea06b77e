//! Counters, sets and accounts. Every write is retried under one idempotency key until its outcome
//! is known, so the final values are exact, and a write that counts twice or not at all shows.

use ordo_ordering::Ordering;
use serde_json::{Value, json};

use super::number;
use crate::suite::actor::Actor;

pub async fn counter(mut actor: Actor<'_>) {
    let space = &actor.space.name;
    while actor.think(150).await {
        let key = actor.key(2);
        if actor.rng.u8(0..3) == 0 {
            let call = actor.begin("read", &*key, Value::Null);
            let result = actor.client().counter(space, &key).await;
            actor.end(call, result.map(number));
        } else {
            let amount = actor.rng.i64(1..100) * if actor.rng.bool() { 1 } else { -1 };
            let call = actor.begin("add", &*key, amount.into());
            let (result, _) = actor.insist(|node| node.add(space, &key, amount)).await;
            actor.end_write(call, result);
        }
    }
}

/// Most members are new, so that a lost insert shows. A few are fought over.
pub async fn set(mut actor: Actor<'_>) {
    let space = &actor.space.name;
    let mut seen: Vec<(String, String)> = Vec::new();
    while actor.think(150).await {
        let mut key = actor.key(1);
        let (f, member) = match actor.rng.u8(0..10) {
            0..3 => {
                let call = actor.begin("read", &*key, Value::Null);
                let result = actor.client().set(space, &key).await;
                let members = result.iter().flatten();
                seen = members
                    .map(|member| (key.clone(), member.clone()))
                    .collect();
                actor.end(call, result.map(Value::from));
                continue;
            }
            3..5 if !seen.is_empty() => {
                let member;
                (key, member) = seen.swap_remove(actor.rng.usize(0..seen.len()));
                ("remove", member)
            }
            5 => ("add", format!("shared{}", actor.rng.u8(0..3))),
            _ => ("add", actor.fresh_value().to_string()),
        };
        let call = actor.begin(f, &*key, member.clone().into());
        let write = |node: &ordo_client::Client| match f {
            "add" => node.insert(space, &key, [&member]),
            _ => node.remove(space, &key, [&member]),
        };
        let (result, was_repeated) = actor.insist(write).await;
        // Two nodes that each took it unaware of the other may both apply it.
        if was_repeated && actor.space.config.ordering != Ordering::Total {
            actor.suppose(f, &key, member.into());
        }
        actor.end_write(call, result);
    }
}

/// More is asked for than is paid in, so that withdrawals race for the last money.
pub async fn bank(mut actor: Actor<'_>) {
    let space = &actor.space.name;
    let ordering = actor.space.config.ordering;
    let can_withdraw = matches!(ordering, Ordering::Significant | Ordering::Total);
    while actor.think(if can_withdraw { 150 } else { 400 }).await {
        let group = actor.group();
        let (key, to) = (actor.key_in(&group, 3), actor.key_in(&group, 3));
        let amount = actor.rng.i64(1..50);
        let (f, value) = match actor.rng.u8(0..10) {
            0..2 => {
                let call = actor.begin("read", &*key, Value::Null);
                let result = actor.client().balance(space, &key).await;
                actor.end(call, result.map(number));
                continue;
            }
            2..5 if can_withdraw => ("withdraw", amount.into()),
            5..7 if can_withdraw && key != to => ("transfer", json!({"to": to, "amount": amount})),
            _ => ("deposit", amount.into()),
        };
        let call = actor.begin(f, &*key, value);
        let write = |node: &ordo_client::Client| match f {
            "withdraw" => node.withdraw(space, &key, amount),
            "transfer" => node.transfer(space, &key, &to, amount),
            _ => node.deposit(space, &key, amount),
        };
        let (result, _) = actor.insist(write).await;
        actor.end_write(call, result);
    }
}
