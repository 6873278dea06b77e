//! Raft's messages in Ordo's own encoding, and the checks that stand between a peer and the engine,
//! which panics on what it considers impossible.

use bytes::Bytes;
use raft::eraftpb::{self, MessageType};
use raft::{RawNode, StateRole};
use serde::{Deserialize, Serialize};

use super::log::{Entry, Log};
use crate::{Malformed, NodeId};

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Engine(Engine),
    /// An encoded batch, for the leader to append.
    Propose(Bytes),
    /// The leader's log starts after this index, which the receiver has not reached.
    Behind(u64),
}

/// The messages of the engine that may cross a link. Their codes are their places in this list.
const KINDS: [MessageType; 11] = [
    MessageType::MsgAppend,
    MessageType::MsgAppendResponse,
    MessageType::MsgRequestVote,
    MessageType::MsgRequestVoteResponse,
    MessageType::MsgRequestPreVote,
    MessageType::MsgRequestPreVoteResponse,
    MessageType::MsgHeartbeat,
    MessageType::MsgHeartbeatResponse,
    MessageType::MsgReadIndex,
    MessageType::MsgReadIndexResp,
    MessageType::MsgTimeoutNow,
];

/// The fields of the engine's one message type.
#[derive(Serialize, Deserialize)]
pub(super) struct Engine {
    kind: u8,
    /// A message for a wiped voter must not reach the node that took its place.
    to: NodeId,
    term: u64,
    log_term: u64,
    index: u64,
    commit: u64,
    commit_term: u64,
    reject: bool,
    reject_hint: u64,
    context: Bytes,
    entries: Vec<Entry>,
}

impl Engine {
    pub fn from_raft(message: eraftpb::Message) -> Option<Self> {
        let kind = (0..)
            .zip(KINDS)
            .find(|&(_, kind)| kind == message.msg_type)?
            .0;
        Some(Self {
            kind,
            to: NodeId(message.to),
            term: message.term,
            log_term: message.log_term,
            index: message.index,
            commit: message.commit,
            commit_term: message.commit_term,
            reject: message.reject,
            reject_hint: message.reject_hint,
            entries: message.entries.iter().map(Entry::from_raft).collect(),
            context: message.context,
        })
    }

    /// The message for the engine, or `None` if it is of no use to this node.
    pub fn admit(
        self,
        from: NodeId,
        node: &RawNode<Log>,
    ) -> Result<Option<eraftpb::Message>, Malformed> {
        let kind = *KINDS
            .get(usize::from(self.kind))
            .ok_or_else(|| Malformed::new("unknown Raft message"))?;
        let numbers = [
            self.term,
            self.log_term,
            self.index,
            self.commit,
            self.commit_term,
            self.reject_hint,
        ];
        if numbers.iter().any(|&number| number > u64::MAX / 4)
            || [0, node.raft.id].contains(&from.0)
        {
            return Err(Malformed::new("a Raft message has an impossible field"));
        }
        if self.to.0 != node.raft.id || !self.is_possible(kind, node) {
            return Ok(None);
        }
        let entries = self.entries.iter().zip(self.index + 1..);
        Ok(Some(eraftpb::Message {
            msg_type: kind,
            from: from.0,
            to: self.to.0,
            term: self.term,
            log_term: self.log_term,
            index: self.index,
            commit: self.commit,
            commit_term: self.commit_term,
            reject: self.reject,
            reject_hint: self.reject_hint,
            entries: entries.map(|(entry, index)| entry.to_raft(index)).collect(),
            context: self.context,
            ..Default::default()
        }))
    }

    fn is_possible(&self, kind: MessageType, node: &RawNode<Log>) -> bool {
        let last = node.raft.raft_log.last_index();
        match kind {
            // A follower would pass the request on in its own name, and keep the answer.
            MessageType::MsgReadIndex => {
                node.raft.state == StateRole::Leader && self.term == 0 && self.entries.len() == 1
            }
            _ if self.term == 0 => false,
            MessageType::MsgAppend => {
                let terms = self.entries.iter().map(|entry| entry.term);
                (self.index == 0) == (self.log_term == 0)
                    && terms.clone().all(|term| term > 0)
                    && [self.log_term]
                        .into_iter()
                        .chain(terms)
                        .chain([self.term])
                        .is_sorted()
            }
            MessageType::MsgAppendResponse => {
                self.term != node.raft.term || self.index.max(self.reject_hint) <= last
            }
            MessageType::MsgHeartbeat => self.term < node.raft.term || self.commit <= last,
            _ => true,
        }
    }
}
