//! The guarantees that a run is judged by, and which of them each space promises.

use std::fmt;
use std::str::FromStr;

use ordo_checker::Model;
use ordo_checker::delivery::Property;
use ordo_ordering::Ordering;
use ordo_server::config::{Concurrent, SpaceConfig};

use crate::suite::{UnknownName, Workload, parse_name};

/// Something that can hold, or be broken, in one space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guarantee {
    /// After healing, the replicas are equal, have lost no acknowledged write and have invented none.
    Convergence,
    /// A model of what clients see.
    Model(Model),
    /// The writes of a batch become visible together.
    AtomicBatches,
    /// A watcher sees each change once, in its replica's order, unless it is told otherwise.
    Watch,
    /// A version does not expire early, and its expiry spares a later version.
    Expiry,
    /// A property of the delivery logs.
    Delivery(Property),
    /// An update is delivered after its significant predecessors.
    SignificantDelivery,
    /// All delivery logs are the same Mazurkiewicz trace.
    TraceEquivalence,
}

impl Guarantee {
    /// Every guarantee: first what clients see, then what the logs show, each from the weakest.
    pub const ALL: &[Self] = &[
        Self::Convergence,
        Self::Model(Model::Counter),
        Self::Model(Model::Set),
        Self::Model(Model::Bank),
        Self::AtomicBatches,
        Self::Watch,
        Self::Expiry,
        Self::Model(Model::ReadYourWrites),
        Self::Model(Model::MonotonicReads),
        Self::Model(Model::MonotonicWrites),
        Self::Model(Model::WritesFollowReads),
        Self::Model(Model::CausalConsistency),
        Self::Model(Model::Causal),
        Self::Model(Model::CausalMemory),
        Self::Model(Model::Linearizable),
        Self::Model(Model::StrictSerializable),
        Self::Delivery(Property::Validity),
        Self::Delivery(Property::Integrity),
        Self::Delivery(Property::UniformAgreement),
        Self::Delivery(Property::Fifo),
        Self::SignificantDelivery,
        Self::TraceEquivalence,
        Self::Delivery(Property::Causal),
        Self::Delivery(Property::Total),
    ];

    /// Whether a space promises it, in a run in which disks were wiped or were not.
    pub fn is_promised(self, space: &SpaceConfig, disks_were_lost: bool) -> bool {
        let total = space.ordering == Ordering::Total;
        let causal = total || matches!(space.ordering, Ordering::Causal | Ordering::Significant);
        // Without a tie-break there is no one order of a key's writes for all sessions to keep to.
        let settled = total || space.concurrent == Concurrent::Latest;
        // A write can outlive one that it followed, if that was only ever on a disk that is gone.
        let causes_survive = total || (causal && !disks_were_lost);
        match self {
            Self::Model(Model::Counter | Model::Set | Model::Bank)
            | Self::Watch
            | Self::Delivery(Property::Validity | Property::Integrity)
            | Self::Delivery(Property::UniformAgreement) => true,
            Self::Convergence
            | Self::AtomicBatches
            | Self::Expiry
            | Self::Model(Model::ReadYourWrites | Model::MonotonicReads) => settled,
            Self::Model(Model::CausalConsistency) => causes_survive,
            Self::Model(Model::MonotonicWrites | Model::WritesFollowReads | Model::Causal) => {
                causes_survive && settled
            }
            Self::Delivery(Property::Fifo) => {
                matches!(space.ordering, Ordering::Fifo | Ordering::Causal)
            }
            Self::Delivery(Property::Causal) => space.ordering == Ordering::Causal,
            Self::SignificantDelivery => space.ordering == Ordering::Significant,
            Self::TraceEquivalence => causal,
            Self::Model(_) | Self::Delivery(_) => total,
        }
    }

    /// The workload whose history decides it in this space. `None` means that any will do.
    pub fn workload(self, space: &SpaceConfig) -> Option<Workload> {
        Some(match self {
            Self::Model(Model::Counter) => Workload::Counter,
            Self::Model(Model::Set) => Workload::Set,
            Self::Model(Model::Bank) => Workload::Bank,
            Self::Model(Model::StrictSerializable) if Workload::Txn.runs_in(space) => Workload::Txn,
            Self::Model(Model::Linearizable | Model::StrictSerializable) => Workload::Register,
            Self::Model(_) => Workload::Session,
            Self::AtomicBatches => Workload::Batch,
            Self::Watch => Workload::Watch,
            Self::Expiry => Workload::Ttl,
            _ => return None,
        })
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Convergence => formatter.pad("convergence"),
            Self::Model(model) => model.fmt(formatter),
            Self::AtomicBatches => formatter.pad("atomic-batches"),
            Self::Watch => formatter.pad("watch"),
            Self::Expiry => formatter.pad("expiry"),
            Self::Delivery(property) => {
                formatter.pad(&property.to_string().to_lowercase().replace(' ', "-"))
            }
            Self::SignificantDelivery => formatter.pad("significant-delivery"),
            Self::TraceEquivalence => formatter.pad("trace-equivalence"),
        }
    }
}

impl FromStr for Guarantee {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let aliases = [
            ("fifo", Self::Delivery(Property::Fifo)),
            ("total", Self::Delivery(Property::Total)),
        ];
        let model = name.parse().map(Self::Model);
        model.or_else(|_| parse_name("model", name, Self::ALL, &aliases))
    }
}
