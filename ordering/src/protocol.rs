//! The one trait behind every ordering: events in, effects out.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Dependencies, IdSet, NodeId, Table, Touch, UpdateId};

/// An ordering protocol at one node.
///
/// It does no I/O and reads no clock. Its host feeds it events and carries out the [`Effect`]s that
/// it appends to `out`, in order. Links may delay, reorder, duplicate and lose messages; each update
/// is still delivered exactly once at each of its destinations.
///
/// A protocol writes ahead: it asks for a record to be persisted, and acts on it only when the host
/// reports it [`stored`](Protocol::stored). So nothing that it sends or delivers can be forgotten in
/// a crash. To recover, build it anew, [`load`](Protocol::load) what was last saved, and
/// [`replay`](Protocol::replay) the records stored since.
pub trait Protocol: Send {
    /// Takes an update to send to its destinations, this node included if it is one.
    fn submit(&mut self, submission: Submission, out: &mut Vec<Effect>) -> Result<(), Busy>;

    /// Takes a message from a peer. A malformed one changes nothing.
    fn receive(
        &mut self,
        from: NodeId,
        message: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<(), Malformed>;

    /// Learns that the oldest record it asked to persist is on stable storage.
    fn stored(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed>;

    /// Takes a record from before a restart. Its deliveries are made again, for the host to rebuild
    /// its own state; its sends may be dropped.
    fn replay(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        self.stored(record, out)
    }

    /// Lets time pass. Call it every [`TICK_MS`], with a time that never goes back.
    fn tick(&mut self, now_ms: u64, out: &mut Vec<Effect>);

    /// Ends a batch of events. A protocol may gather its work until then.
    fn flush(&mut self, _now_ms: u64, _out: &mut Vec<Effect>) {}

    /// The state that stands for every record stored so far. The host may rely on it once the
    /// records that were asked for before this call are stored too.
    fn save(&self) -> Vec<u8>;

    /// Takes back this node's own saved state, before any other event.
    fn load(&mut self, saved: &[u8]) -> Result<(), Malformed>;

    /// Whether the update would be delivered here even if this node crashed now.
    fn holds(&self, id: UpdateId) -> bool;

    /// How many updates have been received and not yet delivered.
    fn held_back_count(&self) -> usize;

    /// Up to `limit` of them, each with what it waits for.
    fn held_back(&self, limit: usize) -> Vec<HeldBack>;

    /// The other members that must be up for a submission to `destinations` to be delivered here.
    fn needs(&self, _destinations: &[NodeId]) -> Vec<NodeId> {
        Vec::new()
    }

    /// Causal multicast only: what each destination must deliver before anything sent from here
    /// now. A client takes it to another node in [`Submission::dependencies`].
    fn past(&self) -> Dependencies {
        Dependencies::default()
    }

    /// Significant order only: the delivered updates that conflict with `touches`, less those that
    /// every member is known to have delivered.
    fn conflicts(&self, _touches: &[Touch]) -> IdSet {
        IdSet::new()
    }

    /// Significant order only: stands for the updates that [`Protocol::conflicts`] leaves out. A member
    /// that joins later lacks them, so an update of the total class must name these too.
    fn forgotten(&self) -> IdSet {
        IdSet::new()
    }

    /// Significant order only: takes the `position`th update of the total class, which a total order
    /// protocol has delivered to the host. It is delivered here after its own predecessors and the
    /// one before it. Every node is given the same submission for a position.
    fn sequenced(&mut self, _position: u64, _submission: Submission, _out: &mut Vec<Effect>) {}

    /// Elastic protocols only: learns who the members are. Older versions are ignored.
    fn set_members(&mut self, _members: &Members, _out: &mut Vec<Effect>) {}

    /// Elastic protocols only: starts to exchange updates with a node that is not a member yet.
    fn introduce(&mut self, _peer: NodeId) {}

    /// Elastic protocols only: catches up from a peer's saved state, in answer to
    /// [`Effect::Behind`]. What the peer had delivered now counts as delivered here, so the host
    /// must merge the peer's application state in the same step, and repeat both when it replays.
    fn merge(&mut self, _saved: &[u8], _out: &mut Vec<Effect>) -> Result<(), Malformed> {
        Err(Malformed::new(
            "this protocol cannot catch up from a snapshot",
        ))
    }
}

/// How often a host should call [`Protocol::tick`].
pub const TICK_MS: u64 = 50;

/// Something the host must do. Effects are carried out in the order given.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// Append the record to stable storage, then hand it to [`Protocol::stored`], keeping the order.
    Persist(Bytes),
    /// Send a message, now. It need not arrive.
    Send {
        /// The receiver, never this node.
        to: NodeId,
        /// For the receiver's [`Protocol::receive`].
        message: Bytes,
    },
    /// The update has been received and must wait. For observers only.
    Hold(UpdateId),
    /// Hand the update to the application.
    Deliver(Delivery),
    /// These updates were lost with a retired node, and will never be delivered anywhere.
    Lost(IdSet),
    /// This node lacks updates that the peer no longer keeps. Fetch its state, to
    /// [`merge`](Protocol::merge).
    Behind(NodeId),
}

/// An update on its way in.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Submission {
    /// What the application wants delivered.
    pub payload: Bytes,
    /// Multicast only: who delivers it. Empty means every member.
    pub destinations: Vec<NodeId>,
    /// Causal multicast only: a past that a client brings from other nodes. This node has already
    /// delivered its own part of it.
    pub dependencies: Dependencies,
    /// Significant order only: further predecessors, such as a session's past.
    pub after: IdSet,
    /// Significant order only: what the update does, to which objects.
    pub touches: Vec<Touch>,
    /// Raft only: when to stop offering it to leaders. It may still be delivered later.
    pub expires_ms: Option<u64>,
}

impl Submission {
    /// An update for every member.
    pub fn new(payload: impl Into<Bytes>) -> Self {
        Self {
            payload: payload.into(),
            ..Self::default()
        }
    }
}

/// An update on its way out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// The update's name, the same at every node.
    pub id: UpdateId,
    /// What was submitted.
    pub payload: Bytes,
    /// The updates that the protocol put before it, where it names them: a clock, or predecessors.
    pub after: IdSet,
}

impl Delivery {
    /// A delivery that names no predecessor.
    pub fn new(id: UpdateId, payload: Bytes) -> Self {
        Self {
            id,
            payload,
            after: IdSet::new(),
        }
    }
}

/// An update that has been received and not yet delivered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeldBack {
    /// The update's name.
    pub id: UpdateId,
    /// What was submitted.
    pub payload: Bytes,
    /// The updates that must be delivered first. Empty if it waits for its place in a total order.
    pub waits_for: IdSet,
}

/// The members of a group that can change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Members {
    /// Grows with each change. Equal versions mean equal members, at every node.
    pub version: u64,
    /// The members now.
    pub current: Vec<NodeId>,
    /// Incarnations that are gone for good.
    pub retired: Vec<NodeId>,
}

impl Members {
    /// One version of a group.
    pub fn new(version: u64, current: Vec<NodeId>, retired: Vec<NodeId>) -> Self {
        Self {
            version,
            current,
            retired,
        }
    }
}

/// What a protocol is built from. Apart from `me` and `seed`, it is the same at every node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// This node.
    pub me: NodeId,
    /// The founding members, in an order that all agree on.
    pub members: Vec<NodeId>,
    /// The destination sets that will be used besides all members, for protocols that plan by them.
    pub groups: Vec<Vec<NodeId>>,
    /// Which operations conflict, for significant order.
    pub table: Table,
    /// The source of all randomness.
    pub seed: u64,
    /// How much of the latest updates an elastic protocol keeps for peers that lag. One that lags
    /// further catches up from a snapshot.
    pub repair_bytes: usize,
}

impl Setup {
    /// The setup of node `me` among `members`.
    pub fn new(me: NodeId, members: Vec<NodeId>) -> Self {
        Self {
            me,
            members,
            groups: Vec::new(),
            table: Table::default(),
            seed: me.0,
            repair_bytes: 16 << 20,
        }
    }
}

/// A submission was refused because a queue is full. It will never be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("too many updates are waiting for other nodes")]
pub struct Busy;

/// A message, record or saved state that makes no sense.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Malformed {
    reason: String,
}

impl Malformed {
    /// An error with the reason to show.
    pub fn new(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
        }
    }
}
