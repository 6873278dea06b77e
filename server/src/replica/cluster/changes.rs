//! Changes of the roster on their way through the Raft log, and the clients that wait for them.

use ordo_client::api::{Code, Problem};
use ordo_ordering::{NodeId, Protocol, Submission};

use super::{Roster, RosterChange};
use crate::replica::codec::encode;
use crate::replica::message::Entry;
use crate::replica::{Answer, Identity, MemberChange, Replica, Reply};

/// A client's change of members that has not been answered.
pub struct Changing {
    change: RosterChange,
    deadline_ms: u64,
    proposed: bool,
    committed: bool,
}

impl Replica {
    /// Adds or removes a member. The reply comes as an [`crate::replica::Output::Reply`].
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

    pub(super) fn propose_roster(&mut self, tag: u64, change: RosterChange, expires_ms: u64) {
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
}
