//! What the clients of each [`Workload`] do.

mod expiry;
mod quantities;
mod registers;
pub(super) mod transactions;
mod watch;

use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use serde_json::Value;

pub(super) use watch::watchers;

use super::Workload;
use super::actor::Actor;
use super::stage::{Space, Stage};

/// How many nodes have a client of their own. More would add load, and show nothing new.
const MOST_HOMES: usize = 5;

/// Clients that keep to one node see the anomalies of weak orderings, since they never wait for a
/// token. Those that move put the tokens to the test.
pub(super) fn clients<'a>(
    stage: &'a Stage,
    space: &'a Space,
    workload: Workload,
    rng: &mut Rng,
) -> Vec<LocalBoxFuture<'a, ()>> {
    let nodes = stage.target.replicas.len().min(MOST_HOMES);
    let (staying, moving) = match workload {
        Workload::Session => (nodes, 2),
        Workload::Register | Workload::Bank | Workload::Txn => (nodes, 1),
        Workload::Counter | Workload::Set | Workload::Batch => (1, 1),
        Workload::Watch | Workload::Ttl => (0, 1),
    };
    let homes = (0..staying).map(Some).chain((0..moving).map(|_| None));
    let client = |home| {
        let actor = Actor::new(stage, space, workload, home, rng.fork());
        match workload {
            Workload::Register => registers::register(actor).boxed_local(),
            Workload::Session => registers::session(actor).boxed_local(),
            Workload::Counter => quantities::counter(actor).boxed_local(),
            Workload::Set => quantities::set(actor).boxed_local(),
            Workload::Bank => quantities::bank(actor).boxed_local(),
            Workload::Txn => transactions::txn(actor).boxed_local(),
            Workload::Batch => transactions::batch(actor).boxed_local(),
            Workload::Watch => watch::writer(actor).boxed_local(),
            Workload::Ttl => expiry::ttl(actor).boxed_local(),
        }
    };
    homes.map(client).collect()
}

/// A register's value as a history has it: the number that was written, or else what was found.
pub(super) fn plain(value: Option<impl AsRef<[u8]>>) -> Value {
    value.map_or(Value::Null, |bytes| {
        let text = String::from_utf8_lossy(bytes.as_ref());
        text.parse::<u64>()
            .map_or_else(|_| text.into(), Value::from)
    })
}

/// A counter or a balance as a history has it. No workload comes near 64 bits.
pub(super) fn number(value: i128) -> Value {
    (value.clamp(i64::MIN.into(), i64::MAX.into()) as i64).into()
}
