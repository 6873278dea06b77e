//! What stands for the updates that `significant` has forgotten.
//!
//! An update that every member has delivered delays none of them, so no later one has to name it. But a
//! member that joins afterwards lacks it. So each update carries a *floor*: for each origin, how many of
//! its first updates have been forgotten. It holds back nothing, except at a node that is catching up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{IdSet, NodeId, UpdateId};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Floor {
    /// One run for each origin, from its first update on.
    forgotten: IdSet,
    /// For a retired origin, an update whose own floor had all of it. Once that is forgotten it stands
    /// for the origin, so floors do not grow as members are replaced.
    heirs: BTreeMap<NodeId, UpdateId>,
    /// The forgotten updates, less those that an heir stands for.
    named: IdSet,
}

impl Floor {
    pub fn forgotten(&self) -> &IdSet {
        &self.forgotten
    }

    pub fn named(&self) -> &IdSet {
        &self.named
    }

    /// Notes the floor of an update that has been delivered.
    pub fn delivered(&mut self, id: UpdateId, floor: &IdSet) {
        for closed in floor
            .spans()
            .iter()
            .filter(|span| (span.first, span.last) == (1, u64::MAX))
        {
            self.heirs.entry(closed.origin).or_insert(id);
        }
    }

    /// Rises to what every member has delivered, as far as that has no gaps.
    pub fn raise(&mut self, stable: &IdSet) {
        for span in stable.spans().iter().filter(|span| span.first == 1) {
            self.forgotten.insert_span(span.origin, 1, span.last);
        }
        let has_heir = |origin: NodeId| {
            let heir = self.heirs.get(&origin);
            heir.is_some_and(|&heir| self.forgotten.contains(heir))
        };
        self.named = self.forgotten.clone();
        self.named.retain_origins(|origin| !has_heir(origin));
    }

    pub fn merge(&mut self, peer: Self) {
        for (origin, heir) in peer.heirs {
            self.heirs.entry(origin).or_insert(heir);
        }
        self.raise(&peer.forgotten);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stops_at_a_gap_and_stays_small_while_members_are_replaced() {
        let (mut floor, mut stable) = (Floor::default(), IdSet::new());
        for origin in (1..20).map(NodeId) {
            let first = UpdateId::new(origin, 1);
            floor.delivered(first, &floor.named().clone());
            stable.insert(first);
            stable.insert(UpdateId::new(origin, 3));
            floor.raise(&stable);
            assert_eq!(*floor.named(), IdSet::from(first));
            stable.insert_span(origin, 1, u64::MAX);
            floor.raise(&stable);
        }
    }
}
