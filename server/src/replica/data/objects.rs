//! The counters, sets and accounts of a space. They are served from memory, and copied to the shelf.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordo_ordering::IdSet;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{account::Account, digest::Digests, set::Set, tally::Tally};
use crate::replica::DataType;

/// Past this many runs, an object's updates are remembered by high-water marks.
pub const MOST_RUNS: usize = 24;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Body {
    Counter(Tally),
    Set(Set),
    Account(Account),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Object {
    /// At least the updates that made it what it is. A session that reads it has seen them.
    pub updates: IdSet,
    pub body: Body,
}

impl Object {
    fn new(data_type: DataType) -> Self {
        let body = match data_type {
            DataType::Set => Body::Set(Set::default()),
            DataType::Account => Body::Account(Account::default()),
            DataType::Counter | DataType::Register => Body::Counter(Tally::default()),
        };
        Self {
            updates: IdSet::new(),
            body,
        }
    }

    pub fn data_type(&self) -> DataType {
        match self.body {
            Body::Counter(_) => DataType::Counter,
            Body::Set(_) => DataType::Set,
            Body::Account(_) => DataType::Account,
        }
    }

    /// A counter's value or an account's balance.
    pub fn number(&self) -> i128 {
        match &self.body {
            Body::Counter(tally) => tally.total(),
            Body::Account(account) => account.balance(),
            Body::Set(_) => 0,
        }
    }

    /// `None` if it reads like one that was never written.
    pub fn hash(&self) -> Option<u64> {
        match &self.body {
            Body::Set(set) => set.hash(),
            _ => Some(self.number())
                .filter(|&number| number != 0)
                .map(|number| xxh3_64(&number.to_le_bytes())),
        }
    }

    /// The weakly ordered sum of a counter or an account.
    pub fn tally_mut(&mut self) -> Option<&mut Tally> {
        match &mut self.body {
            Body::Counter(tally)
            | Body::Account(Account {
                deposits: tally, ..
            }) => Some(tally),
            Body::Set(_) => None,
        }
    }

    pub fn merge(&mut self, other: Object, ours: &IdSet, theirs: &IdSet) {
        self.updates.add(&other.updates);
        match (&mut self.body, other.body) {
            (Body::Counter(own), Body::Counter(other)) => own.merge(other),
            (Body::Set(own), Body::Set(other)) => own.merge(other, ours, theirs),
            (Body::Account(own), Body::Account(other)) => own.merge(other),
            _ => {}
        }
    }
}

#[derive(Default)]
pub struct Objects {
    /// Shared with a running job, and copied if it changes meanwhile.
    by_type: BTreeMap<DataType, BTreeMap<Arc<str>, Arc<Object>>>,
    unshelved: BTreeMap<DataType, BTreeSet<Arc<str>>>,
}

impl Objects {
    pub fn get(&self, data_type: DataType, key: &str) -> Option<&Object> {
        self.by_type.get(&data_type)?.get(key).map(Arc::as_ref)
    }

    pub fn number(&self, data_type: DataType, key: &str) -> i128 {
        self.get(data_type, key).map_or(0, Object::number)
    }

    pub fn set(&self, key: &str) -> Option<&Set> {
        match &self.get(DataType::Set, key)?.body {
            Body::Set(set) => Some(set),
            _ => None,
        }
    }

    pub fn account(&self, key: &str) -> Option<&Account> {
        match &self.get(DataType::Account, key)?.body {
            Body::Account(account) => Some(account),
            _ => None,
        }
    }

    /// Changes an object, which is made if there is none.
    pub fn update(
        &mut self,
        data_type: DataType,
        key: &str,
        digests: &mut Digests,
        change: impl FnOnce(&mut Object),
    ) {
        let objects = self.by_type.entry(data_type).or_default();
        let key: Arc<str> = objects
            .get_key_value(key)
            .map_or_else(|| key.into(), |(key, _)| key.clone());
        let object = objects
            .entry(key.clone())
            .or_insert_with(|| Arc::new(Object::new(data_type)));
        let before = object.hash();
        change(Arc::make_mut(object));
        digests.change(data_type, &key, before, object.hash());
        self.unshelved.entry(data_type).or_default().insert(key);
    }

    /// Takes in an object that is on the shelf already.
    pub fn load(&mut self, key: &str, object: Object, digests: &mut Digests) {
        let (data_type, hash) = (object.data_type(), object.hash());
        let replaced = self
            .by_type
            .entry(data_type)
            .or_default()
            .insert(key.into(), Arc::new(object));
        digests.change(
            data_type,
            key,
            replaced.and_then(|object| object.hash()),
            hash,
        );
    }

    pub fn has_unshelved(&self) -> bool {
        !self.unshelved.is_empty()
    }

    pub fn take_unshelved(&mut self) -> Vec<(Arc<str>, Arc<Object>)> {
        let mut taken = Vec::new();
        for (data_type, keys) in std::mem::take(&mut self.unshelved) {
            let objects = &self.by_type[&data_type];
            taken.extend(
                keys.into_iter()
                    .map(|key| (key.clone(), objects[&key].clone())),
            );
        }
        taken
    }
}
