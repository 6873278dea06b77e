//! The options that say where the cluster is, and how to report.

use std::path::PathBuf;
use std::time::Duration;

use ordo_client::api::Status;
use ordo_client::{Client, Error};

use super::failure::Result;
use super::input;

const HEADING: &str = "Connection";

#[derive(clap::Args)]
pub struct Connection {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// The nodes to try, in order
    #[arg(
        long,
        env = "ORDO_ENDPOINTS",
        value_name = "URL,...",
        value_delimiter = ','
    )]
    #[arg(default_value = "127.0.0.1:7001,127.0.0.1:7002,127.0.0.1:7003")]
    #[arg(global = true, help_heading = HEADING)]
    endpoints: Vec<String>,
    /// How long a request may take, retries included
    #[arg(long, value_parser = ordo_server::config::duration, default_value = "10s")]
    #[arg(global = true, help_heading = HEADING)]
    pub timeout: Duration,
    /// A file with the bearer token
    #[arg(long, env = "ORDO_TOKEN_FILE", value_name = "FILE")]
    #[arg(global = true, help_heading = HEADING)]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust the certificates in this PEM file
    #[arg(long, env = "ORDO_TLS_CA", value_name = "FILE")]
    #[arg(global = true, help_heading = HEADING)]
    tls_ca: Option<PathBuf>,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let endpoints = self.endpoints.iter().filter(|url| !url.trim().is_empty());
        let mut builder = Client::builder(endpoints);
        if let Some(path) = &self.token_file {
            builder = builder.token(input::text(path)?);
        }
        if let Some(path) = &self.tls_ca {
            builder = builder.tls_ca(input::text(path)?);
        }
        Ok(builder.build()?.with_timeout(self.timeout))
    }
}

/// A node that has answered.
pub struct Node {
    pub client: Client,
    pub status: Status,
}

/// The endpoints that answer, in order: at least one, and all of one cluster.
pub async fn reachable(client: &Client) -> Result<Vec<Node>> {
    let ask = |client: Client| tokio::spawn(async move { (client.status().await, client) });
    let asked: Vec<_> = client.nodes().into_iter().map(ask).collect();
    let (mut nodes, mut silences) = (Vec::<Node>::new(), Vec::new());
    for answer in asked {
        match answer.await.map_err(|error| error.to_string())? {
            (Ok(status), client) => nodes.push(Node { client, status }),
            (Err(Error::Unreachable(cause)), _) => silences.push(cause),
            (Err(Error::Refused(problem)), client) if problem.status >= 500 => {
                silences.push(format!("{}: {problem}", client.endpoint()));
            }
            (Err(error), _) => return Err(error.into()),
        }
    }
    if nodes.is_empty() {
        return Err(Error::Unreachable(silences.join("; ")).into());
    }
    let mut formed = nodes.iter().filter(|node| node.status.cluster.is_some());
    if let Some(first) = formed.next()
        && let Some(other) = formed.find(|node| node.status.cluster != first.status.cluster)
    {
        let (first, other) = (first.client.endpoint(), other.client.endpoint());
        return Err(format!("{first} and {other} are in different clusters").into());
    }
    Ok(nodes)
}
