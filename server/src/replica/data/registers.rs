//! The registers of a space.
//!
//! An index in memory has each key's version, so a put or a listing reads nothing else. A value is
//! looked for among those changed since the last job, then among those that a running job is
//! writing, then on the shelf.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use ordo_ordering::UpdateId;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{digest::Digests, expiry::Expiry, shelf_key};
use crate::replica::{Contents, DataType, Shelf, Value, codec::decode};

/// A rough cost of an unshelved register beyond its key and value.
const ENTRY_BYTES: usize = 200;

/// Of two versions of a key, the greater wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version {
    /// The origin's hybrid clock, or zero where a total order decides.
    pub clock: u64,
    pub id: UpdateId,
}

/// One version of a register. `T` is its contents, or in the index their hash.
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

impl Register {
    fn summary(&self) -> Register<u64> {
        let state = match &self.state {
            State::Live(contents) => State::Live(hash(contents)),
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

/// Registers that have changed. `None` is one that is gone without a trace.
pub type Unshelved = HashMap<Arc<str>, Option<Register>>;

pub struct Registers {
    space: Arc<str>,
    shelf: Arc<dyn Shelf>,
    index: BTreeMap<Arc<str>, Register<u64>>,
    unshelved: Unshelved,
    unshelved_bytes: usize,
    shelving: Arc<Unshelved>,
    /// The keys that are not live, by the clock of their version.
    tombstones: BTreeSet<(u64, Arc<str>)>,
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
            unshelved: Unshelved::new(),
            unshelved_bytes: 0,
            shelving: Arc::default(),
            tombstones: BTreeSet::new(),
            expiry: Expiry::default(),
            failure: OnceCell::new(),
        }
    }

    pub fn summary(&self, key: &str) -> Option<&Register<u64>> {
        self.index.get(key)
    }

    /// The keys from `start` on, tombstones included.
    pub fn from(&self, start: Bound<&str>) -> impl Iterator<Item = (&Arc<str>, &Register<u64>)> {
        self.index.range::<str, _>((start, Bound::Unbounded))
    }

    pub fn get(&self, key: &str) -> Option<Value> {
        self.value(key, self.index.get(key)?)
    }

    /// The value behind an entry of the index.
    pub fn value(&self, key: &str, summary: &Register<u64>) -> Option<Value> {
        let &expected = summary.live()?;
        let contents = match self.unshelved.get(key).or_else(|| self.shelving.get(key)) {
            Some(register) => register.as_ref()?.live()?.clone(),
            None => self
                .read_shelf(key, expected)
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
        let key = self.set_index(key, register.as_ref(), now_ms, digests);
        let cost = |register: &Option<Register>| {
            let contents = register.as_ref().and_then(Register::live);
            ENTRY_BYTES + key.len() + contents.map_or(0, |contents| contents.value.len())
        };
        self.unshelved_bytes += cost(&register);
        self.unshelved_bytes -= self
            .unshelved
            .insert(key.clone(), register)
            .as_ref()
            .map_or(0, cost);
    }

    /// Takes in a register that is on the shelf already.
    pub fn load(&mut self, key: &str, register: &Register, digests: &mut Digests) {
        self.set_index(key, Some(register), 0, digests);
    }

    fn set_index(
        &mut self,
        key: &str,
        register: Option<&Register>,
        now_ms: u64,
        digests: &mut Digests,
    ) -> Arc<str> {
        let key: Arc<str> = key.into();
        let after = register.map(Register::summary);
        let before = match after {
            Some(summary) => self.index.insert(key.clone(), summary),
            None => self.index.remove(&key),
        };
        let hash =
            |summary: Option<Register<u64>>| summary.and_then(|summary| summary.live().copied());
        digests.change(DataType::Register, &key, hash(before), hash(after));
        if let Some(before) = before.filter(|before| before.live().is_none()) {
            self.tombstones.remove(&(before.version.clock, key.clone()));
        }
        if let Some(after) = after.filter(|after| after.live().is_none()) {
            self.tombstones.insert((after.version.clock, key.clone()));
        }
        let ttl_ms = register
            .and_then(Register::live)
            .and_then(|contents| contents.ttl_ms);
        self.expiry
            .set(&key, ttl_ms.map(|ttl_ms| now_ms.saturating_add(ttl_ms)));
        key
    }

    pub fn tombstones(&self) -> usize {
        self.tombstones.len()
    }

    pub fn oldest_tombstone(&self) -> Option<(Arc<str>, Register<u64>)> {
        let (_, key) = self.tombstones.first()?;
        Some((key.clone(), *self.index.get(key)?))
    }

    pub fn unshelved_bytes(&self) -> usize {
        self.unshelved_bytes
    }

    /// Hands the changed registers to a job. They are still read from here until it is done.
    pub fn begin_shelving(&mut self) -> Arc<Unshelved> {
        self.unshelved_bytes = 0;
        self.shelving = Arc::new(std::mem::take(&mut self.unshelved));
        self.shelving.clone()
    }

    pub fn end_shelving(&mut self) {
        self.shelving = Arc::default();
    }
}
