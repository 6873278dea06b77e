//! An add-wins (observed-remove) set.
//!
//! A member is present while some insert of it stands. A remove cancels the inserts that its origin
//! had seen, so a concurrent insert wins. An insert cancels them too, and stands in their place. Where
//! a cancellation overtakes its insert, it is remembered until the insert comes.

use std::collections::{BTreeMap, BTreeSet};

use ordo_ordering::{IdSet, UpdateId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Set {
    inserts: BTreeMap<String, Vec<UpdateId>>,
    cancelled_early: BTreeSet<(UpdateId, String)>,
    /// The sum of the members' hashes.
    hash: u64,
}

impl Set {
    pub fn members(&self) -> impl Iterator<Item = &String> {
        self.inserts.keys()
    }

    /// `None` if it is empty.
    pub fn hash(&self) -> Option<u64> {
        (!self.inserts.is_empty()).then_some(self.hash)
    }

    pub fn inserts_of(&self, member: &str) -> Vec<UpdateId> {
        self.inserts.get(member).cloned().unwrap_or_default()
    }

    pub fn insert(&mut self, member: String, id: UpdateId) {
        let entry = (id, member);
        if !self.cancelled_early.remove(&entry) {
            self.stand(entry.1, id);
        }
    }

    pub fn cancel(&mut self, member: &str, observed: &[UpdateId], applied: &IdSet) {
        let early = observed.iter().filter(|&&id| !applied.contains(id));
        self.cancelled_early
            .extend(early.map(|&id| (id, member.to_owned())));
        if let Some(standing) = self.inserts.get_mut(member) {
            standing.retain(|id| !observed.contains(id));
            if standing.is_empty() {
                self.inserts.remove(member);
                self.hash = self.hash.wrapping_sub(xxh3_64(member.as_bytes()));
            }
        }
    }

    /// An insert stands afterwards if it stands on one side and the other has not cancelled it.
    pub fn merge(&mut self, other: Set, ours: &IdSet, theirs: &IdSet) {
        let own = std::mem::take(self);
        for (side, opposite, opposite_applied) in [(&own, &other, theirs), (&other, &own, ours)] {
            for (member, inserts) in &side.inserts {
                let stands_there = |id: &UpdateId| {
                    opposite
                        .inserts
                        .get(member)
                        .is_some_and(|ids| ids.contains(id))
                };
                let is_news = |id: &UpdateId| {
                    !opposite_applied.contains(*id)
                        && !opposite.cancelled_early.contains(&(*id, member.clone()))
                };
                for &id in inserts.iter().filter(|id| stands_there(id) || is_news(id)) {
                    self.stand(member.clone(), id);
                }
            }
            let still_early = side
                .cancelled_early
                .iter()
                .filter(|(id, _)| !opposite_applied.contains(*id));
            self.cancelled_early.extend(still_early.cloned());
        }
    }

    fn stand(&mut self, member: String, id: UpdateId) {
        let hash = xxh3_64(member.as_bytes());
        let standing = self.inserts.entry(member).or_default();
        if standing.is_empty() {
            self.hash = self.hash.wrapping_add(hash);
        }
        if !standing.contains(&id) {
            standing.push(id);
        }
    }
}
