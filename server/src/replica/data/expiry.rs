//! When each key with a time to live is due.
//!
//! Each replica counts from when it applied the put, on its steady clock, and starts again after a
//! restart. No wall clock is involved, so a key may go late but never early.

use std::collections::{BTreeMap, BTreeSet};

use smol_str::SmolStr;

#[derive(Default)]
pub struct Expiry {
    by_key: BTreeMap<SmolStr, u64>,
    by_time: BTreeSet<(u64, SmolStr)>,
}

impl Expiry {
    pub fn set(&mut self, key: &SmolStr, due_ms: Option<u64>) {
        if let Some(earlier) = self.by_key.remove(key) {
            self.by_time.remove(&(earlier, key.clone()));
        }
        if let Some(due_ms) = due_ms {
            self.by_key.insert(key.clone(), due_ms);
            self.by_time.insert((due_ms, key.clone()));
        }
    }

    /// A key that is overdue, which is then put off until `again_ms` in case its expiry is lost.
    pub fn next_due(&mut self, now_ms: u64, again_ms: u64) -> Option<SmolStr> {
        let (_, key) = self
            .by_time
            .first()
            .filter(|(due_ms, _)| *due_ms < now_ms)?
            .clone();
        self.set(&key, Some(again_ms));
        Some(key)
    }
}
