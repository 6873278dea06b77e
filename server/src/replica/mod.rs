//! The replica: protocols and data types, with no I/O.
//!
//! The host feeds it requests, messages, ticks and news of its disk, then [`poll`](Replica::poll)s it
//! for what to do. The server and the simulator are two such hosts. A write moves one way:
//!
//! ```text
//! request -> command and its class -> protocol -> log -> (synced) -> peers, contents -> reply
//! ```
//!
//! Nothing takes effect before it is in the log, so whatever a client or a peer is shown survives a
//! crash, and recovery is the same code fed from the disk.

mod clock;
mod cluster;
mod codec;
mod command;
mod data;
mod delivery_log;
mod effects;
mod host;
mod journal;
mod message;
mod planted;
mod recovery;
mod request;
mod serve;
mod snapshot;
mod space;
mod table;
#[cfg(test)]
mod tests;
mod views;
mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;

use ordo_ordering::{NodeId, Protocol, Raft, TICK_MS};

use self::cluster::{Changing, Cluster};
use self::codec::{decode, encode};
pub use self::host::*;
use self::message::Message;
use self::planted::Bug;
pub use self::planted::Planted;
pub use self::recovery::{Recovery, RecoveryError};
pub use self::request::*;
pub use self::snapshot::{Dumped, Job, dump};
use self::snapshot::{Jobs, Transfers};
pub use self::table::{DataType, Op, table};
use self::{clock::Clock, journal::Journal, serve::Requests, space::Space};

/// How long the planted bug that answers early keeps a batch from the log.
const EARLY_ANSWER_MS: u64 = 300;

const RAFT_TICKS_PER_ROUND_TRIP: u64 = 8;
const MOST_RAFT_PAUSE_MS: u64 = 1000;

/// One node of a cluster. It is made by [`Recovery`].
pub struct Replica {
    options: Options,
    shelf: Arc<dyn Shelf>,
    rng: fastrand::Rng,
    /// A random number for this run, to tell its messages from an earlier run's.
    boot: u64,
    /// Its steady part counts from the end of recovery.
    now: Time,
    started_us: u64,
    replaying: bool,
    clock: Clock,
    journal: Journal,
    cluster: Cluster,
    /// `None` until the cluster has been founded.
    raft: Option<Raft>,
    next_raft_tick_ms: u64,
    last_leader: Option<NodeId>,
    leader_changes: u64,
    spaces: BTreeMap<Arc<str>, Space>,
    requests: Requests,
    changing: BTreeMap<u64, Changing>,
    jobs: Jobs,
    transfers: Transfers,
    write_refusal: Option<String>,
    waits: Vec<(Arc<str>, u64)>,
    outputs: Vec<Output>,
    failure: Option<String>,
    /// Only with [`Bug::EarlyAnswer`].
    withheld: Vec<(u64, Output)>,
}

impl Replica {
    fn new(options: Options, shelf: Arc<dyn Shelf>) -> Self {
        let mut rng = fastrand::Rng::with_seed(options.seed);
        let mut replica = Self {
            options,
            shelf,
            boot: rng.u64(..),
            rng,
            now: Time::default(),
            started_us: 0,
            replaying: true,
            clock: Clock::default(),
            journal: Journal::default(),
            cluster: Cluster::default(),
            raft: None,
            next_raft_tick_ms: 0,
            last_leader: None,
            leader_changes: 0,
            spaces: BTreeMap::new(),
            requests: Requests::default(),
            changing: BTreeMap::new(),
            jobs: Jobs::default(),
            transfers: Transfers::default(),
            write_refusal: None,
            waits: Vec::new(),
            outputs: Vec::new(),
            failure: None,
            withheld: Vec::new(),
        };
        replica.note(&replica.options.me.clone());
        replica
    }

    /// Sets the clocks for the events that follow.
    pub fn set_time(&mut self, time: Time) {
        let steady_us = time
            .steady_us
            .saturating_sub(self.started_us)
            .max(self.now.steady_us);
        self.now = Time {
            steady_us,
            wall_ms: time.wall_ms,
        };
    }

    /// Lets time pass. Call it every [`TICK_MS`].
    pub fn tick(&mut self) {
        let now_ms = self.now_ms();
        if now_ms >= self.next_raft_tick_ms {
            self.next_raft_tick_ms = now_ms + self.raft_tick_pause_ms();
            self.drive_raft(|raft, out| raft.tick(now_ms, out));
        }
        self.drive_all(|protocol, out| protocol.tick(now_ms, out));
        self.try_to_found();
        self.greet_all();
        self.do_duties();
        self.collect_garbage();
        self.expire_keys();
        self.tick_requests();
        self.tick_transfers();
    }

    /// On slow links Raft is ticked more slowly, or an election could never end within its timeout.
    /// Raft's safety does not depend on time.
    fn raft_tick_pause_ms(&self) -> u64 {
        let connected = self
            .cluster
            .peers
            .values()
            .filter(|peer| peer.is_connected(self.now.steady_us));
        let mut round_trips_us: Vec<u64> = connected.filter_map(|peer| peer.rtt_us).collect();
        round_trips_us.sort_unstable();
        let others_needed = self.cluster.names(&self.options).len() / 2;
        let to_majority_us = others_needed
            .checked_sub(1)
            .and_then(|index| round_trips_us.get(index));
        let pause_ms = to_majority_us.map_or(0, |rtt_us| rtt_us / 1000 / RAFT_TICKS_PER_ROUND_TRIP);
        if pause_ms > TICK_MS {
            pause_ms.min(MOST_RAFT_PAUSE_MS)
        } else {
            0
        }
    }

    /// Takes a message from a peer.
    pub fn receive(&mut self, from: &Identity, message: &[u8]) -> Result<(), Rejection> {
        let malformed = |error: ordo_ordering::Malformed| Rejection {
            reason: format!("{} sent a message that makes no sense: {error}", from.name),
            retired: false,
        };
        let sender = from.incarnation;
        let peer = self.cluster.peers.get(from.name.as_str());
        let is_welcome = peer.is_some_and(|peer| peer.welcome && peer.incarnation == sender);
        match decode(message).map_err(malformed)? {
            Message::Greeting(greeting) => return self.greeted(from, *greeting),
            _ if !is_welcome => {}
            Message::Space(name, message) => {
                let result = self.drive(name, |protocol, out| {
                    protocol.receive(sender, message.0, out)
                });
                result.transpose().map_err(malformed)?;
            }
            Message::Raft(message) => {
                let result = self.drive_raft(|raft, out| raft.receive(sender, message.0, out));
                result.transpose().map_err(malformed)?;
            }
            Message::Confirm {
                number,
                space,
                updates,
                applied,
            } => self.asked_to_confirm(sender, number, space, updates, applied),
            Message::Confirmed(number) => self.confirmed(&from.name, number),
            Message::Fetch { transfer, index } => self.send_frame(sender, transfer, index),
            Message::Frame {
                transfer,
                index,
                frame,
            } => self.take_frame(sender, transfer, index, frame),
            Message::Forgotten(transfer) => self.abandon_transfer(transfer),
        }
        Ok(())
    }

    /// Learns that the log's batches up to `number` are on disk.
    pub fn synced(&mut self, number: u64) {
        while let Some(batch) = self.journal.next_synced(number) {
            if let Err(error) = self.take_effect(&batch) {
                self.failure.get_or_insert(format!(
                    "a record that was just written makes no sense: {error}"
                ));
            }
        }
    }

    /// Ends a round of events, and appends what the host must do to `out`.
    pub fn poll(&mut self, out: &mut Vec<Output>) {
        let now_ms = self.now_ms();
        // Flushing can deliver and pass barriers, which lets requests go on, which gives more to flush.
        for _ in 0..2 {
            self.advance_requests();
            self.advance_changes();
            self.drive_raft(|raft, out| raft.flush(now_ms, out));
        }
        self.advance_reads();
        self.drive_all(|protocol, out| protocol.flush(now_ms, out));
        if let Some(leader) = self
            .leader()
            .filter(|&leader| self.last_leader != Some(leader))
        {
            (self.last_leader, self.leader_changes) = (Some(leader), self.leader_changes + 1);
        }
        self.plan_job();

        let shelf_failure = self
            .spaces
            .values()
            .find_map(|space| space.data.registers.failure.get());
        if let Some(failure) = self.failure.as_ref().or(shelf_failure) {
            self.outputs.clear();
            return out.push(Output::Fail(failure.clone()));
        }
        if self.options.planted.is(Bug::EarlyAnswer) {
            self.answer_early(out);
        } else {
            out.extend(self.journal.close());
        }
        out.append(&mut self.outputs);
    }

    fn answer_early(&mut self, out: &mut Vec<Output>) {
        let now_ms = self.now_ms();
        self.withheld.extend(
            self.journal
                .close()
                .map(|append| (now_ms + EARLY_ANSWER_MS, append)),
        );
        self.synced(u64::MAX);
        out.extend(
            self.withheld
                .extract_if(.., |(due_ms, _)| *due_ms <= now_ms)
                .map(|(_, append)| append),
        );
    }

    /// How much has been sent to the log and is not yet on disk.
    pub fn unsynced_bytes(&self) -> usize {
        self.journal.unsynced_bytes()
    }

    /// Refuses clients' writes for this reason, or with `None` takes them again.
    pub fn refuse_writes(&mut self, reason: Option<String>) {
        self.write_refusal = reason;
    }

    /// The space and the wait in microseconds of each held-back update delivered since the last call.
    pub fn take_waits(&mut self) -> Vec<(Arc<str>, u64)> {
        std::mem::take(&mut self.waits)
    }

    fn now_ms(&self) -> u64 {
        self.now.steady_us / 1000
    }

    fn leader(&self) -> Option<NodeId> {
        self.raft.as_ref()?.leader()
    }

    fn send(&mut self, to: NodeId, message: &Message<'_>) {
        let Some(name) = self.cluster.name_of(to).filter(|_| !self.replaying) else {
            return;
        };
        if self
            .cluster
            .peers
            .get(name)
            .is_none_or(|peer| peer.incarnation == to)
        {
            self.outputs.push(Output::Send {
                to: name.clone(),
                message: encode(message).into(),
            });
        }
    }

    fn reply(&mut self, ticket: u64, reply: Reply) {
        self.outputs.push(Output::Reply { ticket, reply });
    }

    /// What stands for a ticket in an update. No other run of this node gives the same.
    fn tag(&self, ticket: u64) -> u64 {
        ticket ^ self.boot
    }

    fn ticket(&self, node: NodeId, tag: u64) -> Option<u64> {
        (node == self.options.me.incarnation).then_some(tag ^ self.boot)
    }
}
