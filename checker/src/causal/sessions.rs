//! The four session guarantees of Terry and others, as far as clients can observe them.
//!
//! Each guarantee names writes that a read must take into account. It holds if the writes to each key
//! can be put in one order in which every read returns one of those writes or a later one. That order
//! must put a write after whatever its session had written or read on the same key.

use rustc_hash::FxHashMap;

use super::{Node, Why, base_edges, explain};
use crate::graph::{Edge, Graph};
use crate::options::Budget;
use crate::verdict::Finding;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Guarantee {
    /// The earlier writes of the reader.
    ReadYourWrites,
    /// The writes that the reader has read.
    MonotonicReads,
    /// For each session, what it wrote before the latest of its writes that the reader has read.
    MonotonicWrites,
    /// For each session, what it had last read before the latest of its writes that the reader has read.
    WritesFollowReads,
}

pub(super) fn check(nodes: &[Node], guarantee: Guarantee, budget: &Budget) -> Finding {
    let binds = |node: &Node| match guarantee {
        Guarantee::ReadYourWrites | Guarantee::MonotonicWrites => {
            node.is_write() && node.operation.is_ok()
        }
        Guarantee::MonotonicReads | Guarantee::WritesFollowReads => node.source.is_some(),
    };
    let mut binding: FxHashMap<usize, FxHashMap<usize, Vec<usize>>> = FxHashMap::default();
    for (index, node) in nodes.iter().enumerate().filter(|(_, node)| binds(node)) {
        binding
            .entry(node.key)
            .or_default()
            .entry(node.session())
            .or_default()
            .push(index);
    }

    let mut edges = base_edges(nodes, |node| (node.session(), node.key));
    // For a reader and a writer: the latest write that the one has read of the other, and the read.
    let mut latest: FxHashMap<(usize, usize), (usize, usize)> = FxHashMap::default();
    for (index, read) in nodes
        .iter()
        .enumerate()
        .filter(|(_, node)| !node.is_write())
    {
        if let Some(source) = read.source {
            let entry = latest
                .entry((read.session(), nodes[source].session()))
                .or_insert((source, index));
            if source > entry.0 {
                *entry = (source, index);
            }
        }
        let Some(sessions) = binding.get(&read.key) else {
            continue;
        };
        let last_before = |list: &[usize], bound| {
            list[..list.partition_point(|&other| other < bound)]
                .last()
                .copied()
        };
        // A binding operation, and the read through which it came to bind this one.
        let duties: Vec<(usize, Option<usize>)> = match guarantee {
            Guarantee::ReadYourWrites | Guarantee::MonotonicReads => Vec::from_iter(
                sessions
                    .get(&read.session())
                    .and_then(|own| Some((last_before(own, index)?, None))),
            ),
            Guarantee::MonotonicWrites | Guarantee::WritesFollowReads => {
                budget.spend(sessions.len())?;
                let duty = |(&writer, list): (&usize, &Vec<usize>)| {
                    let &(write, seen) = latest.get(&(read.session(), writer))?;
                    Some((last_before(list, write)?, Some(seen)))
                };
                sessions.iter().filter_map(duty).collect()
            }
        };
        for (binder, through) in duties {
            let required = nodes[binder].source.unwrap_or(binder);
            let own_read = (required != binder).then_some(binder as u32);
            let (seen, basis) =
                through.map_or((own_read, None), |seen| (Some(seen as u32), own_read));
            let why = Why::Overridden {
                read: index as u32,
                seen,
                basis,
            };
            match read.source {
                Some(source) if source == required => {}
                Some(source) => edges.push(Edge::new(required, source, why)),
                None => return Err(explain::unmet_duty(nodes, required, why).into()),
            }
        }
        budget.spend(1)?;
        budget.hold(edges.len() * 2 * size_of::<Edge<Why>>())?;
    }
    explain::sorted(nodes, &Graph::new(nodes.len(), edges))?;
    Ok(())
}
