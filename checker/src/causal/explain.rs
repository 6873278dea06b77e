//! Tells a path or a cycle of the causal graph as a story.

use super::{Node, Why};
use crate::graph::{Edge, Graph};
use crate::operation::show;
use crate::{Step, Violation};

/// How many ways to close a cycle are compared in search of a short one.
const ATTEMPTS: usize = 8;

fn is_session(edge: &Edge<Why>) -> bool {
    edge.label == Why::Session
}

/// The graph in topological order, or the violation that a cycle in it is.
pub(super) fn sorted(nodes: &[Node], graph: &Graph<Why>) -> Result<Vec<usize>, Violation> {
    graph.sorted().map_err(|mut cycle| {
        cycle.retain(|edge| !is_session(edge));
        cycle.sort_by_key(|edge| edge.label == Why::ReadsFrom);
        cycle_through(nodes, graph, &cycle[..cycle.len().min(ATTEMPTS)])
    })
}

/// The shortest cycle that one of these edges closes.
pub(super) fn cycle_through(
    nodes: &[Node],
    graph: &Graph<Why>,
    closing: &[Edge<Why>],
) -> Violation {
    let cycles = closing.iter().map(|edge| {
        [
            graph.path(edge.to as usize, edge.from as usize, is_session),
            vec![*edge],
        ]
        .concat()
    });
    let cycle = cycles
        .min_by_key(|cycle| cycle.iter().filter(|edge| !is_session(edge)).count())
        .unwrap_or_default();
    let overriding: Vec<_> = cycle
        .iter()
        .filter(|edge| matches!(edge.label, Why::Overridden { .. }))
        .collect();
    let (anomaly, summary) = match overriding[..] {
        [] => (
            "causal-cycle",
            "a read returned a write that came causally after it".into(),
        ),
        [edge] => {
            let (old, new) = (
                nodes[edge.to as usize].operation,
                nodes[edge.from as usize].operation,
            );
            let (old, key, new) = (show(old.value), old.on_key(), show(new.value));
            (
                "stale-read",
                format!(
                    "{old} was read{key} by a session that had to see {new}, which replaced it"
                ),
            )
        }
        _ => (
            "conflicting-order",
            "the reads put the same writes in contradictory orders".into(),
        ),
    };
    Violation::new(anomaly, summary, tell(nodes, graph, &cycle))
}

/// A read of the initial value with a write to its key in its past.
pub(super) fn missed_write(
    nodes: &[Node],
    graph: &Graph<Why>,
    write: usize,
    read: usize,
) -> Violation {
    missed(
        &nodes[write],
        tell(nodes, graph, &graph.path(write, read, is_session)),
    )
}

/// A read of the initial value that a session guarantee binds to a write.
pub(super) fn unmet_duty(nodes: &[Node], write: usize, why: Why) -> Violation {
    let mut steps = vec![nodes[write].operation.step("")];
    if let Why::Overridden { read, seen, basis } = why {
        tell_duty(nodes, seen.filter(|&seen| seen != read), basis, &mut steps);
        steps.push(nodes[read as usize].operation.step(LATER));
    }
    missed(&nodes[write], steps)
}

fn missed(write: &Node, steps: Vec<Step>) -> Violation {
    let (key, value) = (write.operation.on_key(), show(write.operation.value));
    Violation::new(
        "missed-write",
        format!("no value was found{key} by a session that had to see the write of {value}"),
        steps,
    )
}

const LATER: &str = ", later in the same session";
const SEEING: &str = ", and so saw that write";

fn tell(nodes: &[Node], graph: &Graph<Why>, path: &[Edge<Why>]) -> Vec<Step> {
    let mut steps = Vec::from_iter(
        path.first()
            .map(|edge| nodes[edge.from as usize].operation.step("")),
    );
    let causal = graph
        .edges()
        .iter()
        .filter(|edge| !matches!(edge.label, Why::Overridden { .. }));
    tell_edges(
        nodes,
        &Graph::new(graph.len(), causal.copied().collect()),
        path,
        &mut steps,
    );
    steps
}

/// The causal graph shows how an overridden write came into a read's past.
fn tell_edges(nodes: &[Node], causal: &Graph<Why>, path: &[Edge<Why>], steps: &mut Vec<Step>) {
    for (index, edge) in path.iter().enumerate() {
        let target = nodes[edge.to as usize].operation;
        match edge.label {
            Why::Session if path.get(index + 1).is_some_and(is_session) => {}
            Why::Session => steps.push(target.step(LATER)),
            Why::ReadsFrom => steps.push(target.step(SEEING)),
            Why::Overridden { read, seen, basis } => {
                if seen.is_some() {
                    tell_duty(nodes, seen.filter(|&seen| seen != read), basis, steps);
                } else {
                    let mut way = causal.path(edge.from as usize, read as usize, is_session);
                    way.pop();
                    while way.pop_if(|edge| is_session(edge)).is_some() {}
                    tell_edges(nodes, causal, &way, steps);
                }
                let (returned, overridden) = (
                    show(target.value),
                    show(nodes[edge.from as usize].operation.value),
                );
                steps.push(nodes[read as usize].operation.step(&format!(
                    " after that, as if {returned} were newer than {overridden}"
                )));
                if index + 1 < path.len() {
                    steps.push(target.step(", the write that this read returned"));
                }
            }
        }
    }
}

fn tell_duty(nodes: &[Node], seen: Option<u32>, basis: Option<u32>, steps: &mut Vec<Step>) {
    steps.extend(basis.map(|basis| nodes[basis as usize].operation.step(SEEING)));
    let Some(seen) = seen.map(|seen| &nodes[seen as usize]) else {
        return;
    };
    let write = seen.source.map(|source| nodes[source].operation);
    let last_told = steps.last().and_then(|step| step.event);
    steps.extend(
        write
            .filter(|write| Some(write.start) != last_told)
            .map(|write| write.step(LATER)),
    );
    steps.push(seen.operation.step(SEEING));
}
