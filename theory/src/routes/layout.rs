//! Where to draw each node.
//!
//! Positions given in the file are used if every node has one. Otherwise stress majorization moves
//! the nodes until their distances on the page match their distances in hops, from a few fixed
//! starts, and the best result is turned so that it lies along the page.

use std::collections::VecDeque;

use super::Network;
use crate::svg::{Point, distance};

/// Positions that fill a box of this size.
pub(super) fn positions(network: &Network, (width, height): Point) -> Vec<Point> {
    let given: Option<Vec<Point>> = network
        .nodes
        .iter()
        .map(|node| node.position.map(|(x, y)| (x, -y)))
        .collect();
    let points = given.unwrap_or_else(|| lie_flat(relaxed(network)));
    let fit = |coordinate: fn(&Point) -> f64, size: f64| {
        let low = points.iter().map(coordinate).fold(f64::INFINITY, f64::min);
        let span = points.iter().map(coordinate).fold(low, f64::max) - low;
        move |point: &Point| {
            if span > 1e-6 {
                (coordinate(point) - low) / span * size
            } else {
                size / 2.0
            }
        }
    };
    let (x, y) = (fit(|point| point.0, width), fit(|point| point.1, height));
    points.iter().map(|point| (x(point), y(point))).collect()
}

fn hops_from(network: &Network, origin: usize) -> Vec<f64> {
    let mut hops = vec![None; network.nodes.len()];
    let mut queue = VecDeque::from([(origin, 0.0)]);
    while let Some((node, count)) = queue.pop_front() {
        if hops[node].is_none() {
            hops[node] = Some(count);
            queue.extend(
                network.nodes[node]
                    .links
                    .iter()
                    .map(|&link| (network.links[link].other_end(node), count + 1.0)),
            );
        }
    }
    let apart = (network.nodes.len() as f64).sqrt() + 1.0;
    hops.iter().map(|count| count.unwrap_or(apart)).collect()
}

fn relaxed(network: &Network) -> Vec<Point> {
    let count = network.nodes.len();
    let wanted: Vec<Vec<f64>> = (0..count).map(|node| hops_from(network, node)).collect();
    let others = |node: usize| (0..count).filter(move |&other| other != node);
    let attempts = (0..if count <= 40 { 12 } else { 2 }).map(|seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut points: Vec<Point> = (0..count).map(|_| (random.f64(), random.f64())).collect();
        for node in (0..count).cycle().take(count * 150) {
            let (mut x, mut y, mut total) = (0.0, 0.0, 0.0);
            for other in others(node) {
                let weight = wanted[node][other].powi(-2);
                let stretch = wanted[node][other] / distance(points[node], points[other]).max(1e-9);
                let ideal = crate::svg::between(points[other], points[node], stretch);
                (x, y, total) = (x + weight * ideal.0, y + weight * ideal.1, total + weight);
            }
            points[node] = (x / total, y / total);
        }
        let pairs = (0..count).flat_map(|node| others(node).map(move |other| (node, other)));
        let stress: f64 = pairs
            .map(|(a, b)| (distance(points[a], points[b]) / wanted[a][b] - 1.0).powi(2))
            .sum();
        (stress, points)
    });
    attempts
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, points)| points)
        .unwrap_or_default()
}

/// Turns the principal axis to the horizontal.
fn lie_flat(points: Vec<Point>) -> Vec<Point> {
    let mean =
        |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(&|p| p.0), mean(&|p| p.1));
    let covariance = mean(&|p| (p.0 - x) * (p.1 - y));
    let excess = mean(&|p| (p.0 - x).powi(2) - (p.1 - y).powi(2));
    let (sin, cos) = ((2.0 * covariance).atan2(excess) / 2.0).sin_cos();
    // Rounding keeps a chain straight, where stretching it to fill the box would magnify noise.
    let snap = |value: f64| (value * 8.0).round();
    points
        .iter()
        .map(|p| (p.0 - x, p.1 - y))
        .map(|p| (snap(p.0 * cos + p.1 * sin), snap(p.1 * cos - p.0 * sin)))
        .collect()
}
