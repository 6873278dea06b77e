//! Why a cluster could not be started or changed.

use std::io;
use std::process::ExitStatus;

/// A failure to run a local cluster. Each displays as one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another program listens on a port that was asked for.
    #[error("port {0} is in use: stop what listens there, or choose other ports with --port")]
    PortBusy(u16),
    /// The ports that were asked for do not exist.
    #[error("{nodes} ports from {first} do not fit between 1 and 65535")]
    PortRange {
        /// The first port.
        first: u16,
        /// How many were needed.
        nodes: usize,
    },
    /// Nodes are named `a` to `z`.
    #[error("a local cluster has 1 to 26 nodes, not {0}")]
    Size(usize),
    /// A node ended when it should have been serving.
    #[error("node {node} stopped ({status}): {last_words}")]
    Exited {
        /// The node's name.
        node: String,
        /// How it ended.
        status: ExitStatus,
        /// What its log says of the cause.
        last_words: String,
    },
    /// A node did not get there in time.
    #[error("node {node} did not {goal} in time: {reason}")]
    TimedOut {
        /// The node's name.
        node: String,
        /// What it should have done.
        goal: &'static str,
        /// The last thing that was seen.
        reason: String,
    },
    /// The node has no process.
    #[error("node {0} is not running")]
    NotRunning(String),
    /// The operating system refused.
    #[error("cannot {action}: {source}")]
    Io {
        /// What was tried.
        action: String,
        /// Why it failed.
        source: io::Error,
    },
}

impl Error {
    pub(super) fn io(action: impl Into<String>, source: impl Into<io::Error>) -> Self {
        Self::Io {
            action: action.into(),
            source: source.into(),
        }
    }
}
