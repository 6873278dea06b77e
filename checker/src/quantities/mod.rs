//! Counters, sets and accounts, whose updates merge instead of replacing each other.
//!
//! Their histories may come from weakly ordered stores, so an ordinary read may be stale: it may
//! reflect any of the updates begun before it ended. A read marked final must also reflect every
//! update acknowledged before it began, and final reads that follow all updates must be equal.

pub(crate) mod bank;
pub(crate) mod counter;
pub(crate) mod set;
mod sums;
mod transfers;

use serde_json::Value;

use crate::operation::{Function, Operation, show};
use crate::verdict::Finding;
use crate::{Error, Step, Violation};

fn is_read(operation: &Operation) -> bool {
    operation.function == Function::Read
}

/// Wide enough that no sum of a history's amounts overflows.
fn integer(operation: &Operation, value: &Value) -> Result<i128, Error> {
    let number = value
        .as_i64()
        .map(i128::from)
        .or(value.as_u64().map(i128::from));
    number.ok_or_else(|| operation.error(format!("expected a whole number, not {}", show(value))))
}

/// When the last acknowledged update ended.
fn quiet_from<'o, 'a: 'o>(operations: impl Iterator<Item = &'o Operation<'a>>) -> usize {
    operations
        .filter(|operation| operation.is_ok() && !is_read(operation))
        .map(|update| update.end)
        .max()
        .unwrap_or(0)
}

/// Checks that final reads of one object gave equal results.
fn finals_agree<'o, 'a: 'o, T: PartialEq>(
    mut finals: impl Iterator<Item = (&'o Operation<'a>, T)>,
) -> Finding {
    let Some((first, expected)) = finals.next() else {
        return Ok(());
    };
    match finals.find(|(_, result)| *result != expected) {
        None => Ok(()),
        Some((other, _)) => {
            let steps = vec![first.step(FINAL), other.step(FINAL)];
            Err(Violation::new(
                "divergence",
                format!("final reads{} differ", first.on_key()),
                steps,
            )
            .into())
        }
    }
}

const FINAL: &str = ", in a final read";

/// A few operations as steps, and a count of the rest.
fn some_steps<'o, 'a: 'o>(mut operations: impl Iterator<Item = &'o Operation<'a>>) -> Vec<Step> {
    let mut steps: Vec<Step> = operations
        .by_ref()
        .take(5)
        .map(|operation| operation.step(""))
        .collect();
    steps.extend(
        Some(operations.count())
            .filter(|&rest| rest > 0)
            .map(|rest| Step::plain(format!("and {rest} more like these"))),
    );
    steps
}
