//! The time axis that the charts share, and the faults on it.

use super::escape;
use crate::operation::{Operation, shorten, show};
use crate::{Event, History, Process};

pub(super) const WIDTH: f64 = 1100.0;
pub(super) const LEFT: f64 = 84.0;
pub(super) const RIGHT: f64 = WIDTH - 24.0;
/// Room above a chart for the names of faults, and below it for the scale.
pub(super) const MARGIN: f64 = 22.0;

pub(super) struct Fault {
    pub name: String,
    pub detail: String,
    pub from: u64,
    pub until: Option<u64>,
}

/// Nanoseconds from the first event if the clients' events have times, and positions if not.
pub(super) struct Axis {
    origin_ns: Option<u64>,
    pub span: u64,
    pub faults: Vec<Fault>,
}

impl Axis {
    pub fn new(history: &History) -> Self {
        let events = history.events();
        let times = || events.iter().filter_map(|event| event.time_ns);
        let is_timed = events
            .iter()
            .all(|event| event.time_ns.is_some() || event.process == Process::Nemesis);
        let origin_ns = times().min().filter(|_| is_timed);
        let span = origin_ns
            .zip(times().max())
            .map_or(events.len() as u64, |(first, last)| last - first);
        let mut axis = Self {
            origin_ns,
            span: span.max(1),
            faults: Vec::new(),
        };
        let (mut now, mut first_open) = (0, 0);
        for (position, event) in events.iter().enumerate() {
            now = axis.time(event, position).unwrap_or(now);
            if event.process == Process::Nemesis {
                axis.note_fault(event, now, &mut first_open);
            }
        }
        axis
    }

    fn note_fault(&mut self, event: &Event, now: u64, first_open: &mut usize) {
        let name = shorten(&event.f);
        let detail = if event.value.is_null() {
            String::new()
        } else {
            show(&event.value)
        };
        let open = &mut self.faults[*first_open..];
        // In Jepsen `start` begins a fault, except after `kill`, where it restarts the node.
        let restarts = name == "start" && open.last().is_some_and(|fault| fault.name == "kill");
        if restarts
            || ["heal", "stop", "resume", "restart", "recover", "reset"]
                .iter()
                .any(|word| name.contains(word))
        {
            open.iter_mut().for_each(|fault| fault.until = Some(now));
            *first_open = self.faults.len();
        } else if let Some(same) = open.last_mut().filter(|fault| fault.name == name) {
            // Jepsen logs each fault twice, as it begins and as it is done.
            if same.detail.is_empty() {
                same.detail = detail;
            }
        } else if name != "start"
            || !open.is_empty()
            || self.faults.last().is_none_or(|last| last.name != "kill")
        {
            self.faults.push(Fault {
                name,
                detail,
                from: now,
                until: None,
            });
        }
    }

    fn time(&self, event: &Event, position: usize) -> Option<u64> {
        self.origin_ns.map_or(Some(position as u64), |origin| {
            Some(event.time_ns? - origin)
        })
    }

    pub fn start(&self, operation: &Operation) -> u64 {
        self.time(operation.invocation, operation.start)
            .unwrap_or(0)
    }

    /// How long the client waited, if it ever stopped.
    pub fn latency(&self, operation: &Operation) -> Option<u64> {
        let (event, position) = operation.completion?;
        Some(
            self.time(event, position)?
                .saturating_sub(self.start(operation)),
        )
    }

    pub fn end(&self, operation: &Operation) -> u64 {
        self.latency(operation)
            .map_or(self.span, |latency| self.start(operation) + latency)
    }

    pub fn x(&self, time: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * time as f64 / self.span as f64
    }

    pub fn is_timed(&self) -> bool {
        self.origin_ns.is_some()
    }

    pub fn length(&self, length: f64) -> String {
        if !self.is_timed() {
            return format!("{length} event{}", if length == 1.0 { "" } else { "s" });
        }
        let (scale, unit) = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")]
            .into_iter()
            .find(|unit| length >= unit.0)
            .unwrap_or((1.0, "ns"));
        if length == 0.0 {
            "0".into()
        } else {
            format!("{} {unit}", (length / scale * 100.0).round() / 100.0)
        }
    }

    pub fn moment(&self, time: f64) -> String {
        if self.is_timed() {
            self.length(time)
        } else {
            format!("event {time}")
        }
    }

    /// Opens a chart whose plot is this high, and draws the scale and the faults.
    pub fn open_chart(&self, out: &mut String, label: &str, height: f64) {
        let bottom = MARGIN + height;
        put!(
            out,
            r#"<div class="chart"><svg viewBox="0 0 {WIDTH} {}" role="img" aria-label="{label}">"#,
            bottom + MARGIN
        );
        let (mut shaded_to, mut named_to) = (0.0, 0.0);
        for fault in &self.faults {
            let (left, right) = (self.x(fault.from), self.x(fault.until.unwrap_or(self.span)));
            let name = escape(&fault.name);
            if right > shaded_to {
                let left = left.max(shaded_to);
                let width = (right - left).max(1.0);
                put!(
                    out,
                    r#"<rect class="fault" x="{left:.1}" y="{}" width="{width:.1}" height="{}"><title>{name} {}</title></rect>"#,
                    MARGIN - 4.0,
                    height + 4.0,
                    escape(&fault.detail)
                );
                shaded_to = left + width;
            }
            if left >= named_to {
                put!(
                    out,
                    r#"<text class="fault-name" x="{left:.1}" y="{}">{name}</text>"#,
                    MARGIN - 8.0
                );
                named_to = left + 8.0 + 6.5 * fault.name.chars().count() as f64;
            }
        }
        let rough = self.span as f64 / 8.0;
        let power = 10f64.powf(rough.log10().floor()).max(1.0);
        let step = power
            * [1.0, 2.0, 5.0]
                .into_iter()
                .find(|factor| factor * power >= rough)
                .unwrap_or(10.0);
        for time in (0..=8)
            .map(|tick| f64::from(tick) * step)
            .filter(|&time| time <= self.span as f64)
        {
            let x = self.x(time as u64);
            put!(
                out,
                r#"<path class="grid" d="M{x:.1} {MARGIN}V{bottom}"/><text x="{x:.1}" y="{}" text-anchor="middle">{}</text>"#,
                bottom + 15.0,
                self.moment(time)
            );
        }
    }
}
