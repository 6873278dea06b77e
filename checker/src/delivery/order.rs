//! FIFO, causal and total delivery.
//!
//! The past of the updates is a graph. Besides a node per update it has one for each prefix of each
//! log, so "all that the origin had delivered" is one edge and the graph stays linear in size. One
//! sweep per replica finds, for every update, the ancestor which that replica delivered last.

use super::index::{ABSENT, Index, Replica};
use crate::graph::{Edge, Graph};
use crate::options::Budget;
use crate::traces::{self, Difference};
use crate::verdict::Finding;
use crate::{Step, Violation};

/// Each edge from an update to the next of the same origin.
fn sequence_edges(index: &Index) -> Vec<Edge<()>> {
    let mut updates: Vec<usize> = (0..index.len()).collect();
    updates.sort_by_key(|&update| index.ids[update]);
    let neighbours = updates
        .windows(2)
        .filter(|pair| index.ids[pair[0]].origin == index.ids[pair[1]].origin);
    neighbours
        .map(|pair| Edge::new(pair[0], pair[1], ()))
        .collect()
}

pub(super) fn fifo_past(index: &Index) -> Graph<()> {
    Graph::new(index.len(), sequence_edges(index))
}

pub(super) fn causal_past(index: &Index) -> Graph<()> {
    let explicit =
        |update: usize| index.details[update].and_then(|update| update.predecessors.as_ref());
    // Where the origin's log does not show an update, its past is at least the origin's earlier updates.
    let mut edges = sequence_edges(index);
    edges.retain(|edge| {
        let update = edge.to as usize;
        explicit(update).is_none()
            && index
                .home(update)
                .is_none_or(|home| index.replicas[home].position[update] == ABSENT)
    });
    for update in 0..index.len() {
        let predecessors = explicit(update)
            .into_iter()
            .flatten()
            .filter_map(|id| index.numbers.get(&id));
        edges.extend(predecessors.map(|earlier| Edge::new(earlier, update, ())));
    }
    let mut nodes = index.len();
    for (home, replica) in index.replicas.iter().enumerate() {
        let mut prefix = None;
        for update in replica.order() {
            if explicit(update).is_none() && index.home(update) == Some(home) {
                edges.extend(
                    prefix
                        .replace(update)
                        .map(|prefix| Edge::new(prefix, update, ())),
                );
            } else {
                edges.extend(
                    prefix
                        .replace(nodes)
                        .map(|prefix| Edge::new(prefix, nodes, ())),
                );
                edges.push(Edge::new(update, nodes, ()));
                nodes += 1;
            }
        }
    }
    Graph::new(nodes, edges)
}

pub(super) fn sorted(index: &Index, past: &Graph<()>) -> Result<Vec<usize>, Violation> {
    past.sorted().map_err(|cycle| {
        let first = cycle.first().map_or(0, |edge| edge.from as usize);
        let steps = chain(index, &[&cycle[..], &cycle[..]].concat())
            .into_iter()
            .take(cycle.len().min(8))
            .collect();
        let update = cycle
            .iter()
            .map(|edge| edge.from as usize)
            .find(|&node| node < index.len())
            .unwrap_or(first);
        Violation::new(
            "cyclic-past",
            format!(
                "{} was delivered before it could have been made",
                index.name(update)
            ),
            steps,
        )
    })
}

/// Tells a path, keeping only the updates at which it moves from one origin to another.
pub(super) fn chain(index: &Index, path: &[Edge<()>]) -> Vec<Step> {
    let nodes = path
        .first()
        .map(|edge| edge.from)
        .into_iter()
        .chain(path.iter().map(|edge| edge.to));
    let mut updates: Vec<usize> = Vec::new();
    for update in nodes
        .map(|node| node as usize)
        .filter(|&node| node < index.len())
    {
        if let [_, .., last] = updates[..]
            && index.ids[last].origin == index.ids[update].origin
        {
            updates.pop();
        }
        updates.push(update);
    }
    updates
        .windows(2)
        .map(|pair| {
            Step::plain(format!(
                "{} was made after {}",
                index.name(pair[1]),
                index.name(pair[0])
            ))
        })
        .collect()
}

/// For each node, the highest `position` of an update in its past, and that update.
pub(super) fn latest_ancestors(
    past: &Graph<()>,
    order: &[usize],
    updates: usize,
    position: impl Fn(usize) -> usize,
) -> Vec<(usize, usize)> {
    let mut latest = vec![(0, 0); past.len()];
    for &node in order {
        let through = |earlier: usize| {
            latest[earlier].max(if earlier < updates {
                (position(earlier), earlier)
            } else {
                (0, 0)
            })
        };
        latest[node] = past
            .predecessors(node)
            .map(through)
            .max()
            .unwrap_or_default();
    }
    latest
}

/// Checks that every replica delivers each update after all of its past that is due there.
pub(super) fn respected(
    index: &Index,
    past: &Graph<()>,
    anomaly: &'static str,
    budget: &Budget,
) -> Finding {
    let order = sorted(index, past)?;
    for replica in &index.replicas {
        budget.spend(order.len())?;
        let due = |update| {
            if index.is_due(update, replica) {
                replica.applied[update]
            } else {
                0
            }
        };
        let latest = latest_ancestors(past, &order, index.len(), due);
        if let Some(early) = replica
            .order()
            .find(|&update| latest[update].0 > replica.position[update])
        {
            let awaited = latest[early].1;
            let mut steps = chain(
                index,
                &past.path(awaited, early, |edge| edge.to as usize >= index.len()),
            );
            steps.extend([index.step(replica, early), index.step(replica, awaited)]);
            let summary = format!(
                "{} delivered {} without waiting for {}",
                replica.name(),
                index.name(early),
                index.name(awaited)
            );
            return Err(Violation::new(anomaly, summary, steps).into());
        }
    }
    Ok(())
}

pub(super) fn total(index: &Index, budget: &Budget) -> Finding {
    same_order(index, |_| true, |_, _| true, "total-order", budget)
}

/// Checks that any two replicas order the dependent pairs among the included updates alike.
pub(super) fn same_order(
    index: &Index,
    included: impl Fn(usize) -> bool,
    dependent: impl Fn(usize, usize) -> bool,
    anomaly: &'static str,
    budget: &Budget,
) -> Finding {
    let shared = |own: &Replica, other: &Replica| -> Vec<usize> {
        own.order()
            .filter(|&update| other.position[update] != ABSENT && included(update))
            .collect()
    };
    for (at, left) in index.replicas.iter().enumerate() {
        for right in &index.replicas[at + 1..] {
            let (left_word, right_word) = (shared(left, right), shared(right, left));
            let mut spent = budget.spend(index.len());
            if left_word != right_word {
                // Claiming a dependency is the way to stop the comparison when time is up.
                let difference = traces::difference(&left_word, &right_word, |&first, &second| {
                    spent = budget.spend(0);
                    spent.is_err() || dependent(first, second)
                });
                if let (Ok(()), Some(Difference::Swapped(first, second))) = (spent, difference) {
                    return Err(disagreement(
                        index,
                        anomaly,
                        [left, right],
                        left_word[first],
                        left_word[second],
                    )
                    .into());
                }
            }
            spent?;
        }
    }
    Ok(())
}

/// The first replica delivered `first` before `second`, and the other did the opposite.
pub(super) fn disagreement(
    index: &Index,
    anomaly: &'static str,
    [left, right]: [&Replica; 2],
    first: usize,
    second: usize,
) -> Violation {
    let summary = format!(
        "{} and {} delivered {} and {} in different orders",
        left.name(),
        right.name(),
        index.name(first),
        index.name(second)
    );
    let steps = [
        (left, first),
        (left, second),
        (right, second),
        (right, first),
    ]
    .map(|(replica, update)| index.step(replica, update));
    Violation::new(anomaly, summary, steps.into())
}
