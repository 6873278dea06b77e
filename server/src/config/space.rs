//! The definition of one space. It is stored with the space's data, and must be equal at every node.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use ordo_ordering::{Kind, Ordering};
use serde::{Deserialize, Serialize};

use crate::replica::Op;

/// How a replica settles two puts that were made unaware of each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Concurrent {
    /// The later one by the hybrid clock wins everywhere.
    #[default]
    Latest,
    /// The one applied last wins, so replicas may differ.
    Arrival,
}

impl Concurrent {
    /// The rule as the configuration spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Latest => "latest",
            Self::Arrival => "arrival",
        }
    }
}

/// How one space is ordered and where its keys live. This is a storage format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SpaceConfig {
    /// What the space promises.
    pub ordering: Ordering,
    /// The name of one of that ordering's protocols.
    pub protocol: String,
    /// How concurrent puts are settled.
    pub concurrent: Concurrent,
    /// The holders of each key prefix.
    pub placement: BTreeMap<String, BTreeSet<String>>,
    /// The operations that a `significant` space raises to the total class.
    pub total: BTreeSet<Op>,
}

impl SpaceConfig {
    /// A space with the ordering's default protocol.
    pub fn new(ordering: Ordering) -> Self {
        Self {
            ordering,
            protocol: ordering
                .protocols()
                .next()
                .map(|kind| kind.name.to_owned())
                .unwrap_or_default(),
            concurrent: Concurrent::Latest,
            placement: BTreeMap::new(),
            total: BTreeSet::new(),
        }
    }

    /// A space with this protocol.
    pub fn with_protocol(kind: &Kind) -> Self {
        Self {
            protocol: kind.name.to_owned(),
            ..Self::new(kind.ordering)
        }
    }

    /// The protocol, if this version has one of that name for the ordering.
    pub fn kind(&self) -> Option<&'static Kind> {
        Kind::named(&self.protocol).filter(|kind| kind.ordering == self.ordering)
    }

    /// The nodes that hold `key`, by its longest placed prefix. `None` means every node.
    pub fn holders(&self, key: &str) -> Option<&BTreeSet<String>> {
        // Among the prefixes of one key, the longest sorts last.
        let mut longest_first = self.placement.iter().rev();
        longest_first
            .find(|(prefix, _)| key.starts_with(prefix.as_str()))
            .map(|(_, holders)| holders)
    }
}

impl fmt::Display for SpaceConfig {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "ordering {}, protocol {}",
            self.ordering.name(),
            self.protocol
        )?;
        if self.concurrent != Concurrent::Latest {
            write!(formatter, ", concurrent {}", self.concurrent.name())?;
        }
        if !self.total.is_empty() {
            let names: Vec<&str> = self.total.iter().map(|op| op.name()).collect();
            write!(formatter, ", total {names:?}")?;
        }
        if !self.placement.is_empty() {
            write!(formatter, ", placement {:?}", self.placement)?;
        }
        Ok(())
    }
}
