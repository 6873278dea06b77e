//! What carries any [`Algorithm`] through loss, reordering, duplication and crashes.
//!
//! Every input, a submission or a message, is stored before the algorithm sees it. The algorithm is
//! deterministic, so replaying the inputs brings back its state, its deliveries and the very messages
//! that it sent, under the same numbers. To its peers a crash is only a slow [`channel`](super::channel).
//!
//! Queues are bounded where updates enter. A node whose queue for some member is full says so to
//! all, and they refuse new updates for that member. Messages are never refused, since those are
//! what empties the queues.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::channel::{Frame, Inbox, Outbox};
use super::{Algorithm, Counts, Id, Member, MemberSet, Past, Seat, Steps, Update, weight};
use crate::codec::{decode, encode};
use crate::{
    Busy, Delivery, Dependencies, Effect, HeldBack, IdSet, Malformed, NodeId, Protocol, Setup,
    Submission, UpdateId,
};

const MOST_QUEUED_BYTES: usize = 64 << 20;
/// A full node repeats the news this often, and is believed for three times as long.
const FULL_NOTICE_MS: u64 = 500;

#[derive(Serialize, Deserialize)]
struct Record {
    input: Input,
    /// Acknowledgements since the last record. They are not worth a record of their own, but without
    /// them a replay would fill the outboxes with all that was ever sent.
    acknowledged: Counts,
}

#[derive(Serialize, Deserialize)]
enum Input {
    Submitted {
        payload: Bytes,
        /// `None` is everyone.
        destinations: Option<MemberSet>,
        past: Past,
    },
    Received {
        from: Member,
        number: u64,
        body: Bytes,
    },
}

/// What follows from the stored inputs.
#[derive(Serialize, Deserialize)]
struct State<A> {
    algorithm: A,
    submitted: u64,
    delivered: Counts,
    held: BTreeMap<Id, Bytes>,
    held_bytes: usize,
    outboxes: Vec<Outbox>,
    inboxes: Vec<Inbox>,
}

struct Reliable<A> {
    seat: Seat,
    members: Vec<NodeId>,
    state: State<A>,
    now_ms: u64,
    unstored_bytes: usize,
    unrecorded_acks: Counts,
    /// For each member, until when it is believed to have no room.
    full_until_ms: Counts,
    next_notice_ms: u64,
}

pub(crate) fn build<A: Algorithm>(setup: &Setup) -> Box<dyn Protocol> {
    let mut members = setup.members.clone();
    let me = members.iter().position(|&member| member == setup.me);
    let me = me.unwrap_or_else(|| {
        // The others will refuse to listen to it.
        members.push(setup.me);
        members.len() - 1
    });
    let seat = Seat {
        me,
        size: members.len(),
    };
    let groups = setup.groups.iter().chain([&members]);
    let mut groups: BTreeSet<_> = groups.map(|group| positions(&members, group)).collect();
    groups.remove(&MemberSet::new());
    Box::new(Reliable {
        seat,
        members,
        state: State {
            algorithm: A::new(seat, &groups),
            submitted: 0,
            delivered: Counts::default(),
            held: BTreeMap::new(),
            held_bytes: 0,
            outboxes: seat.everyone().map(|_| Outbox::default()).collect(),
            inboxes: seat.everyone().map(|_| Inbox::default()).collect(),
        },
        now_ms: 0,
        unstored_bytes: 0,
        unrecorded_acks: Counts::default(),
        full_until_ms: Counts::default(),
        next_notice_ms: 0,
    })
}

fn positions(members: &[NodeId], nodes: &[NodeId]) -> MemberSet {
    (0..members.len())
        .filter(|&member| nodes.contains(&members[member]))
        .collect()
}

impl<A: Algorithm> Reliable<A> {
    fn position(&self, node: NodeId) -> Option<Member> {
        self.members.iter().position(|&member| member == node)
    }

    fn name(&self, id: Id) -> Option<UpdateId> {
        Some(UpdateId::new(*self.members.get(id.origin)?, id.sequence))
    }

    fn names(&self, ids: Vec<Id>) -> IdSet {
        let mut names = IdSet::new();
        let known = ids.into_iter().filter_map(|id| self.name(id));
        known.for_each(|name| names.insert(name));
        names
    }

    /// The members among `nodes`, or `None` for everyone.
    fn some_members(&self, nodes: &[NodeId]) -> Option<MemberSet> {
        (A::MULTICAST && !nodes.is_empty()).then(|| positions(&self.members, nodes))
    }

    fn or_everyone(&self, members: Option<MemberSet>) -> MemberSet {
        members.unwrap_or_else(|| self.seat.everyone().collect())
    }

    fn is_full(&self, member: Member) -> bool {
        let bytes = if member == self.seat.me {
            self.state.held_bytes + self.state.algorithm.unsent_bytes()
        } else {
            self.state.outboxes[member].queued_bytes()
        };
        bytes >= MOST_QUEUED_BYTES
    }

    fn persist(&mut self, input: Input, out: &mut Vec<Effect>) {
        let acknowledged = std::mem::take(&mut self.unrecorded_acks);
        let record = encode(&Record {
            input,
            acknowledged,
        });
        self.unstored_bytes += weight(&record);
        out.push(Effect::Persist(record.into()));
    }

    fn send(&self, to: Member, frame: impl Into<Bytes>, out: &mut Vec<Effect>) {
        out.push(Effect::Send {
            to: self.members[to],
            message: frame.into(),
        });
    }

    fn fill_window(&mut self, to: Member, out: &mut Vec<Effect>) {
        while let Some(frame) = self.state.outboxes[to].next_frame(self.now_ms) {
            self.send(to, frame, out);
        }
    }

    fn open(&self, from: Member, body: &[u8]) -> Result<A::Message, Malformed> {
        let message = decode(body)?;
        let is_named = |update: &Update| update.id.origin < self.seat.size;
        if from == self.seat.me || from >= self.seat.size {
            Err(Malformed::new("a message comes from no other member"))
        } else if !A::carried(&message).iter().all(is_named) {
            Err(Malformed::new("an update's origin is not a member"))
        } else {
            Ok(message)
        }
    }

    /// Keeps an update's payload until its delivery, and tells whether the update is new.
    fn keep(&mut self, update: &Update) -> bool {
        let state = &mut self.state;
        let is_new = !state.delivered.covers(update.id) && !state.held.contains_key(&update.id);
        if is_new {
            state.held_bytes += weight(&update.payload);
            state.held.insert(update.id, update.payload.clone());
        }
        is_new
    }

    /// Gives the algorithm a stored submission. Only now is it named, so that a crash can neither
    /// leave a gap in the numbers nor use one twice.
    fn originate(
        &mut self,
        payload: Bytes,
        destinations: MemberSet,
        past: Past,
        out: &mut Vec<Effect>,
    ) -> Id {
        let Seat { me, size } = self.seat;
        for (destination, id) in past {
            // This node has delivered its part, and so has an origin. Nor can anyone have seen an
            // update of this node that it has yet to make.
            let is_settled = destination == me || destination == id.origin;
            let is_future = id.origin == me && id.sequence > self.state.submitted;
            if destination < size && id.origin < size && !is_settled && !is_future {
                self.state.algorithm.import(destination, id);
            }
        }
        self.state.submitted += 1;
        let id = Id {
            origin: me,
            sequence: self.state.submitted,
        };
        let update = Update { id, payload };
        if destinations.contains(&me) {
            self.keep(&update);
        }
        let mut steps = Steps::new();
        self.state
            .algorithm
            .submit(update, destinations, &mut steps);
        self.carry_out(steps, out);
        id
    }

    /// Gives the algorithm a stored message in its turn, and returns the updates that it brought.
    fn take(
        &mut self,
        from: Member,
        number: u64,
        body: &Bytes,
        out: &mut Vec<Effect>,
    ) -> Result<Vec<Id>, Malformed> {
        let message = self.open(from, body)?;
        let inbox = &mut self.state.inboxes[from];
        let Some((is_due, released)) = inbox.store(number, body, A::FIFO_CHANNELS) else {
            return Ok(Vec::new());
        };
        let brought = A::carried(&message).iter();
        let brought = brought.filter(|update| self.keep(update));
        let brought = brought.map(|update| update.id).collect();
        let released = released.iter().filter_map(|body| decode(body).ok());
        for message in is_due.then_some(message).into_iter().chain(released) {
            let mut steps = Steps::new();
            self.state.algorithm.receive(from, message, &mut steps);
            self.carry_out(steps, out);
        }
        Ok(brought)
    }

    fn carry_out(&mut self, mut steps: Steps<A::Message>, out: &mut Vec<Effect>) {
        let Seat { me, size } = self.seat;
        let mut to_myself = VecDeque::new();
        loop {
            for (receivers, message) in steps.sends.drain(..) {
                let mut body = None;
                for &to in receivers.range(..size).filter(|&&to| to != me) {
                    let body = body.get_or_insert_with(|| Bytes::from(encode(&message)));
                    self.state.outboxes[to].push(body.clone());
                    self.fill_window(to, out);
                }
                to_myself.extend(receivers.contains(&me).then_some(message));
            }
            for (id, after) in steps.deliveries.drain(..) {
                self.deliver(id, after, out);
            }
            let Some(message) = to_myself.pop_front() else {
                return;
            };
            self.state.algorithm.receive(me, message, &mut steps);
        }
    }

    fn deliver(&mut self, id: Id, after: Vec<Id>, out: &mut Vec<Effect>) {
        if let (Some(name), Some(payload)) = (self.name(id), self.state.held.remove(&id)) {
            self.state.held_bytes -= weight(&payload);
            self.state.delivered.include(id);
            out.push(Effect::Deliver(Delivery {
                id: name,
                payload,
                after: self.names(after),
            }));
        }
    }

    /// Binds a saved state to this protocol, node and group.
    fn checksum(&self, state: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&encode(&(A::NAME, self.seat.me, &self.members)));
        hasher.update(state);
        hasher.finalize().to_le_bytes()
    }
}

impl<A: Algorithm> Protocol for Reliable<A> {
    fn submit(&mut self, submission: Submission, out: &mut Vec<Effect>) -> Result<(), Busy> {
        let destinations = self.some_members(&submission.destinations);
        let mut involved = self.or_everyone(destinations.clone());
        involved.extend(self.state.algorithm.relays(&involved));
        let lacks_room =
            |member| self.is_full(member) || self.now_ms < self.full_until_ms.get(member);
        if self.unstored_bytes >= MOST_QUEUED_BYTES || involved.into_iter().any(lacks_room) {
            return Err(Busy);
        }
        let past = submission.dependencies.iter();
        let past = past.filter_map(|(destination, UpdateId { origin, sequence })| {
            let origin = self.position(origin)?;
            Some((self.position(destination)?, Id { origin, sequence }))
        });
        let input = Input::Submitted {
            past: past.collect(),
            payload: submission.payload,
            destinations,
        };
        self.persist(input, out);
        Ok(())
    }

    fn receive(
        &mut self,
        from: NodeId,
        message: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<(), Malformed> {
        let peer = self.position(from).filter(|&peer| peer != self.seat.me);
        let from = peer.ok_or_else(|| Malformed::new(format!("{from} is not a peer")))?;
        match decode(message)? {
            Frame::Message { number, body } => {
                self.open(from, &body)?;
                if self.state.inboxes[from].accept(number) {
                    self.persist(Input::Received { from, number, body }, out);
                }
            }
            Frame::Probe(probe) => self.state.inboxes[from].take_probe(probe),
            Frame::Ack(ack) => {
                let outbox = &mut self.state.outboxes[from];
                let lost = outbox.take_ack(ack, self.now_ms)?;
                self.unrecorded_acks.raise(from, outbox.acknowledged());
                for frame in lost {
                    self.send(from, frame, out);
                }
                self.fill_window(from, out);
            }
            Frame::Full(members) => {
                let until_ms = self.now_ms.saturating_add(3 * FULL_NOTICE_MS);
                for &member in members.range(..self.seat.size) {
                    self.full_until_ms.raise(member, until_ms);
                }
            }
        }
        Ok(())
    }

    fn stored(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        self.unstored_bytes = self.unstored_bytes.saturating_sub(weight(record));
        let record: Record = decode(record)?;
        let brought = match record.input {
            Input::Submitted {
                payload,
                destinations,
                past,
            } => {
                let mut destinations = self.or_everyone(destinations);
                destinations.retain(|&member| member < self.seat.size);
                vec![self.originate(payload, destinations, past, out)]
            }
            Input::Received { from, number, body } => self.take(from, number, &body, out)?,
        };
        for (member, outbox) in self.state.outboxes.iter_mut().enumerate() {
            outbox.forget_through(record.acknowledged.get(member));
        }
        let held = brought.into_iter();
        let held = held.filter(|id| self.state.held.contains_key(id));
        out.extend(held.filter_map(|id| self.name(id)).map(Effect::Hold));
        Ok(())
    }

    fn replay(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        // Most of what it sent has arrived. Probes will find the rest.
        let mut effects = Vec::new();
        self.stored(record, &mut effects)?;
        effects.retain(|effect| !matches!(effect, Effect::Send { .. }));
        out.append(&mut effects);
        Ok(())
    }

    fn tick(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.flush(now_ms, out);
        for peer in self.seat.others() {
            self.fill_window(peer, out);
            if let Some(probe) = self.state.outboxes[peer].probe(now_ms) {
                self.send(peer, encode(&Frame::Probe(probe)), out);
            }
        }
        let full = self.seat.everyone().filter(|&member| self.is_full(member));
        let full: MemberSet = full.collect();
        if !full.is_empty() && now_ms >= self.next_notice_ms {
            self.next_notice_ms = now_ms.saturating_add(FULL_NOTICE_MS);
            let notice = Bytes::from(encode(&Frame::Full(full)));
            for peer in self.seat.others() {
                self.send(peer, notice.clone(), out);
            }
        }
    }

    fn flush(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.now_ms = now_ms;
        for peer in self.seat.others() {
            if let Some(ack) = self.state.inboxes[peer].ack() {
                self.send(peer, encode(&Frame::Ack(ack)), out);
            }
        }
    }

    fn save(&self) -> Vec<u8> {
        let mut saved = encode(&self.state);
        saved.extend(self.checksum(&saved));
        saved
    }

    fn load(&mut self, saved: &[u8]) -> Result<(), Malformed> {
        let parts = saved.split_last_chunk();
        let Some((state, _)) = parts.filter(|&(state, sum)| *sum == self.checksum(state)) else {
            return Err(Malformed::new(format!(
                "the saved state is damaged, or is not that of `{}` at this node with these members",
                A::NAME
            )));
        };
        self.state = decode(state)?;
        for peer in self.seat.others() {
            // As in a replay, count the messages as sent.
            self.fill_window(peer, &mut Vec::new());
        }
        Ok(())
    }

    /// An update that was not for this node counts as held once a later one of its origin is
    /// delivered.
    fn holds(&self, UpdateId { origin, sequence }: UpdateId) -> bool {
        let id = self.position(origin).map(|origin| Id { origin, sequence });
        id.is_some_and(|id| self.state.delivered.covers(id) || self.state.held.contains_key(&id))
    }

    fn held_back_count(&self) -> usize {
        self.state.held.len()
    }

    fn held_back(&self, limit: usize) -> Vec<HeldBack> {
        let describe = |(&id, payload): (&Id, &Bytes)| {
            Some(HeldBack {
                id: self.name(id)?,
                payload: payload.clone(),
                waits_for: self.names(self.state.algorithm.waits_for(id)),
            })
        };
        let held = self.state.held.iter().take(limit);
        held.filter_map(describe).collect()
    }

    fn needs(&self, destinations: &[NodeId]) -> Vec<NodeId> {
        let destinations = self.or_everyone(self.some_members(destinations));
        let needed = self.state.algorithm.needs(&destinations);
        let needed = self.seat.others().filter(|peer| needed.contains(peer));
        needed.map(|peer| self.members[peer]).collect()
    }

    fn past(&self) -> Dependencies {
        let mut past = Dependencies::default();
        for (destination, id) in self.state.algorithm.past() {
            if let (Some(&node), Some(name)) = (self.members.get(destination), self.name(id))
                && destination != self.seat.me
                && destination != id.origin
            {
                past.insert(node, name);
            }
        }
        past
    }
}
