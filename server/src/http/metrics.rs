//! Prometheus metrics.
//!
//! Latencies and errors are counted as they happen. All else is read from the replica at each
//! scrape, so it costs nothing in between.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::ACCEPT;
use ordo_client::api::{Code, PeerStatus, SpaceStatus, Status};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use rustc_hash::FxHashMap;

use super::App;
use super::answer::{self, Outcome, to_json};
use crate::node::Handle;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// Older scrapers read the same text under this type, and browsers show it.
const TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// What a request does, as its latency is labelled.
#[derive(Clone, Copy, Debug)]
pub(super) enum Operation {
    Get,
    Put,
    Delete,
    List,
    Txn,
    ReadCounter,
    Add,
    ReadSet,
    Insert,
    Remove,
    ReadAccount,
    Deposit,
    Withdraw,
    Transfer,
}

const OPERATION_NAMES: [&str; Operation::Transfer as usize + 1] = [
    "get",
    "put",
    "delete",
    "list",
    "txn",
    "read_counter",
    "add",
    "read_set",
    "insert",
    "remove",
    "read_account",
    "deposit",
    "withdraw",
    "transfer",
];

type Labels = Vec<(&'static str, String)>;

pub(super) struct Metrics {
    registry: Registry,
    latencies: Family<Labels, Histogram>,
    /// The same histograms by space and operation, so that a request builds no labels.
    latency_of: FxHashMap<String, [OnceLock<Histogram>; OPERATION_NAMES.len()]>,
    waits: Family<Labels, Histogram>,
    errors: Family<Labels, Counter>,
}

impl Metrics {
    pub fn new(node: &Handle) -> Self {
        let seconds: fn() -> Histogram = || Histogram::new(exponential_buckets(0.000125, 2.0, 18));
        let latencies = Family::new_with_constructor(seconds);
        let waits = Family::new_with_constructor(seconds);
        let errors = Family::default();
        let mut registry = Registry::with_prefix("ordo");
        let help = "How long requests about data took";
        registry.register("request_duration_seconds", help, latencies.clone());
        let help = "How long held-back updates waited to be delivered";
        registry.register("held_back_wait_seconds", help, waits.clone());
        let help = "How long syncs of the log took";
        registry.register("fsync_duration_seconds", help, node.fsync_seconds());
        registry.register("request_errors", "Problems answered", errors.clone());
        let mut latency_of = FxHashMap::default();
        for space in node.spaces().keys() {
            drop(waits.get_or_create(&vec![("space", space.clone())]));
            latency_of.insert(space.clone(), Default::default());
        }
        Self {
            registry,
            latencies,
            latency_of,
            waits,
            errors,
        }
    }

    pub fn time(&self, space: &str, operation: Operation, took: Duration) {
        let Some(histograms) = self.latency_of.get(space) else {
            return;
        };
        let histogram = histograms[operation as usize].get_or_init(|| {
            let name = OPERATION_NAMES[operation as usize];
            let labels = vec![("space", space.to_owned()), ("op", name.to_owned())];
            self.latencies.get_or_create(&labels).clone()
        });
        histogram.observe(took.as_secs_f64());
    }

    pub fn count_error(&self, code: Code) {
        let name = to_json(&code).trim_matches('"').to_owned();
        self.errors.get_or_create(&vec![("code", name)]).inc();
    }

    /// Empties the replica's bounded list of waits, again and again until the node stops.
    pub async fn collect_waits(&self, node: &Handle) {
        let pause = Duration::from_secs(1);
        while tokio::time::timeout(pause, node.stopping()).await.is_err() {
            self.take_waits(node).await;
        }
    }

    async fn take_waits(&self, node: &Handle) {
        let waits = node.inspect(|replica| replica.take_waits()).await;
        let waits = waits.unwrap_or_default();
        for run in waits.chunk_by(|one, other| one.0 == other.0) {
            let labels = vec![("space", run[0].0.to_string())];
            let histogram = self.waits.get_or_create(&labels);
            for (_, wait_us) in run {
                histogram.observe(*wait_us as f64 / 1e6);
            }
        }
    }
}

pub(super) async fn scrape(State(app): State<Arc<App>>, headers: HeaderMap) -> Outcome {
    app.metrics.take_waits(&app.node).await;
    let mut present = Registry::with_prefix("ordo");
    present.register_collector(Box::new(Readings {
        // A node that is recovering or overloaded still shows the rest.
        status: app.node.inspect(|replica| replica.status()).await.ok(),
        connections: app.limits.connections.used(),
        requests: app.limits.requests.used(),
        watchers: app.limits.watchers.used(),
    }));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = encode_registry(&mut text, &app.metrics.registry);
    let _ = encode(&mut text, &present);
    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok());
    let is_modern = accepted.is_some_and(|types| types.contains("application/openmetrics-text"));
    let content_type = if is_modern { OPEN_METRICS } else { TEXT };
    Ok(answer::typed(content_type, text))
}

#[derive(Debug)]
struct Readings {
    status: Option<Status>,
    connections: usize,
    requests: usize,
    watchers: usize,
}

/// A metric's name, help and type, and how to read it from one space or peer.
type Reading<Of> = (
    &'static str,
    &'static str,
    MetricType,
    fn(&Of) -> Option<f64>,
);

#[rustfmt::skip]
const OF_SPACES: [Reading<SpaceStatus>; 5] = [
    ("held_back_updates", "Updates that wait to be delivered.", MetricType::Gauge, |space| Some(space.held_back as f64)),
    ("delayed_updates", "Updates that have had to wait.", MetricType::Counter, |space| Some(space.held_back_total as f64)),
    ("delivered_updates", "Updates that have been delivered.", MetricType::Counter, |space| Some(space.delivered as f64)),
    ("keys", "Objects that this node holds.", MetricType::Gauge, |space| Some(space.keys as f64)),
    ("tombstones", "Deleted keys that must still be remembered.", MetricType::Gauge, |space| Some(space.tombstones as f64)),
];

#[rustfmt::skip]
const OF_PEERS: [Reading<PeerStatus>; 3] = [
    ("peer_lag_updates", "Updates applied here and not at the peer.", MetricType::Gauge, |peer| Some(peer.lag as f64)),
    ("peer_connected", "Whether the peer answers.", MetricType::Gauge, |peer| Some(peer.connected.into())),
    ("peer_round_trip_seconds", "The latest round trip to the peer.", MetricType::Gauge, |peer| Some(peer.rtt_ms? / 1e3)),
];

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut gauge = |name, help, value: usize| {
            let metric = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            ConstGauge::new(value as i64).encode(metric)
        };
        gauge("connections", "Open client connections.", self.connections)?;
        gauge("requests_in_flight", "Unanswered requests.", self.requests)?;
        gauge("watchers", "Open watches.", self.watchers)?;
        let Some(status) = &self.status else {
            return Ok(());
        };
        let known = status.leader.is_some();
        gauge("has_leader", "Whether a leader is known.", known.into())?;
        let leads = status.leader.as_ref() == Some(&status.node);
        gauge("is_leader", "Whether this node leads.", leads.into())?;
        let (help, kind) = ("New leaders seen.", MetricType::Counter);
        let metric = encoder.encode_descriptor("leader_changes", help, None, kind)?;
        ConstCounter::new(status.leader_changes).encode(metric)?;
        encode_each(&mut encoder, "space", &status.spaces, &OF_SPACES)?;
        encode_each(&mut encoder, "peer", &status.peers, &OF_PEERS)
    }
}

fn encode_each<Of>(
    encoder: &mut DescriptorEncoder,
    label: &str,
    items: &std::collections::BTreeMap<String, Of>,
    readings: &[Reading<Of>],
) -> fmt::Result {
    for &(name, help, kind, read) in readings {
        let mut family = encoder.encode_descriptor(name, help, None, kind)?;
        for (item_name, item) in items {
            let Some(value) = read(item) else { continue };
            let labels = [(label, item_name.as_str())];
            let metric = family.encode_family(&labels)?;
            match kind {
                MetricType::Counter => ConstCounter::new(value).encode(metric)?,
                _ => ConstGauge::new(value).encode(metric)?,
            }
        }
    }
    Ok(())
}
