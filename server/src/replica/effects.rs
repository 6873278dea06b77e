//! Carrying out what the protocols ask for, and acting on records once they are stored.

use std::sync::Arc;

use ordo_ordering::{
    Delivery, Effect, Malformed, NodeId, Ordering, Protocol, Raft, Submission, UpdateId,
};

use super::codec::{Raw, decode, take};
use super::command::Command;
use super::journal::Record;
use super::message::{Entry, Message};
use super::planted::Bug;
use super::{Replica, Space};
use crate::config::SpaceConfig;

/// Waits beyond this many are not measured until the host has taken them.
const MOST_WAITS: usize = 10_000;

impl Replica {
    /// Gives an event to the protocol of a space, if it has one, and carries out the effects.
    pub(super) fn drive<T>(
        &mut self,
        name: &str,
        event: impl FnOnce(&mut dyn Protocol, &mut Vec<Effect>) -> T,
    ) -> Option<T> {
        let mut effects: Vec<Effect> = Vec::new();
        let result = event(
            self.spaces.get_mut(name)?.protocol.as_deref_mut()?,
            &mut effects,
        );
        self.carry_out(name, effects);
        Some(result)
    }

    pub(super) fn drive_all(&mut self, event: impl Fn(&mut dyn Protocol, &mut Vec<Effect>)) {
        let mut asked: Vec<(Arc<str>, Vec<Effect>)> = Vec::new();
        for space in self.spaces.values_mut() {
            let mut effects: Vec<Effect> = Vec::new();
            if let Some(protocol) = space.protocol.as_deref_mut() {
                event(protocol, &mut effects);
            }
            if !effects.is_empty() {
                asked.push((space.name.clone(), effects));
            }
        }
        asked
            .into_iter()
            .for_each(|(name, effects)| self.carry_out(&name, effects));
    }

    pub(super) fn carry_out(&mut self, name: &str, effects: Vec<Effect>) {
        for effect in effects {
            let Some(space) = self.spaces.get_mut(name) else {
                return;
            };
            match effect {
                Effect::Persist(record) => {
                    self.journal.write(&Record::Space {
                        name,
                        generation: space.generation,
                        record: Raw(&record),
                    });
                }
                Effect::Send { to, message } => self.send(to, &Message::Space(name, Raw(&message))),
                Effect::Hold(id) if !self.replaying => space.log.hold(id, self.now),
                Effect::Deliver(delivery) => {
                    let is_remote = delivery.id.origin != self.options.me.incarnation;
                    if self.options.planted.is(Bug::AppliedTwice)
                        && is_remote
                        && delivery.id.sequence % 5 == 0
                    {
                        self.deliver(name, delivery.clone());
                    }
                    self.deliver(name, delivery);
                }
                Effect::Lost(lost) => {
                    space.log.skip(&lost);
                    space.data.lose(&lost);
                    self.requests.wake();
                }
                Effect::Behind(holder) => self.fetch_snapshot(holder),
                _ => {}
            }
        }
    }

    /// Gives an event to Raft, if the cluster has been founded, and carries out the effects.
    pub(super) fn drive_raft<T>(
        &mut self,
        event: impl FnOnce(&mut Raft, &mut Vec<Effect>) -> T,
    ) -> Option<T> {
        let mut effects: Vec<Effect> = Vec::new();
        let result = event(self.raft.as_mut()?, &mut effects);
        for effect in effects {
            match effect {
                Effect::Persist(record) => self.journal.write(&Record::Raft(Raw(&record))),
                Effect::Send { to, message } => self.send(to, &Message::Raft(Raw(&message))),
                Effect::Deliver(delivery) => self.commit(&delivery),
                Effect::Behind(holder) => self.fetch_snapshot(holder),
                _ => {}
            }
        }
        Some(result)
    }

    /// Applies an entry of the Raft log. One that makes no sense is skipped alike everywhere.
    fn commit(&mut self, committed: &Delivery) {
        let (name, definition, after, command) = match decode(&committed.payload) {
            Ok(Entry::Command {
                space,
                definition,
                after,
                command,
            }) => (space, definition.0, after, command.0),
            Ok(Entry::Roster { node, tag, change }) => return self.apply_roster(node, tag, change),
            Err(_) => return,
        };
        if !self.spaces.contains_key(name) {
            decode(definition)
                .into_iter()
                .for_each(|config| self.adopt_space(name, config));
        }
        let Some(space) = self
            .spaces
            .get_mut(name)
            .filter(|space| space.definition == definition)
        else {
            return;
        };
        space.sequenced += 1;
        let (position, payload) = (space.sequenced, committed.payload.slice_ref(command));
        if space.is_raft() {
            return self.deliver(
                name,
                Delivery::new(UpdateId::new(NodeId::LOG, position), payload),
            );
        }
        let mut submission = Submission::new(payload);
        submission.after = after;
        submission.touches = decode::<Command>(command)
            .map(|command| command.mutation.touches())
            .unwrap_or_default();
        self.drive(name, |protocol, out| {
            protocol.sequenced(position, submission, out)
        });
    }

    /// Applies an update to a space, and answers the request that made it if that is waiting here.
    fn deliver(&mut self, name: &str, delivery: Delivery) {
        let Some(space) = self.spaces.get_mut(name) else {
            return;
        };
        let id = delivery.id;
        let command: Command = decode(&delivery.payload).unwrap_or_else(|_| Command::nothing());
        let (node, tag) = (command.node, command.tag);
        let is_own = node == self.options.me.incarnation;
        self.clock.observe(command.clock);
        if let Some(once) = command.once.filter(|_| is_own) {
            space.keys_in_flight.remove(&once.key);
        }
        if is_own && space.is_placed() {
            for member in space.recipients(
                command
                    .mutation
                    .key()
                    .and_then(|key| space.config.holders(key)),
            ) {
                space.last_sent.insert(member, id.sequence);
            }
        }
        let ordered = id.origin == NodeId::LOG || space.kind.ordering == Ordering::Total;
        let ttl_start_ms = self.now.steady_us / 1000
            + if is_own {
                0
            } else {
                super::serve::DEPUTY_EXPIRY_MS
            };
        let result = space.data.apply(id, command, ordered, ttl_start_ms);
        let waited_us = space
            .log
            .push(delivery, (!self.replaying).then_some(self.now));
        if let Some(waited_us) = waited_us.filter(|_| self.waits.len() < MOST_WAITS) {
            self.waits.push((space.name.clone(), waited_us));
        }
        self.requests.wake();
        if let Some(ticket) = self.ticket(node, tag) {
            self.delivered(ticket, id, result);
        }
    }

    /// Acts on the records of a batch that is on disk.
    pub(super) fn take_effect(&mut self, mut batch: &[u8]) -> Result<(), Malformed> {
        let replaying = self.replaying;
        let feed =
            |protocol: &mut dyn Protocol, record: Raw<'_>, out: &mut Vec<Effect>| match replaying {
                true => protocol.replay(record.0, out),
                false => protocol.stored(record.0, out),
            };
        while !batch.is_empty() {
            match take(&mut batch)? {
                Record::Space {
                    name,
                    generation,
                    record,
                } => {
                    if self
                        .spaces
                        .get(name)
                        .is_some_and(|space| space.generation == generation)
                    {
                        self.drive(name, |protocol, out| feed(protocol, record, out))
                            .transpose()?;
                    }
                }
                Record::Raft(record) => drop(
                    self.drive_raft(|raft, out| feed(raft, record, out))
                        .transpose()?,
                ),
                Record::Define {
                    name,
                    generation,
                    config,
                } if replaying => self.define(name, generation, config)?,
                Record::Define { .. } => {}
                Record::Roster { founding, latest } => self.adopt_roster(founding, latest),
                Record::Met(node) => self.note(&node),
                Record::Promise(promise) => {
                    self.clock.observe(promise);
                    self.cluster.promise = self.cluster.promise.max(promise);
                }
                Record::Frame { first, frame } => self.transfers.stage(first, frame.0),
                Record::Merge(from) => self.merge_staged(from),
                Record::Retired(reason) => self.cluster.retired = Some(reason),
            }
        }
        self.requests.wake();
        Ok(())
    }

    /// Makes, redefines or drops a space, at once and in the log.
    pub(super) fn redefine(
        &mut self,
        name: &str,
        config: Option<SpaceConfig>,
    ) -> Result<(), Malformed> {
        let generation = self
            .spaces
            .get(name)
            .map_or(0, |space| space.generation + 1);
        self.journal.write(&Record::Define {
            name,
            generation,
            config: config.clone(),
        });
        self.define(name, generation, config)
    }

    /// Starts to replicate a space that only other nodes serve so far.
    pub(super) fn adopt_space(&mut self, name: &str, config: SpaceConfig) {
        if config.kind().is_some_and(|kind| kind.elastic) && !name.contains('\0') {
            // It can fail only for want of the protocol.
            let _ = self.redefine(name, Some(config));
        }
    }

    pub(super) fn define(
        &mut self,
        name: &str,
        generation: u64,
        config: Option<SpaceConfig>,
    ) -> Result<(), Malformed> {
        let Some(config) = config else {
            if self
                .spaces
                .get(name)
                .is_some_and(|space| space.generation < generation)
            {
                self.spaces.remove(name);
            }
            return Ok(());
        };
        if self
            .spaces
            .get(name)
            .is_none_or(|space| space.generation < generation)
        {
            let space = Space::new(name, config, generation, &self.options, self.shelf.clone())?;
            self.spaces.insert(space.name.clone(), space);
            self.attach(name);
        }
        Ok(())
    }

    /// Tells a space of the members, if they are known.
    pub(super) fn attach(&mut self, name: &str) {
        let mut effects: Vec<Effect> = Vec::new();
        if let Some(space) = self.spaces.get_mut(name) {
            if let Some(roster) = self.cluster.roster() {
                space.attach(roster, &self.options.me, &mut effects);
            }
            if let Some(protocol) = &mut space.protocol {
                self.cluster
                    .peers
                    .values()
                    .for_each(|peer| protocol.introduce(peer.incarnation));
            }
        }
        self.carry_out(name, effects);
    }
}
