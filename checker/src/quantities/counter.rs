//! Counters: a read is the sum of the adds that it reflects.

use super::sums::Sums;
use super::{FINAL, finals_agree, integer, quiet_from, some_steps};
use crate::operation::{Function, Operation, by_key};
use crate::options::Budget;
use crate::verdict::{self, Finding};
use crate::{Error, Violation};

/// An operation with the amount that it adds, or the total that it read.
pub(super) type Tally<'a> = (&'a Operation<'a>, i128);

pub(crate) fn check(operations: &[Operation], budget: &Budget) -> Result<Finding, Error> {
    let mut counters = Vec::new();
    for group in by_key(operations) {
        let (mut adds, mut reads) = (Vec::new(), Vec::new());
        for operation in group.into_iter().filter(|operation| operation.matters()) {
            match operation.function {
                Function::Add => adds.push((operation, integer(operation, operation.value)?)),
                Function::Read if operation.value.is_null() => reads.push((operation, 0)),
                Function::Read => reads.push((operation, integer(operation, operation.value)?)),
                _ => return Err(operation.unsupported("counter", "add and read")),
            }
        }
        counters.push((adds, reads));
    }
    Ok(verdict::all(counters.iter().map(|(adds, reads)| {
        check_total(adds, reads, "the counter", budget)
    })))
}

/// Checks reads of a total against the changes to it, which are in order of start.
pub(super) fn check_total(
    changes: &[Tally],
    reads: &[Tally],
    name: &str,
    budget: &Budget,
) -> Finding {
    let quiet = quiet_from(changes.iter().map(|change| change.0));
    finals_agree(
        reads
            .iter()
            .copied()
            .filter(|(read, _)| read.is_final && read.start >= quiet),
    )?;
    let (finals, mut others): (Vec<Tally>, Vec<Tally>) =
        reads.iter().partition(|(read, _)| read.is_final);
    others.sort_by_key(|(read, _)| read.end);

    let mut sums = Sums::expecting(changes.iter().map(|change| change.1));
    let mut pending = changes.iter().peekable();
    let stale_reads = verdict::all(others.into_iter().map(|(read, total)| {
        while let Some(&(_, amount)) = pending.next_if(|(change, _)| change.start < read.end) {
            sums.offer(amount, budget)?;
        }
        if sums.contains(total)? {
            return Ok(());
        }
        let summary = format!(
            "{name}{} was {total}, but the updates begun by then can make {}",
            read.on_key(),
            sums.describe(0)
        );
        Err(Violation::new("impossible-total", summary, vec![read.step("")]).into())
    }));
    verdict::all(
        [stale_reads].into_iter().chain(
            finals
                .into_iter()
                .map(|read| check_final(changes, read, name, budget)),
        ),
    )
}

fn check_final(changes: &[Tally], (read, total): Tally, name: &str, budget: &Budget) -> Finding {
    budget.spend(changes.len())?;
    let begun = changes.iter().filter(|(change, _)| change.start < read.end);
    let (certain, doubtful): (Vec<Tally>, Vec<Tally>) =
        begun.partition(|(change, _)| change.end < read.start);
    let base: i128 = certain.iter().map(|change| change.1).sum();
    let sums = Sums::of(doubtful.iter().map(|change| change.1), budget)?;
    if sums.contains(total - base)? {
        return Ok(());
    }
    let summary = format!(
        "{name}{} ended at {total}, but {} acknowledged updates and {} in doubt make {}",
        read.on_key(),
        certain.len(),
        doubtful.len(),
        sums.describe(base)
    );
    let mut steps = some_steps(doubtful.iter().map(|change| change.0));
    steps.push(read.step(FINAL));
    Err(Violation::new("wrong-final-total", summary, steps).into())
}
