//! Linearizability of registers, and strict serializability of transactions.
//!
//! Both ask for one order of the operations that agrees with real time and in which every read
//! returns the latest write. Registers are independent, so each key is decided alone.

mod encode;
mod explain;
mod frontier;
mod search;
mod serial_order;
mod stale;
pub(crate) mod transactions;
mod unique;

pub(crate) use encode::effect;
use frontier::Searched;

use crate::operation::{Function, NEVER, Operation, as_pair, by_key, show};
use crate::options::Budget;
use crate::verdict::{Finding, Stop};
use crate::{Error, Undecided};

pub(crate) fn check(operations: &[Operation], budget: &Budget) -> Result<Finding, Error> {
    if operations
        .iter()
        .any(|operation| operation.function == Function::Txn)
    {
        return transactions::check(operations, budget);
    }
    for operation in operations.iter().filter(|operation| operation.matters()) {
        match operation.function {
            Function::Read | Function::Write | Function::Delete | Function::Append => {}
            Function::Cas => require_pair(operation)?,
            _ => {
                return Err(operation
                    .unsupported("linearizable", "read, write, delete, cas, append and txn"));
            }
        }
    }
    Ok(check_keys(by_key(operations), budget))
}

fn require_pair(cas: &Operation) -> Result<(), Error> {
    let complain = || {
        cas.error(format!(
            "the value of a cas must be [old, new], not {}",
            show(cas.value)
        ))
    };
    as_pair(cas.value).map(drop).ok_or_else(complain)
}

/// Gives the keys ever longer turns, so that one hard key cannot hide a plain violation in another.
fn check_keys(mut keys: Vec<Vec<&Operation>>, budget: &Budget) -> Finding {
    let mut result = Ok(());
    let mut steps_per_operation: usize = 32;
    while !keys.is_empty() {
        let is_last = keys.len() == 1;
        for operations in std::mem::take(&mut keys) {
            let max_steps = if is_last {
                usize::MAX
            } else {
                steps_per_operation.saturating_mul(operations.len())
            };
            match decide(&operations, NEVER, max_steps, budget) {
                Ok(Some(Searched::Found)) => {}
                Ok(Some(Searched::Stuck(stuck))) => {
                    return Err(counterexample(&operations, stuck, budget));
                }
                Ok(None) => keys.push(operations),
                Err(reason) => result = Err(reason.into()),
            }
        }
        steps_per_operation = steps_per_operation.saturating_mul(16);
    }
    result
}

fn decide(
    operations: &[&Operation],
    until: usize,
    max_steps: usize,
    budget: &Budget,
) -> Result<Option<Searched>, Undecided> {
    let register = encode::encode(operations, until, budget)?;
    if let Some(decided) = unique::decide(&register) {
        return Ok(Some(decided));
    }
    // An append that was turned into a `cas` observes nothing, so it is not the one to blame.
    match stale::first(&register, |call| {
        operations[call.source].function != Function::Append
    }) {
        Some(end) => Ok(Some(Searched::Stuck(end))),
        None => search::search(&register, max_steps, budget),
    }
}

fn counterexample(operations: &[&Operation], stuck: usize, budget: &Budget) -> Stop {
    // The verdict stands already, so a better culprit is worth only a bounded effort.
    let max_steps = operations.len().saturating_mul(256);
    let decide = |until| decide(operations, until, max_steps, budget)?.ok_or(Undecided::TimeLimit);
    let culprit = explain::first_impossible(operations, stuck, decide);
    let prefix = encode::encode(operations, culprit.end, budget).ok();
    explain::register(operations, culprit, prefix.as_ref()).into()
}
