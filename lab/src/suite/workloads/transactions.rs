//! Several registers at once: transactions in total order, and plain batches in any.

use std::collections::BTreeMap;

use ordo_client::api::{Code, Compare, Entry, Problem, Step, Txn};
use serde_json::{Value, json};

use super::plain;
use crate::suite::actor::Actor;

/// The keys that a batch writes.
pub(crate) const BATCH_KEYS: usize = 3;

/// Reads and writes among four keys. A comparison that held is recorded as a read.
pub async fn txn(mut actor: Actor<'_>) {
    actor.leave_session();
    let mut last_seen: BTreeMap<String, Value> = BTreeMap::new();
    while actor.think(120).await {
        let group = actor.group();
        let (mut txn, mut steps) = (Txn::default(), Vec::new());
        let guard = actor.key_in(&group, 4);
        if let Some(seen) = last_seen.remove(&guard).filter(|_| actor.rng.bool()) {
            txn.compare.push(match &seen {
                Value::Null => Compare::exists(&guard, false),
                value => Compare::value(&guard, value.to_string()),
            });
            steps.push(("r", guard, seen));
        }
        for _ in 0..actor.rng.u8(2..=4) {
            let key = actor.key_in(&group, 4);
            if actor.rng.bool() {
                txn.then.push(Step::get(&key));
                steps.push(("r", key, Value::Null));
            } else {
                let value = actor.fresh_value();
                txn.then.push(Step::put(&key, value.to_string()));
                steps.push(("w", key, value.into()));
            }
        }
        let call = actor.begin("txn", Value::Null, json!(steps));
        let request = actor.client().txn(&actor.space.name, &txn);
        let result = request.acks(actor.acks).await.and_then(|result| {
            if !result.succeeded {
                let problem = Problem::new(Code::ConditionFailed, "the comparison did not hold");
                return Err(ordo_client::Error::Refused(problem));
            }
            let gets = steps[txn.compare.len()..].iter_mut();
            for (step, read) in gets.filter(|step| step.0 == "r").zip(&result.reads) {
                step.2 = read.as_ref().map_or(Value::Null, value_of);
            }
            last_seen.extend(steps.iter().map(|step| (step.1.clone(), step.2.clone())));
            Ok(json!(steps))
        });
        actor.end(call, result);
    }
}

/// A group of keys is one register. A listing that shows part of a batch, or parts of two, is recorded
/// as the list that it is, which nobody wrote.
pub(crate) fn whole_batch(values: Vec<Value>) -> Value {
    match values.first() {
        None => Value::Null,
        Some(first) if values == vec![first.clone(); BATCH_KEYS] => first.clone(),
        Some(_) => values.into(),
    }
}

/// Writes one value to all the keys of a group, or lists them.
pub async fn batch(mut actor: Actor<'_>) {
    let space = &actor.space.name;
    while actor.think(150).await {
        let group = actor.group();
        if actor.rng.u8(0..3) == 0 {
            let (value, mut txn) = (actor.fresh_value(), Txn::default());
            let put = |index| Step::put(format!("{group}{index}"), value.to_string());
            txn.then.extend((0..BATCH_KEYS).map(put));
            let call = actor.begin("write", &*group, value.into());
            let result = actor.client().txn(space, &txn).acks(actor.acks).await;
            result
                .iter()
                .for_each(|done| actor.acknowledge(&done.update));
            actor.end(call, result.map(|_| value.into()));
        } else {
            let call = actor.begin("read", &*group, Value::Null);
            let result = actor.client().list(space).prefix(&group).values().await;
            let whole = |listing: ordo_client::api::Listing| {
                whole_batch(listing.entries.iter().flatten().map(value_of).collect())
            };
            actor.end(call, result.map(whole));
        }
    }
}

fn value_of(entry: &Entry) -> Value {
    plain(entry.value.as_ref().or(entry.value_base64.as_ref()))
}
