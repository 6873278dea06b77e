//! Keeping the roster true. Every node proposes whatever would make it agree with what the node hears.
//!
//! Of two incarnations with one name, the one that answers a greeting sent after the other was heard
//! of is the later. No timeout decides it.

use ordo_ordering::NodeId;

use super::{Roster, RosterChange};
use crate::replica::{Identity, Replica, Space};

const DUTIES_MS: u64 = 200;
/// How long a node that is leaving may be out of reach before its seat goes, with any writes that only it has.
const HANDOVER_US: u64 = 2_000_000;

impl Replica {
    pub(in crate::replica) fn do_duties(&mut self) {
        let now_ms = self.now_ms();
        if now_ms < self.cluster.next_duties_ms || self.leader().is_none() {
            return;
        }
        self.cluster.next_duties_ms = now_ms + DUTIES_MS;
        for change in self.duties() {
            self.propose_roster(self.tag(u64::MAX), change, now_ms + DUTIES_MS);
        }
    }

    /// Whether a node that is leaving has stopped taking writes and this one has them all, or it is out of reach.
    fn has_handed_over(&self, name: &str, leaver: NodeId, roster: &Roster) -> bool {
        let has_its_writes = |space: &Space| {
            let made = space
                .horizon
                .applied_at(leaver)
                .map_or(0, |applied| applied.prefix(leaver));
            space.data.ledger.applied.prefix(leaver) >= made
        };
        let knows = self
            .cluster
            .peers
            .get(name)
            .is_some_and(|peer| peer.roster_version >= roster.version);
        let is_out_of_reach = !self.cluster.reaches(leaver, self.now.steady_us)
            && self.now.steady_us > self.cluster.latest_since_us + HANDOVER_US;
        name != self.options.me.name
            && (is_out_of_reach || knows && self.spaces.values().all(has_its_writes))
    }

    fn duties(&self) -> Vec<RosterChange> {
        let (Some(rosters), Some(raft)) = (&self.cluster.rosters, &self.raft) else {
            return Vec::new();
        };
        let (roster, me) = (&rosters.latest, &self.options.me);
        if self.cluster.asked != Some((roster.cluster, rosters.applied.version)) {
            return Vec::new();
        }
        let alive_after = |name: &str, time_us: u64| {
            let peer = self
                .cluster
                .peers
                .get(name)
                .filter(|peer| peer.welcome && peer.alive_after_us > Some(time_us));
            peer.map(|peer| peer.incarnation)
                .or((name == me.name).then_some(me.incarnation))
        };
        let mut changes: Vec<RosterChange> = Vec::new();
        for (name, seat) in &roster.seats {
            let alive = alive_after(name, self.cluster.latest_since_us);
            if seat.leaving
                && seat.incarnation.is_none_or(|leaver| {
                    !raft.voters().contains(&leaver) && self.has_handed_over(name, leaver, roster)
                })
            {
                changes.push(RosterChange::Vacate(name.clone()));
            } else if let Some(incarnation) =
                alive.filter(|&alive| !seat.leaving && !roster.accounts_for(alive))
            {
                changes.push(RosterChange::Admit {
                    node: Identity {
                        name: name.clone(),
                        incarnation,
                    },
                    replaces: seat.incarnation,
                });
            }
        }
        for (stray, since_us) in self.cluster.strays() {
            let has_successor =
                alive_after(&stray.name, since_us).is_some_and(|alive| roster.has(alive));
            if has_successor || !roster.seats.contains_key(&stray.name) {
                changes.push(RosterChange::Retire {
                    incarnation: stray.incarnation,
                    version: roster.version,
                });
            }
        }
        let unbound = self
            .spaces
            .values()
            .filter(|space| !space.kind.elastic && space.group.is_empty());
        changes.extend(unbound.map(|space| RosterChange::Bind(space.name.to_string())));
        changes
    }
}
