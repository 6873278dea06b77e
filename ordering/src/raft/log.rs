//! The Raft log and hard state, in memory. They reach stable storage as records and saved states.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;
use raft::eraftpb::{self, ConfState, EntryType, HardState, Snapshot};
use raft::{GetEntriesContext, RaftState, StorageError};
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// A rough cost of an entry beyond its data.
const ENTRY_BYTES: usize = 64;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    pub term: u64,
    pub content: Content,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Content {
    /// An encoded batch, or nothing in a new leader's first entry.
    Batch(Bytes),
    AddVoter(NodeId),
    RemoveVoter(NodeId),
}

/// A place in the log.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Place {
    pub index: u64,
    pub term: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Hard {
    pub term: u64,
    pub vote: u64,
    pub commit: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Log {
    pub hard: Hard,
    /// The voters as of the last applied entry.
    pub voters: BTreeSet<NodeId>,
    /// The last entry that has been compacted away.
    base: Place,
    entries: VecDeque<Entry>,
    bytes: usize,
}

impl Entry {
    fn bytes(&self) -> usize {
        match &self.content {
            Content::Batch(data) => data.len() + ENTRY_BYTES,
            Content::AddVoter(_) | Content::RemoveVoter(_) => ENTRY_BYTES,
        }
    }

    /// A change of voters is kept in the entry's context, so that no protobuf is ever parsed.
    pub fn to_raft(&self, index: u64) -> eraftpb::Entry {
        let mut entry = eraftpb::Entry {
            term: self.term,
            index,
            ..Default::default()
        };
        match &self.content {
            Content::Batch(data) => entry.data = data.clone(),
            change => {
                entry.entry_type = EntryType::EntryConfChange;
                entry.context = crate::codec::encode(change).into();
            }
        }
        entry
    }

    pub fn from_raft(entry: &eraftpb::Entry) -> Self {
        let content = match entry.entry_type {
            EntryType::EntryNormal => Content::Batch(entry.data.clone()),
            _ => crate::codec::decode(&entry.context).unwrap_or(Content::Batch(Bytes::new())),
        };
        Self {
            term: entry.term,
            content,
        }
    }
}

impl Log {
    pub fn new(voters: &[NodeId]) -> Self {
        Self {
            voters: voters.iter().copied().collect(),
            ..Self::default()
        }
    }

    pub fn last(&self) -> u64 {
        self.base.index.saturating_add(self.entries.len() as u64)
    }

    pub fn get(&self, index: u64) -> Option<&Entry> {
        let offset = index.checked_sub(self.base.index)?.checked_sub(1)?;
        self.entries.get(usize::try_from(offset).ok()?)
    }

    pub fn place(&self, index: u64) -> Option<Place> {
        if index == self.base.index {
            return Some(self.base);
        }
        self.get(index).map(|entry| Place {
            index,
            term: entry.term,
        })
    }

    fn matches(&self, place: Place) -> bool {
        self.place(place.index)
            .is_some_and(|own| own.term == place.term)
    }

    /// Replaces what follows `previous` with `entries`.
    ///
    /// On replay the entries may be older than a snapshot that was merged while they were on their
    /// way to storage. They then count only as far as they agree with it.
    pub fn append(&mut self, mut previous: Place, entries: impl IntoIterator<Item = Entry>) {
        let mut entries = entries.into_iter().peekable();
        while previous.index < self.base.index {
            let Some(entry) = entries.next() else {
                return;
            };
            previous = Place {
                index: previous.index + 1,
                term: entry.term,
            };
        }
        if entries.peek().is_none() || !self.matches(previous) {
            return;
        }
        while self.last() > previous.index {
            self.bytes -= self.entries.pop_back().map_or(0, |entry| entry.bytes());
        }
        for entry in entries {
            self.bytes += entry.bytes();
            self.entries.push_back(entry);
        }
    }

    /// Drops the oldest entries, up to `applied`, until the log fits in `most_bytes`.
    pub fn compact(&mut self, applied: u64, most_bytes: usize) {
        while self.bytes > most_bytes && self.base.index < applied {
            let Some(entry) = self.entries.pop_front() else {
                return;
            };
            self.bytes -= entry.bytes();
            self.base = Place {
                index: self.base.index + 1,
                term: entry.term,
            };
        }
    }

    /// Moves to a committed place taken from a snapshot. Later entries stay if they follow from it.
    pub fn jump_to(&mut self, place: Place) {
        if self.matches(place) {
            self.compact(place.index, 0);
        } else {
            (self.base, self.bytes) = (place, 0);
            self.entries.clear();
        }
        self.hard.commit = self.hard.commit.max(place.index);
    }

    /// Whether a log that was decoded is one that the engine can start from.
    pub fn is_sound(&self, applied: u64) -> bool {
        self.last() < u64::MAX / 2
            && self.hard.term < u64::MAX / 2
            && self.bytes == self.entries.iter().map(Entry::bytes).sum::<usize>()
            && [self.base.index, applied, self.hard.commit, self.last()].is_sorted()
            && !self.voters.contains(&NodeId::LOG)
    }

    fn conf_state(&self) -> ConfState {
        ConfState {
            voters: self.voters.iter().map(|voter| voter.0).collect(),
            ..Default::default()
        }
    }
}

impl raft::Storage for Log {
    fn initial_state(&self) -> raft::Result<RaftState> {
        let Hard { term, vote, commit } = self.hard;
        Ok(RaftState::new(
            HardState {
                term,
                vote,
                commit,
                ..Default::default()
            },
            self.conf_state(),
        ))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        max_size: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<eraftpb::Entry>> {
        if low <= self.base.index {
            return Err(StorageError::Compacted.into());
        }
        let most_bytes: u64 = max_size.into().unwrap_or(u64::MAX);
        let (mut found, mut bytes) = (Vec::new(), 0);
        for index in low..high {
            let entry = self.get(index).ok_or(StorageError::Unavailable)?;
            bytes += entry.bytes() as u64;
            if bytes > most_bytes && !found.is_empty() {
                break;
            }
            found.push(entry.to_raft(index));
        }
        Ok(found)
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        match self.place(index) {
            Some(place) => Ok(place.term),
            None if index < self.base.index => Err(StorageError::Compacted.into()),
            None => Err(StorageError::Unavailable.into()),
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.base.index + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.last())
    }

    /// A snapshot with no data. It is never sent: it only tells that a follower needs one.
    fn snapshot(&self, _: u64, _: u64) -> raft::Result<Snapshot> {
        if self.base.index == 0 {
            return Err(StorageError::SnapshotTemporarilyUnavailable.into());
        }
        let mut snapshot = Snapshot::default();
        let metadata = snapshot.mut_metadata();
        (metadata.index, metadata.term) = (self.base.index, self.base.term);
        Ok(snapshot)
    }
}
