//! `significant`: an update waits only for the updates that matter to it.
//!
//! **Promise.** An update is delivered after its *significant predecessors*: the updates that its
//! origin had delivered and that conflict with it by the compatibility table, and any that the
//! submitter names. One with none is delivered on receipt, whatever else is held back.
//! **Cost.** One hop, n-1 messages, the names of the direct predecessors.
//! **State.** For each object and operation, the delivered updates that no later one stands for.
//! **Send rule.** Name those that conflict with the update.
//! **Delivery rule.** Deliver an update once all that it names has been delivered. An update of the
//! total class also follows the one before it in the log.
//!
//! An update that every member has delivered can delay nobody, so it is forgotten. A [`Floor`] stands
//! for it at members that join later.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Rule;
use super::floor::Floor;
use crate::{IdSet, NodeId, OperationId, Setup, Submission, Table, Touch, UpdateId};

/// Past this many runs, the updates to one object are named by high-water marks instead.
const MOST_RUNS: usize = 32;

#[derive(Serialize, Deserialize)]
pub(crate) struct Significant {
    #[serde(skip)]
    table: Table,
    frontier: FxHashMap<(u64, OperationId), IdSet>,
    floor: Floor,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stamp {
    after: IdSet,
    floor: IdSet,
    touches: Vec<Touch>,
}

impl Rule for Significant {
    type Stamp = Stamp;

    fn new(setup: &Setup) -> Self {
        Self {
            table: setup.table.clone(),
            frontier: FxHashMap::default(),
            floor: Floor::default(),
        }
    }

    fn stamp(&self, submission: &Submission) -> Stamp {
        let mut after = self.conflicts(&submission.touches);
        after.add(&submission.after);
        Stamp {
            after,
            floor: self.floor.named().clone(),
            touches: submission.touches.clone(),
        }
    }

    fn stamp_sequenced(submission: Submission) -> Option<Stamp> {
        Some(Stamp {
            after: submission.after,
            floor: IdSet::new(),
            touches: submission.touches,
        })
    }

    fn predecessors(id: UpdateId, stamp: &Stamp) -> IdSet {
        let mut after = stamp.after.clone();
        if id.origin == NodeId::LOG {
            after.insert_span(NodeId::LOG, 1, id.sequence.saturating_sub(1));
        }
        after
    }

    fn floor(stamp: &Stamp) -> Option<&IdSet> {
        Some(&stamp.floor)
    }

    fn delivered(&mut self, id: UpdateId, stamp: &Stamp, delivered: &IdSet) {
        self.floor.delivered(id, &stamp.floor);
        if id.origin == NodeId::LOG {
            self.floor.delivered(id, &stamp.after);
        }
        for touch in &stamp.touches {
            if self.table.conflicts(touch.operation).next().is_none() {
                continue;
            }
            // Whatever conflicts with the earlier uses of this operation conflicts with this one,
            // so this one stands for those that it follows.
            let latest = self
                .frontier
                .entry((touch.object, touch.operation))
                .or_default();
            *latest = latest.without(&stamp.after);
            latest.insert(id);
            latest.coarsen(MOST_RUNS, delivered);
            if !delivered.covers(latest) {
                *latest = latest.intersection(delivered);
            }
        }
    }

    fn conflicts(&self, touches: &[Touch]) -> IdSet {
        let mut found = IdSet::new();
        for touch in touches {
            for (earlier, _) in self.table.conflicts(touch.operation) {
                if let Some(updates) = self.frontier.get(&(touch.object, earlier))
                    && self.table.orders(earlier, touch.operation)
                {
                    found.add(updates);
                }
            }
        }
        found
    }

    fn forgotten(&self) -> IdSet {
        self.floor.named().clone()
    }

    fn forget(&mut self, stable: &IdSet) {
        self.floor.raise(stable);
        let forgotten = self.floor.forgotten();
        self.frontier
            .retain(|_, updates| !forgotten.covers(updates));
    }

    fn merge(&mut self, peer: Self) {
        self.floor.merge(peer.floor);
        for (key, updates) in peer.frontier {
            self.frontier.entry(key).or_default().add(&updates);
        }
    }

    fn restore(&mut self, saved: Self) {
        (self.frontier, self.floor) = (saved.frontier, saved.floor);
    }
}
