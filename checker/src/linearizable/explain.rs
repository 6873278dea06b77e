//! Finds the first operation at which a history stops making sense, and says why it does.

use super::encode::{Action, Register, effect};
use super::frontier::Searched;
use crate::operation::{Function, NEVER, Operation, show};
use crate::{Step, Undecided, Violation};

/// How many operations a counterexample shows around the offending one.
const CONTEXT: usize = 6;

/// The operation whose completion ends the shortest impossible prefix. `stuck` is where the search
/// of the whole history gave up, and `decide` judges the prefix up to a position. Past the limits
/// the answer is the end of the shortest prefix known to be impossible.
pub(super) fn first_impossible<'o, 'a>(
    operations: &[&'o Operation<'a>],
    stuck: usize,
    decide: impl Fn(usize) -> Result<Searched, Undecided>,
) -> &'o Operation<'a> {
    let mut suspects: Vec<&Operation> = operations
        .iter()
        .copied()
        .filter(|operation| operation.is_ok())
        .collect();
    suspects.sort_unstable_by_key(|operation| operation.end);
    let mut high = suspects.len() - 1;
    let mut low = suspects
        .partition_point(|operation| operation.end < stuck)
        .min(high);
    // The search usually gets stuck at the culprit or just before it, so look there first.
    let mut stride = 0;
    while low < high {
        let middle = (low + stride).min(low.midpoint(high));
        match decide(suspects[middle].end) {
            Ok(Searched::Found) => (low, stride) = (middle + 1, stride * 2 + 1),
            Ok(Searched::Stuck(_)) => high = middle,
            Err(_) => break,
        }
    }
    suspects[high]
}

/// Explains a register's history, encoded up to the end of the culprit.
pub(super) fn register(
    operations: &[&Operation],
    culprit: &Operation,
    prefix: Option<&Register>,
) -> Violation {
    let key = culprit.on_key();
    let observed = effect(culprit).0;
    let value = observed.map(show).unwrap_or_default();
    if let Some(register) = prefix
        && let Some(call) = register
            .calls
            .iter()
            .find(|call| call.start == culprit.start)
        && let Some(state) = call.action.needs().filter(|_| observed.is_some())
        && !register.appends.values().any(|&made| made == state)
    {
        let is_source = |action: Action| action.makes() == Some(state);
        let sources = register
            .calls
            .iter()
            .filter(|other| is_source(other.action) && other.start != call.start);
        let last_source = sources.max_by_key(|source| source.end);
        if last_source.is_none() && state != register.initial {
            let attempts = operations
                .iter()
                .filter(|other| effect(other).1 == observed && other.start != call.start);
            let remark = |other: &Operation| {
                if other.matters() {
                    ", but began only after that"
                } else {
                    ""
                }
            };
            let mut steps = vec![culprit.step("")];
            steps.extend(attempts.take(2).map(|other| other.step(remark(other))));
            let summary = format!("{value} was seen{key}, but nothing had written it");
            return Violation::new("unwritten-value", summary, steps);
        }
        let proves_gone = |action: Action| {
            matches!(action, Action::Write(_) | Action::Spoil)
                || action
                    .makes()
                    .or(action.needs())
                    .is_some_and(|held| held != state)
        };
        let between = register.calls.iter().filter(|other| {
            proves_gone(other.action)
                && other.end < call.start
                && last_source.is_none_or(|source| source.end < other.start)
        });
        if let Some(proof) = between.max_by_key(|other| (other.action.makes().is_some(), other.end))
        {
            let mut steps =
                Vec::from_iter(last_source.map(|source| operations[source.source].step("")));
            steps.push(operations[proof.source].step(if steps.is_empty() {
                ""
            } else {
                ", starting after that had finished"
            }));
            steps
                .push(culprit.step(
                    ", starting after that had finished; nothing could have brought it back",
                ));
            return Violation::new(
                "stale-read",
                format!("{value} was seen{key} after it had been replaced"),
                steps,
            );
        }
    }
    let summary = format!(
        "no order of the operations{key} explains the history up to where {}",
        Operation {
            key: &crate::operation::NULL,
            ..*culprit
        }
        .describe()
    );
    Violation::new(
        "no-linearization",
        summary,
        surroundings(operations.iter().copied(), culprit),
    )
}

/// The culprit and the related operations that were closest to it, in order of start.
pub(super) fn surroundings<'o, 'a: 'o>(
    related: impl Iterator<Item = &'o Operation<'a>>,
    culprit: &Operation,
) -> Vec<Step> {
    let is_relevant = |other: &&Operation| {
        other.matters()
            && other.start < culprit.end
            && other.start != culprit.start
            && (other.function != Function::Read || other.end < culprit.end)
    };
    let mut nearby: Vec<&Operation> = related.filter(is_relevant).collect();
    nearby.sort_by_key(|other| {
        if other.end == NEVER {
            other.start
        } else {
            other.end
        }
    });
    let mut shown = nearby.split_off(nearby.len().saturating_sub(CONTEXT));
    shown.sort_by_key(|other| other.start);
    let remark = |other: &Operation| match other.end {
        NEVER => "",
        end if end < culprit.start => ", and finished before the last one here began",
        _ => ", overlapping the last one here",
    };
    let mut steps: Vec<Step> = shown
        .iter()
        .map(|other| other.step(remark(other)))
        .collect();
    steps.push(culprit.step("; by the time this finished, no order was possible"));
    steps
}
