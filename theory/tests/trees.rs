//! Multicast trees against the best ones, found by trying every set of links.

use std::collections::BTreeMap;
use std::time::Duration;

use ordo_theory::routes::{Method, Network, NoRoute, Route};
use ordo_theory::sim::broadcast;

/// Node 0 is the source. A link is its two ends, its cost and its delay in milliseconds.
struct Case {
    nodes: usize,
    links: Vec<(usize, usize, u64, u64)>,
    members: Vec<usize>,
    bound_ms: u64,
}

impl Case {
    fn random(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let nodes = random.usize(2..=7);
        let mut ends: Vec<_> = (1..nodes)
            .map(|node| (random.usize(..node), node))
            .collect();
        for _ in 0..5 {
            let high = random.usize(1..nodes);
            ends.push((random.usize(..high), high));
        }
        ends.sort_unstable();
        ends.dedup();
        Self {
            links: ends
                .into_iter()
                .map(|(a, b)| (a, b, random.u64(..10), random.u64(..10)))
                .collect(),
            members: (1..nodes)
                .filter(|&node| node == nodes - 1 || random.bool())
                .collect(),
            bound_ms: random.u64(..25),
            nodes,
        }
    }

    fn network(&self) -> Network {
        let mut network = Network::new();
        for &(a, b, cost, delay_ms) in &self.links {
            network
                .add_link(
                    &a.to_string(),
                    &b.to_string(),
                    cost as f64,
                    Duration::from_millis(delay_ms),
                )
                .unwrap();
        }
        network.set_source("0");
        let members: Vec<String> = self.members.iter().map(usize::to_string).collect();
        network.set_group(members.iter().map(String::as_str));
        network.set_bound(Duration::from_millis(self.bound_ms));
        network
    }

    /// The cost and the worst delay of each set of links that joins the group.
    fn all_solutions(&self) -> Vec<(u64, u64)> {
        (0..1_u32 << self.links.len())
            .filter_map(|set| {
                let chosen = || {
                    self.links
                        .iter()
                        .enumerate()
                        .filter(move |(at, _)| set >> at & 1 == 1)
                        .map(|(_, link)| link)
                };
                let mut delays = vec![u64::MAX; self.nodes];
                delays[0] = 0;
                for &(a, b, _, delay) in (1..self.nodes).flat_map(|_| chosen()) {
                    delays[a] = delays[a].min(delays[b].saturating_add(delay));
                    delays[b] = delays[b].min(delays[a].saturating_add(delay));
                }
                let worst = self.members.iter().map(|&member| delays[member]).max()?;
                (worst < u64::MAX).then(|| (chosen().map(|link| link.2).sum(), worst))
            })
            .collect()
    }

    /// Follows the hops, checking that they reach each node once. Returns cost and worst delay.
    fn follow(&self, route: &Route) -> (u64, u64) {
        let mut delays = BTreeMap::from([(0, 0)]);
        let mut cost = 0;
        for hop in &route.hops {
            let (from, to): (usize, usize) = (hop.from.parse().unwrap(), hop.to.parse().unwrap());
            let link = self
                .links
                .iter()
                .find(|link| (link.0, link.1) == (from.min(to), from.max(to)))
                .unwrap();
            cost += link.2 * hop.copies as u64;
            assert!(hop.discarded || delays.insert(to, delays[&from] + link.3).is_none());
        }
        (
            cost,
            self.members
                .iter()
                .map(|member| delays[member])
                .max()
                .unwrap(),
        )
    }
}

#[test]
fn trees_keep_their_promises_against_the_optimum() {
    let (mut impossible, mut suboptimal, mut heuristics_differ) = (0, 0, 0);
    for seed in 0..700 {
        let case = Case::random(seed);
        let solutions = case.all_solutions();
        let cheapest = solutions.iter().map(|&(cost, _)| cost).min().unwrap();
        let fastest = solutions.iter().map(|&(_, delay)| delay).min().unwrap();
        let cheapest_in_bound = solutions
            .iter()
            .filter(|&&(_, delay)| delay < case.bound_ms)
            .map(|&(cost, _)| cost)
            .min();
        let network = case.network();
        let multicast = network.multicast().unwrap();
        for &method in Method::ALL {
            let bounded = matches!(method, Method::BoundedCost | Method::BoundedCostDelay);
            let route = match multicast.route(method) {
                Ok(route) => route,
                Err(why) => {
                    assert!(
                        bounded
                            && cheapest_in_bound.is_none()
                            && matches!(why, NoRoute::BoundTooTight { .. }),
                        "seed {seed}"
                    );
                    impossible += 1;
                    continue;
                }
            };
            let (cost, delay) = case.follow(&route);
            assert_eq!(
                (route.cost, route.worst_delay_ms),
                (cost as f64, delay as f64),
                "seed {seed}"
            );
            match method {
                Method::Direct => assert_eq!(delay, fastest, "seed {seed}"),
                Method::ReversePath => {
                    assert_eq!(
                        (delay, route.messages),
                        (fastest, 2 * case.links.len() - (case.nodes - 1)),
                        "seed {seed}"
                    );
                }
                Method::Steiner => {
                    assert!(cost <= 2 * cheapest, "seed {seed}");
                    // A shortest path and a minimum spanning tree are the cases that it solves exactly.
                    assert!(
                        cost == cheapest || ![1, case.nodes - 1].contains(&case.members.len()),
                        "seed {seed}"
                    );
                    suboptimal += usize::from(cost > cheapest);
                }
                Method::CoreBased => {
                    let core = multicast.core();
                    assert!(
                        core == "0" || route.hops.iter().any(|hop| hop.to == core),
                        "seed {seed}"
                    );
                }
                _ => {
                    assert!(delay < case.bound_ms, "seed {seed}");
                    assert!(
                        case.members.len() > 1 || Some(cost) == cheapest_in_bound,
                        "seed {seed}"
                    );
                }
            }
        }
        let [by_cost, by_both] = [Method::BoundedCost, Method::BoundedCostDelay]
            .map(|method| multicast.route(method).map(|route| route.cost));
        heuristics_differ += usize::from(by_cost != by_both);
    }
    assert!(impossible > 0 && suboptimal > 0 && heuristics_differ > 0);
}

#[test]
fn cst_cd_pays_to_keep_delay_in_hand() {
    let network: Network = "
        source s
        bound 10
        link s a cost 2 delay 1
        link s b cost 3 delay 1
        link a b cost 1 delay 8"
        .parse()
        .unwrap();
    let plan = |method| {
        network
            .multicast()
            .unwrap()
            .route(method)
            .map(|route| (route.cost, route.worst_delay_ms))
    };
    assert_eq!(plan(Method::BoundedCost), Ok((3.0, 9.0)));
    assert_eq!(plan(Method::BoundedCostDelay), Ok((5.0, 1.0)));
}

#[test]
fn a_source_off_the_core_tree_enters_it_at_the_nearest_point_on_its_way() {
    let network: Network = "
        source s
        group m
        core c
        link s x cost 1 delay 1
        link m x cost 1 delay 1
        link x c cost 1 delay 50"
        .parse()
        .unwrap();
    let route = network
        .multicast()
        .unwrap()
        .route(Method::CoreBased)
        .unwrap();
    assert_eq!((route.messages, route.worst_delay_ms), (3, 2.0));
}

#[test]
fn a_simulated_broadcast_does_what_was_planned() {
    for seed in 0..200 {
        let network = Case::random(seed).network();
        let multicast = network.multicast().unwrap();
        for route in Method::ALL
            .iter()
            .filter_map(|&method| multicast.route(method).ok())
        {
            let calm = broadcast::run(&multicast, route.method, 1, Duration::ZERO, seed).unwrap();
            assert_eq!(
                (calm.cost, calm.worst_delay_ms, calm.wire_messages),
                (route.cost, route.worst_delay_ms, route.messages),
                "seed {seed}"
            );
            let rough =
                broadcast::run(&multicast, route.method, 3, Duration::from_millis(20), seed)
                    .unwrap();
            assert!(
                rough.members.iter().all(|member| member.delivered == 3),
                "seed {seed}"
            );
            assert_eq!(rough.wire_messages, 3 * route.messages, "seed {seed}");
        }
    }
}
