//! `vector`: causal broadcast by vector clocks (Birman, Schiper and Stephenson).
//!
//! **Promise.** An update is delivered after everything its origin had delivered when it made it.
//! **Cost.** One hop, n-1 messages, n-1 integers.
//! **State.** For each origin, the number of its latest update delivered here.
//! **Send rule.** Attach that vector.
//! **Delivery rule.** Deliver an update once its origin's previous update, and everything in its
//! vector, has been delivered.
//!
//! The entry of a retired origin is sent only when it has changed. Later updates imply it, since
//! they follow the one that carried it. So clocks do not grow as nodes are replaced.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Rule;
use crate::{IdSet, Members, NodeId, Setup, Submission, UpdateId};

type Clock = BTreeMap<NodeId, u64>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Vector {
    me: NodeId,
    delivered: Clock,
    /// For each retired origin, the entry that this node's updates have carried so far.
    sent_of_retired: Clock,
}

impl Rule for Vector {
    type Stamp = Vec<UpdateId>;

    fn new(setup: &Setup) -> Self {
        Self {
            me: setup.me,
            delivered: Clock::new(),
            sent_of_retired: Clock::new(),
        }
    }

    fn stamp(&self, _: &Submission) -> Vec<UpdateId> {
        let implied = |id: &UpdateId| {
            id.origin == self.me || self.sent_of_retired.get(&id.origin) == Some(&id.sequence)
        };
        let entries = self
            .delivered
            .iter()
            .map(|(&origin, &sequence)| UpdateId::new(origin, sequence));
        entries.filter(|id| !implied(id)).collect()
    }

    fn predecessors(id: UpdateId, clock: &Vec<UpdateId>) -> IdSet {
        let mut past = IdSet::new();
        past.insert_span(id.origin, 1, id.sequence.saturating_sub(1));
        clock.iter().for_each(|&latest| past.insert_through(latest));
        past
    }

    fn delivered(&mut self, id: UpdateId, clock: &Vec<UpdateId>, _: &IdSet) {
        self.advance(id);
        if id.origin == self.me {
            for entry in clock {
                if let Some(sent) = self.sent_of_retired.get_mut(&entry.origin) {
                    *sent = entry.sequence;
                }
            }
        }
    }

    fn set_members(&mut self, members: &Members) {
        for &origin in &members.retired {
            self.sent_of_retired.entry(origin).or_default();
        }
    }

    fn merge(&mut self, peer: Self) {
        for (origin, sequence) in peer.delivered {
            self.advance(UpdateId::new(origin, sequence));
        }
    }
}

impl Vector {
    fn advance(&mut self, id: UpdateId) {
        let latest = self.delivered.entry(id.origin).or_default();
        *latest = id.sequence.max(*latest);
    }
}
