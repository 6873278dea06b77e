//! Draws routes side by side, each over the same picture of the network.

use super::{Method, Multicast, NoRoute, Route, layout, milliseconds};
use crate::execution::TooLarge;
use crate::svg::{
    BLUE, Curve, FAINT, Font, INK, Labels, MUTED, PAPER, Point, RED, Stroke, Svg, between, shorten,
};

const MAX_NODES: usize = 200;
const MAX_LINKS: usize = 1_000;
/// With more links than this, their weights would hide the picture.
const MAX_WEIGHTED_LINKS: usize = 40;
const MARGIN: f64 = 20.0;
const RADIUS: f64 = 8.0;
const NAME_FONT: Font = Font::new(13.0, INK).centred().haloed();

impl Multicast<'_> {
    /// Draws each of `routes` in a panel of one SVG document, or says there why it does not exist.
    ///
    /// # Errors
    ///
    /// If the network has more than 200 nodes or 1,000 links.
    pub fn to_svg(&self, routes: &[(Method, Result<Route, NoRoute>)]) -> Result<String, TooLarge> {
        TooLarge::check("nodes", self.network.nodes.len(), MAX_NODES)?;
        TooLarge::check("links", self.network.links.len(), MAX_LINKS)?;
        let scale = (self.network.nodes.len() as f64 / 12.0).sqrt().max(1.0);
        let longest = (0..self.network.nodes.len())
            .map(|node| NAME_FONT.width(&shorten(self.network.name(node))));
        let side = longest.fold(50.0, f64::max) / 2.0 + 24.0;
        let inner = (400.0 * scale, 280.0 * scale);
        let panel = (inner.0 + 2.0 * side, inner.1 + 130.0);
        let positions = layout::positions(self.network, inner);
        let columns = routes.len().clamp(1, 3);

        let mut svg = Svg::default();
        for (index, (method, route)) in routes.iter().enumerate() {
            let x = MARGIN + (index % columns) as f64 * (panel.0 + MARGIN);
            let y = MARGIN + (index / columns) as f64 * (panel.1 + MARGIN);
            svg.rectangle((x, y), panel, PAPER, FAINT);
            svg.text(
                (x + 16.0, y + 28.0),
                method.title(),
                Font::new(17.0, INK).bold(),
            );
            let (summary, colour) = match route {
                Ok(route) => (self.summary(route), MUTED),
                Err(why) => (why.to_string(), RED),
            };
            svg.text((x + 16.0, y + 49.0), &summary, Font::new(13.0, colour));
            let points: Vec<Point> = positions
                .iter()
                .map(|at| (x + side + at.0, y + 92.0 + at.1))
                .collect();
            self.draw_panel(&mut svg, &points, route.as_ref().ok());
        }
        let bottom = MARGIN + routes.len().div_ceil(columns) as f64 * (panel.1 + MARGIN);
        draw_legend(&mut svg, bottom + 4.0);
        let width = MARGIN + columns as f64 * (panel.0 + MARGIN);
        Ok(svg.finish("Multicast routes", (width, bottom + 54.0)))
    }

    fn summary(&self, route: &Route) -> String {
        let limit = match route.method {
            Method::BoundedCost | Method::BoundedCostDelay => {
                format!(" (below {})", milliseconds(self.bound_us))
            }
            _ => String::new(),
        };
        format!(
            "cost {}  ·  worst delay {} ms{limit}  ·  {} messages",
            route.cost, route.worst_delay_ms, route.messages
        )
    }

    fn draw_panel(&self, svg: &mut Svg, points: &[Point], route: Option<&Route>) {
        let network = self.network;
        let mut labels = Labels::default();
        for link in &network.links {
            let [from, to] = link.ends.map(|node| points[node]);
            svg.line(from, to, Stroke::solid(FAINT, 1.2));
            labels.reserve_curve(Curve::bowed(from, to, 0.0));
        }
        let mut copies = vec![0; network.links.len()];
        for hop in route.iter().flat_map(|route| &route.hops) {
            let (from, to) = (
                points[hop.sender],
                points[network.links[hop.link].other_end(hop.sender)],
            );
            if hop.discarded {
                // It stops short of the middle, where the copy from the other end is coming.
                svg.arrow(
                    from,
                    between(from, to, 0.45),
                    0.0,
                    Stroke {
                        dashed: true,
                        ..Stroke::solid(RED, 1.2)
                    },
                );
            } else {
                copies[hop.link] = hop.copies;
                svg.arrow(
                    from,
                    to,
                    RADIUS + 1.0,
                    Stroke::solid(BLUE, (1.4 + hop.copies as f64).min(6.0)),
                );
            }
        }
        for (node, &at) in points.iter().enumerate() {
            if node == self.core && route.is_some_and(|route| route.method == Method::CoreBased) {
                svg.circle(at, RADIUS + 4.5, PAPER, INK);
            }
            match node {
                _ if node == self.source => svg.circle(at, RADIUS, RED, RED),
                _ if self.members.contains(&node) => svg.circle(at, RADIUS, INK, INK),
                _ => svg.circle(at, RADIUS - 2.0, PAPER, MUTED),
            }
            labels.reserve(at, (2.0 * RADIUS, 2.0 * RADIUS));
        }
        for (node, &(x, y)) in points.iter().enumerate() {
            let name = shorten(network.name(node));
            let width = NAME_FONT.width(&name) * 0.9;
            let aside = width / 2.0 + 8.0;
            let offsets = [
                (0.0, -21.0),
                (0.0, 21.0),
                (aside + 7.0, 0.0),
                (-aside - 7.0, 0.0),
                (aside, -15.0),
                (-aside, -15.0),
                (aside, 15.0),
                (-aside, 15.0),
            ];
            let spots = offsets.iter().map(|by| (x + by.0, y + by.1));
            // Sideways labels at the edge of the picture would leave the panel.
            let inside = |spot: &Point| {
                points.iter().any(|p| p.0 <= spot.0) && points.iter().any(|p| p.0 >= spot.0)
            };
            svg.text(
                labels.place((width, 13.0), spots.filter(inside)),
                &name,
                NAME_FONT,
            );
        }
        for (link, &copies) in network
            .links
            .iter()
            .zip(&copies)
            .filter(|_| network.links.len() <= MAX_WEIGHTED_LINKS)
        {
            let mut text = format!("{} / {}", link.cost, milliseconds(link.delay_us));
            if copies > 1 {
                text += &format!(" ×{copies}");
            }
            let font = Font::new(10.5, if copies > 0 { BLUE } else { MUTED })
                .centred()
                .haloed();
            let [from, to] = link.ends.map(|node| points[node]);
            let width = font.width(&text) * 0.8;
            let spots = Curve::bowed(from, to, 0.0).beside((width, 10.0));
            svg.text(labels.place((width, 10.0), spots), &text, font);
        }
    }
}

fn draw_legend(svg: &mut Svg, y: f64) {
    let font = Font::new(13.0, MUTED);
    let mut x = MARGIN + 12.0;
    for (name, radius, fill, outline) in [
        ("source", RADIUS, RED, RED),
        ("member", RADIUS, INK, INK),
        ("other node", 6.0, PAPER, MUTED),
        ("core", 11.0, PAPER, INK),
    ] {
        svg.circle((x, y), radius, fill, outline);
        svg.text((x + 16.0, y + 4.5), name, font);
        x += font.width(name) + 42.0;
    }
    svg.arrow(
        (MARGIN + 4.0, y + 26.0),
        (MARGIN + 44.0, y + 26.0),
        0.0,
        Stroke {
            dashed: true,
            ..Stroke::solid(RED, 1.2)
        },
    );
    svg.text(
        (MARGIN + 52.0, y + 30.5),
        "copy that is discarded. Links show cost / delay in ms, × copies.",
        font,
    );
}
