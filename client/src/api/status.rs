//! What a node says of itself and its cluster.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// One node's view of the cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Status {
    /// This node's name.
    pub node: String,
    /// The id of this node's data directory.
    pub incarnation: String,
    /// The cluster's id, once every founding member has started.
    pub cluster: Option<String>,
    /// The Raft leader, if this node knows of one.
    pub leader: Option<String>,
    /// How often this node has seen a new leader since it started.
    pub leader_changes: u64,
    /// The members, by name, this node included.
    pub members: BTreeMap<String, Member>,
    /// The other nodes, by name.
    pub peers: BTreeMap<String, PeerStatus>,
    /// The spaces, by name.
    pub spaces: BTreeMap<String, SpaceStatus>,
}

/// A seat in the cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Member {
    /// Where its peers reach it, if that is known.
    pub address: Option<String>,
    /// The incarnation that holds the seat, once one has been admitted.
    pub incarnation: Option<String>,
    /// Whether it votes in Raft.
    pub voter: bool,
}

/// What a node knows of a peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Whether messages have lately gone there and back.
    pub connected: bool,
    /// The latest round trip, injected delay included.
    pub rtt_ms: Option<f64>,
    /// How many updates this node has applied that the peer had not, when it last reported.
    pub lag: u64,
    /// What keeps the two from working together, if anything.
    pub error: Option<String>,
}

/// A space at one node.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct SpaceStatus {
    /// `none`, `fifo`, `causal`, `significant` or `total`.
    pub ordering: String,
    /// The protocol that gives the ordering.
    pub protocol: String,
    /// How concurrent puts are settled: `latest` or `arrival`.
    pub concurrent: String,
    /// The operations that are raised to the total class.
    pub total: Vec<String>,
    /// The holders of each key prefix. Other keys live on every node.
    pub placement: BTreeMap<String, Vec<String>>,
    /// Updates that have been received and wait to be applied.
    pub held_back: u64,
    /// Updates that have had to wait, since this node started.
    pub held_back_total: u64,
    /// Updates that have been applied here, one by one.
    pub delivered: u64,
    /// Registers, counters, sets and accounts that this node holds.
    pub keys: u64,
    /// Deleted keys that this node must still remember.
    pub tombstones: u64,
    /// Why this node cannot serve the space, if it cannot.
    pub error: Option<String>,
}

/// A summary of what one node holds of a space. It is equal where the contents are equal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Digest {
    /// A hash of the keys and values.
    pub digest: String,
    /// Registers, counters, sets and accounts that this node holds.
    pub keys: u64,
    /// With placement: the digest of each part that this node holds, by its holders joined with
    /// commas, and `*` for the keys that live everywhere. A part is equal among its holders.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub parts: BTreeMap<String, String>,
}
