//! The benchmark: a mix of operations against a cluster, and what the replicas made of it.
//!
//! [`Load`] sends the requests and times them. Around it, [`run`] fills the keys, times single
//! writes until every node shows them, and waits for the replicas to agree, because a rate means
//! little if they fall behind. It leaves out the nodes' memory and CPU time, which `bench/` measures.

mod connection;
mod latency;
mod load;
mod mix;
mod replicas;
mod report;
mod requests;
mod visibility;

use std::num::NonZeroU32;
use std::time::Instant;

pub use connection::{Credentials, Endpoint};
pub use latency::Percentiles;
pub use load::{Length, Load, Tally};
pub use mix::{Mix, Operation};
pub use report::{Figures, Report};
pub use requests::{Keys, Requests};

use self::replicas::Replicas;
use self::visibility::Probe;

/// Filling is not measured, so it need not be as slow as the load that follows it.
const FILL_IN_FLIGHT: usize = 64;

/// Why a benchmark could not run. Each displays as one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings do not fit together, or do not fit the cluster.
    #[error("{0}")]
    Invalid(String),
    /// A node does not answer as it should.
    #[error("cannot use {url}: {reason}")]
    Unreachable {
        /// The node.
        url: String,
        /// What went wrong.
        reason: String,
    },
    /// The keys could not all be written before the measurement.
    #[error("cannot fill the keys: {0}")]
    Fill(String),
}

/// What to measure.
#[derive(Clone)]
pub struct Settings {
    /// The nodes, as URLs or `host:port`s.
    pub endpoints: Vec<String>,
    /// What they demand of a client.
    pub credentials: Credentials,
    /// Who gets the requests: `leader`, `all`, or a node's name.
    pub at: String,
    /// What is asked.
    pub requests: Requests,
    /// How many connections there are. Each has one request in flight.
    pub in_flight: usize,
    /// Requests a second. With none, each connection asks again as soon as it is answered.
    pub rate: Option<NonZeroU32>,
    /// When to stop.
    pub length: Length,
    /// Whether to write every key first.
    pub fill: bool,
}

/// Measures a running cluster. It must be awaited on the thread that it was started on.
pub async fn run(settings: &Settings) -> Result<Report, Error> {
    let requests = &settings.requests;
    let replicas = Replicas::discover(settings).await?;
    let targets = replicas.targets(&settings.at)?;
    if settings.fill {
        fill(&targets, requests).await?;
        replicas.agree().await;
    }
    let held_before = replicas.held_back().await?;

    let load = Load {
        targets: targets.clone(),
        requests: requests.clone(),
        in_flight: settings.in_flight,
        rate: settings.rate,
        length: settings.length,
    };
    let mut probe = Probe::new(&targets[0], replicas.endpoints(), &requests.space);
    let writes = requests.mix.operations().any(Operation::writes);
    let tally = probe.during(load.run(), writes).await?;

    let ended = Instant::now();
    let catch_up = replicas.agree().await.then(|| ended.elapsed());
    let held_back = replicas.held_back().await?.saturating_sub(held_before);
    let aftermath = report::Aftermath {
        nodes: settings.endpoints.len(),
        protocol: replicas.protocol().to_owned(),
        visible: probe.delays().percentiles(),
        catch_up,
        held_back,
    };
    Ok(Report::new(settings, &tally, aftermath))
}

/// Gives every register a value, and every account enough for any number of withdrawals.
async fn fill(targets: &[Endpoint], requests: &Requests) -> Result<(), Error> {
    let mut fillers: Vec<_> = requests.mix.operations().map(Operation::filler).collect();
    fillers.sort();
    fillers.dedup();
    for filler in fillers {
        let load = Load {
            targets: targets.to_vec(),
            requests: requests.filling(filler),
            in_flight: FILL_IN_FLIGHT,
            rate: None,
            length: Length::Requests(requests.keys.count()),
        };
        if let Some((code, count)) = load.run().await?.errors.first_key_value() {
            return Err(Error::Fill(format!("{count} writes failed with {code}")));
        }
    }
    Ok(())
}
