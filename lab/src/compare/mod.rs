//! Runs one seeded workload over ordering protocols, and measures what each costs.
//!
//! The protocols are those that the server runs, on a simulated network that delays and reorders
//! messages. It loses none, no node fails, and disks and processors take no time.

mod network;
mod plot;
mod workload;

use std::time::Duration;

use ordo_ordering::Kind;
use ordo_theory::execution::{Builder, Execution, ExecutionError};
use serde::Serialize;

use self::network::{Happening, Run};
pub use self::plot::plot;
pub use self::workload::{BadWorkload, Workload};

/// What one protocol cost on one workload.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Costs {
    /// The protocol's name.
    pub protocol: &'static str,
    /// What it promises.
    pub ordering: ordo_ordering::Ordering,
    /// The size of the cluster.
    pub nodes: usize,
    /// The algorithm's own messages, per update.
    pub messages: f64,
    /// The acknowledgements, probes, gossip and heartbeats around them, per update.
    pub upkeep_messages: f64,
    /// The mean hops to an update's last destination, when it is alone on the network.
    pub hops: f64,
    /// The mean size of the algorithm's messages, less their payloads.
    pub metadata_bytes: f64,
    /// The share of deliveries, away from the origin, that had to wait after receipt. Consensus does
    /// not report what it holds back.
    pub held_back: Option<f64>,
    /// The median time from submission to delivery at the last destination, unless that never came.
    pub median_latency_ms: Option<f64>,
    /// The same for the 99th percentile.
    pub p99_latency_ms: Option<f64>,
    /// The share of updates that all their destinations delivered within the bound.
    pub within_bound: f64,
    /// The share that they delivered at all.
    pub delivered: f64,
}

/// Measures a protocol. One that cannot multicast sends every update to all nodes.
pub fn measure(kind: &'static Kind, workload: &Workload) -> Result<Costs, BadWorkload> {
    let run = network::run(kind, workload, &workload.plan()?);
    let ratio = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let per_update = |count| ratio(count, workload.updates);
    let mut latencies = run.latencies.clone();
    latencies.sort_unstable();
    let percentile_ms = |percent: usize| {
        let latency = latencies.get((workload.updates * percent).div_ceil(100) - 1);
        latency.map(|latency| latency.as_micros() as f64 / 1000.0)
    };
    let timely = latencies.partition_point(|&latency| latency <= workload.bound);
    Ok(Costs {
        protocol: kind.name,
        ordering: kind.ordering,
        nodes: workload.nodes,
        messages: per_update(run.messages),
        upkeep_messages: per_update(run.upkeep_messages),
        hops: hops(kind, workload)?,
        metadata_bytes: ratio(run.metadata_bytes, run.messages),
        held_back: (!network::is_consensus(kind)).then(|| ratio(run.held, run.remote_deliveries)),
        median_latency_ms: percentile_ms(50),
        p99_latency_ms: percentile_ms(99),
        within_bound: per_update(timely),
        delivered: per_update(latencies.len()),
    })
}

/// Sends the first few updates one by one over links of equal delay, so that time counts hops.
fn hops(kind: &'static Kind, workload: &Workload) -> Result<f64, BadWorkload> {
    let delay = Duration::from_micros(10);
    let alone = Workload {
        updates: workload.updates.min(20),
        delay,
        jitter: Duration::ZERO,
        ..workload.clone()
    };
    let mut plan = alone.plan()?;
    for (turn, update) in (1..).zip(&mut plan.updates) {
        update.at = Duration::from_millis(2) * turn;
    }
    let Run { latencies, .. } = network::run(kind, &alone, &plan);
    let hops = latencies.iter().sum::<Duration>().as_micros() / delay.as_micros();
    Ok(hops as f64 / latencies.len().max(1) as f64)
}

/// Why a run cannot be given as an execution.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NoExecution {
    /// It cannot be run.
    #[error(transparent)]
    Workload(#[from] BadWorkload),
    /// What happened is not a complete execution.
    #[error(transparent)]
    Execution(#[from] ExecutionError),
}

/// The run that [`measure`] measures, as the application sees it: an update is sent when it is
/// submitted, and received when it is delivered.
pub fn execution(kind: &'static Kind, workload: &Workload) -> Result<Execution, NoExecution> {
    let run = network::run(kind, workload, &workload.plan()?);
    let process = |node: usize| format!("P{}", node + 1);
    let mut builder = Builder::new();
    for node in 0..workload.nodes {
        builder.process(&process(node));
    }
    for (node, happening, update) in run.history {
        let message = format!("m{}", update + 1);
        match happening {
            Happening::Submitted => builder.send(&process(node), &message),
            Happening::Delivered => builder.receive(&process(node), &message),
        };
    }
    Ok(builder.build()?)
}
