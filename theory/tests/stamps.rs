//! Bounded time-stamps against counters that are free to grow.

use std::collections::HashSet;

use ordo_theory::sim::gossip::{Community, Shape};
use ordo_theory::stamps::{Agents, Knowledge, Stamp};

#[test]
fn every_reachable_shared_box_is_in_order_and_uses_the_least_number_of_stamps() {
    for agents in 1..=4 {
        let mut seen = HashSet::from([Vec::new()]);
        let mut pending: Vec<Vec<Stamp>> = vec![Vec::new()];
        while let Some(shared) = pending.pop() {
            for (at, &old) in shared.iter().enumerate() {
                assert!(
                    shared[at + 1..]
                        .iter()
                        .all(|&new| old.precedes(new) && !new.precedes(old)),
                    "{shared:?}"
                );
            }
            for agent in 0..agents {
                let lost: Vec<Stamp> = shared
                    .iter()
                    .copied()
                    .filter(|stamp| stamp.agent() != agent)
                    .collect();
                let written = [&lost[..], &[Stamp::after(agent, shared.iter().copied())]].concat();
                pending.extend(
                    [lost, written]
                        .into_iter()
                        .filter(|next| seen.insert(next.clone())),
                );
            }
        }
        let stamps: HashSet<Stamp> = seen.into_iter().flatten().collect();
        assert_eq!(stamps.len(), agents << (agents - 1));
    }
}

#[test]
fn eq_lt_and_merge_agree_with_counters_at_every_step() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let agents = random.usize(2..=8);
        let density = random.u8(2..8);
        let pairs = (0..agents).flat_map(|a| (0..a).map(move |b| (a, b)));
        let graph =
            ordo_theory::stamps::Graph::new(agents, pairs.filter(|_| random.u8(..10) < density))
                .unwrap();
        // Some agents are far busier than others, so that stamps come round while old ones linger.
        let lottery: Vec<usize> = (0..agents)
            .flat_map(|agent| vec![agent; 1 << random.u8(..5)])
            .collect();
        let mut boxes: Vec<Knowledge<u64>> = (0..agents)
            .map(|agent| Knowledge::new(&graph, agent))
            .collect();
        let mut counters = vec![vec![0_u64; agents]; agents];
        let messages = |known: &Knowledge<u64>| {
            (0..agents)
                .map(|agent| known.latest(agent).map_or(0, |latest| latest.1))
                .collect::<Vec<_>>()
        };
        for step in 1..=1_000 {
            let agent = lottery[random.usize(..lottery.len())];
            for neighbour in graph.neighbours(agent).iter() {
                counters[agent] = (0..agents)
                    .map(|of| counters[agent][of].max(counters[neighbour][of]))
                    .collect();
            }
            counters[agent][agent] = step;
            boxes[agent] = Knowledge::act(&graph, &boxes, agent, step);
            assert_eq!(
                messages(&boxes[agent]),
                counters[agent],
                "seed {seed}, step {step}"
            );

            // Any two boxes can be compared, neighbours or not.
            let (a, b) = (random.usize(..agents), random.usize(..agents));
            let those = |holds: fn(u64, u64) -> bool| {
                (0..agents)
                    .filter(|&of| holds(counters[a][of], counters[b][of]))
                    .collect::<Agents>()
            };
            assert_eq!(
                boxes[a].same(&boxes[b]),
                those(|x, y| x == y && x > 0),
                "seed {seed}, step {step}"
            );
            assert_eq!(
                boxes[a].older(&boxes[b], &graph),
                those(|x, y| x < y),
                "seed {seed}, step {step}"
            );
        }
    }
}

#[test]
fn the_boxes_go_through_finitely_many_states() {
    let community = Community::shaped(Shape::Path, 3, 0).unwrap();
    let graph = community.graph();
    let mut states: Vec<Vec<Knowledge<()>>> =
        vec![(0..3).map(|agent| Knowledge::new(graph, agent)).collect()];
    let mut seen = HashSet::new();
    while let Some(boxes) = states.pop() {
        for agent in 0..3 {
            let mut next = boxes.clone();
            next[agent] = Knowledge::act(graph, &boxes, agent, ());
            // The debug form shows every field, so a hidden counter would make this search endless.
            if seen.insert(format!("{next:?}")) {
                states.push(next);
            }
        }
        assert!(
            seen.len() <= 5_usize.pow(9),
            "three boxes of three stamps, of four kinds or none"
        );
    }
}

#[test]
fn stamps_stay_the_same_size_while_vector_clocks_grow() {
    for (shape, agents, steps) in [(Shape::Ring, 5, 100_000), (Shape::Random, 64, 3_000)] {
        let community = Community::shaped(shape, agents, 3).unwrap();
        let run = community.run(&community.random_actions(steps, 3).unwrap(), 3);
        assert_eq!((run.wrong_choices, run.shared_box_errors), (0, 0));
        let [.., earlier, last] = run.sizes[..] else {
            panic!("too few sizes")
        };
        assert_eq!(
            (earlier.stamp_bits, last.stamp_bits),
            (agents * agents, agents * agents)
        );
        assert!(earlier.vector_clock_bits < last.vector_clock_bits);
    }
}

#[test]
fn two_sequences_of_one_trace_leave_the_same_boxes() {
    for seed in 0..100 {
        let community = Community::shaped(Shape::Random, 6, seed).unwrap();
        let actions = community.random_actions(40, seed).unwrap();
        let normal = community.graph().normal_form(&actions).concat();
        assert!(
            community.graph().equivalent(&actions, &normal),
            "seed {seed}"
        );
        assert_eq!(
            community.run(&actions, seed).boxes,
            community.run(&normal, seed).boxes,
            "seed {seed}"
        );
    }
}
