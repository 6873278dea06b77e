//! The whole run, one row per process.

use std::collections::BTreeSet;

use super::axis::{Axis, LEFT, MARGIN};
use super::{class, escape};
use crate::Kind;
use crate::operation::Operation;

/// With more processes than this, those that replaced each other share a row.
const ROOMY_ROWS: usize = 32;
const MAX_ROWS: usize = 96;
/// With more operations than this, neighbours merge and lose their tooltips.
const MAX_DETAILED: usize = 3000;

/// The operations of each row.
fn rows<'o, 'a>(operations: &'o [Operation<'a>]) -> Vec<Vec<&'o Operation<'a>>> {
    let sessions = operations
        .iter()
        .map(|operation| operation.session + 1)
        .max()
        .unwrap_or(0);
    let mut by_session = vec![Vec::new(); sessions];
    operations
        .iter()
        .for_each(|operation| by_session[operation.session].push(operation));
    by_session.retain(|session| !session.is_empty());
    if by_session.len() <= ROOMY_ROWS {
        by_session.sort_by_key(|session| &session[0].invocation.process);
        return by_session;
    }
    let free_from = |row: &Vec<&Operation>| {
        row.last()
            .and_then(|last| last.completion)
            .map_or(usize::MAX, |(_, position)| position)
    };
    let mut rows: Vec<Vec<&Operation>> = Vec::new();
    for session in by_session {
        let is_full = rows.len() == MAX_ROWS;
        match rows.iter_mut().min_by_key(|row| free_from(row)) {
            Some(row) if is_full || free_from(row) < session[0].start => row.extend(session),
            _ => rows.push(session),
        }
    }
    rows.sort_by_key(|row| &row[0].invocation.process);
    rows
}

fn is_shared(row: &[&Operation]) -> bool {
    row.iter()
        .any(|operation| operation.session != row[0].session)
}

pub(super) fn clip(text: &str, characters: usize) -> String {
    match text.chars().count() > characters {
        true => escape(
            &text
                .chars()
                .take(characters.saturating_sub(1))
                .chain(['…'])
                .collect::<String>(),
        ),
        false => escape(text),
    }
}

pub(super) fn draw(
    out: &mut String,
    operations: &[Operation],
    offending: &[&Operation],
    axis: &Axis,
) {
    let rows = rows(operations);
    let pitch = if rows.len() > ROOMY_ROWS { 12.0 } else { 17.0 };
    out.push_str(r#"<h3>Timeline</h3><p class="hint"><i class="ok"></i>succeeded <i class="fail"></i>failed <i class="info"></i>outcome unknown <i class="fault"></i>fault <i class="ring"></i>in a counterexample</p>"#);
    if rows.iter().any(|row| is_shared(row)) {
        out.push_str(r#"<p class="hint">A row marked + also holds later processes.</p>"#);
    }
    axis.open_chart(
        out,
        "The operations of each process over time",
        pitch * rows.len() as f64,
    );
    let offending: BTreeSet<usize> = offending.iter().map(|operation| operation.start).collect();
    let mut rings = String::new();
    for (index, row) in rows.iter().enumerate() {
        let (top, height) = (MARGIN + pitch * index as f64 + 2.0, pitch - 4.0);

        let name = clip(&row[0].invocation.process.to_string(), 9);
        put!(
            out,
            r#"<text x="{}" y="{}" text-anchor="end">{name}{}</text>"#,
            LEFT - 8.0,
            top + height / 2.0 + 4.0,
            if is_shared(row) { " +" } else { "" }
        );
        let extent =
            |operation: &Operation| (axis.x(axis.start(operation)), axis.x(axis.end(operation)));
        for operation in row
            .iter()
            .filter(|operation| offending.contains(&operation.start))
        {
            let (left, right) = extent(operation);
            put!(
                rings,
                r#"<rect class="ring" x="{:.1}" y="{}" width="{:.1}" height="{}" rx="5">{}</rect>"#,
                left - 5.0,
                top - 2.0,
                right - left + 10.0,
                height + 4.0,
                tooltip(operation)
            );
        }
        // Rarer outcomes are drawn last, so that the successes around them do not hide them.
        for outcome in [Kind::Ok, Kind::Fail, Kind::Info] {
            let (class, bars) = (
                class(outcome),
                row.iter().filter(|operation| operation.outcome == outcome),
            );
            if operations.len() <= MAX_DETAILED {
                for operation in bars {
                    let (left, right) = extent(operation);
                    put!(
                        out,
                        r#"<rect class="{class}" x="{left:.1}" y="{top}" width="{:.1}" height="{height}">{}</rect>"#,
                        (right - left).max(1.0),
                        tooltip(operation)
                    );
                }
                continue;
            }
            let mut runs: Vec<(u32, u32)> = bars
                .map(|operation| extent(operation))
                .map(|(left, right)| (left as u32, right as u32 + 1))
                .collect();
            runs.sort_unstable();
            runs.dedup_by(|next, kept| {
                let touches = next.0 <= kept.1;
                kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
                touches
            });
            // Only the lower part of the row, or one failure in a hundred would cover all successes.
            let (top, height) = if outcome == Kind::Ok {
                (top, height)
            } else {
                (top + height / 2.0, height / 2.0)
            };
            put!(out, r#"<path class="{class}" d=""#);
            runs.iter()
                .for_each(|(left, right)| put!(out, "M{left} {top}H{right}v{height}H{left}z"));
            out.push_str(r#""/>"#);
        }
    }
    put!(out, "{rings}</svg></div>");
}

pub(super) fn tooltip(operation: &Operation) -> String {
    let error = operation
        .completion
        .and_then(|(event, _)| event.error.as_deref());
    let error = error
        .map(|error| format!(": {}", clip(error, 120)))
        .unwrap_or_default();
    format!(
        "<title>line {}: {}{error}</title>",
        operation.line,
        escape(&operation.describe())
    )
}
