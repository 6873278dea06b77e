//! Driving the engine: giving it proposals, and carrying out what it makes ready.

use bytes::Bytes;
use raft::eraftpb::{self, MessageType};
use raft::{RawNode, SnapshotStatus, StateRole};

use super::log::{Content, Entry, Hard, Log, Place};
use super::proposals::Batch;
use super::wire::{Engine, Message};
use super::{ELECTION_TICKS, HEARTBEAT_TICKS, Raft, Record, Unstored};
use crate::codec::{decode, encode};
use crate::{Delivery, Effect, NodeId, UpdateId};

pub(super) fn engine(me: NodeId, log: Log, applied: u64) -> RawNode<Log> {
    let config = raft::Config {
        id: me.0,
        applied,
        election_tick: ELECTION_TICKS,
        heartbeat_tick: HEARTBEAT_TICKS,
        max_size_per_msg: 1 << 20,
        max_inflight_msgs: 128,
        max_uncommitted_size: 256 << 20,
        check_quorum: true,
        pre_vote: true,
        ..Default::default()
    };
    let logger = slog::Logger::root(slog::Discard, slog::o!());
    RawNode::new(&config, log, &logger).expect("a node's id is not zero, and the log is sound")
}

impl Raft {
    /// Ends recovery, and opens a new epoch.
    pub(super) fn start(&mut self, out: &mut Vec<Effect>) {
        if !self.started {
            self.started = true;
            self.epoch += 1;
            self.restart_engine();
            self.campaign_early &= self.term() == 0;
            self.record(Place::default(), Vec::new(), None, out);
        }
    }

    pub(super) fn restart_engine(&mut self) {
        self.node = engine(
            self.me,
            std::mem::take(self.node.mut_store()),
            self.applied.index,
        );
        self.unstored
            .iter_mut()
            .for_each(|unstored| unstored.ready = None);
    }

    pub(super) fn record(
        &mut self,
        previous: Place,
        entries: Vec<Entry>,
        ready: Option<u64>,
        out: &mut Vec<Effect>,
    ) {
        self.last_record += 1;
        let hard = self.node.store().hard;
        self.recorded_commit = hard.commit;
        let record = Record {
            number: self.last_record,
            epoch: self.epoch,
            hard,
            previous,
            entries,
        };
        out.push(Effect::Persist(encode(&record).into()));
        self.unstored.push_back(Unstored {
            ready,
            sends: Vec::new(),
        });
    }

    /// Carries out what the engine has made ready.
    pub(super) fn drain(&mut self, out: &mut Vec<Effect>) {
        while self.node.has_ready() {
            let mut ready = self.node.ready();
            if ready.ss().is_some() {
                self.election_ticks = self.rng.usize(ELECTION_TICKS..2 * ELECTION_TICKS);
            }
            if let Some(hard) = ready.hs() {
                self.node.mut_store().hard = Hard {
                    term: hard.term,
                    vote: hard.vote,
                    commit: hard.commit,
                };
            }
            if ready.must_sync() {
                let first = ready.entries().first().map_or(0, |entry| entry.index - 1);
                let previous = self.node.store().place(first).unwrap_or_default();
                let entries: Vec<Entry> = ready.entries().iter().map(Entry::from_raft).collect();
                self.node
                    .mut_store()
                    .append(previous, entries.iter().cloned());
                self.record(previous, entries, Some(ready.number()), out);
            }
            for state in ready.take_read_states() {
                if let Ok((node, epoch, round)) = decode::<(NodeId, u64, u64)>(&state.request_ctx)
                    && (node, epoch) == (self.me, self.epoch)
                {
                    self.reads.answered(round, state.index);
                }
            }
            let (now, later) = (ready.take_messages(), ready.take_persisted_messages());
            let committed = ready
                .committed_entries()
                .last()
                .map_or(0, |entry| entry.index);
            let number = ready.number();
            self.node.advance_append_async(ready);

            // A leader may send entries while it stores them. Anyone else speaks only of what is stored.
            let (now, later) = (self.address(now), self.address(later));
            out.extend(now);
            match self.unstored.back_mut() {
                Some(unstored) => unstored.sends.extend(later),
                None => {
                    out.extend(later);
                    self.node.on_persist_ready(number);
                }
            }
            if committed > 0 {
                self.apply_through(committed, out);
                self.node.advance_apply_to(committed);
            }
        }
        self.reads.applied(self.applied.index);
    }

    fn address(&mut self, messages: Vec<eraftpb::Message>) -> Vec<Effect> {
        let send = |message: eraftpb::Message| {
            let to = NodeId(message.to);
            let message = if message.msg_type == MessageType::MsgSnapshot {
                // The follower fetches the snapshot by itself. Meanwhile the engine goes on probing.
                self.node.report_snapshot(to.0, SnapshotStatus::Finish);
                Message::Behind(message.get_snapshot().get_metadata().index)
            } else {
                Message::Engine(Engine::from_raft(message)?)
            };
            Some(Effect::Send {
                to,
                message: encode(&message).into(),
            })
        };
        messages.into_iter().filter_map(send).collect()
    }

    pub(super) fn apply_through(&mut self, index: u64, out: &mut Vec<Effect>) {
        while self.applied.index < index {
            let Some(entry) = self.node.store().get(self.applied.index + 1).cloned() else {
                break;
            };
            self.applied.index += 1;
            match entry.content {
                Content::Batch(encoded) => self.deliver(&encoded, out),
                change => self.change_voters(&change),
            }
        }
        self.node
            .mut_store()
            .compact(self.applied.index, self.repair_bytes);
    }

    fn deliver(&mut self, encoded: &[u8], out: &mut Vec<Effect>) {
        let Ok(batch) = decode::<Batch>(encoded) else {
            return;
        };
        if (batch.proposer, batch.epoch) == (self.me, self.epoch) {
            self.proposals.committed(batch.number);
        }
        self.appended
            .remove(&(batch.proposer, batch.epoch, batch.number));
        if self.applied.seen.admit(&batch) {
            for payload in batch.payloads {
                self.applied.deliveries += 1;
                let id = UpdateId::new(NodeId::LOG, self.applied.deliveries);
                out.push(Effect::Deliver(Delivery::new(id, payload)));
            }
        }
    }

    /// Appends a batch if this node leads, and says whether it did. If not, its proposer will offer it again.
    pub(super) fn append(&mut self, encoded: Bytes) -> bool {
        let entry = eraftpb::Entry {
            data: encoded,
            ..Default::default()
        };
        let proposal = eraftpb::Message {
            msg_type: MessageType::MsgPropose,
            from: self.me.0,
            entries: vec![entry].into(),
            ..Default::default()
        };
        self.node.raft.state == StateRole::Leader && self.node.raft.step(proposal).is_ok()
    }

    pub(super) fn offer(&mut self, leader: NodeId, now_ms: u64, out: &mut Vec<Effect>) {
        self.proposals.seal(self.me, self.epoch);
        for encoded in self.proposals.due(self.term(), leader != self.me, now_ms) {
            if leader == self.me {
                self.append(encoded);
            } else {
                out.push(Effect::Send {
                    to: leader,
                    message: encode(&Message::Propose(encoded)).into(),
                });
            }
        }
        // A leader drops reads until it has committed in its own term.
        if (leader != self.me || self.node.raft.commit_to_current_term())
            && let Some(round) = self.reads.start_round(now_ms)
        {
            self.node.read_index(encode(&(self.me, self.epoch, round)));
        }
    }
}
