//! What a replica needs of its host: time, links, a log, and a place for objects and snapshots.

use std::collections::BTreeMap;
use std::io;

use bytes::Bytes;
use ordo_ordering::NodeId;
use serde::{Deserialize, Serialize};

use super::{Job, Planted, Reply};
use crate::config::Spaces;

/// What a replica is started with.
#[derive(Clone, Debug)]
pub struct Options {
    /// This node. The incarnation is random, not zero, and lasts as long as the data directory.
    pub me: Identity,
    /// The `--peer` names and addresses.
    pub peers: BTreeMap<String, String>,
    /// Where this node listens for peers, for others to learn if nobody names it in a `--peer`.
    pub address: Option<String>,
    /// The spaces to serve.
    pub spaces: Spaces,
    /// The source of all randomness. It must differ at each start.
    pub seed: u64,
    /// Bounds on memory and disk.
    pub limits: Limits,
    /// A bug for tests to catch.
    pub planted: Planted,
}

/// Bounds on memory and disk. A simulator makes them small, to reach the code behind them.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Changed objects go to the shelf once they take this much memory. As much again of those
    /// that have gone there stays in memory, for reads.
    pub unshelved_bytes: usize,
    /// A snapshot is written once the log has grown by this much, and by twice the last one's size.
    pub log_bytes: usize,
    /// How many deliveries each space keeps for observers.
    pub deliveries: usize,
    /// How much of the latest updates each protocol keeps for peers that lag.
    pub repair_bytes: usize,
    /// Tombstones stay at least this long.
    pub grace_ms: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            unshelved_bytes: 48 << 20,
            log_bytes: 96 << 20,
            deliveries: 1000,
            repair_bytes: 16 << 20,
            grace_ms: 10_000,
        }
    }
}

/// A node's name and incarnation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// Its `--id`.
    pub name: String,
    /// The id of its data directory.
    pub incarnation: NodeId,
}

/// The two clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    /// Microseconds since any fixed moment. It never goes back.
    pub steady_us: u64,
    /// Milliseconds since 1970, injected skew included. It may jump either way.
    pub wall_ms: u64,
}

/// Something the host must do. None has to wait for another.
#[derive(Debug)]
pub enum Output {
    /// Append this to the log as one unit that survives whole or not at all. Once it and all before
    /// it are synced, call [`super::Replica::synced`].
    Append {
        /// One more than the last batch that was appended or recovered. The first is 1.
        number: u64,
        /// For [`super::Recovery::batch`].
        batch: Bytes,
    },
    /// Send a message. It need not arrive.
    Send {
        /// The peer's name.
        to: std::sync::Arc<str>,
        /// For the peer's [`super::Replica::receive`].
        message: Bytes,
    },
    /// Answer a request.
    Reply {
        /// The number that it came with.
        ticket: u64,
        /// The answer.
        reply: Reply,
    },
    /// From now on, keep links to exactly these peers, at these addresses.
    Peers(BTreeMap<String, String>),
    /// Run this away from the replica, then call [`super::Replica::job_done`]. One runs at a time.
    Job(Job),
    /// The shelf cannot be read, or a snapshot is damaged. Stop, and show this.
    Fail(String),
}

/// Why a peer's message was turned away. The host tells the peer, and closes the connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub struct Rejection {
    /// For people.
    pub reason: String,
    /// Whether the peer's incarnation is retired for good.
    pub retired: bool,
}

/// Takes one key and its value.
pub type Visit<'a> = dyn FnMut(&[u8], &[u8]) -> io::Result<()> + 'a;

/// A sorted map that holds the objects which have not changed lately.
///
/// It need not survive a crash: the snapshot and the log can rebuild it.
pub trait Shelf: Send + Sync {
    /// Reads one entry.
    fn get(&self, key: &[u8]) -> io::Result<Option<Bytes>>;
    /// Writes or removes one entry.
    fn set(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()>;
    /// Visits the entries whose keys start with `prefix`, in order.
    fn scan(&self, prefix: &[u8], visit: &mut Visit<'_>) -> io::Result<()>;
}

/// A synced snapshot: the frames that a [`Job`] gave. It stays readable after a newer one replaces it.
pub trait Snapshot: Send + Sync {
    /// The frame at `index`, checked against its checksum, or `None` past the last.
    fn frame(&self, index: usize) -> io::Result<Option<Bytes>>;
}
