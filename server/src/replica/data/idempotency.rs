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
use crate::replica::{DataType, Value, clock, command::Once};

pub const WINDOW: u64 = clock::from_ms(5 * 60 * 1000);
/// So many writes are remembered whatever their age, and up to the greater number within the window.
const FEWEST_RECENT: usize = 100_000;
const MOST_RECENT: usize = 500_000;
/// For the values that transactions read.
const MOST_READ_BYTES: usize = 32 << 20;
/// Past this, keyed adds and deposits are refused, since none may be forgotten early.
const MOST_SUMMANDS: usize = 2_000_000;

/// The latest keyed writes, with their request's hash and their outcome.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Recent {
    by_key: BTreeMap<u128, (u64, Outcome)>,
    /// Each key with its write's clock.
    oldest_first: VecDeque<(u128, u64)>,
    /// The keys of the outcomes that still have their reads.
    with_reads: VecDeque<u128>,
    read_bytes: usize,
}

fn cost(reads: &[Option<Value>]) -> usize {
    let values = reads
        .iter()
        .flatten()
        .map(|value| value.contents.value.len());
    values.sum::<usize>() + 96 * reads.len()
}

impl Recent {
    pub fn get(&self, key: u128) -> Option<(u64, Outcome)> {
        self.by_key.get(&key).cloned()
    }

    pub fn insert(&mut self, once: Once, clock: u64, outcome: Outcome) {
        if self.by_key.contains_key(&once.key) {
            return;
        }
        if !outcome.reads.is_empty() {
            self.read_bytes = self.read_bytes.saturating_add(cost(&outcome.reads));
            self.with_reads.push_back(once.key);
        }
        self.by_key.insert(once.key, (once.body, outcome));
        self.oldest_first.push_back((once.key, clock));
        // Big transactions cost each other their reads, but cost no write its record.
        while self.read_bytes > MOST_READ_BYTES && self.with_reads.len() > 1 {
            self.forget_oldest_reads();
        }
        while let Some(&(key, oldest)) = self.oldest_first.front() {
            let room = if oldest.saturating_add(WINDOW) < clock {
                FEWEST_RECENT
            } else {
                MOST_RECENT
            };
            if self.oldest_first.len() <= room {
                break;
            }
            if self.with_reads.front() == Some(&key) {
                self.forget_oldest_reads();
            }
            self.oldest_first.pop_front();
            self.by_key.remove(&key);
        }
    }

    fn forget_oldest_reads(&mut self) {
        if let Some((_, outcome)) = self
            .with_reads
            .pop_front()
            .and_then(|key| self.by_key.get_mut(&key))
        {
            self.read_bytes = self
                .read_bytes
                .saturating_sub(cost(&std::mem::take(&mut outcome.reads)));
        }
    }

    pub fn merge(&mut self, mut other: Recent) {
        for (key, clock) in other.oldest_first {
            if let Some((body, outcome)) = other.by_key.remove(&key) {
                self.insert(Once { key, body }, clock, outcome);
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

    pub fn is_full(&self) -> bool {
        self.by_key.len() >= MOST_SUMMANDS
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::Contents;

    fn remember(recent: &mut Recent, key: u128, clock: u64, reads: Vec<Option<Value>>) {
        let outcome = Outcome {
            reads,
            ..Outcome::plain(UpdateId::default())
        };
        recent.insert(Once { key, body: 0 }, clock, outcome);
    }

    #[test]
    fn big_reads_push_out_no_record() {
        let contents = Contents {
            value: vec![0; 1 << 20].into(),
            ..Contents::default()
        };
        let reads = vec![
            Some(Value {
                version: UpdateId::default(),
                contents
            });
            20
        ];
        let mut recent = Recent::default();
        remember(&mut recent, 0, 0, Vec::new());
        (1..=2).for_each(|key| remember(&mut recent, key, 0, reads.clone()));
        assert_eq!(
            [0, 1, 2].map(|key| recent.get(key).unwrap().1.reads.len()),
            [0, 0, 20]
        );
    }

    #[test]
    fn a_record_goes_only_when_it_is_both_old_and_one_too_many() {
        let mut recent = Recent::default();
        (0..=FEWEST_RECENT as u128).for_each(|key| remember(&mut recent, key, 0, Vec::new()));
        assert!(recent.get(0).is_some());
        remember(&mut recent, u128::MAX, WINDOW + 1, Vec::new());
        assert!(recent.get(1).is_none() && recent.get(2).is_some());
    }
}
