//! Keys that expire: never early, never taking a later version with them, but in the end.
//!
//! Each key belongs to one session, which puts it, may refresh it, and reads it at any node until it
//! is gone. Once a version's time is up, the history gets a `cas` from that version to null whose
//! outcome is unknown. It is then linearizable unless the key vanished with no such excuse.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::plain;
use crate::suite::actor::Actor;
use crate::suite::stage::{PATIENCE, persist};

/// How long to go on reading a key whose time is up. Its expiry may be waiting for a node.
const LINGER: Duration = Duration::from_millis(500);

pub async fn ttl(mut actor: Actor<'_>) {
    let mut overdue = Vec::new();
    while actor.think(50).await {
        let key = format!("{}{}", actor.group(), actor.fresh_value());
        if !follow(&mut actor, &key).await {
            overdue.push(key);
        }
    }
    let (stage, space) = (actor.stage, &actor.space.name);
    let all_gone = persist(async || {
        while let Some(key) = overdue.last() {
            match actor.client().get(space, key).await {
                Ok(Some(_)) => return Err(key.clone()),
                Ok(None) => overdue.pop(),
                // The other checks report a space that does not answer.
                Err(_) => return Ok(()),
            };
        }
        Ok(())
    });
    if let Err(key) = all_gone.await {
        stage.trouble(format!(
            "{key} in {space} had not expired {PATIENCE:?} after healing"
        ));
    }
}

/// Puts a key and watches over it. Returns whether it was seen to be gone.
async fn follow(actor: &mut Actor<'_>, key: &str) -> bool {
    let process = actor.process();
    let (first, is_certain) = put(actor, key).await;
    if !is_certain {
        return false;
    }
    let mut last_deadline = first.1;
    // Close to the deadline, so that a refresh at one node races the expiry at another.
    let early = Duration::from_millis(actor.rng.u64(0..200));
    let mut refresh_at = actor.rng.bool().then(|| first.1 - early);
    let mut living = vec![first];
    while Instant::now() < last_deadline + LINGER {
        // A session that was lost with a disk has no claim on what its successor sees.
        if !actor.think(60).await || actor.process() != process {
            return false;
        }
        if refresh_at.take_if(|at| Instant::now() >= *at).is_some() {
            let (version, _) = put(actor, key).await;
            last_deadline = version.1;
            living.push(version);
            continue;
        }
        let call = actor.begin("read", key, Value::Null);
        let result = actor.client().get(&actor.space.name, key).await;
        for (value, _) in living.extract_if(.., |version| Instant::now() >= version.1) {
            actor.suppose("cas", key, json!([value, null]));
        }
        let is_gone = matches!(result, Ok(None));
        actor.end(call, result.map(|found| plain(found.map(|it| it.bytes))));
        if is_gone && refresh_at.is_none() {
            return true;
        }
    }
    false
}

/// The value with the earliest time at which it may expire, and whether the put succeeded.
async fn put(actor: &mut Actor<'_>, key: &str) -> ((u64, Instant), bool) {
    let value = actor.fresh_value();
    let ttl = Duration::from_millis(actor.rng.u64(300..1200));
    let call = actor.begin("write", key, value.into());
    let deadline = Instant::now() + ttl;
    let put = actor
        .client()
        .put(&actor.space.name, key, value.to_string());
    let result = put.ttl(ttl).acks(actor.acks).await;
    let is_certain = result.is_ok();
    actor.end_write(call, result);
    ((value, deadline), is_certain)
}
