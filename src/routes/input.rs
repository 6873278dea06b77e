//! The network that a command plans over: a file, a running cluster, or both.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use ordo_theory::routes::{Multicast, Network};

use super::cluster::Cluster;
use crate::files;

#[derive(clap::Args)]
pub struct Input {
    /// The network, or - for standard input
    #[arg(required_unless_present = "endpoints")]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    cluster: Cluster,
    /// The node that sends, in place of the file's
    #[arg(long, value_name = "NODE")]
    source: Option<String>,
    /// The nodes to reach, in place of the file's
    #[arg(long, value_delimiter = ',', value_name = "NODE,...")]
    group: Vec<String>,
    /// The delay that a bounded tree must stay below, such as 40ms
    #[arg(long, value_parser = ordo_server::config::duration, value_name = "TIME")]
    bound: Option<Duration>,
    /// The core of the core-based tree
    #[arg(long, value_name = "NODE")]
    core: Option<String>,
}

impl Input {
    pub fn network(&self) -> Result<Network, Box<dyn Error + Send + Sync>> {
        let written: Option<Network> = self.file.as_deref().map(files::parse).transpose()?;
        let mut network = match written {
            Some(network) if self.cluster.endpoints.is_empty() => network,
            Some(network) => self.cluster.survey()?.laid_over(network)?,
            None => self.cluster.survey()?.into_network(self.group.is_empty())?,
        };
        if let Some(source) = &self.source {
            network.set_source(source);
        }
        if !self.group.is_empty() {
            network.set_group(self.group.iter().map(String::as_str));
        }
        if let Some(bound) = self.bound {
            network.set_bound(bound);
        }
        if let Some(core) = &self.core {
            network.set_core(core);
        }
        Ok(network)
    }

    pub fn multicast<'a>(&self, network: &'a Network) -> Result<Multicast<'a>, String> {
        network.multicast().map_err(|error| match &self.file {
            Some(path) => files::blame(path, error),
            None => error.to_string(),
        })
    }
}
