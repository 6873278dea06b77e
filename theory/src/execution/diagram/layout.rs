//! Chooses the part of an execution to draw, and where its events and operations go.

use super::{Diagram, LANE_HEIGHT, MARGIN, PROCESS_FONT};
use crate::execution::{Action, Execution, Witnesses};
use crate::svg::{Labels, Svg, shorten};

const MAX_COLUMNS: usize = 80;
const MAX_ROWS: usize = 32;
/// With more processes than this, clocks are wider than they are useful.
const MAX_CLOCK_WIDTH: usize = 6;
const MAX_EVENTS_WITH_CLOCKS: usize = 200;
const MAX_LANES: usize = 4;

impl Execution {
    /// The column of every event, by process.
    fn columns(&self) -> Vec<Vec<usize>> {
        let instants = self.spaced_instants();
        let mut columns: Vec<Vec<usize>> = vec![Vec::new(); self.processes.len()];
        for &place in &self.order {
            let earliest = match (&self.event(place).action, &instants) {
                (Action::Send(message) | Action::Receive(message), Some(instants)) => {
                    instants[*message]
                }
                (Action::Receive(message), None) => {
                    let send = self.messages[*message].send;
                    columns[send.process][send.index] + 1
                }
                _ => 0,
            };
            let own = &mut columns[place.process];
            own.push(own.last().map_or(0, |last| last + 1).max(earliest));
        }
        columns
    }
}

impl<'a> Diagram<'a> {
    pub(super) fn lay_out(execution: &'a Execution, witnesses: &Witnesses) -> Self {
        let columns = execution.columns();
        let blamed: rustc_hash::FxHashSet<&String> = match witnesses {
            Witnesses {
                causal: Some(pair), ..
            } => [&pair.overtaken, &pair.overtaker]
                .into_iter()
                .chain(&pair.through)
                .collect(),
            Witnesses {
                total: Some(pair), ..
            } => pair.messages.iter().collect(),
            _ => witnesses
                .synchronous
                .iter()
                .flat_map(|crown| &crown.messages)
                .collect(),
        };
        let culprits: Vec<bool> = execution
            .messages
            .iter()
            .map(|message| blamed.contains(&message.name))
            .collect();
        let blamed_events = || {
            execution
                .messages
                .iter()
                .zip(&culprits)
                .filter(|(_, blamed)| **blamed)
                .flat_map(|(message, _)| message.receives.iter().chain([&message.send]))
        };

        let total = columns
            .iter()
            .filter_map(|own| own.last())
            .max()
            .map_or(1, |last| last + 1);
        let first_blamed = blamed_events()
            .map(|place| columns[place.process][place.index])
            .min()
            .unwrap_or(0);
        let start = first_blamed
            .saturating_sub(4)
            .min(total.saturating_sub(MAX_COLUMNS));
        let window = start..total.min(start + MAX_COLUMNS);

        let mut shown = std::collections::BTreeSet::new();
        for process in blamed_events()
            .map(|place| place.process)
            .chain(0..columns.len())
        {
            if shown.len() < MAX_ROWS {
                shown.insert(process);
            }
        }
        let mut lanes = Vec::new();
        let mut free_from = vec![[0; MAX_LANES]; columns.len()];
        for (id, operation) in execution.operations.iter().enumerate() {
            let process = operation.begin.process;
            let [begin, end] =
                [operation.begin, operation.end].map(|place| columns[process][place.index]);
            if begin < window.end
                && end >= window.start
                && let Some(lane) = free_from[process].iter().position(|&free| free <= begin)
            {
                free_from[process][lane] = end + 1;
                lanes.push((id, lane));
            }
        }
        let mut rows = vec![None; columns.len()];
        let mut bottom = 0.0;
        let mut next = MARGIN + 34.0;
        for &process in &shown {
            rows[process] = Some(next);
            bottom = next
                + LANE_HEIGHT * free_from[process].iter().filter(|&&free| free > 0).count() as f64;
            next = bottom + 96.0;
        }

        let with_clocks =
            columns.len() <= MAX_CLOCK_WIDTH && execution.event_count() <= MAX_EVENTS_WITH_CLOCKS;
        let clocks = with_clocks
            .then(|| execution.vector_clocks().ok())
            .flatten();
        let widest_clock: usize = columns
            .iter()
            .map(|own| own.len().to_string().len() + 1)
            .sum();
        let names = shown
            .iter()
            .map(|&process| PROCESS_FONT.width(&shorten(&execution.processes[process].name)));
        let roomy = (620.0 / window.len() as f64).clamp(52.0, 150.0);
        Self {
            execution,
            step: if with_clocks {
                roomy.max(widest_clock as f64 * 5.5 + 16.0)
            } else {
                roomy
            },
            left: MARGIN + names.fold(0.0, f64::max) + 12.0,
            clocks,
            columns,
            window,
            rows,
            lanes,
            culprits,
            bottom,
            svg: Svg::default(),
            labels: Labels::default(),
        }
    }
}
