//! Why a test could not be run. A broken promise is no error: it is in the report.

use std::io;
use std::path::PathBuf;

use super::{Fault, Guarantee, Workload};

/// A name that is not among those of its kind.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no {kind} `{name}`; choose from {}", known.join(", "))]
pub struct UnknownName {
    pub(super) kind: &'static str,
    pub(super) name: String,
    pub(super) known: Vec<String>,
}

/// What kept a test from reaching a verdict. Each displays as one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The test's own cluster did not start.
    #[error(transparent)]
    Cluster(#[from] crate::cluster::Error),
    /// The cluster has no such space.
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    /// A node did not answer before the test began.
    #[error("cannot test {url}: {reason}")]
    Unreachable {
        /// The node's URL.
        url: String,
        /// What went wrong.
        reason: String,
    },
    /// The endpoints are not distinct nodes of one cluster.
    #[error("{0} and {1} are not two nodes of one cluster")]
    NotOneCluster(String, String),
    /// A node takes no faults.
    #[error("{0} takes no faults: start it with --allow-faults, or test with --faults none")]
    FaultsRefused(String),
    /// The fault acts on processes, and the test does not own them.
    #[error("the fault `{0}` needs a cluster that the test starts itself; leave out --endpoints")]
    NeedsProcesses(Fault),
    /// A wiped node could not come back.
    #[error("the fault `wipe` needs three nodes or more, and protocols that let a node rejoin{0}")]
    CannotWipe(String),
    /// No chosen space takes the workload.
    #[error("the workload `{0}` needs a space whose ordering is total")]
    Unsupported(Workload),
    /// The demanded guarantee would not be tested.
    #[error("`{0}` is decided by the workload `{1}`; add that to --workload")]
    Untested(Guarantee, Workload),
    /// The checker refused a history.
    #[error("a recorded history cannot be checked: {0}")]
    History(#[from] ordo_checker::Error),
    /// The results cannot be saved.
    #[error("cannot write {}: {source}", path.display())]
    Save {
        /// The file or directory.
        path: PathBuf,
        /// Why not.
        source: io::Error,
    },
    /// The caller asked the test to stop.
    #[error("interrupted")]
    Interrupted,
}
