//! Founding a cluster, and keeping its roster true.
//!
//! To Raft a wiped node looks like a first start, and two of those could form an empty majority. So
//! only one node may found the cluster, and only once *every* other has said that it has none. Later,
//! a new incarnation gets a seat and a vote from the majority alone.
//!
//! Of two incarnations with one name, the one that answers a greeting sent after the other was heard
//! of is the later. No timeout decides it.

use std::collections::BTreeMap;

use ordo_client::api::{Code, Problem};
use ordo_ordering::{NodeId, Protocol, Raft, Setup, Submission};

use super::roster::Seat;
use super::{Roster, RosterChange, Rosters};
use crate::replica::codec::encode;
use crate::replica::journal::Record;
use crate::replica::message::Entry;
use crate::replica::{Answer, Identity, MemberChange, Output, Replica, Reply, Space};

const DUTIES_MS: u64 = 200;
/// How long a node that is leaving may be out of reach before its seat goes, with any writes that only it has.
const HANDOVER_US: u64 = 2_000_000;
/// A node with no `--peer` may be the wiped founder of a cluster that has grown. It listens this long
/// for the others before it founds a new one.
const LONE_FOUNDER_MS: u64 = 600;

/// A client's change of members that has not been answered.
pub struct Changing {
    change: RosterChange,
    deadline_ms: u64,
    proposed: bool,
    committed: bool,
}

impl Replica {
    /// Adds or removes a member. The reply comes as an [`Output::Reply`].
    pub fn change_members(&mut self, ticket: u64, change: MemberChange, timeout_ms: u64) {
        if let Some(reason) = self.objection(&change) {
            return self.reply(ticket, Problem::new(Code::MembershipRefused, reason).into());
        }
        let change = match change {
            MemberChange::Add { name, address } => RosterChange::AddSeat { name, address },
            MemberChange::Remove(name) => RosterChange::Leave(name),
        };
        let deadline_ms = self.now_ms().saturating_add(timeout_ms);
        self.changing.insert(
            ticket,
            Changing {
                change,
                deadline_ms,
                proposed: false,
                committed: false,
            },
        );
        self.advance_changes();
    }

    fn objection(&self, change: &MemberChange) -> Option<String> {
        if let Some(space) = self.spaces.values().find(|space| !space.kind.elastic) {
            return Some(format!(
                "space '{}' uses the protocol '{}', whose members are fixed: restore a backup into a new cluster instead",
                space.name, space.kind.name
            ));
        }
        let MemberChange::Remove(leaver) = change else {
            return None;
        };
        let staying: Vec<Identity> = self
            .cluster
            .roster()?
            .seated()
            .filter(|member| member.name != *leaver)
            .collect();
        let is_up = |member: &&Identity| {
            **member == self.options.me
                || self.cluster.reaches(member.incarnation, self.now.steady_us)
        };
        let up = staying.iter().filter(is_up).count();
        (!staying.is_empty() && up * 2 <= staying.len()).then(|| {
            format!(
                "without {leaver}, only {up} of {} members would be up, which is no majority",
                staying.len()
            )
        })
    }

    pub(in crate::replica) fn advance_changes(&mut self) {
        for (ticket, mut changing) in std::mem::take(&mut self.changing) {
            if !changing.proposed && self.leader().is_some() {
                self.propose_roster(
                    self.tag(ticket),
                    changing.change.clone(),
                    changing.deadline_ms,
                );
                changing.proposed = true;
            }
            // A node that removes itself is not told when its seat has gone.
            let is_visible = |roster: &Roster| match &changing.change {
                RosterChange::Leave(name) => {
                    !roster.seats.contains_key(name) || *name == self.options.me.name
                }
                _ => {
                    Some(roster.version)
                        >= self
                            .cluster
                            .rosters
                            .as_ref()
                            .map(|rosters| rosters.applied.version)
                }
            };
            let result = if changing.committed && self.cluster.roster().is_some_and(is_visible) {
                Ok(Answer::Done)
            } else if self.now_ms() < changing.deadline_ms {
                self.changing.insert(ticket, changing);
                continue;
            } else if changing.proposed {
                Err(Problem::new(
                    Code::OutcomeUnknown,
                    "the change was not confirmed in time and may still happen: list the members",
                ))
            } else {
                Err(self.no_quorum())
            };
            self.reply(
                ticket,
                Reply {
                    session: None,
                    result,
                },
            );
        }
    }

    fn propose_roster(&mut self, tag: u64, change: RosterChange, expires_ms: u64) {
        let mut submission = Submission::new(encode(&Entry::Roster {
            node: self.options.me.incarnation,
            tag,
            change,
        }));
        submission.expires_ms = Some(expires_ms);
        // If Raft is too busy, the request times out and a duty is taken up again.
        let _ = self
            .raft
            .as_mut()
            .map(|raft| raft.submit(submission, &mut Vec::new()));
    }

    /// Applies a change from the Raft log.
    pub(in crate::replica) fn apply_roster(
        &mut self,
        node: NodeId,
        tag: u64,
        change: RosterChange,
    ) {
        let Some(rosters) = &mut self.cluster.rosters else {
            return;
        };
        let result = rosters.applied.apply(change);
        self.publish_applied_roster();
        let Some(ticket) = self
            .ticket(node, tag)
            .filter(|ticket| self.changing.contains_key(ticket))
        else {
            return;
        };
        if let Err(reason) = result {
            self.changing.remove(&ticket);
            self.reply(ticket, Problem::new(Code::MembershipRefused, reason).into());
        }
        self.changing
            .entry(ticket)
            .and_modify(|changing| changing.committed = true);
    }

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

    /// Proposes whatever would make the roster agree with what this node hears.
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
                changes.push(RosterChange::Retire(stray.incarnation));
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
