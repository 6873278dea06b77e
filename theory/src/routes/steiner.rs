//! Cheap trees that span the group, with or without a bound on delay.
//!
//! Both kinds grow a spanning tree over the *closure* graph, whose nodes are the source and the
//! members and whose edges are best paths between them. They then put the paths in place of the
//! edges, and break the loops that this makes.

use std::convert::Infallible;
use std::time::Duration;

use petgraph::unionfind::UnionFind;

use super::{Metric, Multicast, NoRoute, Paths};

/// The best way found so far to attach a member to the tree.
struct Offer {
    score: f64,
    delay_us: u64,
    links: Vec<usize>,
}

impl Multicast<'_> {
    /// Kou, Markowsky and Berman. Returns, for each link, whether it is in the tree.
    pub(super) fn steiner_tree(&self) -> Vec<bool> {
        let network = self.network;
        let cheapest =
            |node| Ok::<_, Infallible>(Paths::shortest(network, node, Metric::Cost, |_| true));
        let Ok(mut used) = self.span_closure(cheapest, |cost, _| Some(cost));

        // Kruskal's minimum spanning tree of what the paths cover.
        let mut links: Vec<usize> = (0..used.len()).filter(|&link| used[link]).collect();
        links.sort_by(|&a, &b| network.links[a].cost.total_cmp(&network.links[b].cost));
        let mut components = UnionFind::new(network.nodes.len());
        for link in links {
            let [one, other] = network.links[link].ends;
            used[link] = components.union(one, other);
        }
        self.fastest_tree_within(&used)
    }

    /// Kompella, Pasquale and Polyzos. `score` ranks a path by its cost and the delay left to spare.
    ///
    /// The greedy choice cannot get stuck: if any tree keeps the bound, each member has a path
    /// from the source itself that does.
    pub(super) fn bounded_tree(
        &self,
        score: impl Fn(f64, f64) -> f64,
    ) -> Result<Vec<bool>, NoRoute> {
        let delays = self
            .members
            .iter()
            .filter_map(|&member| Some((self.fastest.to(member)?.delay_us, member)));
        if let Some((fastest_us, member)) = delays
            .max()
            .filter(|&(delay_us, _)| delay_us >= self.bound_us)
        {
            return Err(NoRoute::BoundTooTight {
                member: self.network.name(member).into(),
                fastest: Duration::from_micros(fastest_us),
                bound: self.bound(),
            });
        }
        let used = self.span_closure(
            |node| Paths::cheapest_below(self.network, node, self.bound_us),
            |cost, delay_us| {
                (delay_us < self.bound_us).then(|| score(cost, (self.bound_us - delay_us) as f64))
            },
        )?;
        Ok(self.fastest_tree_within(&used))
    }

    /// Prim's algorithm on the closure graph. Returns, for each link, whether a chosen path uses it.
    ///
    /// `score` is given the cost of an edge and the delay from the source to its far end.
    fn span_closure<E>(
        &self,
        paths_from: impl Fn(usize) -> Result<Paths, E>,
        score: impl Fn(f64, u64) -> Option<f64>,
    ) -> Result<Vec<bool>, E> {
        let mut used = vec![false; self.network.links.len()];
        let mut outside: Vec<(usize, Option<Offer>)> =
            self.members.iter().map(|&member| (member, None)).collect();
        let (mut newest, mut newest_delay_us) = (self.source, 0_u64);
        while !outside.is_empty() {
            let paths = paths_from(newest)?;
            for (member, offer) in &mut outside {
                let Some(path) = paths.to(*member) else {
                    continue;
                };
                let delay_us = newest_delay_us.saturating_add(path.delay_us);
                if let Some(score) = score(path.cost, delay_us)
                    && offer
                        .as_ref()
                        .is_none_or(|old| (score, delay_us) < (old.score, old.delay_us))
                {
                    *offer = Some(Offer {
                        score,
                        delay_us,
                        links: paths.links_to(*member),
                    });
                }
            }
            let offers = outside
                .iter()
                .enumerate()
                .filter_map(|(at, (_, offer))| Some((at, offer.as_ref()?)));
            let (at, offer) = offers
                .min_by(|(_, a), (_, b)| a.score.total_cmp(&b.score))
                .expect("the source has made every member an offer");
            for &link in &offer.links {
                used[link] = true;
            }
            newest_delay_us = offer.delay_us;
            (newest, _) = outside.remove(at);
        }
        Ok(used)
    }

    /// Breaks loops without making any member's delay worse, and prunes what serves no member.
    fn fastest_tree_within(&self, usable: &[bool]) -> Vec<bool> {
        Paths::shortest(self.network, self.source, Metric::Delay, |link| {
            usable[link]
        })
        .union(self.network, &self.members)
    }
}
