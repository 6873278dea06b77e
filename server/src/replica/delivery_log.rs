//! The latest deliveries of a space, with when each was received, for checkers and for people.
//!
//! An entry shares its payload with the update, and is decoded only when someone asks for it.

use std::collections::{BTreeMap, VecDeque};

use ordo_ordering::{Delivery, IdSet, UpdateId};

use super::Time;

/// The payload bytes that are kept, for each delivery that may be.
const BYTES_PER_DELIVERY: usize = 512;

pub struct Logged {
    pub delivery: Delivery,
    /// Wall times of receipt and delivery, unless this is a replay.
    pub times_ms: Option<(u64, u64)>,
    pub released_by: Option<UpdateId>,
    /// What came without a delivery since the entry before: merged, or lost.
    skipped: Option<Box<IdSet>>,
}

pub struct DeliveryLog {
    limit: usize,
    entries: VecDeque<Logged>,
    bytes: usize,
    skipped: IdSet,
    /// How many deliveries there have been.
    pub end: u64,
    pub held_since: BTreeMap<UpdateId, Time>,
    pub held_total: u64,
}

impl DeliveryLog {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            entries: VecDeque::new(),
            bytes: 0,
            skipped: IdSet::new(),
            end: 0,
            held_since: BTreeMap::new(),
            held_total: 0,
        }
    }

    pub fn hold(&mut self, id: UpdateId, now: Time) {
        self.held_total += 1;
        self.held_since.insert(id, now);
    }

    pub fn skip(&mut self, updates: &IdSet) {
        self.skipped.add(updates);
        self.held_since.retain(|&id, _| !updates.contains(id));
    }

    /// Notes a delivery, and gives how long it was held back, in microseconds.
    pub fn push(&mut self, delivery: Delivery, now: Option<Time>) -> Option<u64> {
        let received = self.held_since.remove(&delivery.id);
        self.end += 1;
        self.bytes += delivery.payload.len();
        // A delivery from before this update came cannot be what it waited for.
        let releaser = self.entries.back().filter(|previous| {
            let delivered_ms = previous.times_ms.map(|(_, delivered_ms)| delivered_ms);
            received.is_some_and(|received| delivered_ms >= Some(received.wall_ms))
        });
        let released_by = releaser.map(|previous| previous.delivery.id);
        self.entries.push_back(Logged {
            delivery,
            times_ms: now.map(|now| (received.unwrap_or(now).wall_ms, now.wall_ms)),
            released_by,
            skipped: (!self.skipped.is_empty())
                .then(|| Box::new(std::mem::take(&mut self.skipped))),
        });
        while self.entries.len() > self.limit
            || self.bytes > self.limit.saturating_mul(BYTES_PER_DELIVERY).max(4 << 20)
        {
            self.bytes -= self
                .entries
                .pop_front()
                .map_or(0, |entry| entry.delivery.payload.len());
        }
        Some(now?.steady_us - received?.steady_us)
    }

    /// The position of a page, the updates of `applied` that came before it, and its entries.
    pub fn page(
        &self,
        start: Option<u64>,
        limit: usize,
        applied: &IdSet,
    ) -> (u64, IdSet, Vec<&Logged>) {
        let wanted = start.map_or(limit, |start| {
            usize::try_from(self.end.saturating_sub(start)).unwrap_or(usize::MAX)
        });
        let from = self.entries.len().saturating_sub(wanted);
        let mut later = if from < self.entries.len() {
            self.skipped.clone()
        } else {
            IdSet::new()
        };
        let (mut page, mut open) = (Vec::new(), true);
        for (offset, entry) in self.entries.range(from..).enumerate() {
            later.insert(entry.delivery.id);
            if let Some(skipped) = entry.skipped.as_ref().filter(|_| offset > 0) {
                later.add(skipped);
                open = false;
            }
            if open && offset < limit {
                page.push(entry);
            }
        }
        (
            self.end - (self.entries.len() - from) as u64,
            applied.without(&later),
            page,
        )
    }
}
