//! Why a node did not start, or did not go on.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use crate::storage::StorageError;

/// Each is one line that says what to do.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("{address} is already in use; stop what listens there, or choose another {flag}")]
    PortBusy { flag: &'static str, address: String },
    #[error("cannot listen on {address}: {source}")]
    Listen { address: String, source: io::Error },
    #[error(
        "{flag} {address} is open to other machines, and no credentials are set; give \
         {credentials}, or --insecure on a network that you trust"
    )]
    Exposed {
        flag: &'static str,
        address: SocketAddr,
        credentials: &'static str,
    },
    #[error("cannot read a secret from {}: {source}", path.display())]
    Secret { path: PathBuf, source: io::Error },
    #[error("the data directory {} {source}", path.display())]
    Data { path: PathBuf, source: StorageError },
    #[error(
        "stopping, because a write to the data directory failed: {0}. Every acknowledged write was \
         synced before; check the disk and start the node again"
    )]
    Disk(io::Error),
    #[error("stopping: {0}")]
    Failed(String),
    #[error("stopping after an internal error: {0}")]
    Panicked(#[from] tokio::task::JoinError),
    #[error("the operating system refused what a node needs: {0}")]
    System(#[from] io::Error),
}
