//! Linearizability of registers, and strict serializability of transactions.
//!
//! Both ask for one order of the operations that agrees with real time and in which every read
//! returns the latest write. Registers are independent, so each key is decided alone.

mod encode;
mod explain;
mod frontier;
mod search;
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
    // A value with no source settles it, however hard the search up to there would be.
    let mut has_source = vec![false; register.states];
    let made = register.calls.iter().filter_map(|call| call.action.makes());
    for state in made
        .chain(register.appends.values().copied())
        .chain([register.initial])
    {
        has_source[state as usize] = true;
    }
    let finished = register.calls.iter().filter(|call| call.end != NEVER);
    let baseless = finished.filter(|call| {
        call.action
            .needs()
            .is_some_and(|state| !has_source[state as usize])
    });
    // Only reads are blamed: they are what they seem, whereas a `cas` may be an append in disguise.
    match baseless
        .filter(|call| operations[call.source].function == Function::Read)
        .map(|call| call.end)
        .min()
    {
        Some(end) => Ok(Some(Searched::Stuck(end))),
        None => search::search(&register, max_steps, budget),
    }
}

fn counterexample(operations: &[&Operation], stuck: usize, budget: &Budget) -> Stop {
    let decide = |until| decide(operations, until, usize::MAX, budget)?.ok_or(Undecided::TimeLimit);
    let culprit = explain::first_impossible(operations, stuck, decide);
    let prefix = encode::encode(operations, culprit.end, budget).ok();
    explain::register(operations, culprit, prefix.as_ref()).into()
}
