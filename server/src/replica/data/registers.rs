//! The registers of a space.
//!
//! An index in memory has each key's version, so a put or a listing reads nothing else. A value
//! that was written lately is in memory too, and any other is on the shelf.

use std::cell::OnceCell;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use ordo_ordering::UpdateId;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{digest::Digests, expiry::Expiry, shelf_key, written::Written};
use crate::replica::{Contents, DataType, Shelf, Value, codec::decode};

/// Of two versions of a key, the greater wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version {
    /// The origin's hybrid clock, or zero where a total order decides.
    pub clock: u64,
    pub id: UpdateId,
}

/// One version of a register. `T` is its contents, or in the index their [`Trace`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Register<T = Contents> {
    pub version: Version,
    pub state: State<T>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum State<T> {
    Live(T),
    Deleted,
    /// The version was a put, and this update ended it.
    Expired(UpdateId),
}

impl<T> Register<T> {
    pub fn live(&self) -> Option<&T> {
        match &self.state {
            State::Live(contents) => Some(contents),
            State::Deleted | State::Expired(_) => None,
        }
    }

    /// The update that a reader of this register has seen.
    pub fn cause(&self) -> UpdateId {
        match self.state {
            State::Expired(by) => by,
            State::Live(_) | State::Deleted => self.version.id,
        }
    }

    /// An expiry wins over the version that it ends, and loses to any later one.
    pub fn beats<U>(&self, other: &Register<U>) -> bool {
        (self.version, self.live().is_none()) > (other.version, other.live().is_none())
    }
}

/// What the index keeps of a register's contents.
#[derive(Clone, Copy, Debug)]
pub struct Trace {
    hash: u64,
    /// Where they are among those written lately, or were.
    slot: Option<u64>,
}

impl Register {
    fn summary(&self) -> Register<Trace> {
        let state = match &self.state {
            State::Live(contents) => State::Live(Trace {
                hash: hash(contents),
                slot: None,
            }),
            State::Deleted => State::Deleted,
            State::Expired(by) => State::Expired(*by),
        };
        Register {
            version: self.version,
            state,
        }
    }
}

fn hash(contents: &Contents) -> u64 {
    let content_type = contents.content_type.as_deref().unwrap_or_default();
    xxh3_64_with_seed(&contents.value, xxh3_64(content_type.as_bytes()))
}

fn ttl_ms(register: &Register) -> Option<u64> {
    register.live()?.ttl_ms
}

pub struct Registers {
    space: Arc<str>,
    shelf: Arc<dyn Shelf>,
    /// Short keys lie within the tree's nodes, so a search follows no pointer for each comparison.
    index: BTreeMap<SmolStr, Register<Trace>>,
    pub written: Written,
    /// The keys that are not live, by the clock of their version.
    tombstones: BTreeSet<(u64, SmolStr)>,
    pub expiry: Expiry,
    /// Set if the shelf ever fails. Nothing that follows may be shown.
    pub failure: OnceCell<String>,
}

impl Registers {
    pub fn new(space: Arc<str>, shelf: Arc<dyn Shelf>) -> Self {
        Self {
            space,
            shelf,
            index: BTreeMap::new(),
            written: Written::default(),
            tombstones: BTreeSet::new(),
            expiry: Expiry::default(),
            failure: OnceCell::new(),
        }
    }

    pub fn summary(&self, key: &str) -> Option<&Register<Trace>> {
        self.index.get(key)
    }

    /// The keys from `start` on, tombstones included.
    pub fn from(&self, start: Bound<&str>) -> impl Iterator<Item = (&SmolStr, &Register<Trace>)> {
        self.index.range::<str, _>((start, Bound::Unbounded))
    }

    pub fn get(&self, key: &str) -> Option<Value> {
        self.value(key, self.index.get(key)?)
    }

    /// The value behind an entry of the index.
    pub fn value(&self, key: &str, summary: &Register<Trace>) -> Option<Value> {
        let trace = summary.live()?;
        let contents = match trace.slot.and_then(|slot| self.written.get(slot)) {
            Some(register) => register.live()?.clone(),
            None => self
                .read_shelf(key, trace.hash)
                .map_err(|reason| self.failure.set(reason))
                .ok()?,
        };
        Some(Value {
            version: summary.version.id,
            contents,
        })
    }

    fn read_shelf(&self, key: &str, expected: u64) -> Result<Contents, String> {
        let found = self
            .shelf
            .get(&shelf_key(&self.space, DataType::Register, key));
        let found = found.map_err(|error| {
            format!("sled cannot be read: {error}; restart the node to rebuild it")
        })?;
        match found
            .and_then(|bytes| decode::<Register>(&bytes).ok())
            .map(|register| register.state)
        {
            Some(State::Live(contents)) if hash(&contents) == expected => Ok(contents),
            _ => Err("sled has lost or damaged a value; restart the node to rebuild it".to_owned()),
        }
    }

    /// Replaces a register. If it has a time to live, that runs from `now_ms`.
    pub fn set(
        &mut self,
        key: &str,
        register: Option<Register>,
        now_ms: u64,
        digests: &mut Digests,
    ) {
        let (key, ttl_ms) = (SmolStr::new(key), register.as_ref().and_then(ttl_ms));
        let mut after = register.as_ref().map(Register::summary);
        let entry = self.index.entry(key.clone());
        let before = match &entry {
            Entry::Occupied(entry) => Some(*entry.get()),
            Entry::Vacant(_) => None,
        };
        let earlier = before.and_then(|before| before.live()?.slot);
        let slot = self.written.put(earlier, &key, register);
        if let Some(State::Live(trace)) = after.as_mut().map(|after| &mut after.state) {
            trace.slot = Some(slot);
        }
        match (entry, after) {
            (Entry::Occupied(mut entry), Some(after)) => *entry.get_mut() = after,
            (Entry::Occupied(entry), None) => drop(entry.remove_entry()),
            (Entry::Vacant(entry), Some(after)) => _ = entry.insert(after),
            (Entry::Vacant(_), None) => {}
        }
        self.note(&key, before, after, digests);
        let due_ms = ttl_ms.map(|ttl_ms| now_ms.saturating_add(ttl_ms));
        self.expiry.set(&key, due_ms);
    }

    /// Takes in a register that is on the shelf already.
    pub fn load(&mut self, key: &str, register: &Register, digests: &mut Digests) {
        let (key, after) = (SmolStr::new(key), register.summary());
        let before = self.index.insert(key.clone(), after);
        self.note(&key, before, Some(after), digests);
        self.expiry.set(&key, ttl_ms(register));
    }

    /// Brings the digests and the tombstones in line with a change of the index.
    fn note(
        &mut self,
        key: &SmolStr,
        before: Option<Register<Trace>>,
        after: Option<Register<Trace>>,
        digests: &mut Digests,
    ) {
        let hash = |summary: Option<Register<Trace>>| Some(summary?.live()?.hash);
        digests.change(DataType::Register, key, hash(before), hash(after));
        if let Some(before) = before.filter(|before| before.live().is_none()) {
            self.tombstones.remove(&(before.version.clock, key.clone()));
        }
        if let Some(after) = after.filter(|after| after.live().is_none()) {
            self.tombstones.insert((after.version.clock, key.clone()));
        }
    }

    pub fn tombstones(&self) -> usize {
        self.tombstones.len()
    }

    pub fn oldest_tombstone(&self) -> Option<(SmolStr, Register<Trace>)> {
        let (_, key) = self.tombstones.first()?;
        Some((key.clone(), *self.index.get(key)?))
    }
}
