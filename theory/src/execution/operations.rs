//! Precedence among instances of operations, which may nest and call one another.
//!
//! One instance *fully precedes* another if its end happened before the other's begin. At one
//! process, two that overlap are *interleaved*, and either the first also ends first (it
//! *partially precedes*: both its top and its tail come first) or it *includes* the second.
//!
//! `x` *significantly precedes* `y`, so that their order can affect a result, if
//!
//! 1. they conflict at one process and `x` fully precedes `y`, or
//! 2. `x` significantly precedes the instance that instantiated `y`, or
//! 3. `x` significantly precedes an instance that significantly precedes `y`.

use std::fmt;

use serde::Serialize;

use super::{Action, Execution, Operation, VectorClocks};
use crate::bits::Bits;
use crate::words::Name;

/// How one instance of an operation stands to another. Instances are named `operation@process`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OperationPair {
    /// The instance that begins first.
    pub first: String,
    /// The other instance.
    pub second: String,
    /// Everything that holds from the first to the second.
    pub relations: Vec<Relation>,
}

/// A relation from one instance of an operation to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Relation {
    /// It ends before the other begins.
    FullyPrecedes,
    /// It begins first, at the same process.
    TopPrecedes,
    /// It ends first, at the same process.
    TailPrecedes,
    /// The other begins while it runs, at the same process.
    Interleaved,
    /// The other begins and ends while it runs, at the same process.
    Includes,
    /// It starts the other, and learns of its response or its end before it ends itself.
    InstantiatesDependently,
    /// It starts the other, and does not wait for it.
    InstantiatesIndependently,
    /// Their order can affect a result.
    SignificantlyPrecedes,
}

impl Execution {
    pub(super) fn conflict(&self, one: &Operation, other: &Operation) -> bool {
        let (one, other) = (&one.kind, &other.kind);
        !self
            .compatible
            .get(one.min(other))
            .is_some_and(|kinds| kinds.contains(one.max(other)))
    }

    /// The instance that called this one, or sent its request.
    fn instantiator(&self, operation: &Operation) -> Option<usize> {
        operation
            .caller
            .or_else(|| self.event(self.messages[operation.request?].send).within)
    }

    /// Whether an instance sends this message back to the one that sent its request.
    pub(super) fn is_response(&self, message: usize) -> bool {
        let message = &self.messages[message];
        let request = self
            .event(message.send)
            .within
            .and_then(|id| self.operations[id].request);
        request.is_some_and(|request| {
            let asked = self.messages[request].send;
            message.receives.iter().any(|&place| {
                place.process == asked.process
                    && self.event(place).within == self.event(asked).within
            })
        })
    }

    fn awaits(&self, parent: usize, child: usize) -> bool {
        let operation = &self.operations[child];
        if operation.caller.is_some() {
            return operation.end.index < self.operations[parent].end.index;
        }
        self.messages.iter().any(|message| {
            self.event(message.send).within == Some(child)
                && message
                    .receives
                    .iter()
                    .any(|&place| self.event(place).within == Some(parent))
        })
    }

    /// Every pair of instances that some relation links, in causal order.
    pub(super) fn operation_pairs(&self, clocks: &VectorClocks<'_>) -> Vec<OperationPair> {
        let begun: Vec<usize> = self
            .order
            .iter()
            .filter_map(|&place| match self.event(place).action {
                Action::Begin(id) => Some(id),
                _ => None,
            })
            .collect();
        let label = |operation: &Operation| {
            format!(
                "{}@{}",
                operation.name, self.processes[operation.begin.process].name
            )
        };
        let mut significant = vec![Bits::empty(begun.len()); begun.len()];
        let mut pairs = Vec::new();
        for (position, &id) in begun.iter().enumerate() {
            let second = &self.operations[id];
            let instantiator = self.instantiator(second);
            let mut past = instantiator
                .map_or(&significant[id], |parent| &significant[parent])
                .clone();
            for &earlier in begun[..position].iter().rev() {
                let first = &self.operations[earlier];
                if first.end.process == second.begin.process
                    && first.end.index < second.begin.index
                    && !past.contains(earlier)
                    && self.conflict(first, second)
                {
                    past.insert(earlier);
                    past.insert_all(&significant[earlier]);
                }
            }
            for &earlier in &begun[..position] {
                let first = &self.operations[earlier];
                let local = first.begin.process == second.begin.process;
                let full = clocks.happened_before(first.end, second.begin);
                let ends_first = first.end.index < second.end.index;
                let awaited = (instantiator == Some(earlier)).then(|| self.awaits(earlier, id));
                let relations: Vec<Relation> = [
                    (full, Relation::FullyPrecedes),
                    (local, Relation::TopPrecedes),
                    (local && ends_first, Relation::TailPrecedes),
                    (local && !full, Relation::Interleaved),
                    (local && !ends_first, Relation::Includes),
                    (awaited == Some(true), Relation::InstantiatesDependently),
                    (awaited == Some(false), Relation::InstantiatesIndependently),
                    (past.contains(earlier), Relation::SignificantlyPrecedes),
                ]
                .into_iter()
                .filter_map(|(holds, relation)| holds.then_some(relation))
                .collect();
                if !relations.is_empty() {
                    pairs.push(OperationPair {
                        first: label(first),
                        second: label(second),
                        relations,
                    });
                }
            }
            significant[id] = past;
        }
        pairs
    }
}

impl fmt::Display for OperationPair {
    /// Names only the strongest relations: full precedence implies top and tail precedence.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let holds = |relation| self.relations.contains(&relation);
        let in_time = [
            (
                Relation::SignificantlyPrecedes,
                "fully and significantly precedes",
            ),
            (
                Relation::FullyPrecedes,
                "fully, but not significantly, precedes",
            ),
            (Relation::Includes, "includes"),
            (
                Relation::Interleaved,
                "is interleaved with, and top- and tail-precedes,",
            ),
        ];
        let by_call = [
            (
                Relation::InstantiatesDependently,
                "dependently instantiates",
            ),
            (
                Relation::InstantiatesIndependently,
                "independently instantiates",
            ),
        ];
        let phrases: Vec<&str> = [&by_call[..], &in_time[..]]
            .iter()
            .filter_map(|table| table.iter().find(|(relation, _)| holds(*relation)))
            .map(|(_, phrase)| *phrase)
            .collect();
        write!(
            f,
            "{} {} {}",
            Name(&self.first),
            phrases.join(" and "),
            Name(&self.second)
        )
    }
}
