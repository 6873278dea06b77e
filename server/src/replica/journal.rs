//! What a replica writes to its log, and the batches on their way there. A storage format.

use std::collections::VecDeque;

use bytes::Bytes;
use ordo_ordering::NodeId;
use serde::{Deserialize, Serialize};

use super::cluster::Roster;
use super::codec::{Raw, append};
use super::{Identity, Output};
use crate::config::SpaceConfig;

/// Each takes effect once it is stored, and in the same way on replay, unless it says otherwise.
#[derive(Serialize, Deserialize)]
pub enum Record<'a> {
    /// A record of a space's protocol. One of an earlier definition is ignored.
    Space {
        name: &'a str,
        generation: u64,
        record: Raw<'a>,
    },
    Raft(Raw<'a>),
    /// A space was made or redefined, or with `None` dropped. It took effect at once.
    Define {
        name: &'a str,
        generation: u64,
        config: Option<SpaceConfig>,
    },
    /// The cluster as it was founded, and the latest that is known of it.
    Roster {
        founding: Roster,
        latest: Roster,
    },
    Met(Identity),
    /// This node will make no update with a clock at or below this.
    Promise(u64),
    /// A frame of a peer's snapshot.
    Frame {
        first: bool,
        frame: Raw<'a>,
    },
    /// The frames since the last first one are whole, and are to be merged.
    Merge(NodeId),
    /// A peer has said that this incarnation is retired.
    Retired(String),
}

#[derive(Default)]
pub struct Journal {
    open: Vec<u8>,
    unsynced: VecDeque<(u64, Bytes)>,
    unsynced_bytes: usize,
    /// The number of the last batch that was closed, and of the last that has taken effect.
    closed: u64,
    pub synced: u64,
    /// How much has been stored since the latest snapshot began.
    pub bytes_since_snapshot: usize,
}

impl Journal {
    pub fn write(&mut self, record: &Record<'_>) {
        append(record, &mut self.open);
    }

    /// Notes a batch that was on disk at start-up.
    pub fn recovered(&mut self, number: u64, bytes: usize) {
        (self.closed, self.synced) = (number, number);
        self.bytes_since_snapshot += bytes;
    }

    /// The number of the batch that holds the last record written so far.
    pub fn written(&self) -> u64 {
        self.closed + u64::from(!self.open.is_empty())
    }

    pub fn unsynced_bytes(&self) -> usize {
        self.unsynced_bytes + self.open.len()
    }

    pub fn close(&mut self) -> Option<Output> {
        if self.open.is_empty() {
            return None;
        }
        let likely_bytes = self.open.len().min(64 << 10);
        let batch = Bytes::from(std::mem::replace(
            &mut self.open,
            Vec::with_capacity(likely_bytes),
        ));
        self.closed += 1;
        self.unsynced_bytes += batch.len();
        self.unsynced.push_back((self.closed, batch.clone()));
        Some(Output::Append {
            number: self.closed,
            batch,
        })
    }

    /// The next batch to take effect, now that those up to `number` are on disk.
    pub fn next_synced(&mut self, number: u64) -> Option<Bytes> {
        let (next, batch) = self
            .unsynced
            .front()
            .filter(|(next, _)| *next <= number)?
            .clone();
        self.unsynced.pop_front();
        self.synced = next;
        self.unsynced_bytes -= batch.len();
        self.bytes_since_snapshot += batch.len();
        Some(batch)
    }
}
