//! The little of SVG that the drawings need. All text goes through one escape.

use std::fmt::Write;

/// A position in pixels, from the top left.
pub(crate) type Point = (f64, f64);

pub(crate) const INK: &str = "#1f2933";
pub(crate) const MUTED: &str = "#616e7c";
pub(crate) const FAINT: &str = "#cbd2d9";
pub(crate) const PAPER: &str = "#ffffff";
// Blue and vermilion stay apart for colour-blind readers.
pub(crate) const BLUE: &str = "#0b6bb5";
pub(crate) const PALE_BLUE: &str = "#dcecf9";
pub(crate) const RED: &str = "#d1420a";

/// How a piece of text is set.
#[derive(Clone, Copy)]
pub(crate) struct Font {
    size: f64,
    colour: &'static str,
    anchor: &'static str,
    weight: &'static str,
    halo: bool,
}

impl Font {
    pub const fn new(size: f64, colour: &'static str) -> Self {
        Self {
            size,
            colour,
            anchor: "start",
            weight: "normal",
            halo: false,
        }
    }

    pub const fn centred(self) -> Self {
        Self {
            anchor: "middle",
            ..self
        }
    }

    pub const fn right(self) -> Self {
        Self {
            anchor: "end",
            ..self
        }
    }

    pub const fn bold(self) -> Self {
        Self {
            weight: "bold",
            ..self
        }
    }

    /// Outlined in white, to stay legible over lines.
    pub const fn haloed(self) -> Self {
        Self { halo: true, ..self }
    }

    /// A generous guess, since the viewer picks the typeface.
    pub fn width(self, text: &str) -> f64 {
        let ems: f64 = text
            .chars()
            .map(|c| if c < '\u{1100}' { 0.6 } else { 1.0 })
            .sum();
        ems * self.size * if self.weight == "bold" { 1.12 } else { 1.0 }
    }
}

/// How a line is drawn.
#[derive(Clone, Copy)]
pub(crate) struct Stroke {
    pub colour: &'static str,
    pub width: f64,
    pub dashed: bool,
}

impl Stroke {
    pub const fn solid(colour: &'static str, width: f64) -> Self {
        Self {
            colour,
            width,
            dashed: false,
        }
    }
}

/// A quadratic Bézier curve, which may be straight.
#[derive(Clone, Copy)]
pub(crate) struct Curve {
    from: Point,
    control: Point,
    to: Point,
}

impl Curve {
    /// A curve whose middle lies `bow` to the left of the straight line.
    pub fn bowed(from: Point, to: Point, bow: f64) -> Self {
        let control = aside(between(from, to, 0.5), normal(from, to), 2.0 * bow);
        Self { from, control, to }
    }

    pub fn at(self, share: f64) -> Point {
        between(
            between(self.from, self.control, share),
            between(self.control, self.to, share),
            share,
        )
    }

    /// Points some four pixels apart, unless it is very long.
    pub fn points(self) -> impl Iterator<Item = Point> {
        let steps = (distance(self.from, self.to) / 4.0).clamp(1.0, 120.0) as u32;
        (0..=steps).map(move |step| self.at(f64::from(step) / f64::from(steps)))
    }

    /// Places for the centre of a label, on both sides, from the middle outwards.
    pub fn beside(self, (width, height): Point) -> impl Iterator<Item = Point> {
        let normal = normal(self.from, self.to);
        let clear = (normal.0.abs() * width + normal.1.abs() * height) / 2.0 + 5.0;
        let shares = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8].into_iter();
        shares.flat_map(move |share| [clear, -clear].map(|by| aside(self.at(share), normal, by)))
    }
}

fn normal(from: Point, to: Point) -> Point {
    let length = distance(from, to).max(1.0);
    ((to.1 - from.1) / length, (from.0 - to.0) / length)
}

fn aside(point: Point, direction: Point, by: f64) -> Point {
    (point.0 + direction.0 * by, point.1 + direction.1 * by)
}

/// A drawing. Text is laid over all shapes, whatever the order of the calls.
#[derive(Default)]
pub(crate) struct Svg {
    shapes: String,
    texts: String,
}

impl Svg {
    fn shape(&mut self, element: std::fmt::Arguments<'_>) {
        let _ = writeln!(self.shapes, "<{element}/>");
    }

    fn path(
        &mut self,
        data: &str,
        Stroke {
            colour,
            width,
            dashed,
        }: Stroke,
    ) {
        let dashes = if dashed {
            r#" stroke-dasharray="5 4""#
        } else {
            ""
        };
        self.shape(format_args!(
            r#"path d="{data}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}"#
        ));
    }

    pub fn line(&mut self, from: Point, to: Point, stroke: Stroke) {
        self.path(
            &format!("M{:.1} {:.1}L{:.1} {:.1}", from.0, from.1, to.0, to.1),
            stroke,
        );
    }

    /// A line with a head that stops `gap` short of `to`.
    pub fn arrow(&mut self, from: Point, to: Point, gap: f64, stroke: Stroke) {
        self.curved_arrow(Curve::bowed(from, to, 0.0), gap, stroke);
    }

    pub fn curved_arrow(&mut self, Curve { from, control, to }: Curve, gap: f64, stroke: Stroke) {
        let length = distance(control, to).max(1.0);
        let head = 7.0 + 1.8 * stroke.width;
        let [tip, base] = [gap, gap + head].map(|back| between(to, control, back / length));
        let side = ((base.1 - tip.1) * 0.36, (tip.0 - base.0) * 0.36);
        let control = if length > gap + head { control } else { base };
        let data = format!(
            "M{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}",
            from.0, from.1, control.0, control.1, base.0, base.1
        );
        self.path(&data, stroke);
        self.shape(format_args!(
            r#"path d="M{:.1} {:.1}L{:.1} {:.1}L{:.1} {:.1}z" fill="{}""#,
            tip.0,
            tip.1,
            base.0 + side.0,
            base.1 + side.1,
            base.0 - side.0,
            base.1 - side.1,
            stroke.colour
        ));
    }

    pub fn circle(&mut self, (x, y): Point, radius: f64, fill: &str, outline: &str) {
        self.shape(format_args!(r#"circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{fill}" stroke="{outline}" stroke-width="1.5""#));
    }

    pub fn rectangle(&mut self, (x, y): Point, (width, height): Point, fill: &str, outline: &str) {
        self.shape(format_args!(
            r#"rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" rx="5" fill="{fill}" stroke="{outline}""#
        ));
    }

    pub fn text(&mut self, (x, y): Point, text: &str, font: Font) {
        let Font {
            size,
            colour,
            anchor,
            weight,
            halo,
        } = font;
        let start = format!(
            r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" text-anchor="{anchor}" font-weight="{weight}""#
        );
        let text = escape(text);
        if halo {
            let _ = writeln!(
                self.texts,
                r#"{start} stroke="{PAPER}" stroke-width="4" stroke-linejoin="round" aria-hidden="true">{text}</text>"#
            );
        }
        let _ = writeln!(self.texts, r#"{start} fill="{colour}">{text}</text>"#);
    }

    pub fn finish(self, title: &str, (width, height): Point) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" \
             viewBox=\"0 0 {width:.0} {height:.0}\" font-family=\"Helvetica, Arial, sans-serif\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"{PAPER}\"/>\n{}{}</svg>\n",
            escape(title),
            self.shapes,
            self.texts
        )
    }
}

/// Places labels where they cover the least of what is already there.
#[derive(Default)]
pub(crate) struct Labels {
    /// The centre and half size of each thing to keep clear of, and how much covering it matters.
    taken: Vec<(Point, Point, f64)>,
}

impl Labels {
    pub fn reserve(&mut self, centre: Point, (width, height): Point) {
        self.taken.push((centre, (width / 2.0, height / 2.0), 10.0));
    }

    pub fn reserve_curve(&mut self, curve: Curve) {
        // A drawing this crowded has no clear spot to find, and the search would only be slow.
        if self.taken.len() > 5_000 {
            return;
        }
        self.taken.extend(
            curve
                .points()
                .step_by(2)
                .map(|point| (point, (1.0, 1.0), 1.0)),
        );
    }

    /// Picks among `centres`, the earliest winning a tie, and returns where to set centred text.
    pub fn place(&mut self, size: Point, centres: impl IntoIterator<Item = Point>) -> Point {
        let covered = |at: Point| -> f64 {
            let hits = self.taken.iter().filter(|(centre, half, _)| {
                (centre.0 - at.0).abs() < half.0 + size.0 / 2.0
                    && (centre.1 - at.1).abs() < half.1 + size.1 / 2.0
            });
            hits.map(|(_, _, weight)| weight).sum()
        };
        let scored = centres.into_iter().map(|at| (covered(at), at));
        let (_, best) = scored
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or_default();
        self.reserve(best, size);
        (best.0, best.1 + size.1 * 0.33)
    }
}

pub(crate) fn between(from: Point, to: Point, share: f64) -> Point {
    (
        from.0 + (to.0 - from.0) * share,
        from.1 + (to.1 - from.1) * share,
    )
}

pub(crate) fn distance(from: Point, to: Point) -> f64 {
    (to.0 - from.0).hypot(to.1 - from.1)
}

/// Cuts a name that would crowd out the drawing.
pub(crate) fn shorten(name: &str) -> String {
    match name.char_indices().nth(40) {
        Some((at, _)) => format!("{}…", &name[..at]),
        None => name.into(),
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '&' => escaped.push_str("&amp;"),
            '"' => escaped.push_str("&quot;"),
            // XML has no way to write these at all.
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => escaped.push('\u{fffd}'),
            other => escaped.push(other),
        }
    }
    escaped
}
