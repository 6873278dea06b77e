//! The operations of a counterexample, with their neighbours on the same keys.
//!
//! Only the order of starts and ends is to scale, so that a microsecond and a minute both fit.

use super::axis::{LEFT, RIGHT, WIDTH};
use super::class;
use super::timeline::{clip, tooltip};
use crate::operation::{Function, NEVER, Operation, show};

const MAX_MARKED: usize = 24;
const NEIGHBOURS: usize = 5;
const PITCH: f64 = 30.0;

/// `marked` holds the operations with the numbers of their steps.
pub(super) fn draw(out: &mut String, operations: &[Operation], marked: &[(usize, &Operation)]) {
    let marked = &marked[marked.len().saturating_sub(MAX_MARKED)..];
    let numbers = |operation: &Operation| {
        let steps = marked
            .iter()
            .filter(|(_, other)| other.start == operation.start);
        steps
            .map(|(number, _)| number.to_string())
            .collect::<Vec<_>>()
            .join(",")
    };
    let mut shown: Vec<&Operation> = marked.iter().map(|&(_, operation)| operation).collect();
    let Some(&last) = shown.last() else { return };
    let earlier = operations
        .iter()
        .rev()
        .filter(|other| other.start < last.end && other.matters() && other.key == last.key);
    let room = NEIGHBOURS.min((2 * NEIGHBOURS).saturating_sub(shown.len()));
    shown.extend(earlier.filter(|other| numbers(other).is_empty()).take(room));
    shown.sort_by_key(|operation| operation.start);
    shown.dedup_by_key(|operation| operation.start);

    let mut moments: Vec<usize> = shown
        .iter()
        .flat_map(|operation| [operation.start, operation.end])
        .collect();
    moments.sort_unstable();
    moments.dedup();
    let step = (RIGHT - LEFT) / moments.len() as f64;
    let x = |moment| LEFT + step * moments.partition_point(|&other| other < moment) as f64;
    let mut rows: Vec<_> = shown
        .iter()
        .map(|operation| &operation.invocation.process)
        .collect();
    rows.sort();
    rows.dedup();

    put!(
        out,
        r#"<div class="chart"><svg viewBox="0 0 {WIDTH} {}" role="img" aria-label="The counterexample">"#,
        PITCH * rows.len() as f64
    );
    for (row, &process) in rows.iter().enumerate() {
        let middle = PITCH * (row as f64 + 0.5);
        put!(
            out,
            r#"<path class="grid" d="M{LEFT} {middle}H{RIGHT}"/><text x="{}" y="{}" text-anchor="end">{}</text>"#,
            LEFT - 8.0,
            middle + 4.0,
            clip(&format!("process {process}"), 13)
        );
        for operation in shown
            .iter()
            .filter(|operation| operation.invocation.process == *process)
        {
            // Each moment is a slot, and a bar covers the slots of both its start and its end.
            let left = x(operation.start) + 2.0;
            let width = if operation.end == NEVER {
                RIGHT
            } else {
                x(operation.end) + step - 2.0
            } - left;
            let numbers = numbers(operation);
            let (style, prefix) = if numbers.is_empty() {
                ("bystander", numbers)
            } else {
                ("marked", format!("{numbers}: "))
            };
            let key = if operation.key.is_null() {
                String::new()
            } else {
                format!(" {}", show(operation.key).trim_matches('"'))
            };
            let arrow = match operation.function {
                Function::Read => " →",
                _ if key.is_empty() => "",
                _ => " ←",
            };
            let label = clip(
                &format!(
                    "{prefix}{}{key}{arrow} {}",
                    operation.invocation.f,
                    show(operation.value)
                ),
                (width / 6.8) as usize,
            );
            put!(
                out,
                r#"<g class="{style} {}">{}<rect x="{left:.1}" y="{}" width="{width:.1}" height="22" rx="4"/>"#,
                class(operation.outcome),
                tooltip(operation),
                middle - 11.0
            );
            put!(
                out,
                r#"<text x="{:.1}" y="{}">{label}</text></g>"#,
                left + 5.0,
                middle + 4.0
            );
        }
    }
    out.push_str(r#"</svg></div><p class="hint">The numbered steps, and other recent operations on the key. Starts and ends are in order, but not to scale.</p>"#);
}
