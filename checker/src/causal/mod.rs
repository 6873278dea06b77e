//! Causal models and session guarantees, from client histories alone.
//!
//! Each process is a session and each value is written once per key, so every read names its write.
//! A write whose outcome is unknown counts only if it was read, and then nothing that its own session
//! did later is taken to follow it, since it may have taken effect at any time.

mod explain;
mod patterns;
mod sessions;

pub(crate) use patterns::Strength;
use rustc_hash::FxHashMap;
pub(crate) use sessions::Guarantee;

use crate::graph::Edge;
use crate::operation::{Function, Interner, Operation, show};
use crate::options::Budget;
use crate::verdict::Finding;
use crate::{Error, Kind, Undecided, Violation};

/// A read or a write that took effect.
struct Node<'a> {
    operation: &'a Operation<'a>,
    key: usize,
    /// The write that a read returned; none for the initial value, and for a write.
    source: Option<usize>,
}

impl Node<'_> {
    fn is_write(&self) -> bool {
        self.operation.function == Function::Write
    }

    fn session(&self) -> usize {
        self.operation.session
    }
}

/// Why one node comes before another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Why {
    Session,
    ReadsFrom,
    /// `read` had to take the earlier write into account, and returned the later. For a session
    /// guarantee, `seen` is the read that bound it, and `basis` the read that the write seen there followed.
    Overridden {
        read: u32,
        seen: Option<u32>,
        basis: Option<u32>,
    },
}

pub(crate) enum Rule {
    Causal(Strength),
    Session(Guarantee),
}

pub(crate) fn check(
    operations: &[Operation],
    rule: Rule,
    model: &str,
    budget: &Budget,
) -> Result<Finding, Error> {
    Ok(match nodes(operations, model)? {
        Err(violation) => Err(violation.into()),
        Ok(nodes) if nodes.iter().all(Node::is_write) => Err(Undecided::NothingRead.into()),
        Ok(nodes) => match rule {
            Rule::Causal(strength) => patterns::check(&nodes, strength, budget),
            Rule::Session(guarantee) => sessions::check(&nodes, guarantee, budget),
        },
    })
}

fn nodes<'a>(
    operations: &'a [Operation<'a>],
    model: &str,
) -> Result<Result<Vec<Node<'a>>, Violation>, Error> {
    let mut keys = Interner::new();
    let mut writers = FxHashMap::default();
    let mut nodes = Vec::new();
    for operation in operations.iter().filter(|operation| operation.matters()) {
        let key = keys.id(operation.key);
        match operation.function {
            Function::Read => {}
            Function::Write if operation.value.is_null() => {
                return Err(operation.error(format!(
                    "null is written, but the {model} model keeps it for the initial value"
                )));
            }
            Function::Write => {
                if let Some(earlier) = writers.insert((key, operation.value), nodes.len()) {
                    let Node {
                        operation: earlier, ..
                    } = nodes[earlier];
                    let (value, key, line) =
                        (show(operation.value), operation.on_key(), earlier.line);
                    return Err(operation.error(format!(
                        "{value} was already written{key} on line {line}; the {model} model needs each value to be written once per key"
                    )));
                }
            }
            _ => return Err(operation.unsupported(model, "read and write")),
        }
        nodes.push(Node {
            operation,
            key,
            source: None,
        });
    }
    // An unread write of unknown outcome may stay: nothing follows it, so it constrains nothing.
    for read in nodes
        .iter_mut()
        .filter(|node| !node.is_write() && !node.operation.value.is_null())
    {
        read.source = writers.get(&(read.key, read.operation.value)).copied();
        if read.source.is_none() {
            return Ok(Err(unwritten(operations, read.operation)));
        }
    }
    Ok(Ok(nodes))
}

fn unwritten(operations: &[Operation], read: &Operation) -> Violation {
    let failed = operations.iter().find(|other| {
        (other.function, other.outcome, other.key, other.value)
            == (Function::Write, Kind::Fail, read.key, read.value)
    });
    let summary = format!(
        "{} was read{}, but nothing wrote it",
        show(read.value),
        read.on_key()
    );
    Violation::new(
        "unwritten-value",
        summary,
        failed
            .into_iter()
            .chain([read])
            .map(|operation| operation.step(""))
            .collect(),
    )
}

/// Reads-from, and session order among the nodes that `thread` gives the same name.
fn base_edges(nodes: &[Node], thread: impl Fn(&Node) -> (usize, usize)) -> Vec<Edge<Why>> {
    let mut last = FxHashMap::default();
    let mut edges = Vec::with_capacity(nodes.len() * 3 / 2);
    for (index, node) in nodes.iter().enumerate() {
        let previous = match node.operation.is_ok() {
            true => last.insert(thread(node), index),
            false => last.get(&thread(node)).copied(),
        };
        edges.extend(previous.map(|previous| Edge::new(previous, index, Why::Session)));
        edges.extend(
            node.source
                .map(|source| Edge::new(source, index, Why::ReadsFrom)),
        );
    }
    edges
}
