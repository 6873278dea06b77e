//! Reads and writes of registers. Every value is written once, so a read names its write.

use ordo_client::Value as Version;
use ordo_ordering::Ordering;
use ordo_server::replica::Op;
use serde_json::{Value, json};

use super::{MOST_HOMES, plain};
use crate::suite::actor::Actor;

/// Reads, writes, deletes and compare-and-sets of two contended keys.
pub async fn register(mut actor: Actor<'_>) {
    let config = &actor.space.config;
    let is_total = config.ordering == Ordering::Total;
    let has_cas = is_total || config.total.contains(&Op::Put);
    if is_total {
        // Linearizability is promised without a token, which could hide a stale read.
        actor.leave_session();
    }
    while actor.think(100).await {
        let key = actor.key(2);
        match actor.rng.u8(0..20) {
            0 => {
                let call = actor.begin("delete", &*key, Value::Null);
                let delete = actor.client().delete(&actor.space.name, &key);
                let result = delete.acks(actor.acks).await;
                actor.end_write(call, result);
            }
            1..6 => write(&mut actor, &key).await,
            6..11 if has_cas => cas(&mut actor, &key).await,
            _ => _ = read(&mut actor, &key, false).await,
        }
    }
}

/// Reads all of a few keys in some order, and then writes one. A session with a home mostly writes a
/// key of its own: a stale read of a key that the reader itself keeps overwriting would not show.
pub async fn session(mut actor: Actor<'_>) {
    let config = &actor.space.config;
    // With a token, even an uncoordinated read has the session's guarantees.
    let may_be_local = config.ordering == Ordering::Total && config.placement.is_empty();
    let homes = actor.stage.target.replicas.len().min(MOST_HOMES);
    let shared = homes.max(config.placement.len());
    let mut indices: Vec<usize> = (0..=shared).collect();
    while actor
        .think(if actor.home().is_some() { 80 } else { 200 })
        .await
    {
        actor.rng.shuffle(&mut indices);
        for &index in &indices {
            let (key, local) = (actor.spread_key(index), may_be_local && actor.rng.bool());
            if read(&mut actor, &key, local).await.is_none() {
                break;
            }
        }
        let own = actor.home().filter(|_| actor.rng.u8(0..4) > 0);
        let index = own.unwrap_or_else(|| actor.rng.usize(homes..=shared));
        let key = actor.spread_key(index);
        write(&mut actor, &key).await;
    }
}

/// What the key holds, if the read succeeded.
async fn read(actor: &mut Actor<'_>, key: &str, local: bool) -> Option<Option<Version>> {
    let call = actor.begin("read", key, Value::Null);
    let get = actor.client().get(&actor.space.name, key);
    let result = if local { get.local() } else { get }.await;
    let seen = result.clone().map(|found| plain(found.map(|it| it.bytes)));
    actor.end(call, seen);
    result.ok()
}

async fn write(actor: &mut Actor<'_>, key: &str) {
    let value = actor.fresh_value();
    let call = actor.begin("write", key, value.into());
    let put = actor
        .client()
        .put(&actor.space.name, key, value.to_string());
    let result = put.acks(actor.acks).await;
    actor.end_write(call, result);
}

async fn cas(actor: &mut Actor<'_>, key: &str) {
    let Some(old) = read(actor, key, false).await else {
        return;
    };
    let new = actor.fresh_value();
    let expected = plain(old.as_ref().map(|version| &version.bytes));
    let call = actor.begin("cas", key, json!([expected, new]));
    let put = actor.client().put(&actor.space.name, key, new.to_string());
    let put = match old {
        Some(version) => put.if_match(version.etag),
        None => put.if_absent(),
    };
    let result = put.acks(actor.acks).await;
    actor.end_write(call, result);
}
