//! The causal past of a multicast, by destination.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{NodeId, UpdateId};

/// For each destination, the latest update of each origin that it must deliver first.
///
/// This is how causality travels outside a multicast protocol, through a client that moves between
/// nodes. Every update named for a destination was addressed to it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dependencies {
    latest: BTreeMap<(NodeId, NodeId), u64>,
}

impl Dependencies {
    /// Whether nothing is required of anyone.
    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    /// Requires `destination` to have delivered `id`.
    pub fn insert(&mut self, destination: NodeId, id: UpdateId) {
        if id.sequence > 0 {
            let latest = self.latest.entry((destination, id.origin)).or_default();
            *latest = id.sequence.max(*latest);
        }
    }

    /// Adds every requirement of `other`.
    pub fn add(&mut self, other: &Dependencies) {
        other
            .iter()
            .for_each(|(destination, id)| self.insert(destination, id));
    }

    /// Each destination with an update that it must have delivered.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, UpdateId)> + '_ {
        let entries = self.latest.iter();
        entries.map(|(&(destination, origin), &sequence)| {
            (destination, UpdateId::new(origin, sequence))
        })
    }
}
