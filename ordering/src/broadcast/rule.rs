//! The delivery rule: all that distinguishes one broadcast protocol from another.

use serde::{Serialize, de::DeserializeOwned};

use crate::{IdSet, Members, Setup, Submission, Touch, UpdateId};

pub(crate) trait Rule: Serialize + DeserializeOwned + Send + 'static {
    /// The metadata that travels with an update.
    type Stamp: Serialize + DeserializeOwned + Send;

    fn new(setup: &Setup) -> Self;

    /// The send rule.
    fn stamp(&self, submission: &Submission) -> Self::Stamp;

    /// The delivery rule: what must be delivered before the update.
    fn predecessors(id: UpdateId, stamp: &Self::Stamp) -> IdSet;

    /// What must be delivered before the update too, though only a new member can lack it.
    fn floor(_stamp: &Self::Stamp) -> Option<&IdSet> {
        None
    }

    /// Notes a delivery, given all that has been delivered with it.
    fn delivered(&mut self, _id: UpdateId, _stamp: &Self::Stamp, _delivered: &IdSet) {}

    /// The stamp of an update that was ordered elsewhere, if the rule takes such updates.
    fn stamp_sequenced(_submission: Submission) -> Option<Self::Stamp> {
        None
    }

    fn conflicts(&self, _touches: &[Touch]) -> IdSet {
        IdSet::new()
    }

    /// The floor that an update made now would have.
    fn forgotten(&self) -> IdSet {
        IdSet::new()
    }

    /// Learns what every member has delivered.
    fn forget(&mut self, _stable: &IdSet) {}

    fn set_members(&mut self, _members: &Members) {}

    /// Notes all that a peer had delivered.
    fn merge(&mut self, _peer: Self) {}

    /// Takes back this node's own saved state.
    fn restore(&mut self, saved: Self) {
        *self = saved;
    }
}
