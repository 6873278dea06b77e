//! The contents of a space at one replica.
//!
//! Updates come here once each, in the order that the space's protocol chose. Those that are not
//! totally ordered are built to give the same contents in any order, and two replicas' contents can
//! be merged.

mod account;
mod apply;
mod changes;
mod digest;
mod expiry;
mod idempotency;
mod merge;
mod objects;
mod read;
mod registers;
mod set;
mod tally;
mod written;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use ordo_ordering::{IdSet, Malformed, Ordering, UpdateId};
use serde::{Deserialize, Serialize};

pub use self::changes::cost as event_cost;
pub use self::objects::{Body, Object};
pub use self::registers::{Register, State, Version};
pub use self::written::{Slots, Written};
use self::{
    changes::Changes,
    digest::Digests,
    idempotency::{Recent, Summands},
    objects::Objects,
    registers::Registers,
};
use super::{DataType, Op, Shelf, Value, codec::decode, command::Once};
use crate::config::{Concurrent, SpaceConfig};

/// How many tombstones one sweep may drop, so that it does not hold up requests.
const SWEEP_LIMIT: usize = 5000;

/// What a write did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub id: UpdateId,
    /// Whether a transaction's comparisons held.
    pub succeeded: bool,
    pub reads: Vec<Option<Value>>,
}

impl Outcome {
    fn plain(id: UpdateId) -> Self {
        Self {
            id,
            succeeded: true,
            reads: Vec::new(),
        }
    }
}

/// Why a write changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refused {
    Condition,
    /// The account held only this much.
    Funds(i128),
    Overflow,
    /// A transaction would have read too much.
    Reads,
    /// Its idempotency key was used for another request.
    Mismatch,
}

/// An object as it is on the shelf and in a snapshot.
pub enum Stored {
    Register(Register),
    Object(Object),
}

/// The start of the shelf keys of a space. No space's name has a zero byte.
pub fn shelf_prefix(space: &str) -> Vec<u8> {
    [space.as_bytes(), &[0]].concat()
}

pub fn shelf_key(space: &str, data_type: DataType, key: &str) -> Vec<u8> {
    [space.as_bytes(), &[0, data_type as u8], key.as_bytes()].concat()
}

impl Stored {
    /// Decodes an entry of the shelf, given its key without the space's prefix.
    pub fn decode<'a>(typed_key: &'a [u8], value: &[u8]) -> Result<(&'a str, Stored), Malformed> {
        let key = typed_key
            .get(1..)
            .and_then(|key| std::str::from_utf8(key).ok());
        let key = key.ok_or_else(|| Malformed::new("an object has an impossible key"))?;
        if typed_key[0] == DataType::Register as u8 {
            Ok((key, Stored::Register(decode(value)?)))
        } else {
            Ok((key, Stored::Object(decode(value)?)))
        }
    }
}

/// All of a space's contents but its objects. A storage format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    /// Exactly the updates that the contents reflect, and those that are lost.
    pub applied: IdSet,
    pub lost: IdSet,
    /// For each set of holders, at least the deletes that have no tombstone. Whoever finds a key absent
    /// has seen them.
    swept: BTreeMap<usize, IdSet>,
    /// Keyed writes that were totally ordered, for each set of holders.
    ordered: BTreeMap<usize, Recent>,
    /// Other keyed writes, apart from the summands.
    unordered: Recent,
    summands: Summands,
}

#[derive(Serialize, Deserialize)]
pub struct Saved<'a> {
    pub ledger: Cow<'a, Ledger>,
    changes: Changes,
}

pub struct Data {
    pub ledger: Ledger,
    pub registers: Registers,
    pub objects: Objects,
    pub digests: Digests,
    pub changes: Changes,
    concurrent: Concurrent,
    /// Whether puts and deletes are totally ordered.
    pub orders_puts: bool,
    /// Whether each origin's updates come in order. Any that are passed over were meant for others.
    pub in_order: bool,
}

impl Data {
    pub fn new(space: Arc<str>, config: &SpaceConfig, shelf: Arc<dyn Shelf>) -> Self {
        Self {
            ledger: Ledger::default(),
            registers: Registers::new(space, shelf),
            objects: Objects::default(),
            digests: Digests::new(config),
            changes: Changes::default(),
            concurrent: config.concurrent,
            orders_puts: config.ordering == Ordering::Total || config.total.contains(&Op::Put),
            in_order: !matches!(config.ordering, Ordering::None | Ordering::Significant),
        }
    }

    pub fn save(&self) -> Saved<'_> {
        Saved {
            ledger: Cow::Borrowed(&self.ledger),
            changes: self.changes.tail(),
        }
    }

    pub fn load(&mut self, saved: Saved<'_>) {
        (self.ledger, self.changes) = (saved.ledger.into_owned(), saved.changes);
    }

    /// Takes in an object that is on the shelf already.
    pub fn load_object(&mut self, key: &str, stored: Stored) {
        match stored {
            Stored::Register(register) => self.registers.load(key, &register, &mut self.digests),
            Stored::Object(object) => self.objects.load(key, object, &mut self.digests),
        }
    }

    pub fn lose(&mut self, lost: &IdSet) {
        self.ledger.lost.add(lost);
        self.ledger.applied.add(lost);
    }

    /// The outcome of an earlier write with the same idempotency key.
    pub fn recall(&self, once: Once, key: Option<&str>) -> Option<Result<Outcome, Refused>> {
        let part = key.map_or(0, |key| self.digests.part(key));
        let summands = self.ledger.summands.with_key(once.key);
        let summand = summands.min_by_key(|summand| summand.once.body != once.body);
        let (body, outcome) = summand
            .map(|summand| (summand.once.body, Outcome::plain(summand.version.id)))
            .or_else(|| self.ledger.unordered.get(once.key))
            .or_else(|| self.ledger.ordered.get(&part)?.get(once.key))?;
        Some(if body == once.body {
            Ok(outcome)
        } else {
            Err(Refused::Mismatch)
        })
    }

    /// Whether there is no room to remember another keyed add or deposit.
    pub fn summands_are_full(&self) -> bool {
        self.ledger.summands.is_full()
    }

    /// Whether there is anything for [`Data::sweep`] to drop, in time.
    pub fn has_garbage(&self) -> bool {
        self.registers.tombstones() > 0 || !self.ledger.summands.is_empty()
    }

    /// Drops what can no longer matter, given that every update with a clock up to `horizon` has been
    /// applied. A tombstone stays until every holder of its key has applied it too.
    pub fn sweep(&mut self, horizon: u64, is_everywhere: impl Fn(&str, UpdateId) -> bool) {
        self.ledger.summands.forget(horizon);
        for _ in 0..SWEEP_LIMIT {
            let oldest = self.registers.oldest_tombstone();
            let Some((key, tombstone)) =
                oldest.filter(|(_, tombstone)| tombstone.version.clock <= horizon)
            else {
                break;
            };
            if !is_everywhere(&key, tombstone.cause()) {
                break;
            }
            self.erase(&key, tombstone.cause());
        }
    }

    /// Removes a key that `cause` has deleted, and leaves no tombstone.
    fn erase(&mut self, key: &str, cause: UpdateId) {
        let swept = self.ledger.swept.entry(self.digests.part(key)).or_default();
        swept.insert(cause);
        swept.coarsen(8, &self.ledger.applied);
        self.registers.set(key, None, 0, &mut self.digests);
    }
}
