//! Link delays from the round trips that the nodes of a cluster measure among themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use ordo_client::Client;
use ordo_client::api::Status;
use ordo_theory::routes::Network;

use crate::files;

/// How long a node that has just connected to a peer gets to measure the round trip.
const PATIENCE: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// How to reach a cluster.
#[derive(clap::Args)]
pub struct Cluster {
    /// Take the delays from these nodes of a running cluster
    #[arg(long, value_delimiter = ',', value_name = "URL,...")]
    pub endpoints: Vec<String>,
    /// A file with the cluster's bearer token
    #[arg(long, env = "ORDO_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Trust the certificates in this PEM file
    #[arg(long, env = "ORDO_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

/// What the endpoints know of the cluster.
#[derive(Default)]
pub struct Survey {
    first_node: Option<String>,
    nodes: BTreeSet<String>,
    /// The round trips that the two ends of each link report, under their names in order.
    round_trips: BTreeMap<[String; 2], Vec<Duration>>,
}

impl Cluster {
    pub fn survey(&self) -> Result<Survey> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let deadline = Instant::now() + PATIENCE;
        let mut survey = Survey::default();
        for endpoint in &self.endpoints {
            let status = runtime.block_on(measured_status(self.client(endpoint)?, deadline));
            survey.add(
                status.map_err(|error| format!("cannot get delays from {endpoint}: {error}"))?,
            );
        }
        Ok(survey)
    }

    /// A client for this node alone, since each node knows only its own links.
    fn client(&self, endpoint: &str) -> Result<Client> {
        let mut builder = Client::builder([endpoint]);
        if let Some(path) = &self.token_file {
            builder = builder.token(files::parse::<String>(path)?);
        }
        if let Some(path) = &self.tls_ca {
            builder = builder.tls_ca(files::parse::<String>(path)?);
        }
        Ok(builder.build()?)
    }
}

async fn measured_status(client: Client, deadline: Instant) -> Result<Status> {
    loop {
        let status = client.status().await?;
        let unmeasured = status
            .peers
            .values()
            .any(|peer| peer.connected && peer.rtt_ms.is_none());
        if !unmeasured || Instant::now() >= deadline {
            return Ok(status);
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

impl Survey {
    fn add(&mut self, status: Status) {
        for (name, peer) in status.peers {
            // The last round trip over a link that is now down says nothing of its delay.
            let rtt_ms = peer.rtt_ms.filter(|_| peer.connected);
            if let Some(Ok(round_trip)) = rtt_ms.map(|ms| Duration::try_from_secs_f64(ms / 1000.0))
            {
                let mut ends = [status.node.clone(), name.clone()];
                ends.sort();
                self.round_trips.entry(ends).or_default().push(round_trip);
            }
            self.nodes.insert(name);
        }
        self.first_node.get_or_insert(status.node);
    }

    fn delays(&self) -> impl Iterator<Item = (&[String; 2], Duration)> {
        self.round_trips.iter().map(|(ends, trips)| {
            (
                ends,
                trips
                    .iter()
                    .map(|&trip| trip / (2 * trips.len() as u32))
                    .sum(),
            )
        })
    }

    /// Each measured pair as a link of cost 1. With `reach_all`, a node that has none is an error.
    pub fn into_network(self, reach_all: bool) -> Result<Network> {
        let linked = |node: &&String| self.round_trips.keys().any(|ends| ends.contains(node));
        if let Some(node) = self.nodes.iter().find(|node| reach_all && !linked(node)) {
            return Err(format!(
                "no endpoint has a working link to node {node:?}; leave it out with --group"
            )
            .into());
        }
        if self.round_trips.is_empty() {
            return Err(
                "no endpoint has a working link to a peer, so there is nothing to plan".into(),
            );
        }
        let mut network = Network::new();
        for ([one, other], delay) in self.delays() {
            network.add_link(one, other, 1.0, delay)?;
        }
        network.set_source(self.first_node.as_deref().unwrap_or_default());
        Ok(network)
    }

    /// Replaces the delays of the links that `network` has in common with the cluster.
    pub fn laid_over(self, mut network: Network) -> Result<Network> {
        let replaced = self
            .delays()
            .filter(|([one, other], delay)| network.set_delay(one, other, *delay))
            .count();
        if replaced == 0 {
            let measured: Vec<_> = self.round_trips.keys().collect();
            return Err(format!(
                "the file has none of the links that the cluster measures: {measured:?}"
            )
            .into());
        }
        let _ = writeln!(
            std::io::stderr(),
            "The cluster gave the delays of {}.",
            files::count(replaced, "link")
        );
        Ok(network)
    }
}
