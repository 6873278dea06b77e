//! Draws an execution as a space-time diagram.
//!
//! Time runs to the right, and each event stands in the first column that its past allows. A
//! synchronous execution has each message in one column, so that its arrows are vertical. The
//! messages that break the weakest order are red. Of a long execution only the part around them is
//! drawn, and the caption says so.

mod layout;

use std::ops::Range;

use super::{Action, Execution, Place, VectorClocks, Witnesses};
use crate::svg::{
    BLUE, Curve, FAINT, Font, INK, Labels, MUTED, PALE_BLUE, PAPER, Point, RED, Stroke, Svg,
    between, distance, shorten,
};

const LANE_HEIGHT: f64 = 20.0;
const MARGIN: f64 = 28.0;
const PROCESS_FONT: Font = Font::new(16.0, INK).bold().right();
const NOTE_FONT: Font = Font::new(11.0, MUTED).centred().haloed();
const CAPTION_FONT: Font = Font::new(14.0, INK);

impl Execution {
    /// Draws a space-time diagram as an SVG document, with the verdicts of [`Execution::classify`].
    ///
    /// ```
    /// # use ordo_theory::execution::Execution;
    /// let execution: Execution = "a: send <m>\nb: recv <m>".parse()?;
    /// assert!(execution.to_svg(&execution.classify()).contains("&lt;m&gt;"));
    /// # Ok::<(), ordo_theory::execution::ExecutionError>(())
    /// ```
    pub fn to_svg(&self, witnesses: &Witnesses) -> String {
        let mut diagram = Diagram::lay_out(self, witnesses);
        diagram.draw_processes();
        diagram.draw_operations();
        diagram.draw_messages_and_events();
        diagram.finish(witnesses)
    }
}

struct Diagram<'a> {
    execution: &'a Execution,
    clocks: Option<VectorClocks<'a>>,
    columns: Vec<Vec<usize>>,
    window: Range<usize>,
    /// The height of each process's line, if it is drawn.
    rows: Vec<Option<f64>>,
    /// The lane under its process's line for each operation that is drawn.
    lanes: Vec<(usize, usize)>,
    culprits: Vec<bool>,
    left: f64,
    step: f64,
    bottom: f64,
    svg: Svg,
    labels: Labels,
}

impl Diagram<'_> {
    fn right(&self) -> f64 {
        self.left + self.step * self.window.len() as f64 + 24.0
    }

    fn is_in_window(&self, place: Place) -> bool {
        self.window
            .contains(&self.columns[place.process][place.index])
    }

    /// Where an event is, which may be beyond the window.
    fn point(&self, place: Place) -> Option<Point> {
        let column = self.columns[place.process][place.index] as f64 - self.window.start as f64;
        Some((
            self.left + self.step * (column + 0.5),
            self.rows[place.process]?,
        ))
    }

    fn draw_processes(&mut self) {
        let right = self.right();
        for (process, y) in self.execution.processes.iter().zip(&self.rows) {
            let Some(y) = *y else { continue };
            self.svg.text(
                (self.left - 12.0, y + 5.0),
                &shorten(&process.name),
                PROCESS_FONT,
            );
            self.svg
                .arrow((self.left, y), (right, y), 0.0, Stroke::solid(MUTED, 1.2));
            self.labels
                .reserve(((self.left + right) / 2.0, y), (right - self.left, 8.0));
        }
    }

    fn draw_operations(&mut self) {
        for &(id, lane) in &self.lanes {
            let operation = &self.execution.operations[id];
            let (Some(begin), Some(end)) = (self.point(operation.begin), self.point(operation.end))
            else {
                continue;
            };
            let (from, to) = (begin.0.max(self.left), end.0.min(self.right()));
            let top = begin.1 + 8.0 + LANE_HEIGHT * lane as f64;
            self.svg.rectangle(
                (from, top),
                (to - from, LANE_HEIGHT - 3.0),
                PALE_BLUE,
                FAINT,
            );
            let font = Font::new(11.5, INK);
            let mut name = shorten(&operation.name);
            let with_kind = format!("{name}: {}", shorten(&operation.kind));
            if operation.kind != operation.name && font.width(&with_kind) < to - from {
                name = with_kind;
            }
            self.svg.text((from + 5.0, top + 12.5), &name, font);
            self.labels
                .reserve(((from + to) / 2.0, top + 8.0), (to - from, LANE_HEIGHT));
        }
    }

    fn draw_messages_and_events(&mut self) {
        let in_window = self
            .execution
            .order
            .iter()
            .filter(|&&place| self.is_in_window(place));
        let events: Vec<(Place, Point)> = in_window
            .filter_map(|&place| Some((place, self.point(place)?)))
            .collect();
        let mut drawn = Vec::new();
        for blamed in [false, true] {
            for id in 0..self.culprits.len() {
                if self.culprits[id] == blamed {
                    drawn.extend(
                        Some((id, self.draw_arrows(id, &events)))
                            .filter(|(_, arrows)| !arrows.is_empty()),
                    );
                }
            }
        }
        for (place, at) in events {
            self.draw_event(place, at);
        }
        for (id, arrows) in drawn.iter().rev() {
            let name = shorten(&self.execution.messages[*id].name);
            let font = Font::new(14.0, self.colour(*id)).centred().haloed();
            let size = (font.width(&name), 14.0);
            let at = self.labels.place(
                size,
                arrows.iter().take(3).flat_map(|arrow| arrow.beside(size)),
            );
            self.svg.text(at, &name, font);
        }
    }

    fn colour(&self, message: usize) -> &'static str {
        if self.culprits[message] { RED } else { BLUE }
    }

    fn draw_arrows(&mut self, id: usize, events: &[(Place, Point)]) -> Vec<Curve> {
        let message = &self.execution.messages[id];
        let stroke = Stroke {
            dashed: message.receives.is_empty(),
            ..Stroke::solid(self.colour(id), if self.culprits[id] { 2.4 } else { 1.5 })
        };
        let mut arrows = Vec::new();
        let Some(from) = self.point(message.send) else {
            return arrows;
        };
        if message.receives.is_empty() && self.is_in_window(message.send) {
            arrows.push(Curve::bowed(from, (from.0 + 32.0, from.1 + 48.0), 0.0));
        }
        for &receive in &message.receives {
            let visible = self.is_in_window(message.send) || self.is_in_window(receive);
            let Some(to) = self.point(receive).filter(|_| visible) else {
                continue;
            };
            let at_x = |x: f64| between(from, to, (x - from.0) / (to.0 - from.0));
            let start = if from.0 < self.left {
                at_x(self.left)
            } else {
                from
            };
            let end = if to.0 > self.right() {
                at_x(self.right())
            } else {
                to
            };
            let bows: &[f64] = if receive.process == message.send.process {
                &[28.0]
            } else {
                &[0.0, 20.0, -20.0, 32.0, -32.0]
            };
            // An arrow through another event would seem to start or end there.
            let touches =
                |curve: &Curve, at: Point| curve.points().any(|point| distance(point, at) < 11.0);
            let strangers = || {
                events.iter().filter(|(place, at)| {
                    let between_rows = (at.1 - start.1) * (at.1 - end.1) < 0.0;
                    let near = (start.0 - 40.0..end.0 + 40.0).contains(&at.0);
                    between_rows
                        && near
                        && !(from.0 == to.0
                            && self.execution.event(*place).action == Action::Receive(id))
                })
            };
            let curves = bows.iter().map(|&bow| Curve::bowed(start, end, bow));
            arrows.extend(
                curves
                    .min_by_key(|curve| strangers().filter(|(_, at)| touches(curve, *at)).count()),
            );
        }
        for &arrow in &arrows {
            self.svg.curved_arrow(arrow, 5.0, stroke);
            self.labels.reserve_curve(arrow);
        }
        arrows
    }

    fn draw_event(&mut self, place: Place, at: Point) {
        let mut notes = Vec::new();
        match &self.execution.event(place).action {
            Action::Send(id) => self.svg.circle(at, 4.5, self.colour(*id), self.colour(*id)),
            Action::Receive(id) => self.svg.circle(at, 4.5, PAPER, self.colour(*id)),
            Action::Begin(_) | Action::End(_) => {
                self.svg.line(
                    (at.0, at.1 - 5.0),
                    (at.0, at.1 + 8.0),
                    Stroke::solid(MUTED, 1.5),
                );
                return;
            }
            Action::Local(label) => {
                self.svg.circle(at, 3.0, INK, INK);
                notes.push((shorten(label), Font::new(12.0, INK).centred().haloed()));
            }
        }
        if let Some(clocks) = &self.clocks {
            let entries: Vec<String> = clocks.at(place).iter().map(u32::to_string).collect();
            notes.push((format!("[{}]", entries.join(" ")), NOTE_FONT));
        }
        for (note, font) in notes {
            let width = font.width(&note) * 0.85;
            let aside = width / 2.0 + 4.0;
            let offsets = [
                (0.0, -15.0),
                (0.0, 15.0),
                (aside, -13.0),
                (-aside, -13.0),
                (aside, 13.0),
                (-aside, 13.0),
                (0.0, -29.0),
            ];
            let spot = self
                .labels
                .place((width, 12.0), offsets.map(|(x, y)| (at.0 + x, at.1 + y)));
            self.svg.text(spot, &note, font);
        }
    }

    fn finish(mut self, witnesses: &Witnesses) -> String {
        let mut y = self.bottom + 62.0;
        let mut width = self.right();
        let mut blamed = witnesses.causal.is_some();
        for (order, witness) in witnesses.explained() {
            // Only the order whose messages are red in the drawing is red here.
            let red = witness.is_some()
                && (order == "fifo" || order == "causal" || !std::mem::replace(&mut blamed, true));
            let colour = if red { RED } else { INK };
            let verdict = witness.map_or("yes".into(), |why| format!("no: {why}"));
            self.svg
                .text((MARGIN, y), order, Font::new(14.0, colour).bold());
            self.svg
                .text((MARGIN + 112.0, y), &verdict, Font::new(14.0, colour));
            width = width.max(MARGIN + 112.0 + CAPTION_FONT.width(&verdict) * 0.88);
            y += 22.0;
        }
        let total = self.execution.event_count();
        let drawn = self
            .execution
            .order
            .iter()
            .filter(|&&place| self.is_in_window(place) && self.point(place).is_some())
            .count();
        let mut note = String::from("● send   ○ receive").replace(' ', "\u{a0}");
        if self.clocks.is_some() {
            note += "\u{a0}\u{a0}\u{a0}[…] vector clock, top process first";
        }
        if drawn < total {
            note += &format!("\u{a0}\u{a0}\u{a0}Showing {drawn} of {total} events");
        }
        self.svg
            .text((MARGIN, y + 4.0), &note, Font::new(12.0, MUTED));
        self.svg
            .finish("Space-time diagram", (width + MARGIN, y + MARGIN))
    }
}
