//! Requests that run out of time, and what to tell their clients.
//!
//! Only a write that has been submitted has an unknown outcome. Everything else is a refusal.

use std::collections::BTreeSet;

use ordo_client::api::{Code, Problem};

use super::{Obstacle, Pending, Stage};
use crate::replica::{Action, Replica, Space};

fn list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
    format!(
        "{} {}",
        if names.len() == 1 { "node" } else { "nodes" },
        names.join(", ")
    )
}

impl Replica {
    pub(in crate::replica) fn tick_requests(&mut self) {
        self.requests.wake();
        self.tick_confirmations();
        let now_ms = self.now_ms();
        let overdue = self
            .requests
            .pending
            .extract_if(|_, pending| pending.deadline_ms <= now_ms);
        let mut overdue: Vec<Pending> = overdue.map(|(_, pending)| pending).collect();
        if overdue.is_empty() {
            return;
        }
        self.requests
            .barriers
            .retain(|(_, ticket)| self.requests.pending.contains_key(ticket));
        overdue.sort_unstable_by_key(|pending| pending.ticket);
        for pending in overdue {
            let problem = self.explain(&pending);
            match pending.stage {
                // The token came from elsewhere, and this node knows too little to write it out again.
                Stage::Waiting(Obstacle::Founding | Obstacle::Session) => {
                    self.reply(pending.ticket, problem.into())
                }
                _ => self.finish(pending, Err(problem)),
            }
        }
    }

    fn explain(&mut self, pending: &Pending) -> Problem {
        let space = &self.spaces[pending.space.as_str()];
        let mut absent = self.absent(space, pending.holders.as_ref());
        if absent.is_empty() {
            // It may be queued behind an update that needs other members than it does.
            absent = self.absent(space, None);
        }
        let waits_for_members = || {
            let who = if absent.is_empty() {
                "the other nodes".to_owned()
            } else {
                list(&absent)
            };
            format!("the protocol '{}' waits for {who}", space.kind.name)
        };
        let unknown = |why: String| {
            let detail = format!(
                "{why}; the write may still happen, so read the key or retry with the same Idempotency-Key"
            );
            Problem::new(Code::OutcomeUnknown, detail)
        };
        let is_write = matches!(pending.action, Action::Write(_));
        match &pending.stage {
            Stage::Waiting(Obstacle::Session) => Problem::new(
                Code::Behind,
                "this node has not yet applied everything that the session has seen: retry, or use the node that gave the token",
            ),
            Stage::Waiting(Obstacle::Twin) => {
                unknown("an earlier attempt is still on its way to disk".to_owned())
            }
            Stage::Waiting(Obstacle::Room) => Problem::new(
                Code::Overloaded,
                "this node cannot keep up with its writes: try again later",
            ),
            Stage::Waiting(Obstacle::Founding) => {
                Problem::new(Code::MemberUnavailable, self.no_quorum().detail)
            }
            Stage::Waiting(Obstacle::Leader) | Stage::Barrier => self.no_quorum(),
            Stage::Predecessors(number, _) => {
                self.requests.confirmations.asked.remove(number);
                self.no_quorum()
            }
            Stage::Submitted if is_write && space.kind.elastic => {
                unknown("the write was not committed in time".to_owned())
            }
            Stage::Submitted if is_write => unknown(waits_for_members()),
            Stage::Submitted | Stage::Waiting(Obstacle::Members) => Problem::new(
                Code::MemberUnavailable,
                format!("{}: retry once every member is up", waits_for_members()),
            ),
            Stage::Copies(number, _) => {
                let silent = self
                    .requests
                    .confirmations
                    .asked
                    .remove(number)
                    .map(|asked| asked.silent)
                    .unwrap_or_default();
                let detail = format!(
                    "the write has taken effect here, but {} did not confirm a copy in time",
                    list(&silent)
                );
                Problem::new(Code::OutcomeUnknown, detail)
            }
        }
    }

    /// The members that a fixed-group protocol needs and that this node cannot reach.
    pub(super) fn absent(&self, space: &Space, holders: Option<&BTreeSet<String>>) -> Vec<String> {
        let needed = space
            .protocol
            .as_ref()
            .map(|protocol| protocol.needs(&space.recipients(holders)))
            .unwrap_or_default();
        let members = space
            .group
            .iter()
            .filter(|member| needed.contains(&member.incarnation) && **member != self.options.me);
        let absent =
            members.filter(|member| !self.cluster.reaches(member.incarnation, self.now.steady_us));
        absent.map(|member| member.name.clone()).collect()
    }

    pub(in crate::replica) fn no_quorum(&self) -> Problem {
        let mut silent = self.cluster.names(&self.options);
        silent.retain(|&name| {
            *name != self.options.me.name && !self.cluster.is_connected(name, self.now.steady_us)
        });
        let mut errors = self
            .cluster
            .errors
            .values()
            .chain(self.cluster.rejections.values());
        let cause = match errors.next() {
            Some(error) => format!(" ({error})"),
            None if silent.is_empty() => String::new(),
            None => format!(" (it cannot reach {})", list(silent)),
        };
        let detail = match self.raft {
            None => format!(
                "the cluster forms only once every member has started{cause}: start them all"
            ),
            Some(_) => format!(
                "this node cannot reach a leader and a majority{cause}: retry, or use another node"
            ),
        };
        Problem::new(Code::NoQuorum, detail)
    }
}
