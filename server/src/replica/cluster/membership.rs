//! Founding a cluster, and acting on its roster.
//!
//! To Raft a wiped node looks like a first start, and two of those could form an empty majority. So
//! only one node may found the cluster, and only once *every* other has said that it has none. Later,
//! a new incarnation gets a seat and a vote from the majority alone.

use std::collections::BTreeMap;

use ordo_ordering::{NodeId, Protocol, Raft, Setup};

use super::roster::Seat;
use super::{Roster, Rosters};
use crate::replica::journal::Record;
use crate::replica::{Output, Replica};

/// A node with no `--peer` may be the wiped founder of a cluster that has grown. It listens this long
/// for the others before it founds a new one.
const LONE_FOUNDER_MS: u64 = 600;

impl Replica {
    pub(in crate::replica) fn publish_applied_roster(&mut self) {
        if let Some(rosters) = self.cluster.rosters.clone() {
            if let Some(raft) = &mut self.raft {
                raft.set_members(&rosters.applied.voters(), &mut Vec::new());
            }
            if !self.replaying {
                self.learn_roster(rosters.founding, rosters.applied);
            }
        }
    }

    pub(in crate::replica) fn try_to_found(&mut self) {
        let me = &self.options.me;
        if self.cluster.asked.is_some() || self.options.peers.keys().any(|name| *name < me.name) {
            return;
        }
        if self.options.peers.is_empty()
            && self.options.address.is_some()
            && self.now_ms() < LONE_FOUNDER_MS
        {
            return;
        }
        let seat = |address: Option<String>, incarnation: NodeId| Seat {
            address,
            incarnation: Some(incarnation),
            leaving: false,
        };
        let mut seats: BTreeMap<String, Seat> = BTreeMap::new();
        for (name, address) in &self.options.peers {
            let Some(peer) = self
                .cluster
                .peers
                .get(name.as_str())
                .filter(|peer| peer.welcome && peer.awaits_founding)
            else {
                return;
            };
            seats.insert(name.clone(), seat(Some(address.clone()), peer.incarnation));
        }
        let dialled = self
            .cluster
            .peers
            .values()
            .find_map(|peer| peer.dials.clone());
        seats.insert(
            me.name.clone(),
            seat(
                dialled.or_else(|| self.options.address.clone()),
                me.incarnation,
            ),
        );
        let mut roster = Roster {
            cluster: self.rng.u64(1..),
            version: 1,
            seats,
            retired: Vec::new(),
            groups: BTreeMap::new(),
        };
        for space in self.spaces.values().filter(|space| !space.kind.elastic) {
            roster
                .groups
                .insert(space.name.to_string(), roster.seated().collect());
        }
        self.learn_roster(roster.clone(), roster);
    }

    /// Sends a roster to storage, if it is news.
    pub(super) fn learn_roster(&mut self, founding: Roster, latest: Roster) {
        if self
            .cluster
            .asked
            .is_none_or(|(_, version)| latest.version > version)
        {
            self.cluster.asked = Some((latest.cluster, latest.version));
            self.journal.write(&Record::Roster { founding, latest });
        }
    }

    /// Acts on a roster that is stored.
    pub(in crate::replica) fn adopt_roster(&mut self, founding: Roster, latest: Roster) {
        if self
            .cluster
            .roster()
            .is_some_and(|known| known.version >= latest.version)
        {
            return;
        }
        self.cluster.asked = self
            .cluster
            .asked
            .max(Some((latest.cluster, latest.version)));
        (self.cluster.latest_since_us, self.cluster.next_greeting_ms) = (self.now.steady_us, 0);
        latest.seated().for_each(|member| self.note(&member));
        self.cluster.peers.retain(|name, peer| {
            latest.seats.contains_key(&**name) && !latest.retired.contains(&peer.incarnation)
        });
        if self.raft.is_none() {
            let founders = founding
                .members()
                .current
                .into_iter()
                .filter(|&id| id != NodeId::LOG)
                .collect();
            let mut setup = Setup::new(self.options.me.incarnation, founders);
            (setup.seed, setup.repair_bytes) = (self.rng.u64(..), self.options.limits.repair_bytes);
            self.raft = Some(Raft::new(&setup));
        }
        let applied = self
            .cluster
            .rosters
            .take()
            .map_or_else(|| founding.clone(), |rosters| rosters.applied);
        self.cluster.rosters = Some(Rosters {
            founding,
            applied,
            latest,
        });
        for name in self.spaces.keys().cloned().collect::<Vec<_>>() {
            self.attach(&name);
        }
        if !self.replaying {
            self.link();
            self.greet_all();
        }
    }

    /// Tells the host which peers to keep links to, if that has changed.
    pub(in crate::replica) fn link(&mut self) {
        let address = |name: &String| {
            let learned = || self.cluster.roster()?.seats.get(name)?.address.as_ref();
            Some((
                name.clone(),
                self.options.peers.get(name).or_else(learned)?.clone(),
            ))
        };
        let others = self
            .cluster
            .names(&self.options)
            .into_iter()
            .filter(|&name| *name != self.options.me.name);
        let peers: BTreeMap<String, String> = others.filter_map(address).collect();
        if self.cluster.linked.as_ref() != Some(&peers) {
            self.cluster.linked = Some(peers.clone());
            self.outputs.push(Output::Peers(peers));
        }
    }

    /// Why this node takes no more requests, if it has been removed or replaced.
    pub(in crate::replica) fn dismissal(&self) -> Option<String> {
        let me = &self.options.me;
        let is_out = |roster: &Roster| {
            roster.retired.contains(&me.incarnation)
                || roster.seats.get(&me.name).is_none_or(|seat| seat.leaving)
        };
        let by_roster = self.cluster.roster().is_some_and(is_out);
        let by_roster = by_roster.then(|| {
            format!(
                "node {} has been removed from the cluster: use another node",
                me.name
            )
        });
        by_roster.or_else(|| self.cluster.retired.clone())
    }
}
