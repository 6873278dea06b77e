//! Names of nodes and updates.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One incarnation of a node.
///
/// A node that loses its stable storage must come back under a new id, so that no update name and
/// no vote is ever used twice. Zero is reserved for [`NodeId::LOG`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u64);

impl NodeId {
    /// The origin of updates that are named by their place in a replicated log. A proposal that is
    /// dropped never had a place, so it leaves no gap.
    pub const LOG: NodeId = NodeId(0);
}

impl fmt::Display for NodeId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:x}", self.0)
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The name of an update: who made it, and its number among that origin's updates, from 1.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UpdateId {
    /// The node that made the update.
    pub origin: NodeId,
    /// The update's number at its origin.
    pub sequence: u64,
}

impl UpdateId {
    /// The `sequence`th update of `origin`.
    pub const fn new(origin: NodeId, sequence: u64) -> Self {
        Self { origin, sequence }
    }
}

impl fmt::Display for UpdateId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.origin, self.sequence)
    }
}

impl fmt::Debug for UpdateId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
