//! Whether the final value of each register is one that the history allows.
//!
//! A walk backwards from the durable writes, along session order and reads-from, marks every write
//! that they replaced. Some write of the final value must be left unmarked.

use rustc_hash::FxHashMap;
use serde_json::Value;

use super::Convergence;
use crate::graph::{Edge, Graph};
use crate::linearizable::transactions::accesses;
use crate::operation::{Interner, Operation, on_key, show};
use crate::options::Budget;
use crate::verdict::Finding;
use crate::{Error, Violation};

impl Convergence<'_> {
    pub(super) fn check_registers(
        &self,
        operations: &[Operation],
        contents: &[(&Value, &Value)],
        budget: &Budget,
    ) -> Result<Finding, Error> {
        let mut keys = Interner::new();
        let mut touches: Vec<Vec<Touch>> = Vec::new();
        for operation in operations.iter().filter(|operation| operation.matters()) {
            for access in accesses(operation, "convergence")? {
                let key = keys.id(access.key);
                touches.resize_with(keys.len(), Vec::new);
                touches[key].push(Touch {
                    operation,
                    is_write: access.is_write,
                    value: access.value,
                });
            }
        }
        Ok(contents.iter().try_for_each(|&(key, value)| {
            let touches = keys.get(&key).map_or(&[][..], |key| &touches[key]);
            budget.spend(touches.len())?;
            Ok(self.check_register(key, value, touches)?)
        }))
    }

    fn check_register(
        &self,
        key: &Value,
        value: &Value,
        touches: &[Touch],
    ) -> Result<(), Violation> {
        let writes = || {
            touches
                .iter()
                .enumerate()
                .filter(|(_, touch)| touch.is_write)
        };
        let mut writers: FxHashMap<&Value, Vec<usize>> = FxHashMap::default();
        writes().for_each(|(index, write)| writers.entry(write.value).or_default().push(index));
        let (mut edges, mut last) = (Vec::new(), FxHashMap::default());
        for (index, touch) in touches.iter().enumerate() {
            let session = touch.operation.session;
            let previous = if touch.operation.is_ok() {
                last.insert(session, index)
            } else {
                last.get(&session).copied()
            };
            edges.extend(previous.map(|previous| Edge::new(previous, index, ())));
            if let Some(&[source]) = writers
                .get(touch.value)
                .map(Vec::as_slice)
                .filter(|_| !touch.is_write && !touch.value.is_null())
            {
                edges.push(Edge::new(source, index, ()));
            }
        }
        let graph = Graph::new(touches.len(), edges);
        let durable: Vec<usize> = writes()
            .filter(|(_, write)| self.is_durable(write.operation))
            .map(|(index, _)| index)
            .collect();
        let mut replaced_by = vec![None; touches.len()];
        let mut pending: Vec<(usize, usize)> =
            durable.iter().rev().map(|&write| (write, write)).collect();
        while let Some((node, write)) = pending.pop() {
            for earlier in graph.predecessors(node) {
                if replaced_by[earlier].is_none() {
                    replaced_by[earlier] = Some(write);
                    pending.push((earlier, write));
                }
            }
        }
        let last_durable = durable.last().copied();
        let replacement = |write: usize| {
            replaced_by[write].or(last_durable.filter(|&last| {
                self.is_totally_ordered
                    && touches[write].operation.end < touches[last].operation.start
            }))
        };

        let candidates = writers.get(value).map_or(&[][..], Vec::as_slice);
        if candidates.iter().any(|&write| replacement(write).is_none())
            || (value.is_null() && durable.is_empty())
        {
            return Ok(());
        }
        let held = format!("the replicas hold {}{}", show(value), on_key(key));
        let step = |write: usize, remark| touches[write].operation.step(remark);
        let steps = match (
            candidates
                .last()
                .and_then(|&write| Some((write, replacement(write)?))),
            last_durable,
        ) {
            (Some((kept, lost)), _) => vec![
                step(kept, ""),
                step(lost, ", replacing that, and was acknowledged"),
            ],
            (None, Some(lost)) if value.is_null() => vec![step(lost, ", and was acknowledged")],
            _ => {
                return Err(Violation::new(
                    "unwritten-value",
                    format!("{held}, but nothing wrote it"),
                    Vec::new(),
                ));
            }
        };
        Err(Violation::new(
            "lost-write",
            format!("{held}, so an acknowledged write is lost"),
            steps,
        ))
    }
}

/// One read or write of a register.
struct Touch<'a> {
    operation: &'a Operation<'a>,
    is_write: bool,
    value: &'a Value,
}
