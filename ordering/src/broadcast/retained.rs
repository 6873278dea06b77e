//! The recent updates that a node keeps to repair its peers.
//!
//! They go once every member has them, or when there are too many. A peer that needs one that has
//! gone catches up from a snapshot instead, so a peer that is down costs a bounded amount of memory.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::{IdSet, NodeId, UpdateId};

/// A rough cost of an entry beyond the update.
const ENTRY_BYTES: usize = 96;
/// How much one repair message carries for each origin. Serving every origin a little keeps one
/// origin's updates from crowding out those that they depend on.
const REPAIR_BYTES: usize = 256 << 10;

pub(super) struct Retained {
    most_bytes: usize,
    by_origin: BTreeMap<NodeId, BTreeMap<u64, Bytes>>,
    bytes: usize,
}

impl Retained {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            most_bytes,
            by_origin: BTreeMap::new(),
            bytes: 0,
        }
    }

    pub fn contains(&self, id: UpdateId) -> bool {
        self.get(id).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Bytes> {
        self.by_origin.values().flat_map(BTreeMap::values)
    }

    pub fn insert(&mut self, id: UpdateId, update: Bytes) {
        self.bytes += cost(&update);
        let replaced = self
            .by_origin
            .entry(id.origin)
            .or_default()
            .insert(id.sequence, update);
        self.bytes -= replaced.as_ref().map_or(0, cost);
        while self.bytes > self.most_bytes {
            let longest = self
                .by_origin
                .values_mut()
                .max_by_key(|updates| updates.len());
            let Some((_, oldest)) = longest.and_then(BTreeMap::pop_first) else {
                break;
            };
            self.bytes -= cost(&oldest);
        }
    }

    /// Drops the unbroken prefixes of `everywhere`.
    pub fn drop_through(&mut self, everywhere: &IdSet) {
        self.by_origin.retain(|&origin, updates| {
            let through = everywhere.prefix(origin);
            while let Some(oldest) = updates
                .first_entry()
                .filter(|entry| *entry.key() <= through)
            {
                self.bytes -= cost(&oldest.remove());
            }
            !updates.is_empty()
        });
    }

    /// The first of the `wanted` updates, and for each origin the first that is not to be had here or
    /// from `elsewhere`.
    pub fn supply(
        &self,
        wanted: &IdSet,
        elsewhere: impl Fn(UpdateId) -> Option<Bytes>,
    ) -> (Vec<Bytes>, IdSet) {
        let (mut updates, mut gone) = (Vec::new(), IdSet::new());
        for spans in wanted
            .spans()
            .chunk_by(|one, other| one.origin == other.origin)
        {
            let mut bytes = 0;
            for sequence in spans.iter().flat_map(|span| span.first..=span.last) {
                let id = UpdateId::new(spans[0].origin, sequence);
                let Some(update) = self.get(id).cloned().or_else(|| elsewhere(id)) else {
                    gone.insert(id);
                    break;
                };
                bytes += cost(&update);
                updates.push(update);
                if bytes >= REPAIR_BYTES {
                    break;
                }
            }
        }
        (updates, gone)
    }

    fn get(&self, id: UpdateId) -> Option<&Bytes> {
        self.by_origin.get(&id.origin)?.get(&id.sequence)
    }
}

fn cost(update: &Bytes) -> usize {
    update.len() + ENTRY_BYTES
}
