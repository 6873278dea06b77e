//! The result of a benchmark, for people and as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::{Percentiles, Settings, Tally};

/// Replicas that agree this soon after the last answer have kept up.
const KEPT_UP: Duration = Duration::from_secs(1);

/// What is known of a run besides its answers.
pub(super) struct Aftermath {
    pub nodes: usize,
    pub protocol: String,
    pub visible: Option<Percentiles>,
    pub catch_up: Option<Duration>,
    pub held_back: u64,
}

/// How many requests succeeded, and how quickly.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The successes.
    pub requests: u64,
    /// The successes in a second.
    pub per_second: f64,
    /// How long they took, if there were any.
    pub latency: Option<Percentiles>,
}

/// All that a benchmark found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    nodes: usize,
    space: String,
    protocol: String,
    mix: String,
    keys: u64,
    value_bytes: usize,
    in_flight: usize,
    sessions: bool,
    rate: Option<u32>,
    seconds: f64,
    #[serde(flatten)]
    all: Figures,
    operations: BTreeMap<&'static str, Figures>,
    /// At a fixed rate: the requests that were due, and found no free connection before the end.
    unsent: u64,
    errors: BTreeMap<String, u64>,
    /// From sending a write until every node shows it.
    visible: Option<Percentiles>,
    /// From the last answer until the replicas agree. Null if they never did.
    catch_up_ms: Option<f64>,
    kept_up: bool,
    held_back: u64,
}

impl Report {
    pub(super) fn new(settings: &Settings, tally: &Tally, aftermath: Aftermath) -> Self {
        let seconds = tally.elapsed.as_secs_f64();
        let figures = |requests: u64, latency| Figures {
            requests,
            per_second: requests as f64 / seconds.max(f64::MIN_POSITIVE),
            latency,
        };
        let operations = tally.operations.iter();
        let requests = &settings.requests;
        Self {
            nodes: aftermath.nodes,
            space: requests.space.clone(),
            protocol: aftermath.protocol,
            mix: requests.mix.to_string(),
            keys: requests.keys.count(),
            value_bytes: requests.value_bytes,
            in_flight: settings.in_flight,
            sessions: requests.sessions,
            rate: settings.rate.map(Into::into),
            seconds,
            all: figures(tally.successes(), tally.all.percentiles()),
            operations: operations
                .map(|(operation, it)| (operation.name(), figures(it.count(), it.percentiles())))
                .collect(),
            unsent: tally.unsent,
            errors: tally.errors.clone(),
            visible: aftermath.visible,
            catch_up_ms: aftermath.catch_up.map(|it| it.as_micros() as f64 / 1000.0),
            kept_up: aftermath.catch_up.is_some_and(|it| it <= KEPT_UP),
            held_back: aftermath.held_back,
        }
    }

    /// Whether any request failed.
    pub fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (space, protocol, nodes) = (&self.space, &self.protocol, self.nodes);
        let (keys, bytes, in_flight) = (self.keys, self.value_bytes, self.in_flight);
        let pace = self.rate.map(|rate| format!("{rate} a second"));
        let pace = pace.as_deref().unwrap_or("closed loop");
        writeln!(out, "Space {space} ({protocol}), nodes: {nodes}")?;
        writeln!(out, "Keys: {keys}, value bytes: {bytes}")?;
        let seconds = self.seconds;
        writeln!(out, "In flight: {in_flight}, {pace}, {seconds:.1} s\n")?;

        let heads = ["p50 ms", "p90 ms", "p99 ms", "p99.9 ms", "max ms"];
        let heads = heads.map(|head| format!("{head:>10}")).concat();
        writeln!(out, "{:10}{:>10}{:>10}{heads}", "", "requests", "a second")?;
        let is_more = self.operations.len() != 1 || self.unsent > 0;
        let all = is_more.then_some((&"all", &self.all));
        for (name, it) in self.operations.iter().chain(all) {
            let (requests, rate, spread) = (it.requests, it.per_second, spread(it.latency));
            writeln!(out, "{name:10}{requests:>10}{rate:>10.0}{spread}")?;
        }
        if self.visible.is_some() {
            writeln!(out, "{:30}{}", "visible everywhere", spread(self.visible))?;
        }

        match (self.catch_up_ms, self.kept_up) {
            (Some(ms), true) => writeln!(out, "\nThe replicas kept up: equal after {ms:.0} ms")?,
            (Some(ms), false) => writeln!(out, "\nThe replicas lagged: equal after {ms:.0} ms")?,
            (None, _) => writeln!(out, "\nThe replicas still differ")?,
        }
        writeln!(out, "Updates held back: {}", self.held_back)?;
        if self.unsent > 0 {
            writeln!(out, "Due but never sent: {}", self.unsent)?;
        }
        let errors = self.errors.iter();
        let errors = Vec::from_iter(errors.map(|(code, count)| format!("{count} {code}")));
        match errors.is_empty() {
            true => writeln!(out, "Errors: none"),
            false => writeln!(out, "Errors: {}", errors.join(", ")),
        }
    }
}

fn spread(percentiles: Option<Percentiles>) -> String {
    let cells = percentiles.map(|it| [it.p50_ms, it.p90_ms, it.p99_ms, it.p999_ms, it.max_ms]);
    let cells = cells.into_iter().flatten();
    cells.map(|ms| format!("{ms:>10.2}")).collect()
}
