//! A cluster of real `ordo serve` processes on this machine.
//!
//! It starts, stops and waits for nodes; [`Node`] kills, pauses and wipes one. Dropping the cluster
//! kills them all, and so does the death of this process. Faults on links go through the nodes' API.

mod builder;
mod error;
mod node;
mod ports;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use ordo_client::api::Status;
use rustix::process::Signal;

pub use builder::{Builder, http_client};
pub use error::Error;
pub use node::Node;
pub use ports::Port;

/// How long a node may take to start or stop. It is far more than a busy machine needs.
const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(25);

/// The name of the node at this place, from `a` to `z`.
pub fn node_name(index: usize) -> String {
    char::from(b'a' + (index % 26) as u8).to_string()
}

/// Local nodes that know of each other.
#[derive(Debug)]
pub struct Cluster {
    // First, so that the processes are gone before their directory is.
    nodes: Vec<Node>,
    binary: PathBuf,
    config: Option<PathBuf>,
    flags: Vec<OsString>,
    scheme: &'static str,
    http: reqwest::Client,
    root: PathBuf,
    _scratch: Option<tempfile::TempDir>,
}

impl Cluster {
    /// Three nodes of this `ordo` binary, on free ports and temporary data, with faults allowed.
    pub fn builder(binary: impl Into<PathBuf>) -> Builder {
        Builder::new(binary.into())
    }

    /// Every node, running or not.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node of that name.
    ///
    /// # Panics
    ///
    /// If there is none.
    pub fn node(&self, name: &str) -> &Node {
        let node = self.nodes.iter().find(|node| node.name() == name);
        node.unwrap_or_else(|| panic!("the cluster has no node {name}"))
    }

    /// The base URL of every node.
    pub fn urls(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.url().into()).collect()
    }

    /// The directory with each node's data and log.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// A plain HTTP client that the nodes accept. It has no timeout of its own.
    pub fn http(&self) -> &reqwest::Client {
        &self.http
    }

    /// Changes the configuration, in TOML, of the nodes that start from now on.
    pub fn set_config(&mut self, text: &str) -> Result<(), Error> {
        let path = self.root.join("ordo.toml");
        std::fs::write(&path, text)
            .map_err(|source| Error::io(format!("write {}", path.display()), source))?;
        self.config = Some(path);
        Ok(())
    }

    /// Makes room for one more node. It is neither a member nor running yet.
    pub fn add_node(&mut self, name: &str) -> Result<&Node, Error> {
        let (http, peer) = (Port::free()?, Port::free()?);
        let node = Node::new(name.to_owned(), self.scheme, http, peer, &self.root);
        self.nodes.push(node);
        Ok(self.node(name))
    }

    /// Kills a node, and leaves it out of the `--peer` flags of those that start from now on.
    pub fn forget_node(&mut self, name: &str) {
        self.nodes.retain(|node| node.name() != name);
    }

    /// Starts a node without waiting for it. One that runs is killed first.
    pub fn spawn(&self, name: &str) -> Result<(), Error> {
        self.node(name).spawn(&self.binary, &self.arguments(name))
    }

    /// A shell command that runs a node as [`spawn`](Self::spawn) does, but on its own.
    pub fn command_line(&self, name: &str) -> String {
        let words = [self.binary.clone().into()]
            .into_iter()
            .chain(self.arguments(name));
        let quote = |word: OsString| {
            let word = word.to_string_lossy();
            match word
                .chars()
                .all(|c| c.is_alphanumeric() || "-_./:=".contains(c))
            {
                true => word.into_owned(),
                false => format!("'{}'", word.replace('\'', r"'\''")),
            }
        };
        words.map(quote).collect::<Vec<_>>().join(" ")
    }

    fn arguments(&self, name: &str) -> Vec<OsString> {
        let node = self.node(name);
        let mut flags: Vec<OsString> = vec![
            "serve".into(),
            format!("--id={name}").into(),
            format!("--listen={}", node.address()).into(),
            format!("--peer-listen={}", node.peer_address()).into(),
            "--data".into(),
            node.data().into(),
        ];
        flags.extend(self.flags.iter().cloned());
        for peer in self.nodes.iter().filter(|node| node.name() != name) {
            let seat = format!("{}={}", peer.name(), peer.peer_address());
            flags.extend(["--peer".into(), seat.into()]);
        }
        if let Some(config) = &self.config {
            flags.extend(["--config".into(), config.into()]);
        }
        flags
    }

    /// Starts a node and waits until it is ready. One that runs is killed first.
    pub async fn restart(&self, name: &str) -> Result<(), Error> {
        self.spawn(name)?;
        self.ready(name).await
    }

    /// Sends a node SIGTERM, and waits for it to end.
    pub async fn terminate(&self, name: &str) -> Result<ExitStatus, Error> {
        let node = self.node(name);
        node.signal(Signal::TERM)?;
        // A paused node would never see the signal. One that has already ended needs no waking.
        let _ = node.resume();
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline {
            if let Some(status) = node.reap() {
                return Ok(status);
            }
            tokio::time::sleep(POLL).await;
        }
        node.kill();
        Err(Error::TimedOut {
            node: name.to_owned(),
            goal: "stop",
            reason: "it was killed instead".to_owned(),
        })
    }

    /// Stops every running node cleanly, all at once.
    pub async fn stop(&self) -> Result<(), Error> {
        let running = self.nodes.iter().filter(|node| node.pid().is_some());
        let stops = running.map(|node| self.terminate(node.name()));
        let stops = futures_util::future::join_all(stops).await;
        stops.into_iter().try_for_each(|stop| stop.map(drop))
    }

    /// Waits until a node has recovered and serves.
    pub async fn ready(&self, name: &str) -> Result<(), Error> {
        let node = self.node(name);
        wait(node, std::slice::from_ref(node), "get ready", || async {
            self.get(node, "/readyz").await.map(drop)
        })
        .await
    }

    /// Waits until every started node is ready, knows a leader, and can serve every space.
    pub async fn formed(&self) -> Result<(), Error> {
        for node in self.nodes.iter().filter(|node| node.is_started()) {
            wait(node, &self.nodes, "join the cluster", || async {
                self.get(node, "/readyz").await?;
                let status = self.get(node, "/v1/status").await?.json().await;
                obstacle(&status.map_err(|error| error.to_string())?).map_or(Ok(()), Err)
            })
            .await?;
        }
        Ok(())
    }

    async fn get(&self, node: &Node, path: &str) -> Result<reqwest::Response, String> {
        let request = self.http.get(format!("{}{path}", node.url()));
        let response = request.timeout(Duration::from_secs(5)).send().await;
        response
            .and_then(reqwest::Response::error_for_status)
            .map_err(|error| error.to_string())
    }
}

/// What keeps a node from serving everything, if anything does.
fn obstacle(status: &Status) -> Option<String> {
    if status.leader.is_none() || status.cluster.is_none() {
        let complaint = status.peers.values().find_map(|peer| peer.error.clone());
        return Some(complaint.unwrap_or_else(|| "it knows of no leader".to_owned()));
    }
    status.spaces.values().find_map(|space| space.error.clone())
}

/// Repeats `probe` until it succeeds, one of `watched` exits, or patience runs out.
async fn wait<F: Future<Output = Result<(), String>>>(
    node: &Node,
    watched: &[Node],
    goal: &'static str,
    probe: impl Fn() -> F,
) -> Result<(), Error> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let outcome = probe().await;
        watched.iter().try_for_each(Node::check)?;
        match outcome {
            Ok(()) => return Ok(()),
            Err(_) if Instant::now() < deadline => tokio::time::sleep(POLL).await,
            Err(reason) => {
                let node = node.name().to_owned();
                return Err(Error::TimedOut { node, goal, reason });
            }
        }
    }
}
