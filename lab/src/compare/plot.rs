//! Draws costs against the size of the cluster, as SVG.

use std::collections::BTreeSet;

use ordo_ordering::PROTOCOLS;

use super::Costs;

const PANEL: (f64, f64) = (400.0, 290.0);
/// The part of a panel that the curves may use.
const LEFT: f64 = 56.0;
const RIGHT: f64 = PANEL.0 - 20.0;
const TOP: f64 = 36.0;
const BOTTOM: f64 = PANEL.1 - 46.0;
const LEGEND_WIDTH: f64 = 190.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers. With the dashes, they give
/// each protocol a look of its own, the same in every plot.
const COLOURS: [&str; 7] = [
    "#56b4e9", "#cc79a7", "#e69f00", "#000000", "#d55e00", "#0072b2", "#009e73",
];
const DASHES: [&str; 3] = ["none", "7 4", "2 3"];

struct Panel {
    title: &'static str,
    is_logarithmic: bool,
    value: fn(&Costs) -> Option<f64>,
}

const PANELS: [Panel; 4] = [
    Panel {
        title: "Messages per update",
        is_logarithmic: true,
        value: |costs| Some(costs.messages),
    },
    Panel {
        title: "Metadata per message (bytes)",
        is_logarithmic: true,
        value: |costs| Some(costs.metadata_bytes),
    },
    Panel {
        title: "Median latency to the last destination (ms)",
        is_logarithmic: false,
        value: |costs| costs.median_latency_ms,
    },
    Panel {
        title: "Deliveries held back (%)",
        is_logarithmic: false,
        value: |costs| costs.held_back.map(|share| 100.0 * share),
    },
];

/// An axis, by the values that it labels.
struct Axis {
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Axis {
    fn around(values: &[f64], is_logarithmic: bool) -> Self {
        let most = values.iter().copied().fold(1.0, f64::max);
        let ticks = if is_logarithmic {
            let least = values.iter().copied().fold(most, f64::min);
            let first = least.log10().floor() as i32;
            let last = (most.log10().ceil() as i32).max(first + 1);
            (first..=last).map(|power| 10f64.powi(power)).collect()
        } else {
            let unit = 10f64.powf((most / 5.0).log10().floor().max(0.0));
            let steps = [1.0, 2.0, 5.0].map(|times| times * unit);
            let step = steps.into_iter().find(|step| most / step <= 5.0);
            let step = step.unwrap_or(10.0 * unit);
            let count = (most / step).ceil() as u32;
            (0..=count).map(|tick| f64::from(tick) * step).collect()
        };
        Self {
            ticks,
            is_logarithmic,
        }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        let scale = |value: f64| {
            if self.is_logarithmic {
                value.ln()
            } else {
                value
            }
        };
        let [first, last] = [0, self.ticks.len() - 1].map(|tick| scale(self.ticks[tick]));
        let share = if last > first {
            (scale(value) - first) / (last - first)
        } else {
            0.5
        };
        from + (to - from) * share
    }
}

fn text(x: f64, y: f64, anchor: &str, words: impl std::fmt::Display) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{words}</text>\n")
}

fn curve(protocol: &str, points: &[(f64, f64)]) -> String {
    let look = PROTOCOLS.iter().position(|kind| kind.name == protocol);
    let look = look.unwrap_or(0);
    let colour = COLOURS[look % COLOURS.len()];
    let dashes = DASHES[look / COLOURS.len() % DASHES.len()];
    let (mut corners, mut dots) = (String::new(), String::new());
    for (x, y) in points {
        corners += &format!("{x:.1},{y:.1} ");
        dots += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.5\"/>");
    }
    format!(
        "<g fill=\"{colour}\"><title>{protocol}</title><polyline points=\"{corners}\" fill=\"none\" \
         stroke=\"{colour}\" stroke-width=\"1.8\" stroke-dasharray=\"{dashes}\"/>{dots}</g>\n"
    )
}

impl Panel {
    fn draw(&self, all: &[Costs], protocols: &[&str]) -> String {
        let value =
            |costs: &Costs| (self.value)(costs).filter(|&it| it > 0.0 || !self.is_logarithmic);
        let values: Vec<f64> = all.iter().filter_map(value).collect();
        let up = Axis::around(&values, self.is_logarithmic);
        let sizes: BTreeSet<usize> = all.iter().map(|costs| costs.nodes).collect();
        let across = Axis {
            ticks: sizes.iter().map(|&size| size as f64).collect(),
            is_logarithmic: true,
        };
        let title = text(LEFT, 20.0, "start", self.title);
        let mut svg = format!("<g font-weight=\"bold\" font-size=\"13\">{title}</g>\n");
        svg += &text((LEFT + RIGHT) / 2.0, BOTTOM + 34.0, "middle", "nodes");
        for &tick in &up.ticks {
            let y = up.place(tick, BOTTOM, TOP);
            svg += &format!("<path d=\"M{LEFT} {y:.1}H{RIGHT}\" stroke=\"#dde2e7\"/>\n");
            svg += &text(LEFT - 8.0, y + 4.0, "end", tick);
        }
        let mut free_from = 0.0;
        for &tick in &across.ticks {
            let x = across.place(tick, LEFT, RIGHT);
            if x >= free_from {
                svg += &text(x, BOTTOM + 18.0, "middle", tick);
                free_from = x + 18.0;
            }
        }
        for &protocol in protocols {
            let own = all.iter().filter(|costs| costs.protocol == protocol);
            let points = own.filter_map(|costs| {
                let x = across.place(costs.nodes as f64, LEFT, RIGHT);
                Some((x, up.place(value(costs)?, BOTTOM, TOP)))
            });
            let mut points: Vec<_> = points.collect();
            points.sort_by(|one, other| one.0.total_cmp(&other.0));
            svg += &curve(protocol, &points);
        }
        svg
    }
}

/// Four charts with a curve for each protocol: messages, metadata, latency and holding back.
pub fn plot(all: &[Costs]) -> String {
    let names = PROTOCOLS.iter().map(|kind| kind.name);
    let protocols: Vec<&str> = names
        .filter(|&name| all.iter().any(|costs| costs.protocol == name))
        .collect();
    let (width, height) = (2.0 * PANEL.0 + LEGEND_WIDTH, 2.0 * PANEL.1);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"Helvetica, Arial, sans-serif\" \
         font-size=\"12\" fill=\"#1f2933\">\n<title>What the ordering protocols cost</title>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#ffffff\"/>\n"
    );
    for (place, panel) in (0u8..).zip(&PANELS) {
        let (x, y) = (
            f64::from(place % 2) * PANEL.0,
            f64::from(place / 2) * PANEL.1,
        );
        let drawing = panel.draw(all, &protocols);
        svg += &format!("<g transform=\"translate({x} {y})\">\n{drawing}</g>\n");
    }
    for (row, protocol) in (0u8..).zip(protocols) {
        let (x, y) = (2.0 * PANEL.0 + 10.0, TOP + 22.0 * f64::from(row));
        svg += &curve(protocol, &[(x, y), (x + 40.0, y)]);
        svg += &text(x + 50.0, y + 4.0, "start", protocol);
    }
    svg + "</svg>\n"
}
