//! The hold-back queue of the causal multicasts: updates wait here for their named predecessors.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Counts, Id, Member, Steps};

/// `S` is the metadata that an update brings, to be merged when it is delivered.
#[derive(Serialize, Deserialize)]
pub(super) struct CausalQueue<S> {
    /// The latest update of each origin that has been delivered here.
    delivered: Counts,
    waiting: BTreeMap<Member, BTreeMap<u64, (Vec<Id>, S)>>,
}

impl<S> CausalQueue<S> {
    pub fn new() -> Self {
        Self {
            delivered: Counts::default(),
            waiting: BTreeMap::new(),
        }
    }

    pub fn insert(&mut self, id: Id, predecessors: Vec<Id>, stamp: S) {
        let of_origin = self.waiting.entry(id.origin).or_default();
        of_origin.insert(id.sequence, (predecessors, stamp));
    }

    /// Delivers this member's own update, whose whole past is here already.
    pub fn deliver_own<M>(&mut self, id: Id, out: &mut Steps<M>) {
        out.deliver_after(id, self.delivered.ids().collect());
        self.delivered.include(id);
    }

    /// Delivers an update whose predecessors have been delivered, if there is one.
    pub fn deliver_next<M>(&mut self, out: &mut Steps<M>) -> Option<(Id, S)> {
        // An origin's updates follow one another, so only its first can be ready.
        let (&origin, of_origin) = self.waiting.iter_mut().find(|(_, of_origin)| {
            let first = of_origin.values().next();
            first.is_some_and(|(before, _)| before.iter().all(|&id| self.delivered.covers(id)))
        })?;
        let (sequence, (predecessors, stamp)) = of_origin.pop_first()?;
        let id = Id { origin, sequence };
        self.delivered.include(id);
        out.deliver_after(id, predecessors);
        Some((id, stamp))
    }

    pub fn waits_for(&self, id: Id) -> Vec<Id> {
        let of_origin = self.waiting.get(&id.origin);
        let entry = of_origin.and_then(|of_origin| of_origin.get(&id.sequence));
        let predecessors = entry.into_iter().flat_map(|(before, _)| before).copied();
        predecessors
            .filter(|&id| !self.delivered.covers(id))
            .collect()
    }
}
