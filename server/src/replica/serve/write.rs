//! A write's way: into the protocol, back out of it, and on to its copies.

use std::collections::BTreeSet;

use ordo_client::api::Problem;
use ordo_ordering::completion::Completion;
use ordo_ordering::{Busy, Class, IdSet, NodeId, Ordering, Protocol, Submission, UpdateId};

use super::session::{Session, forms_runs};
use super::{Obstacle, Pending, Stage, prepare};
use crate::replica::codec::{Raw, encode};
use crate::replica::command::{Command, Mutation, Once, object_number};
use crate::replica::data::{Outcome, Refused};
use crate::replica::message::Entry;
use crate::replica::{Acks, Action, Answer, DataType, Replica, Space, Write, Written};

/// Nodes other than the one that took a put wait this much longer to expire it, so that as a rule
/// only one does.
pub const DEPUTY_EXPIRY_MS: u64 = 1000;
const EXPIRY_RETRY_MS: u64 = 2000;
const EXPIRIES_PER_TICK: usize = 1000;
/// Writes wait while this much is on its way to the log.
const MOST_UNSYNCED_BYTES: usize = 32 << 20;

/// An update that is ready to be submitted.
pub struct Outgoing {
    submission: Submission,
    through_raft: bool,
}

/// The object whose run of a session's writes a write may join.
fn run_object(space: &Space, write: &Write) -> Option<u64> {
    forms_runs(space, write.op()).then(|| object_number(write.op().data_type(), write.keys()[0]))
}

impl Replica {
    pub(super) fn begin_write(&mut self, mut pending: Pending) {
        let (space, Action::Write(write)) = (&self.spaces[pending.space.as_str()], &pending.action)
        else {
            return;
        };
        if let Some(once) = pending.once {
            if space.keys_in_flight.contains(&once.key) {
                return self.wait(pending, Obstacle::Twin);
            }
            if let Some(earlier) = space.data.recall(once, write.keys().first().copied()) {
                earlier
                    .iter()
                    .for_each(|outcome| self.saw_write(&mut pending, outcome.id));
                return self.conclude(pending, earlier, true);
            }
        }
        let is_summand =
            pending.once.is_some() && matches!(write, Write::Add { .. } | Write::Deposit { .. });
        if self.journal.unsynced_bytes() > MOST_UNSYNCED_BYTES
            || self.shelf_is_behind()
            || is_summand && space.data.summands_are_full()
        {
            return self.wait(pending, Obstacle::Room);
        }
        match prepare::mutation(space, write) {
            Ok(mutation) => self.order(pending, mutation),
            Err(refused) => self.finish(pending, Err(refused.into())),
        }
    }

    /// Makes the update for a request, and submits it when it may.
    pub(super) fn order(&mut self, pending: Pending, mutation: Mutation) {
        let space = &self.spaces[pending.space.as_str()];
        if let Some(obstacle) = self.obstacle(space, &mutation, pending.holders.as_ref()) {
            return self.wait(pending, obstacle);
        }
        let joins = if let Action::Write(write) = &pending.action {
            run_object(space, write)
        } else {
            None
        };
        let mut outgoing = self.outgoing(
            &pending.space,
            pending.ticket,
            pending.once,
            mutation,
            &pending.session,
            joins,
        );
        if !outgoing.through_raft {
            outgoing.submission.destinations =
                self.spaces[pending.space.as_str()].destinations(pending.holders.as_ref());
        }
        let mut weak = if outgoing.through_raft {
            outgoing.submission.after.clone()
        } else {
            IdSet::new()
        };
        weak.retain_origins(|origin| origin != NodeId::LOG);
        if weak.is_empty() || self.replicas(None).len() == 1 {
            return self.submit_for(pending, outgoing);
        }
        let replicas = self.replicas(None);
        let majority = Completion::majority(replicas.len());
        let number = self.ask_to_confirm(
            pending.ticket,
            &pending.space,
            weak,
            true,
            replicas,
            majority,
        );
        self.park(pending, Stage::Predecessors(number, Box::new(outgoing)));
    }

    /// What would keep an update from being delivered here, as far as can be told.
    fn obstacle(
        &self,
        space: &Space,
        mutation: &Mutation,
        holders: Option<&BTreeSet<String>>,
    ) -> Option<Obstacle> {
        if uses_raft(space, mutation) {
            self.leader().is_none().then_some(Obstacle::Leader)
        } else if space.kind.elastic {
            None
        } else {
            (!self.absent(space, holders).is_empty()).then_some(Obstacle::Members)
        }
    }

    fn outgoing(
        &mut self,
        space: &str,
        ticket: u64,
        once: Option<Once>,
        mutation: Mutation,
        session: &Session,
        joins: Option<u64>,
    ) -> Outgoing {
        let space = &self.spaces[space];
        let through_raft = uses_raft(space, &mutation);
        let mut submission = Submission::default();
        if let Some(protocol) = space
            .protocol
            .as_ref()
            .filter(|_| space.kind.ordering == Ordering::Significant)
        {
            submission.touches = mutation.touches();
            submission.after = session.predecessors(joins, self.cluster.roster());
            if through_raft {
                submission
                    .after
                    .add(&protocol.conflicts(&submission.touches));
            }
        }
        if space.is_placed() && space.kind.ordering == Ordering::Causal {
            submission.dependencies = session.dependencies(space);
        }
        let (node, tag, clock) = (
            self.options.me.incarnation,
            self.tag(ticket),
            self.clock.next(self.now.wall_ms),
        );
        submission.payload = encode(&Command {
            node,
            tag,
            clock,
            once,
            mutation,
        })
        .into();
        Outgoing {
            submission,
            through_raft,
        }
    }

    fn submit(&mut self, name: &str, outgoing: Outgoing, expires_ms: u64) -> Result<(), Busy> {
        let Outgoing {
            mut submission,
            through_raft,
        } = outgoing;
        if !through_raft {
            return self
                .drive(name, |protocol, out| protocol.submit(submission, out))
                .unwrap_or(Err(Busy));
        }
        // Only now, since there is no need to ask whether a majority has these.
        if let Some(protocol) = &self.spaces[name].protocol {
            submission.after.add(&protocol.forgotten());
        }
        let (definition, command) = (Raw(&self.spaces[name].definition), Raw(&submission.payload));
        let mut entry = Submission::new(encode(&Entry::Command {
            space: name,
            definition,
            after: submission.after,
            command,
        }));
        entry.expires_ms = Some(expires_ms);
        self.drive_raft(|raft, out| raft.submit(entry, out))
            .unwrap_or(Err(Busy))
    }

    fn submit_for(&mut self, pending: Pending, outgoing: Outgoing) {
        let through_raft = outgoing.through_raft;
        if self
            .submit(&pending.space, outgoing, pending.deadline_ms)
            .is_err()
        {
            let obstacle = if through_raft {
                Obstacle::Room
            } else {
                Obstacle::Members
            };
            return self.wait(pending, obstacle);
        }
        if let Some((once, space)) = pending
            .once
            .zip(self.spaces.get_mut(pending.space.as_str()))
            && !through_raft
            && space.kind.ordering != Ordering::Total
        {
            space.keys_in_flight.insert(once.key);
        }
        self.park(pending, Stage::Submitted);
    }

    pub(super) fn after_confirmation(&mut self, ticket: u64) {
        let Some(mut pending) = self.requests.pending.remove(&ticket) else {
            return;
        };
        match std::mem::replace(&mut pending.stage, Stage::Submitted) {
            Stage::Predecessors(_, outgoing) => self.submit_for(pending, *outgoing),
            Stage::Copies(_, written) => self.finish(pending, Ok(Answer::Written(written))),
            stage => self.park(pending, stage),
        }
    }

    /// Goes on with a request whose update has just been applied.
    pub(in crate::replica) fn delivered(
        &mut self,
        ticket: u64,
        id: UpdateId,
        result: Result<Outcome, Refused>,
    ) {
        let Some(mut pending) = self.requests.pending.remove(&ticket) else {
            return;
        };
        let (space, Action::Write(write)) = (&self.spaces[pending.space.as_str()], &pending.action)
        else {
            return self.answer_read(pending);
        };
        // The deposits that it vouched for were too few, but more have come since, with the
        // withdrawals that were ordered before it. Refusing now would deny money that is there.
        if let (
            Err(Refused::Funds(_)),
            Write::Withdraw { key, amount } | Write::Transfer { key, amount, .. },
        ) = (&result, write)
            && space.data.objects.number(DataType::Account, key) >= i128::from(*amount)
        {
            return self.wait(pending, Obstacle::Room);
        }
        if space.kind.ordering == Ordering::Significant {
            pending.session.wrote(id, run_object(space, write));
        } else {
            self.saw_write(&mut pending, id);
        }
        let repeated = result.as_ref().is_ok_and(|outcome| outcome.id != id);
        self.conclude(pending, result, repeated);
    }

    fn saw_write(&self, pending: &mut Pending, id: UpdateId) {
        let mut seen = IdSet::from(id);
        // A remove cancels only the inserts that stood here. Another node shows the member gone only
        // once it also has whatever cancelled the earlier ones.
        if let Action::Write(Write::Remove { key, .. }) = &pending.action {
            let set = self.spaces[pending.space.as_str()]
                .data
                .objects
                .get(DataType::Set, key);
            set.into_iter().for_each(|set| seen.add(&set.updates));
        }
        self.saw(pending, &seen);
    }

    /// Answers a write, once enough replicas have it.
    fn conclude(&mut self, pending: Pending, result: Result<Outcome, Refused>, repeated: bool) {
        let (space, Action::Write(write)) = (&self.spaces[pending.space.as_str()], &pending.action)
        else {
            return;
        };
        let Outcome {
            id,
            succeeded,
            reads,
        } = match result {
            Ok(outcome) => outcome,
            Err(refused) => return self.finish(pending, Err(Problem::from(refused))),
        };
        let written = Written {
            id,
            class: space.class(write.op()),
            repeated,
            succeeded,
            reads,
        };
        let needs_majority = written.class == Class::Total && !space.kind.elastic;
        if pending.acks == Acks::Count(1) && !needs_majority {
            return self.finish(pending, Ok(Answer::Written(written)));
        }
        let replicas = self.replicas(pending.holders.as_ref());
        let majority = Completion::majority(replicas.len()).needed(replicas.len());
        let rule = match pending.acks {
            Acks::All => Completion::Atomic,
            Acks::Majority => Completion::Quorum(majority),
            Acks::Count(count) => Completion::Quorum(if needs_majority {
                count.max(majority)
            } else {
                count
            }),
        };
        // A seat that is empty, or whose node is still joining, has no vote.
        let raft = self
            .raft
            .as_ref()
            .filter(|_| id.origin == NodeId::LOG && !repeated);
        let known_copies = raft.map_or(1, |raft| raft.voters().len() / 2 + 1);
        if rule.needed(replicas.len()) <= known_copies {
            return self.finish(pending, Ok(Answer::Written(written)));
        }
        let number = self.ask_to_confirm(
            pending.ticket,
            &pending.space,
            id.into(),
            false,
            replicas,
            rule,
        );
        self.park(pending, Stage::Copies(number, written));
    }

    /// Submits a delete of each version whose time is up.
    pub(in crate::replica) fn expire_keys(&mut self) {
        if self.write_refusal.is_some() || self.dismissal().is_some() {
            return;
        }
        let now_ms = self.now_ms();
        let mut due: Vec<(String, Mutation)> = Vec::new();
        for space in self.spaces.values_mut() {
            let registers = &mut space.data.registers;
            while due.len() < EXPIRIES_PER_TICK
                && let Some(key) = registers.expiry.next_due(now_ms, now_ms + EXPIRY_RETRY_MS)
            {
                let expire = |version| {
                    (
                        space.name.to_string(),
                        Mutation::Expire {
                            key: key.to_string(),
                            version,
                        },
                    )
                };
                due.extend(
                    registers
                        .summary(&key)
                        .map(|summary| expire(summary.version)),
                );
            }
        }
        for (name, mutation) in due {
            let space = &self.spaces[name.as_str()];
            let holders = mutation.key().and_then(|key| space.config.holders(key));
            if self.obstacle(space, &mutation, holders).is_none() {
                let destinations = space.destinations(holders);
                let mut outgoing =
                    self.outgoing(&name, u64::MAX, None, mutation, &Session::default(), None);
                outgoing.submission.destinations = destinations;
                // If there is no room for it, the key comes due again.
                let _ = self.submit(&name, outgoing, now_ms + EXPIRY_RETRY_MS);
            }
        }
    }
}

fn uses_raft(space: &Space, mutation: &Mutation) -> bool {
    space.kind.elastic && space.class(mutation.op()) == Class::Total
}
