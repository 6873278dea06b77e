//! Strict serializability: reads transactions, reports the faults that need no search, and explains
//! a search that fails. Of the parts of a transaction it knows reads and writes, not appends.

use serde_json::Value;

use super::frontier::Searched;
use super::serial_order::{Search, Transaction, Version};
use super::{effect, explain, require_pair};
use crate::operation::{Function, Interner, NEVER, NULL, Operation, on_key, show};
use crate::options::Budget;
use crate::verdict::Finding;
use crate::{Error, Violation};

/// One read or write inside an operation.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub is_write: bool,
    pub key: &'a Value,
    pub value: &'a Value,
}

/// What an operation on registers reads and writes, in order, leaving out reads with no known result.
pub(crate) fn accesses<'a>(
    operation: &Operation<'a>,
    model: &str,
) -> Result<Vec<Access<'a>>, Error> {
    match operation.function {
        Function::Read | Function::Write | Function::Delete => {}
        Function::Cas => require_pair(operation)?,
        Function::Txn => {
            let malformed = |part| {
                operation.error(format!(
                    r#"a txn is a list of ["r", key, value] and ["w", key, value], not {}"#,
                    show(part)
                ))
            };
            let mut accesses = Vec::new();
            for part in operation
                .value
                .as_array()
                .ok_or_else(|| malformed(operation.value))?
            {
                let Some([Value::String(f), key, value]) = part.as_array().map(Vec::as_slice)
                else {
                    return Err(malformed(part));
                };
                match f.trim_start_matches(':') {
                    "r" | "read" if !operation.is_ok() => {}
                    "r" | "read" => accesses.push(Access {
                        is_write: false,
                        key,
                        value,
                    }),
                    "w" | "write" => accesses.push(Access {
                        is_write: true,
                        key,
                        value,
                    }),
                    _ => return Err(malformed(part)),
                }
            }
            return Ok(accesses);
        }
        _ => return Err(operation.unsupported(model, "txn, read, write, delete and cas")),
    }
    let (observed, set) = effect(operation);
    let access = |is_write, value: Option<&'a Value>| {
        Some(Access {
            is_write,
            key: operation.key,
            value: value?,
        })
    };
    Ok(access(false, observed)
        .into_iter()
        .chain(access(true, set))
        .collect())
}

pub(crate) fn check(operations: &[Operation], budget: &Budget) -> Result<Finding, Error> {
    let operations: Vec<&Operation> = operations
        .iter()
        .filter(|operation| operation.matters())
        .collect();
    let all_accesses = operations
        .iter()
        .map(|operation| accesses(operation, "strict-serializable"));
    Ok(judge(
        &operations,
        &all_accesses.collect::<Result<Vec<_>, _>>()?,
        budget,
    ))
}

fn judge(operations: &[&Operation], accesses: &[Vec<Access>], budget: &Budget) -> Finding {
    let (mut keys, mut versions) = (Interner::new(), Interner::new());
    let mut initial = Vec::new();
    let mut transactions = Vec::new();
    for (operation, accesses) in operations.iter().zip(accesses) {
        let (mut reads, mut writes): (Vec<Version>, Vec<Version>) = (Vec::new(), Vec::new());
        for access in accesses {
            budget.spend(reads.len() + writes.len())?;
            let key = keys.id(access.key);
            if key == initial.len() {
                initial.push(versions.id((key, &NULL)));
            }
            let version = (key, versions.id((key, access.value)));
            match writes.iter().chain(&reads).find(|known| known.0 == key) {
                _ if access.is_write => {
                    writes.retain(|earlier| earlier.0 != key);
                    writes.push(version);
                }
                None => reads.push(version),
                Some(&known) if known == version => {}
                Some(_) => {
                    let (value, key) = (show(access.value), on_key(access.key));
                    let summary = format!(
                        "a transaction read {value}{key}, against its own earlier read or write"
                    );
                    return Err(
                        Violation::new("internal-read", summary, vec![operation.step("")]).into(),
                    );
                }
            }
        }
        let is_conditional = operation.function == Function::Cas;
        transactions.push(Transaction {
            reads,
            writes,
            start: operation.start,
            end: operation.end,
            is_conditional,
        });
    }

    let mut is_written = vec![false; versions.len()];
    let written = transactions
        .iter()
        .flat_map(|transaction| &transaction.writes)
        .map(|version| version.1);
    written
        .chain(initial.iter().copied())
        .for_each(|version| is_written[version] = true);
    for ((operation, accesses), transaction) in operations.iter().zip(accesses).zip(&transactions) {
        let unwritten = transaction
            .reads
            .iter()
            .find(|read| operation.is_ok() && !is_written[read.1]);
        if let Some(access) = unwritten.and_then(|read| {
            accesses
                .iter()
                .find(|access| keys.get(&access.key) == Some(read.0))
        }) {
            let summary = format!(
                "{} was read{}, but no transaction committed it",
                show(access.value),
                on_key(access.key)
            );
            return Err(
                Violation::new("unwritten-value", summary, vec![operation.step("")]).into(),
            );
        }
    }

    let decide = |until| Search::new(&transactions, until, &initial, versions.len()).run(budget);
    let Searched::Stuck(stuck) = decide(NEVER)? else {
        return Ok(());
    };
    let culprit = explain::first_impossible(operations, stuck, decide);
    let own =
        &transactions[operations.partition_point(|operation| operation.start < culprit.start)];
    let related = operations
        .iter()
        .zip(&transactions)
        .filter(|(_, other)| other.conflicts_with(own));
    let steps = explain::surroundings(related.map(|(operation, _)| *operation), culprit);
    let summary = format!(
        "no serial order that agrees with real time explains the history up to where {}",
        culprit.describe()
    );
    Err(Violation::new("no-serial-order", summary, steps).into())
}
