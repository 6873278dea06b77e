//! `raft`: total order by consensus, on TiKV's engine.
//!
//! **Promise.** Every node delivers the same updates in the same order, and goes on while a majority
//! is up. An update is on a majority's stable storage before anyone delivers it.
//! **Cost.** Two hops at the leader and four elsewhere; 3(n-1) messages for a whole batch.
//! **Send rule.** Offer the update to the leader, which appends it to its log and replicates it.
//! **Delivery rule.** Deliver the log in order, as far as it is committed. An update is named by its
//! position among the deliveries.
//!
//! Around the engine this adds exactly-once proposals, read barriers, and a leader that moves the
//! voters toward the members one at a time.

mod engine;
mod log;
mod proposals;
mod reads;
mod voters;
mod wire;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use raft::RawNode;
use serde::{Deserialize, Serialize};

use self::engine::engine;
use self::log::{Content, Entry, Hard, Log, Place};
use self::proposals::{Batch, Proposals, Seen};
use self::reads::Reads;
use self::wire::Message;
use crate::codec::{decode, encode};
use crate::{
    Busy, Effect, HeldBack, Malformed, Members, NodeId, Protocol, Setup, Submission, UpdateId,
};

const HEARTBEAT_TICKS: usize = 2;
/// An election starts after one to two times this many ticks of silence.
const ELECTION_TICKS: usize = 20;
/// How much applied log is kept across a restart, for followers that lag.
const SAVED_BYTES: usize = 2 << 20;

#[derive(Serialize, Deserialize)]
struct Record {
    number: u64,
    epoch: u64,
    hard: Hard,
    previous: Place,
    entries: Vec<Entry>,
}

/// What follows from the applied log alone.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Applied {
    index: u64,
    deliveries: u64,
    seen: Seen,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    last_record: u64,
    epoch: u64,
    applied: Applied,
    log: Log,
}

/// A record on its way to storage, and what waits for it.
struct Unstored {
    /// The engine's number for it, unless that engine has been replaced since.
    ready: Option<u64>,
    sends: Vec<Effect>,
}

/// Total order broadcast by Raft. Besides [`Protocol`], it offers linearizable reads.
pub struct Raft {
    me: NodeId,
    /// Until `started`, only its log is in use.
    node: RawNode<Log>,
    started: bool,
    applied: Applied,
    epoch: u64,
    /// Whether the epoch is on stable storage. Until then nothing may be numbered in it.
    epoch_stored: bool,
    last_record: u64,
    recorded_commit: u64,
    unstored: VecDeque<Unstored>,
    proposals: Proposals,
    /// The term in which this node last appended each of its peers' batches that it has not yet applied.
    appended: BTreeMap<(NodeId, u64, u64), u64>,
    reads: Reads,
    members: Members,
    rng: fastrand::Rng,
    election_ticks: usize,
    campaign_early: bool,
    repair_bytes: usize,
}

/// Whether counters that were read back leave room to count on.
fn are_possible(counters: impl IntoIterator<Item = u64>) -> bool {
    counters.into_iter().all(|counter| counter <= u64::MAX / 2)
}

fn open(saved: &[u8]) -> Result<Saved, Malformed> {
    let saved: Saved = decode(saved)?;
    let counters = [
        saved.last_record,
        saved.epoch,
        saved.applied.deliveries,
        saved.log.hard.term,
    ];
    if are_possible(counters) && saved.log.is_sound(saved.applied.index) {
        Ok(saved)
    } else {
        Err(Malformed::new("a saved Raft log contradicts itself"))
    }
}

impl Raft {
    /// A node of the group that `setup.members` founded. A node that is not among them takes part
    /// once the others have been given it in [`Protocol::set_members`].
    ///
    /// # Panics
    /// If `setup.me` is [`NodeId::LOG`].
    pub fn new(setup: &Setup) -> Self {
        let mut rng = fastrand::Rng::with_seed(setup.seed);
        Self {
            me: setup.me,
            node: engine(setup.me, Log::new(&setup.members), 0),
            started: false,
            applied: Applied::default(),
            epoch: 0,
            epoch_stored: false,
            last_record: 0,
            recorded_commit: 0,
            unstored: VecDeque::new(),
            proposals: Proposals::default(),
            appended: BTreeMap::new(),
            reads: Reads::default(),
            members: Members::default(),
            election_ticks: rng.usize(ELECTION_TICKS..2 * ELECTION_TICKS),
            rng,
            repair_bytes: setup.repair_bytes,
            campaign_early: setup.members.first() == Some(&setup.me),
        }
    }

    /// The leader, as far as this node knows.
    pub fn leader(&self) -> Option<NodeId> {
        Some(NodeId(self.node.raft.leader_id)).filter(|&leader| leader != NodeId::LOG)
    }

    /// The current term.
    pub fn term(&self) -> u64 {
        self.node.raft.term
    }

    /// The voters, as of the last delivery.
    pub fn voters(&self) -> &BTreeSet<NodeId> {
        &self.node.store().voters
    }

    /// How many updates have been delivered, here or in a snapshot that was merged.
    pub fn deliveries(&self) -> u64 {
        self.applied.deliveries
    }

    /// The payloads that are in this node's log and have not been delivered. Some may never be.
    pub fn undelivered(&self) -> Vec<Bytes> {
        let log = self.node.store();
        let batches = (self.applied.index + 1..=log.last()).filter_map(|index| {
            match &log.get(index)?.content {
                Content::Batch(encoded) => decode::<Batch>(encoded).ok(),
                _ => None,
            }
        });
        batches.flat_map(|batch| batch.payloads).collect()
    }

    /// Raises a read barrier and gives its number. Once [`Raft::barriers_passed`] reaches it, this
    /// node has delivered everything that any node had delivered when it was raised.
    pub fn raise_barrier(&mut self) -> u64 {
        self.reads.raise()
    }

    /// The number of the latest barrier that has passed.
    pub fn barriers_passed(&self) -> u64 {
        self.reads.passed
    }

    /// Changes [`Setup::repair_bytes`]. A follower that is fetching a snapshot needs all the log that
    /// is written meanwhile.
    pub fn set_repair_bytes(&mut self, repair_bytes: usize) {
        self.repair_bytes = repair_bytes;
    }
}

impl Protocol for Raft {
    fn submit(&mut self, submission: Submission, _: &mut Vec<Effect>) -> Result<(), Busy> {
        self.proposals.submit(submission)
    }

    fn receive(
        &mut self,
        from: NodeId,
        message: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<(), Malformed> {
        self.start(out);
        match decode(message)? {
            Message::Engine(message) => {
                if let Some(message) = message.admit(from, &self.node)? {
                    // The engine's errors are for messages that no longer apply, such as a former voter's.
                    let _ = self.node.step(message);
                }
            }
            Message::Propose(encoded) => {
                let batch: Batch = decode(&encoded)?;
                let name = (batch.proposer, batch.epoch, batch.number);
                let is_repeat = self.applied.seen.is_settled(name.0, name.1, name.2)
                    || self.appended.get(&name) == Some(&self.term());
                if !is_repeat && self.append(encoded) {
                    self.appended.insert(name, self.term());
                }
            }
            Message::Behind(index) if index > self.node.raft.raft_log.committed => {
                out.push(Effect::Behind(from))
            }
            Message::Behind(_) => {}
        }
        Ok(())
    }

    fn stored(&mut self, _: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        let unstored = self
            .unstored
            .pop_front()
            .ok_or_else(|| Malformed::new("no record was asked for"))?;
        self.epoch_stored = true;
        out.extend(unstored.sends);
        if let Some(ready) = unstored.ready {
            self.node.on_persist_ready(ready);
        }
        Ok(())
    }

    fn replay(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        let record: Record = decode(record)?;
        if !are_possible([record.number, record.epoch, record.hard.term]) {
            return Err(Malformed::new("a Raft record has an impossible number"));
        }
        if record.number <= self.last_record {
            return Ok(());
        }
        (self.last_record, self.epoch) = (record.number, record.epoch);
        let log = self.node.mut_store();
        log.append(record.previous, record.entries);
        if record.hard.term >= log.hard.term {
            (log.hard.term, log.hard.vote) = (record.hard.term, record.hard.vote);
        }
        log.hard.commit = log.hard.commit.max(record.hard.commit).min(log.last());
        let commit = log.hard.commit;
        self.apply_through(commit, out);
        Ok(())
    }

    fn tick(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.start(out);
        self.node
            .raft
            .set_randomized_election_timeout(self.election_ticks);
        self.node.tick();
        self.appended.retain(|_, term| *term == self.node.raft.term);
        self.reconcile_voters();
        self.proposals.prune(now_ms, |number| {
            self.applied.seen.is_settled(self.me, self.epoch, number)
        });
        // The commit index rides on other records. When there are none, store it anyway, so that a
        // restart comes back to the same state without waiting for a leader.
        if self.unstored.is_empty() && self.node.store().hard.commit > self.recorded_commit {
            self.record(Place::default(), Vec::new(), None, out);
        }
        self.flush(now_ms, out);
    }

    fn flush(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.start(out);
        let alone = self.voters().len() == 1 && self.voters().contains(&self.me);
        if self.epoch_stored
            && self.leader().is_none()
            && (alone || std::mem::take(&mut self.campaign_early))
        {
            // Losing, or being refused, leaves the ordinary timeout to settle it.
            let _ = self.node.campaign();
        }
        if let Some(leader) = self.leader().filter(|_| self.epoch_stored) {
            self.offer(leader, now_ms, out);
        }
        self.drain(out);
    }

    fn save(&self) -> Vec<u8> {
        let mut log = self.node.store().clone();
        log.compact(self.applied.index, SAVED_BYTES);
        encode(&Saved {
            last_record: self.last_record,
            epoch: self.epoch,
            applied: self.applied.clone(),
            log,
        })
    }

    fn load(&mut self, saved: &[u8]) -> Result<(), Malformed> {
        let saved = open(saved)?;
        (self.last_record, self.epoch, self.applied) =
            (saved.last_record, saved.epoch, saved.applied);
        *self.node.mut_store() = saved.log;
        Ok(())
    }

    /// Call [`Protocol::flush`] first, and carry out its deliveries.
    fn merge(&mut self, saved: &[u8], _: &mut Vec<Effect>) -> Result<(), Malformed> {
        let peer = open(saved)?;
        let place = peer
            .log
            .place(peer.applied.index)
            .filter(|place| place.index > self.applied.index);
        let Some(place) = place else {
            return Ok(());
        };
        let log = self.node.mut_store();
        log.jump_to(place);
        log.voters = peer.log.voters;
        // A leader of an earlier term may have other entries at that place, and must not be followed.
        if peer.log.hard.term > log.hard.term {
            (log.hard.term, log.hard.vote) = (peer.log.hard.term, 0);
        }
        self.applied = peer.applied;
        if self.started {
            self.restart_engine();
        }
        Ok(())
    }

    fn holds(&self, id: UpdateId) -> bool {
        id.origin == NodeId::LOG && id.sequence <= self.applied.deliveries
    }

    /// Entries that are not committed yet have no name, and may never get one.
    fn held_back_count(&self) -> usize {
        0
    }

    fn held_back(&self, _: usize) -> Vec<HeldBack> {
        Vec::new()
    }

    fn set_members(&mut self, members: &Members, _: &mut Vec<Effect>) {
        if members.version > self.members.version {
            self.members = members.clone();
        }
    }
}
