//! Changing the members of a live cluster.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Member;

/// The members of a cluster, as one node knows them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Members {
    /// The members, by name.
    pub members: BTreeMap<String, Member>,
}

/// A seat to make. The node of that name takes it once it has started.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NewMember {
    /// The new node's `--id`.
    pub name: String,
    /// Where its peers reach it, as `host:port`.
    pub address: String,
}

impl NewMember {
    /// A seat for the node `name` at `address`.
    pub fn new(name: impl Into<String>, address: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            address: address.into(),
        }
    }
}
