//! The outcome of a run: one table of spaces against guarantees, for people and as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use ordo_checker::{Kind, Options, Process, Verdict};
use serde_json::{Value, json};

use super::judge::Finding;
use super::stage::{Space, Stage};
use super::{Error, Guarantee, Settings};

/// How a guarantee, or a whole run, came out. The worse compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// It was checked, and no violation was found.
    Held,
    /// It could not be checked.
    Undecided,
    /// A violation was found.
    Broken,
}

impl Standing {
    fn of(verdict: &Verdict) -> Self {
        match verdict {
            Verdict::Valid(_) => Self::Held,
            Verdict::Undecided(_) => Self::Undecided,
            Verdict::Violation(_) => Self::Broken,
        }
    }

    fn to_json(self) -> Value {
        match self {
            Self::Held => true.into(),
            Self::Undecided => "unknown".into(),
            Self::Broken => false.into(),
        }
    }
}

/// What a run found. `Display` gives the table, and a counterexample for each broken promise.
#[derive(Clone, Debug)]
pub struct Report {
    seed: u64,
    demands: Vec<Guarantee>,
    faults: Vec<String>,
    troubles: Vec<String>,
    doubts: Vec<String>,
    pub(super) columns: Vec<Column>,
    pub(super) directory: PathBuf,
}

/// The findings in one space.
#[derive(Clone, Debug)]
pub(super) struct Column {
    space: String,
    ordering: &'static str,
    protocol: String,
    /// How many calls ended in `ok`, `fail` and `info`.
    outcomes: [usize; 3],
    promised: Vec<Guarantee>,
    pub findings: Vec<Finding>,
}

impl Column {
    fn judge(space: &Space, demands: &[Guarantee]) -> Result<Self, Error> {
        let record = space.record.borrow();
        let all = Guarantee::ALL.iter().copied();
        let promised: Vec<_> = all.clone().filter(|&it| record.promises(it)).collect();
        let is_of_interest = |guarantee: &Guarantee| {
            // Only a significant space names its updates' significant predecessors.
            *guarantee != Guarantee::SignificantDelivery
                || promised.contains(guarantee)
                || demands.contains(guarantee)
        };
        let events = record.histories.values().flat_map(|it| it.events());
        let calls =
            events.filter(|it| it.node.is_some() && matches!(it.process, Process::Client(_)));
        let count = |kind| calls.clone().filter(|event| event.kind == kind).count();
        Ok(Self {
            space: space.name.clone(),
            ordering: space.config.ordering.name(),
            protocol: space.config.protocol.clone(),
            outcomes: [Kind::Ok, Kind::Fail, Kind::Info].map(count),
            findings: record.check(all.filter(is_of_interest), &Options::default())?,
            promised,
        })
    }

    /// The worst finding on a guarantee.
    fn decisive(&self, guarantee: Guarantee) -> Option<&Finding> {
        let findings = self.findings.iter().rev();
        let findings = findings.filter(|finding| finding.guarantee == guarantee);
        findings.max_by_key(|finding| Standing::of(&finding.verdict))
    }

    fn decisives(&self) -> impl Iterator<Item = &Finding> {
        Guarantee::ALL.iter().filter_map(|&it| self.decisive(it))
    }
}

impl Report {
    pub(super) fn judge(
        stage: &Stage,
        settings: &Settings,
        directory: PathBuf,
    ) -> Result<Self, Error> {
        let spaces = stage.spaces.iter();
        let columns = spaces.map(|space| Column::judge(space, &settings.demands));
        Ok(Self {
            seed: settings.seed,
            demands: settings.demands.clone(),
            faults: stage.faults.take(),
            troubles: stage.troubles.take(),
            doubts: stage.doubts.take(),
            columns: columns.collect::<Result<_, _>>()?,
            directory,
        })
    }

    /// How the promised and the demanded guarantees came out, all in all.
    pub fn standing(&self) -> Standing {
        let findings = self.required().map(|(_, it)| Standing::of(&it.verdict));
        let troubles = self.troubles.iter().map(|_| Standing::Broken);
        let doubts = self.doubts.iter().map(|_| Standing::Undecided);
        let worst = findings.chain(troubles).chain(doubts).max();
        worst.unwrap_or(Standing::Undecided)
    }

    /// Everything in the table, with the counterexamples of promised and unpromised guarantees.
    pub fn to_json(&self) -> Value {
        let space = |column: &Column| {
            let cell = |finding: &Finding| {
                let mut cell = json!(finding.verdict);
                cell["promised"] = column.promised.contains(&finding.guarantee).into();
                cell["required"] = self.requires(column, finding.guarantee).into();
                cell["workload"] = finding.workload.map(|it| it.name()).into();
                (finding.guarantee.to_string(), cell)
            };
            let [ok, fail, info] = column.outcomes;
            json!({
                "ordering": column.ordering,
                "protocol": column.protocol,
                "operations": {"ok": ok, "fail": fail, "info": info},
                "guarantees": column.decisives().map(cell).collect::<BTreeMap<_, _>>(),
            })
        };
        let spaces = self.columns.iter().map(|it| (&it.space, space(it)));
        json!({
            "valid": self.standing().to_json(),
            "seed": self.seed,
            "faults": self.faults,
            "troubles": self.troubles,
            "doubts": self.doubts,
            "results": self.directory.to_string_lossy(),
            "spaces": spaces.collect::<BTreeMap<_, _>>(),
        })
    }

    pub(super) fn requires(&self, column: &Column, guarantee: Guarantee) -> bool {
        column.promised.contains(&guarantee) || self.demands.contains(&guarantee)
    }

    fn required(&self) -> impl Iterator<Item = (&Column, &Finding)> {
        let columns = self.columns.iter();
        let findings = columns.flat_map(|column| column.decisives().map(move |it| (column, it)));
        findings.filter(|(column, finding)| self.requires(column, finding.guarantee))
    }

    fn cell(&self, column: &Column, guarantee: Guarantee) -> &'static str {
        let standing = column
            .decisive(guarantee)
            .map(|it| Standing::of(&it.verdict));
        match (self.requires(column, guarantee), standing) {
            (_, None) => "",
            (true, Some(Standing::Held)) => "held",
            (true, Some(Standing::Undecided)) => "UNDECIDED",
            (true, Some(Standing::Broken)) => "BROKEN",
            (false, Some(Standing::Broken)) => "(broken)",
            (false, Some(_)) => "-",
        }
    }

    fn table(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |title: &str, cell: &dyn Fn(&Column) -> String| -> Vec<String> {
            let cells = self.columns.iter().map(cell);
            [title.to_owned()].into_iter().chain(cells).collect()
        };
        let mut rows = vec![
            row("space", &|column| column.space.clone()),
            row("protocol", &|column| column.protocol.clone()),
            row("calls that succeeded", &|it| it.outcomes[0].to_string()),
            row("", &|_| String::new()),
        ];
        for &guarantee in Guarantee::ALL {
            let row = row(&guarantee.to_string(), &|it| {
                self.cell(it, guarantee).into()
            });
            if row[1..].iter().any(|cell| !cell.is_empty()) {
                rows.push(row);
            }
        }
        let width = |index: usize| rows.iter().map(|row| row[index].len()).max().unwrap_or(0);
        for row in &rows {
            let cells = row.iter().enumerate();
            let cells = cells.map(|(index, cell)| format!("{cell:0$}", width(index) + 2));
            writeln!(out, "{}", cells.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table(out)?;
        let legend = "held: promised, and held.  (broken): not promised, and seen broken.  \
                      -: not promised, and not seen broken.";
        writeln!(out, "\n{legend}")?;
        for (column, finding) in self.required().filter(|(_, it)| !it.verdict.is_valid()) {
            write!(out, "\n{} in {}", finding.guarantee, column.space)?;
            if let Some(workload) = finding.workload {
                write!(out, " ({}/{workload}.jsonl)", column.space)?;
            }
            writeln!(out, ": {}", finding.verdict)?;
        }
        for remark in self.troubles.iter().chain(&self.doubts) {
            writeln!(out, "\n{remark}")?;
        }
        let conclusion = match self.standing() {
            Standing::Held => "Every promise held",
            Standing::Undecided => "Some promises could not be checked",
            Standing::Broken if self.demands.is_empty() => "A promise was BROKEN",
            Standing::Broken => "A promised or demanded guarantee was BROKEN",
        };
        let (faults, seed) = (self.faults.len(), self.seed);
        writeln!(out, "\n{conclusion}. Faults: {faults}. Seed: {seed}.")?;
        writeln!(out, "Histories and reports: {}", self.directory.display())
    }
}
