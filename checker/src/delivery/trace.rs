//! Finds a dependent pair of updates that two replicas delivered in different orders.
//!
//! The total class is compared as traces, log against log. A causally related pair can differ only
//! where a replica delivered an update ahead of one of its ancestors, so the graph of the past is
//! searched only from such updates, and only if a conflicting update was overtaken.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Action;
use super::index::{ABSENT, Index, Replica};
use super::order::{causal_past, chain, disagreement, latest_ancestors, same_order, sorted};
use crate::Undecided;
use crate::graph::Graph;
use crate::options::Budget;
use crate::verdict::Finding;

const ANOMALY: &str = "trace-mismatch";

type Conflict<'a> = &'a dyn Fn(&str, &str) -> bool;

fn actions<'a>(index: &Index<'a>, update: usize) -> &'a [Action] {
    index.details[update].map_or(&[], |update| &update.actions)
}

pub(super) fn check(index: &Index, conflict: Conflict, budget: &Budget) -> Finding {
    let clash = |a: &Action, b: &Action| {
        a.object == b.object
            && (a.member.is_none() || b.member.is_none() || a.member == b.member)
            && conflict(&a.operation, &b.operation)
    };
    let conflicting = |first, second| {
        actions(index, first)
            .iter()
            .any(|a| actions(index, second).iter().any(|b| clash(a, b)))
    };
    let is_total = |update: usize| index.details[update].is_some_and(|update| update.is_total);
    same_order(index, is_total, conflicting, ANOMALY, budget)?;

    let past = causal_past(index);
    let order = sorted(index, &past)?;
    let mut rank = vec![0; past.len()];
    order
        .iter()
        .enumerate()
        .for_each(|(at, &node)| rank[node] = at);
    for replica in &index.replicas {
        let position = |update: usize| {
            Some(replica.position[update])
                .filter(|&at| at != ABSENT)
                .unwrap_or(0)
        };
        let latest = latest_ancestors(&past, &order, index.len(), position);
        let mut objects = None;
        for early in replica
            .order()
            .filter(|&update| latest[update].0 > position(update))
        {
            let objects = objects.get_or_insert_with(|| Objects::new(index, replica));
            let witness = |other: usize| {
                index.replicas.iter().find(|them| {
                    them.position[other] < them.position[early] && them.position[early] != ABSENT
                })
            };
            let mut suspects = FxHashSet::default();
            for run in actions(index, early)
                .iter()
                .flat_map(|action| objects.conflicting(action, conflict))
            {
                let after =
                    &run[run.partition_point(|&other| position(other) <= position(early))..];
                let overtaken =
                    &after[..after.partition_point(|&other| position(other) <= latest[early].0)];
                budget.spend(overtaken.len())?;
                suspects.extend(
                    overtaken
                        .iter()
                        .filter(|&&other| rank[other] < rank[early] && witness(other).is_some()),
                );
            }
            let Some((lowest, earliest)) = suspects
                .iter()
                .map(|&other| (rank[other], position(other)))
                .reduce(|a, b| (a.0.min(b.0), a.1.min(b.1)))
            else {
                continue;
            };
            let may_lead_there = |node: usize| rank[node] > lowest && latest[node].0 >= earliest;
            if let Some(ancestor) = find_ancestor(&past, early, &suspects, may_lead_there, budget)?
                && let Some(other) = witness(ancestor)
            {
                let mut violation = disagreement(index, ANOMALY, [other, replica], ancestor, early);
                violation.steps.splice(
                    ..0,
                    chain(
                        index,
                        &past.path(ancestor, early, |edge| edge.to as usize >= index.len()),
                    ),
                );
                return Err(violation.into());
            }
        }
    }
    Ok(())
}

fn find_ancestor(
    past: &Graph<()>,
    from: usize,
    wanted: &FxHashSet<usize>,
    may_lead_there: impl Fn(usize) -> bool,
    budget: &Budget,
) -> Result<Option<usize>, Undecided> {
    let (mut pending, mut visited) = (vec![from], FxHashSet::default());
    while let Some(node) = pending.pop() {
        budget.spend(1)?;
        for earlier in past.predecessors(node) {
            if wanted.contains(&earlier) {
                return Ok(Some(earlier));
            }
            if may_lead_there(earlier) && visited.insert(earlier) {
                pending.push(earlier);
            }
        }
    }
    Ok(None)
}

#[derive(PartialEq, Eq, Hash)]
enum Part<'a> {
    Member(&'a str),
    Whole,
    /// Whole or any member.
    Any,
}

/// A replica's deliveries in order, by the part of an object that they touch and by operation.
struct Objects<'a>(FxHashMap<(&'a str, Part<'a>), FxHashMap<&'a str, Vec<usize>>>);

impl<'a> Objects<'a> {
    fn new(index: &Index<'a>, replica: &Replica) -> Self {
        let mut objects = Self(FxHashMap::default());
        for update in replica.order() {
            for action in actions(index, update) {
                for part in [
                    action.member.as_deref().map_or(Part::Whole, Part::Member),
                    Part::Any,
                ] {
                    objects
                        .0
                        .entry((&action.object, part))
                        .or_default()
                        .entry(&action.operation)
                        .or_default()
                        .push(update);
                }
            }
        }
        objects
    }

    fn conflicting(&self, action: &'a Action, conflict: Conflict) -> Vec<&[usize]> {
        let parts = match action.member.as_deref() {
            Some(member) => vec![Part::Member(member), Part::Whole],
            None => vec![Part::Any],
        };
        let runs = parts
            .into_iter()
            .filter_map(|part| self.0.get(&(&*action.object, part)))
            .flatten();
        runs.filter(|(operation, _)| conflict(operation, &action.operation))
            .map(|(_, run)| run.as_slice())
            .collect()
    }
}
