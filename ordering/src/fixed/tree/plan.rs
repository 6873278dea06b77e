//! The propagation tree of some groups. Every member works out the same one.
//!
//! A *meta-group* is the members that belong to exactly the same groups, and its first member is its
//! *manager*. The meta-group in most groups becomes the root, and the *primary* of those groups. The
//! groups that are left fall into clusters that do not overlap, and each cluster becomes a subtree
//! in the same way. So a group's primary is part of it, and an ancestor of the rest of it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::fixed::{Member, MemberSet};

/// Positions in the list of groups.
type Groups = BTreeSet<usize>;

struct MetaGroup {
    groups: Groups,
    members: Vec<Member>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Plan {
    pub groups: Vec<MemberSet>,
    /// The manager of each group's primary meta-group.
    pub primaries: Vec<Member>,
    /// For a manager, the manager above it. For another member, its own manager.
    pub parents: BTreeMap<Member, Member>,
}

impl Plan {
    /// No group may be empty.
    pub fn new(groups: Vec<MemberSet>) -> Self {
        let mut plan = Self {
            primaries: vec![0; groups.len()],
            parents: BTreeMap::new(),
            groups,
        };
        let mut open: Groups = (0..plan.groups.len()).collect();
        let mut subtrees = vec![(None, Groups::new(), plan.meta_groups())];
        while let Some((parent, parents_groups, mut rest)) = subtrees.pop() {
            while !rest.is_empty() {
                let mut cluster = take_cluster(&mut rest, &open);
                // Staying in the groups that the parent orders keeps outsiders off their routes.
                cluster.sort_by_key(|meta| {
                    let shared = meta.groups.intersection(&parents_groups).count();
                    (shared, meta.groups.len(), Reverse(meta.groups.clone()))
                });
                let Some(root) = cluster.pop() else { break };
                let manager = root.members[0];
                plan.parents.extend(parent.map(|parent| (manager, parent)));
                let managed = root.members[1..].iter();
                plan.parents
                    .extend(managed.map(|&member| (member, manager)));
                let ordered_here = &root.groups & &open;
                for &group in &ordered_here {
                    plan.primaries[group] = manager;
                    open.remove(&group);
                }
                subtrees.push((Some(manager), ordered_here, cluster));
            }
        }
        plan
    }

    fn meta_groups(&self) -> Vec<MetaGroup> {
        let mut by_groups: BTreeMap<Groups, Vec<Member>> = BTreeMap::new();
        for member in self.groups.iter().flatten().collect::<BTreeSet<_>>() {
            let groups =
                (0..self.groups.len()).filter(|&group| self.groups[group].contains(member));
            by_groups.entry(groups.collect()).or_default().push(*member);
        }
        let entries = by_groups.into_iter();
        entries
            .map(|(groups, members)| MetaGroup { groups, members })
            .collect()
    }

    /// The smallest group that holds all the destinations.
    pub fn group_of(&self, destinations: &MemberSet) -> Option<usize> {
        (0..self.groups.len())
            .filter(|&group| self.groups[group].is_superset(destinations))
            .min_by_key(|&group| self.groups[group].len())
    }

    /// The members on the way from a group's primary to some of its members, both ends included.
    pub fn route(&self, group: usize, destinations: &MemberSet) -> MemberSet {
        let mut route = MemberSet::from([self.primaries[group]]);
        for &destination in destinations {
            let mut next = Some(destination);
            while let Some(member) = next.filter(|&member| route.insert(member)) {
                next = self.parents.get(&member).copied();
            }
        }
        route
    }
}

/// Takes out one meta-group, and all that are linked to it by groups that have no primary yet.
fn take_cluster(rest: &mut Vec<MetaGroup>, open: &Groups) -> Vec<MetaGroup> {
    let mut cluster = Vec::from_iter(rest.pop());
    let mut searched = 0;
    while let Some(meta) = cluster.get(searched) {
        let links = &meta.groups & open;
        cluster.extend(rest.extract_if(.., |other| !other.groups.is_disjoint(&links)));
        searched += 1;
    }
    cluster
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Figure 6.16 of Kshemkalyani and Singhal's "Distributed Computing", as far as its text tells.
    #[test]
    fn the_books_groups_get_the_books_primaries() {
        let names = [
            "A", "AB", "ABC", "AC", "B", "BC", "BCD", "BD", "C", "CD", "CE", "D", "DE", "E", "EF",
            "F",
        ];
        // Two members in each meta-group.
        let name = |member: Member| names[member / 2];
        let group = |letter| {
            (0..32)
                .filter(|&member| name(member).contains(letter))
                .collect()
        };
        let plan = Plan::new("ABCDEF".chars().map(group).collect());

        let meta_groups = plan.meta_groups();
        assert_eq!(meta_groups.len(), names.len());
        let of_a = meta_groups.iter().filter(|meta| meta.groups.contains(&0));
        let of_a: Vec<_> = of_a.map(|meta| name(meta.members[0])).collect();
        assert_eq!(of_a, ["A", "AB", "ABC", "AC"]);

        let primaries: Vec<_> = plan.primaries.iter().copied().map(name).collect();
        assert_eq!(primaries, ["ABC", "ABC", "ABC", "BCD", "DE", "EF"]);

        // ABC is joint with CD: an update to C reaches it, through BCD. One to D never meets ABC.
        let on_route = |group, to: MemberSet| -> BTreeSet<_> {
            plan.route(group, &to).into_iter().map(name).collect()
        };
        assert_eq!(on_route(2, [18].into()), ["ABC", "BCD", "CD"].into());
        assert_eq!(
            on_route(3, group('D')),
            ["BCD", "BD", "CD", "D", "DE"].into()
        );
    }

    #[test]
    fn a_primary_is_in_its_group_and_above_the_rest_of_it() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let groups = (0..rng.usize(1..7))
                .map(|_| (0..rng.usize(1..6)).map(|_| rng.usize(..10)).collect());
            let plan = Plan::new(groups.collect());
            for (group, primary) in plan.groups.iter().zip(&plan.primaries) {
                assert!(group.contains(primary), "seed {seed}");
                for member in group {
                    let mut above = std::iter::successors(Some(member), |at| plan.parents.get(at));
                    assert!(above.any(|ancestor| ancestor == primary), "seed {seed}");
                }
            }
        }
    }
}
