//! The kinds of client that a test runs, by name. What they do is in `workloads`.

use std::fmt;
use std::str::FromStr;

use ordo_checker::convergence::DataType;
use ordo_ordering::Ordering;
use ordo_server::config::SpaceConfig;

use super::{UnknownName, parse_name};

/// What a group of clients does. Each has a history of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Workload {
    /// `read`, `write` and `delete` of a few registers, and `cas` where the space has it.
    Register,
    /// `read` and `write` of unique values, by sessions that carry their tokens.
    Session,
    /// `add` and `read`.
    Counter,
    /// `add`, `remove` and `read`.
    Set,
    /// `deposit` and `read`, and `withdraw` and `transfer` where the space has them.
    Bank,
    /// `txn`, in total spaces.
    Txn,
    /// `write` of one value to several keys at once, and `read` of them all in one listing.
    Batch,
    /// `add` of new keys, and `read` of all the keys that a watcher was told of.
    Watch,
    /// `write` and `read` by one session per key, and a doubtful `cas` to null once time is up.
    Ttl,
}

impl Workload {
    /// Every workload.
    pub const ALL: &[Self] = &[
        Self::Register,
        Self::Session,
        Self::Counter,
        Self::Set,
        Self::Bank,
        Self::Txn,
        Self::Batch,
        Self::Watch,
        Self::Ttl,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Register => "register",
            Self::Session => "session",
            Self::Counter => "counter",
            Self::Set => "set",
            Self::Bank => "bank",
            Self::Txn => "txn",
            Self::Batch => "batch",
            Self::Watch => "watch",
            Self::Ttl => "ttl",
        }
    }

    /// Whether a space takes its requests.
    pub fn runs_in(self, space: &SpaceConfig) -> bool {
        self != Self::Txn || space.ordering == Ordering::Total
    }

    /// What its keys hold, if the replicas' final contents are compared with its history.
    pub fn data_type(self) -> Option<DataType> {
        match self {
            Self::Register | Self::Session | Self::Txn => Some(DataType::Register),
            Self::Counter => Some(DataType::Counter),
            Self::Set => Some(DataType::Set),
            Self::Bank => Some(DataType::Account),
            Self::Batch | Self::Watch | Self::Ttl => None,
        }
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Workload {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let aliases = [("causal", Self::Session), ("cas", Self::Register)];
        parse_name("workload", name, Self::ALL, &aliases)
    }
}
