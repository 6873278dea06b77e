//! One self-contained HTML page: verdicts, counterexamples, timelines and latency.
//!
//! The page has no script and fetches nothing, and all text from a history is escaped. Charts are
//! drawn at the resolution of the page, so its size does not grow with a long history.
//!
//! ```
//! use ordo_checker::{History, Model, Options, check, report::Report};
//!
//! let history = History::parse("0 :invoke :read nil\n0 :ok :read 7")?;
//! let verdict = check(&history, Model::Linearizable, &Options::default())?;
//! let mut report = Report::new("Nightly run");
//! report.add("registers", &history, [("linearizable", &verdict)])?;
//! assert!(report.to_html().contains("7 was seen, but nothing had written it"));
//! # Ok::<(), ordo_checker::Error>(())
//! ```

/// Appends formatted text to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($argument:tt)*) => {
        $out.push_str(&format!($($argument)*))
    };
}

mod axis;
mod close_up;
mod latency;
mod timeline;

use std::collections::BTreeMap;

use axis::Axis;

use crate::operation::{self, Operation, shorten};
use crate::{Error, History, Kind, Verdict, Violation};

/// The most rows that a table has.
const MAX_ROWS: usize = 40;

/// A page in the making.
#[derive(Clone, Debug)]
pub struct Report {
    title: String,
    contents: Vec<String>,
    sections: String,
}

impl Report {
    /// A page with no histories yet.
    pub fn new(title: &str) -> Self {
        Self {
            title: escape(title),
            contents: Vec::new(),
            sections: String::new(),
        }
    }

    /// Adds a history, with the named verdicts that were reached on it or on its run.
    pub fn add<'a>(
        &mut self,
        name: &str,
        history: &History,
        verdicts: impl IntoIterator<Item = (&'a str, &'a Verdict)>,
    ) -> Result<(), Error> {
        let operations = operation::pair(history)?;
        let axis = Axis::new(history);
        let (out, name, number) = (&mut self.sections, escape(name), self.contents.len());
        let mut entry = format!(r##"<a href="#history-{number}">{name}</a>"##);
        put!(out, r#"<section id="history-{number}"><h2>{name}</h2>"#);

        let mut offending = Vec::new();
        for (check, verdict) in verdicts {
            let (class, detail) = match verdict {
                Verdict::Valid(evidence) => {
                    let note = evidence
                        .note
                        .as_ref()
                        .map(|note| format!(", but {note}"))
                        .unwrap_or_default();
                    ("valid", format!("{} checked{note}", evidence.checked))
                }
                Verdict::Violation(violation) => ("violation", violation.summary.clone()),
                Verdict::Undecided(reason) => ("undecided", reason.to_string()),
            };
            let (check, detail) = (escape(check), escape(&detail));
            put!(
                entry,
                r#" <span class="badge {class}">{check}: {class}</span>"#
            );
            put!(
                out,
                r#"<div class="verdict {class}"><p><span class="badge {class}">{class}</span> <b>{check}</b> {detail}</p>"#
            );
            if let Some(violation) = verdict.violation() {
                offending.extend(counterexample(out, violation, &operations));
            }
            out.push_str("</div>");
        }
        if !operations.is_empty() {
            timeline::draw(out, &operations, &offending, &axis);
            latency::draw(out, &operations, &offending, &axis);
            counts(out, &operations, &axis);
        }
        faults(out, &axis);
        out.push_str("</section>\n");
        self.contents.push(entry);
        Ok(())
    }

    /// The page.
    pub fn to_html(&self) -> String {
        let Self {
            title, sections, ..
        } = self;
        let contents = match self.contents.len() {
            0 | 1 => String::new(),
            _ => format!(
                "<nav><ul><li>{}</li></ul></nav>",
                self.contents.join("</li><li>")
            ),
        };
        format!(
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{style}</style></head>
<body><main><h1>{title}</h1>{contents}
{sections}</main></body></html>
"#,
            style = include_str!("style.css")
        )
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The style of an outcome.
fn class(outcome: Kind) -> &'static str {
    match outcome {
        Kind::Ok => "ok",
        Kind::Fail => "fail",
        _ => "info",
    }
}

/// Lists the steps and draws them. Returns the operations that they name.
fn counterexample<'o, 'a>(
    out: &mut String,
    violation: &Violation,
    operations: &'o [Operation<'a>],
) -> Vec<&'o Operation<'a>> {
    let mut marked = Vec::new();
    out.push_str("<ol>");
    for (index, step) in violation.steps.iter().enumerate() {
        let line = step
            .line
            .map(|line| format!(" <small>line {line}</small>"))
            .unwrap_or_default();
        put!(out, "<li>{}{line}</li>", escape(&step.text));
        let found = step.event.and_then(|event| {
            operations
                .binary_search_by_key(&event, |operation| operation.start)
                .ok()
        });
        marked.extend(found.map(|found| (index + 1, &operations[found])));
    }
    out.push_str("</ol>");
    if !marked.is_empty() {
        close_up::draw(out, operations, &marked);
    }
    marked.into_iter().map(|(_, operation)| operation).collect()
}

fn counts(out: &mut String, operations: &[Operation], axis: &Axis) {
    let mut by_name: BTreeMap<&str, Vec<&Operation>> = BTreeMap::new();
    operations.iter().for_each(|operation| {
        by_name
            .entry(&operation.invocation.f)
            .or_default()
            .push(operation)
    });
    out.push_str(r#"<h3>Operations</h3><table class="numbers"><tr><th>operation<th>succeeded<th>failed<th>unknown<th>median<th>99th percentile<th>slowest"#);
    for (name, group) in by_name.into_iter().take(MAX_ROWS) {
        put!(out, "<tr><td>{}", escape(&shorten(name)));
        for outcome in [Kind::Ok, Kind::Fail, Kind::Info] {
            put!(
                out,
                "<td>{}",
                group
                    .iter()
                    .filter(|operation| operation.outcome == outcome)
                    .count()
            );
        }
        let mut latencies: Vec<u64> = group
            .iter()
            .filter(|operation| operation.is_ok())
            .filter_map(|operation| axis.latency(operation))
            .collect();
        latencies.sort_unstable();
        for percent in [50, 99, 100] {
            let latency =
                latencies.get((latencies.len() * percent).div_ceil(100).saturating_sub(1));
            put!(
                out,
                "<td>{}",
                latency.map_or("–".into(), |&latency| axis.length(latency as f64))
            );
        }
    }
    out.push_str("</table>");
}

fn faults(out: &mut String, axis: &Axis) {
    if axis.faults.is_empty() {
        return;
    }
    out.push_str("<h3>Faults</h3><table><tr><th>from<th>until<th>fault");
    for fault in axis.faults.iter().take(MAX_ROWS) {
        let until = fault
            .until
            .map_or("the end".into(), |until| axis.moment(until as f64));
        put!(
            out,
            "<tr><td>{}<td>{until}<td>{} {}",
            axis.moment(fault.from as f64),
            escape(&fault.name),
            escape(&fault.detail)
        );
    }
    out.push_str("</table>");
    if axis.faults.len() > MAX_ROWS {
        put!(
            out,
            "<p class=\"hint\">and {} more</p>",
            axis.faults.len() - MAX_ROWS
        );
    }
}
