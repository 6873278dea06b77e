//! Latency over time, on a logarithmic scale.

use std::collections::BTreeMap;

use super::axis::{Axis, LEFT, MARGIN, RIGHT};
use super::class;
use super::timeline::tooltip;
use crate::Kind;
use crate::operation::Operation;

const HEIGHT: f64 = 220.0;
/// Operations that fall in one square of this size share a dot.
const CELL: f64 = 4.0;

pub(super) fn draw(
    out: &mut String,
    operations: &[Operation],
    offending: &[&Operation],
    axis: &Axis,
) {
    let magnitude = |operation: &Operation| Some((axis.latency(operation)?.max(1) as f64).log10());
    let magnitudes = || operations.iter().filter_map(magnitude);
    let Some(low) = magnitudes().reduce(f64::min).map(f64::floor) else {
        return;
    };
    let high = magnitudes().fold(low + 1.0, f64::max).ceil();
    let y =
        |magnitude: f64| MARGIN + HEIGHT - 4.0 - (HEIGHT - 8.0) * (magnitude - low) / (high - low);
    let point =
        |operation: &Operation| Some((axis.x(axis.start(operation)), y(magnitude(operation)?)));

    let hint = if axis.is_timed() {
        ""
    } else {
        " The history has no times, so time is counted in events."
    };
    put!(
        out,
        r#"<h3>Latency</h3><p class="hint">Each operation at the time it began; darker where there are many.{hint}</p>"#
    );
    axis.open_chart(out, "Latency over time", HEIGHT);
    for power in low as i32..=high as i32 {
        let (y, label) = (y(power.into()), axis.length(10f64.powi(power)));
        put!(
            out,
            r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
            LEFT - 8.0,
            y + 4.0
        );
    }
    for outcome in [Kind::Ok, Kind::Fail, Kind::Info] {
        let mut cells: BTreeMap<(u32, u32), usize> = BTreeMap::new();
        for (x, y) in operations
            .iter()
            .filter(|operation| operation.outcome == outcome)
            .filter_map(point)
        {
            *cells
                .entry((
                    ((x / CELL).round() * CELL) as u32,
                    ((y / CELL).round() * CELL) as u32,
                ))
                .or_default() += 1;
        }
        let busiest = cells.values().copied().max().unwrap_or(1) as f64;
        let mut shades = [const { String::new() }; 4];
        for ((x, y), count) in cells {
            put!(
                shades[(3.0 * (count as f64 / busiest).sqrt()).round() as usize],
                "M{x} {y}h0"
            );
        }
        for (dots, opacity) in shades
            .iter()
            .zip([0.3, 0.55, 0.8, 1.0])
            .filter(|(dots, _)| !dots.is_empty())
        {
            put!(
                out,
                r#"<path class="dots {}" opacity="{opacity}" d="{dots}"/>"#,
                class(outcome)
            );
        }
    }
    for (operation, (x, y)) in offending
        .iter()
        .filter_map(|operation| Some((operation, point(operation)?)))
    {
        put!(
            out,
            r#"<circle class="ring" cx="{x:.1}" cy="{y:.1}" r="7">{}</circle>"#,
            tooltip(operation)
        );
    }
    out.push_str("</svg></div>");
}
