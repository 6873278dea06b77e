//! Exactly-once proposals over links that lose and duplicate.
//!
//! The submissions of one flush form a *batch*, which becomes one log entry. Its proposer offers it
//! to each leader until it sees it committed. Every node skips a batch that the log already had,
//! going by the proposer's numbers. A proposer starts a new *epoch* whenever it restarts.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Busy, NodeId, Submission, codec::encode};

const BATCH_BYTES: usize = 1 << 20;
const MOST_PENDING_BYTES: usize = 64 << 20;
const FIRST_RETRY_MS: u64 = 300;
const LAST_RETRY_MS: u64 = 1200;

#[derive(Serialize, Deserialize)]
pub(super) struct Batch {
    pub proposer: NodeId,
    pub epoch: u64,
    pub number: u64,
    /// The proposer no longer offers batches with lower numbers.
    floor: u64,
    pub payloads: Vec<Bytes>,
}

struct Pending {
    encoded: Bytes,
    expires_ms: u64,
    /// The term of the leader that it was last offered to.
    offered_in: u64,
    retry_at_ms: u64,
    retry_ms: u64,
}

/// This node's submissions that it has not yet seen committed.
#[derive(Default)]
pub(super) struct Proposals {
    gathered: Vec<Submission>,
    pending: BTreeMap<u64, Pending>,
    last_number: u64,
    bytes: usize,
}

impl Proposals {
    pub fn submit(&mut self, submission: Submission) -> Result<(), Busy> {
        if self.bytes > MOST_PENDING_BYTES {
            return Err(Busy);
        }
        self.bytes += submission.payload.len();
        self.gathered.push(submission);
        Ok(())
    }

    /// Closes the gathered submissions into batches.
    pub fn seal(&mut self, proposer: NodeId, epoch: u64) {
        let mut gathered = std::mem::take(&mut self.gathered).into_iter().peekable();
        while gathered.peek().is_some() {
            let (mut payloads, mut bytes, mut expires_ms) = (Vec::new(), 0, 0);
            while let Some(submission) = gathered.next_if(|_| bytes < BATCH_BYTES) {
                bytes += submission.payload.len();
                expires_ms = expires_ms.max(submission.expires_ms.unwrap_or(u64::MAX));
                payloads.push(submission.payload);
            }
            self.last_number += 1;
            let number = self.last_number;
            let floor = self.pending.keys().next().copied().unwrap_or(number);
            let encoded = Bytes::from(encode(&Batch {
                proposer,
                epoch,
                number,
                floor,
                payloads,
            }));
            self.bytes = self.bytes - bytes + encoded.len();
            self.pending.insert(
                number,
                Pending {
                    encoded,
                    expires_ms,
                    offered_in: 0,
                    retry_at_ms: 0,
                    retry_ms: 0,
                },
            );
        }
    }

    /// The batches to offer to the leader of `term`. Only a link can lose an offer, so a leader need
    /// not repeat its own.
    pub fn due(&mut self, term: u64, over_link: bool, now_ms: u64) -> Vec<Bytes> {
        let is_due = |pending: &&mut Pending| {
            now_ms < pending.expires_ms
                && (pending.offered_in != term || over_link && now_ms >= pending.retry_at_ms)
        };
        let offer = |pending: &mut Pending| {
            pending.offered_in = term;
            pending.retry_ms = (pending.retry_ms * 2).clamp(FIRST_RETRY_MS, LAST_RETRY_MS);
            pending.retry_at_ms = now_ms + pending.retry_ms;
            pending.encoded.clone()
        };
        self.pending
            .values_mut()
            .filter(is_due)
            .map(offer)
            .collect()
    }

    pub fn committed(&mut self, number: u64) {
        self.bytes -= self
            .pending
            .remove(&number)
            .map_or(0, |pending| pending.encoded.len());
    }

    /// Stops offering the batches that have expired, or that `is_settled` by their number.
    pub fn prune(&mut self, now_ms: u64, is_settled: impl Fn(u64) -> bool) {
        self.pending.retain(|&number, pending| {
            let keep = now_ms < pending.expires_ms && !is_settled(number);
            if !keep {
                self.bytes -= pending.encoded.len();
            }
            keep
        });
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Proposer {
    epoch: u64,
    floor: u64,
    above_floor: BTreeSet<u64>,
}

/// The batches that the log has had so far. It is the same at every node at the same index.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Seen {
    proposers: BTreeMap<NodeId, Proposer>,
}

impl Seen {
    /// Whether the batch has been delivered, or never will be.
    pub fn is_settled(&self, proposer: NodeId, epoch: u64, number: u64) -> bool {
        self.proposers.get(&proposer).is_some_and(|seen| {
            (epoch, number) < (seen.epoch, seen.floor)
                || epoch == seen.epoch && seen.above_floor.contains(&number)
        })
    }

    /// Notes a committed batch, and says whether to deliver it.
    pub fn admit(&mut self, batch: &Batch) -> bool {
        if self.is_settled(batch.proposer, batch.epoch, batch.number) {
            return false;
        }
        let seen = self.proposers.entry(batch.proposer).or_default();
        if batch.epoch > seen.epoch {
            *seen = Proposer {
                epoch: batch.epoch,
                ..Proposer::default()
            };
        }
        seen.above_floor.insert(batch.number);
        seen.floor = seen.floor.max(batch.floor);
        while seen
            .above_floor
            .first()
            .is_some_and(|&number| number < seen.floor)
        {
            seen.above_floor.pop_first();
        }
        true
    }
}
