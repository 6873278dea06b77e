//! The classic protocols, whose members are fixed.
//!
//! Each is an [`Algorithm`] as a textbook gives it: a deterministic state machine that reacts to
//! submissions and messages, over channels that lose nothing, between processes that never fail.
//! [`reliable`] makes that world out of lossy links and a disk, once for all of them.
//!
//! Members cannot join or leave, and one that loses its storage cannot come back.

pub(crate) mod ack;
pub(crate) mod barrier;
mod causal_queue;
mod channel;
pub(crate) mod history;
pub(crate) mod matrix;
pub(crate) mod moving_sequencer;
pub(crate) mod optimal;
pub(crate) mod reliable;
#[cfg(test)]
mod script;
pub(crate) mod sequencer;
pub(crate) mod three_phase;
pub(crate) mod token;
pub(crate) mod tree;

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// A member's position in [`Setup::members`](crate::Setup::members).
pub(crate) type Member = usize;
pub(crate) type MemberSet = BTreeSet<Member>;
/// Pairs of a destination and an update that it must deliver first.
pub(crate) type Past = Vec<(Member, Id)>;

/// The name of an update: its origin, and its number among all that origin's updates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Id {
    pub origin: Member,
    pub sequence: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Update {
    pub id: Id,
    pub payload: Bytes,
}

/// Where an algorithm runs.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Seat {
    pub me: Member,
    pub size: usize,
}

impl Seat {
    pub fn everyone(self) -> impl Iterator<Item = Member> {
        0..self.size
    }

    pub fn others(self) -> impl Iterator<Item = Member> {
        self.everyone().filter(move |&member| member != self.me)
    }
}

/// An ordering algorithm at one member. It must not panic, whatever numbers a message holds.
///
/// Every one delivers the updates of an origin in the order of their numbers.
pub(crate) trait Algorithm: Serialize + DeserializeOwned + Send + 'static {
    type Message: Serialize + DeserializeOwned;

    const NAME: &str;
    /// Whether each channel must keep its messages in order.
    const FIFO_CHANNELS: bool;
    /// Whether an update can be for some members only.
    const MULTICAST: bool = false;

    /// `groups` are the destination sets that will be used, all members among them.
    fn new(seat: Seat, groups: &BTreeSet<MemberSet>) -> Self;

    /// The send rule.
    fn submit(&mut self, update: Update, destinations: MemberSet, out: &mut Steps<Self::Message>);

    /// The delivery rule. Each message comes exactly once.
    fn receive(&mut self, from: Member, message: Self::Message, out: &mut Steps<Self::Message>);

    /// The updates for this member in a message. Their payloads are kept for it until it delivers
    /// them, so it need only remember their names.
    fn carried(message: &Self::Message) -> &[Update];

    /// The members that must be up for an update to be delivered here.
    fn needs(&self, _destinations: &MemberSet) -> MemberSet {
        MemberSet::new()
    }

    /// The members that an update passes through without being for them.
    fn relays(&self, _destinations: &MemberSet) -> MemberSet {
        MemberSet::new()
    }

    /// The weight of the updates that it has delivered and has yet to send.
    fn unsent_bytes(&self) -> usize {
        0
    }

    /// The named predecessors that a held-back update still lacks.
    fn waits_for(&self, _id: Id) -> Vec<Id> {
        Vec::new()
    }

    /// What the other members must deliver before anything sent from here now.
    fn past(&self) -> Past {
        Past::new()
    }

    /// Puts an update for another member into this member's causal past.
    fn import(&mut self, _destination: Member, _id: Id) {}
}

/// What an algorithm does in answer to one event.
pub(crate) struct Steps<M> {
    sends: Vec<(MemberSet, M)>,
    deliveries: Vec<(Id, Vec<Id>)>,
}

impl<M> Steps<M> {
    fn new() -> Self {
        Self {
            sends: Vec::new(),
            deliveries: Vec::new(),
        }
    }

    /// Sends a message to each of some members. A copy to oneself arrives at once and costs nothing.
    pub fn send(&mut self, to: impl IntoIterator<Item = Member>, message: M) {
        self.sends.push((to.into_iter().collect(), message));
    }

    pub fn deliver(&mut self, id: Id) {
        self.deliver_after(id, Vec::new());
    }

    pub fn deliver_after(&mut self, id: Id, predecessors: Vec<Id>) {
        self.deliveries.push((id, predecessors));
    }
}

/// A number for each member, zero at first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counts(BTreeMap<Member, u64>);

impl Counts {
    pub fn get(&self, member: Member) -> u64 {
        self.0.get(&member).copied().unwrap_or(0)
    }

    pub fn raise(&mut self, member: Member, count: u64) {
        if count > self.get(member) {
            self.0.insert(member, count);
        }
    }

    /// Reading the numbers as each origin's latest update: takes in `id`.
    pub fn include(&mut self, id: Id) {
        self.raise(id.origin, id.sequence);
    }

    /// Whether `id` is its origin's latest update, or an earlier one.
    pub fn covers(&self, id: Id) -> bool {
        id.sequence <= self.get(id.origin)
    }

    /// Each origin's latest update.
    pub fn ids(&self) -> impl Iterator<Item = Id> + '_ {
        self.0
            .iter()
            .map(|(&origin, &sequence)| Id { origin, sequence })
    }

    /// Drops the updates that `other` covers.
    pub fn subtract(&mut self, other: &Counts) {
        self.0
            .retain(|&origin, sequence| *sequence > other.get(origin));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What a queued payload or message counts for against a bound, so that small ones are bounded too.
pub(crate) fn weight(bytes: &[u8]) -> usize {
    bytes.len() + 256
}
