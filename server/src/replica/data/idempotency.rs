//! What a space remembers of writes that came with an `Idempotency-Key`.
//!
//! A totally ordered write is checked when it is applied, against a table that is the same at every
//! replica at that point. A weakly ordered one is checked by the node that takes it, which may not
//! have heard of the first attempt. For adds and deposits that is put right afterwards: of two that
//! share a key and lie within [`WINDOW`] of each other, the later counts for nothing. That depends on
//! the two updates alone, so replicas agree however they come by them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ordo_ordering::UpdateId;
use serde::{Deserialize, Serialize};

use super::{Outcome, Version};
use crate::replica::{DataType, clock, command::Once};

pub const WINDOW: u64 = clock::from_ms(5 * 60 * 1000);
const MOST_RECENT: usize = 100_000;
/// For the values that transactions read.
const MOST_RECENT_BYTES: usize = 32 << 20;

/// The latest keyed writes, with their request's hash and their outcome.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Recent {
    by_key: BTreeMap<u128, (u64, Outcome)>,
    oldest_first: VecDeque<u128>,
    bytes: usize,
}

fn cost(outcome: &Outcome) -> usize {
    let values = outcome
        .reads
        .iter()
        .flatten()
        .map(|value| value.contents.value.len());
    values.sum::<usize>() + 96 * outcome.reads.len()
}

impl Recent {
    pub fn get(&self, key: u128) -> Option<(u64, Outcome)> {
        self.by_key.get(&key).cloned()
    }

    pub fn insert(&mut self, once: Once, outcome: Outcome) {
        if self.by_key.contains_key(&once.key) {
            return;
        }
        self.bytes = self.bytes.saturating_add(cost(&outcome));
        self.by_key.insert(once.key, (once.body, outcome));
        self.oldest_first.push_back(once.key);
        while self.oldest_first.len() > MOST_RECENT
            || self.bytes > MOST_RECENT_BYTES && self.oldest_first.len() > 1
        {
            let oldest = self
                .oldest_first
                .pop_front()
                .and_then(|key| self.by_key.remove(&key));
            self.bytes = self
                .bytes
                .saturating_sub(oldest.map_or(0, |(_, outcome)| cost(&outcome)));
        }
    }

    pub fn merge(&mut self, mut other: Recent) {
        for key in other.oldest_first {
            if let Some((body, outcome)) = other.by_key.remove(&key) {
                self.insert(Once { key, body }, outcome);
            }
        }
    }
}

/// A weakly ordered add or deposit that came with a key.
#[derive(Clone, Serialize, Deserialize)]
pub struct Summand {
    pub once: Once,
    pub version: Version,
    pub data_type: DataType,
    pub key: String,
    pub amount: i64,
}

/// The summands that a retry may yet be compared with.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Summands {
    by_key: BTreeMap<(u128, u64, UpdateId), Summand>,
    by_age: BTreeSet<(u64, u128, UpdateId)>,
}

impl Summands {
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn with_key(&self, key: u128) -> impl Iterator<Item = &Summand> {
        let from_key = self
            .by_key
            .range((key, 0, UpdateId::default())..)
            .map(|(_, summand)| summand);
        from_key.take_while(move |summand| summand.once.key == key)
    }

    pub fn into_all(self) -> impl Iterator<Item = Summand> {
        self.by_key.into_values()
    }

    /// Remembers a summand, and gives those that it shows to be retries, perhaps itself.
    pub fn insert(&mut self, new: Summand) -> Vec<Summand> {
        let is_twin = |other: &&Summand| {
            other.version != new.version
                && other.once.body == new.once.body
                && other.version.clock.abs_diff(new.version.clock) <= WINDOW
        };
        let later = |other: &Summand| {
            if other.version > new.version {
                other.clone()
            } else {
                new.clone()
            }
        };
        let retries = self
            .with_key(new.once.key)
            .filter(is_twin)
            .map(later)
            .collect();
        let Version { clock, id } = new.version;
        self.by_age.insert((clock, new.once.key, id));
        self.by_key.insert((new.once.key, clock, id), new);
        retries
    }

    /// Drops those that no update with a clock past `horizon` can be compared with.
    pub fn forget(&mut self, horizon: u64) {
        while let Some(&(clock, key, id)) = self
            .by_age
            .first()
            .filter(|oldest| oldest.0.saturating_add(WINDOW) < horizon)
        {
            self.by_age.pop_first();
            self.by_key.remove(&(key, clock, id));
        }
    }
}
