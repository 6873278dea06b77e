//! A sum of updates that can be merged with another replica's, whatever each has seen.
//!
//! Recent amounts are kept by update. Older ones are folded into one sum for each origin, but only
//! as far as that origin's updates have been applied without a hole. Of two such sums, the one that
//! reaches further therefore includes the other.

use std::collections::BTreeMap;

use ordo_ordering::{IdSet, NodeId, UpdateId};
use serde::{Deserialize, Serialize};

const MOST_LOOSE: usize = 16;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// For each origin, a sequence number and the sum of its amounts up to there.
    folded: BTreeMap<NodeId, (u64, i128)>,
    loose: BTreeMap<UpdateId, i64>,
    /// Updates that turned out to be retries of another. They are in the sums, and count for nothing.
    repeats: BTreeMap<UpdateId, i64>,
    total: i128,
}

impl Tally {
    pub fn total(&self) -> i128 {
        self.total
    }

    pub fn add(&mut self, id: UpdateId, amount: i64, applied: &IdSet) {
        self.total = self.total.wrapping_add(amount.into());
        self.loose.insert(id, amount);
        if self.loose.len() <= MOST_LOOSE {
            return;
        }
        let unbroken =
            UpdateId::new(id.origin, 0)..=UpdateId::new(id.origin, applied.prefix(id.origin));
        while let Some((&oldest, &amount)) = self.loose.range(unbroken.clone()).next() {
            self.loose.remove(&oldest);
            let (through, sum) = self.folded.entry(id.origin).or_default();
            (*through, *sum) = (oldest.sequence, sum.wrapping_add(amount.into()));
        }
    }

    pub fn discount(&mut self, id: UpdateId, amount: i64) {
        if self.repeats.insert(id, amount).is_none() {
            self.total = self.total.wrapping_sub(amount.into());
        }
    }

    pub fn merge(&mut self, other: Tally) {
        for (origin, theirs) in other.folded {
            let ours = self.folded.entry(origin).or_default();
            *ours = theirs.max(*ours);
        }
        self.loose.extend(other.loose);
        self.loose.retain(|id, _| {
            self.folded
                .get(&id.origin)
                .is_none_or(|&(through, _)| id.sequence > through)
        });
        self.repeats.extend(other.repeats);
        let sums = self.folded.values().map(|&(_, sum)| sum);
        let loose = self.loose.values().map(|&amount| i128::from(amount));
        let repeats = self.repeats.values().map(|&amount| -i128::from(amount));
        self.total = sums.chain(loose).chain(repeats).fold(0, i128::wrapping_add);
    }
}
