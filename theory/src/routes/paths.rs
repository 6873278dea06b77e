//! Best paths from one node, with or without a bound on their delay.
//!
//! Without a bound this is Dijkstra's algorithm. With one, a dearer path to a node is still worth
//! extending if it is faster than all cheaper ones. That is the dynamic programme over "cheapest
//! path with delay exactly d", visiting only the values of d that occur, so delays need not be
//! small integers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Network, NoRoute};

/// Paths kept for one origin. It holds the search to some hundreds of megabytes at worst.
const MAX_PATHS: usize = 2_000_000;

/// What to make least. The other breaks ties.
#[derive(Clone, Copy)]
pub(super) enum Metric {
    Cost,
    Delay,
}

/// A path, as its last link and the path before that.
#[derive(Clone, Copy, Debug)]
pub(super) struct Path {
    pub cost: f64,
    pub delay_us: u64,
    end: usize,
    last: Option<(usize, usize)>,
}

#[derive(Debug)]
pub(super) struct Paths {
    paths: Vec<Path>,
    best: Vec<Option<usize>>,
}

impl Paths {
    /// The best path to each node, over the links that are `usable`.
    pub fn shortest(
        network: &Network,
        origin: usize,
        metric: Metric,
        usable: impl Fn(usize) -> bool,
    ) -> Self {
        Self::search(network, origin, metric, usable, None).0
    }

    /// The cheapest path to each node among those with a delay below `bound_us`.
    pub fn cheapest_below(
        network: &Network,
        origin: usize,
        bound_us: u64,
    ) -> Result<Self, NoRoute> {
        match Self::search(network, origin, Metric::Cost, |_| true, Some(bound_us)) {
            (paths, true) => Ok(paths),
            (_, false) => Err(NoRoute::TooManyPaths),
        }
    }

    /// Also says whether the search ran to its end.
    fn search(
        network: &Network,
        origin: usize,
        metric: Metric,
        usable: impl Fn(usize) -> bool,
        bound_us: Option<u64>,
    ) -> (Self, bool) {
        let mut paths = vec![Path {
            cost: 0.0,
            delay_us: 0,
            end: origin,
            last: None,
        }];
        let mut best = vec![None; network.nodes.len()];
        // A further path to a node is of use only if its delay is below this.
        let mut useful_below = vec![bound_us.unwrap_or(u64::MAX); network.nodes.len()];
        let mut queue = BinaryHeap::from([Reverse(((0, 0), 0))]);
        while let Some(Reverse((_, id))) = queue.pop() {
            let path = paths[id];
            if path.delay_us >= useful_below[path.end] {
                continue;
            }
            if bound_us.is_some() && paths.len() > MAX_PATHS {
                return (Self { paths, best }, false);
            }
            useful_below[path.end] = if bound_us.is_some() { path.delay_us } else { 0 };
            best[path.end].get_or_insert(id);
            for &link_id in network.nodes[path.end]
                .links
                .iter()
                .filter(|&&link| usable(link))
            {
                let link = &network.links[link_id];
                let longer = Path {
                    cost: path.cost + link.cost,
                    delay_us: path.delay_us.saturating_add(link.delay_us),
                    end: link.other_end(path.end),
                    last: Some((link_id, id)),
                };
                if longer.delay_us < useful_below[longer.end] {
                    // Floats that are not negative sort as their bits do.
                    let rank = match metric {
                        Metric::Cost => (longer.cost.to_bits(), longer.delay_us),
                        Metric::Delay => (longer.delay_us, longer.cost.to_bits()),
                    };
                    queue.push(Reverse((rank, paths.len())));
                    paths.push(longer);
                }
            }
        }
        (Self { paths, best }, true)
    }

    pub fn to(&self, node: usize) -> Option<Path> {
        Some(self.paths[self.best[node]?])
    }

    /// The link by which `node` is reached, which is its next hop back to the origin.
    pub fn last_link(&self, node: usize) -> Option<usize> {
        Some(self.to(node)?.last?.0)
    }

    /// The links from the origin to `node`, in order.
    pub fn links_to(&self, node: usize) -> Vec<usize> {
        let last = self.to(node).and_then(|path| path.last);
        let backwards = std::iter::successors(last, |&(_, before)| self.paths[before].last);
        let mut links: Vec<usize> = backwards.map(|(link, _)| link).collect();
        links.reverse();
        links
    }

    /// For each link, whether it is on the path to one of `nodes`.
    pub fn union<'a>(
        &self,
        network: &Network,
        nodes: impl IntoIterator<Item = &'a usize>,
    ) -> Vec<bool> {
        let mut used = vec![false; network.links.len()];
        for link in nodes.into_iter().flat_map(|&node| self.links_to(node)) {
            used[link] = true;
        }
        used
    }
}
