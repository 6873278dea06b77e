//! When a tombstone may go.
//!
//! A tombstone is there to beat older puts that are still on their way. While there are any, each
//! node *promises* now and then never to use a clock at or below some reading, and says what it has
//! applied. Once this node has applied all that too, for every member, nothing older than the lowest
//! promise can still arrive. That reading is the *horizon*. It stands still while a member is down.
//!
//! A promise trails the wall clock by a grace period. That covers a node that is wiped, comes back
//! with its clock set back by less, and takes writes before it has heard from anyone.

use std::collections::BTreeMap;

use ordo_ordering::{IdSet, NodeId, UpdateId};

use crate::replica::journal::Record;
use crate::replica::{Replica, clock};

#[derive(Default)]
struct Report {
    applied: IdSet,
    /// A promise, and the updates to apply before it can be relied on.
    pending: Option<(u64, IdSet)>,
    promise: u64,
}

/// What the peers have said of one space.
#[derive(Default)]
pub struct Horizon {
    reports: BTreeMap<NodeId, Report>,
}

impl Horizon {
    pub fn report(&mut self, from: NodeId, applied: IdSet, promise: Option<(u64, IdSet)>) {
        let report = self.reports.entry(from).or_default();
        report.applied.add(&applied);
        report.pending = report.pending.take().or(promise);
    }

    pub fn applied_at(&self, node: NodeId) -> Option<&IdSet> {
        self.reports.get(&node).map(|report| &report.applied)
    }

    fn lowest_promise(&mut self, others: &[NodeId], applied: &IdSet) -> u64 {
        for report in self.reports.values_mut() {
            if let Some((promise, _)) = report
                .pending
                .take_if(|(_, updates)| applied.covers(updates))
            {
                report.promise = report.promise.max(promise);
            }
        }
        let promises = others
            .iter()
            .map(|node| self.reports.get(node).map_or(0, |report| report.promise));
        promises.min().unwrap_or(u64::MAX)
    }
}

impl Replica {
    pub(in crate::replica) fn collect_garbage(&mut self) {
        let has_garbage = self.spaces.values().any(|space| space.data.has_garbage());
        let is_wanted = has_garbage || self.cluster.peers.values().any(|peer| peer.wants_promise);
        let grace_ms = self.options.limits.grace_ms;
        if is_wanted
            && self.now_ms() >= self.cluster.next_promise_ms
            && self.write_refusal.is_none()
        {
            self.cluster.next_promise_ms = self.now_ms() + grace_ms / 4;
            let promise = clock::from_ms(self.now.wall_ms.saturating_sub(grace_ms));
            self.clock.observe(promise);
            self.journal.write(&Record::Promise(promise));
        }
        let Some(roster) = self.cluster.roster().filter(|_| has_garbage) else {
            return;
        };
        let me = self.options.me.incarnation;
        let is_settled = self.cluster.strays().next().is_none()
            && roster.seats.values().all(|seat| seat.incarnation.is_some());
        for space in self
            .spaces
            .values_mut()
            .filter(|space| space.data.has_garbage())
        {
            let applied = &space.data.ledger.applied;
            // The updates of a retired node come with nobody's promise, so all must be in or lost.
            if space.kind.elastic
                && !(is_settled
                    && roster
                        .retired
                        .iter()
                        .all(|&gone| applied.prefix(gone) == u64::MAX))
            {
                continue;
            }
            let mut others = if space.kind.elastic {
                roster.members().current
            } else {
                space.recipients(None)
            };
            others.retain(|&member| member != me);
            let horizon = space
                .horizon
                .lowest_promise(&others, applied)
                .min(self.cluster.promise);
            let is_everywhere = |key: &str, id: UpdateId| {
                let holders = space.config.holders(key);
                let holds = |&&node: &&NodeId| {
                    holders
                        .zip(self.cluster.name_of(node))
                        .is_none_or(|(all, name)| all.contains(&**name))
                };
                let has_applied = |&node: &NodeId| {
                    space
                        .horizon
                        .applied_at(node)
                        .is_some_and(|applied| applied.contains(id))
                };
                others.iter().filter(holds).all(has_applied)
            };
            space.data.sweep(horizon, is_everywhere);
        }
    }
}
