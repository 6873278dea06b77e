//! Gossip with Zielonka's bounded time-stamps, beside vector clocks that do the same job.
//!
//! To act, an agent reads its neighbours' boxes, keeps the latest message from each agent, and adds
//! one of its own. Each message here is just its sender's count of actions, so after every action
//! the messages that the stamps chose can be held against the agent's vector clock.
//!
//! The same actions also go through one shared box that loses messages at random, where the
//! sequential system must order any two that are left.
//!
//! ```
//! use ordo_theory::sim::gossip::{Community, Shape};
//!
//! let ring = Community::shaped(Shape::Ring, 5, 7)?;
//! let outcome = ring.run(&ring.random_actions(1_000, 7)?, 7);
//! assert_eq!(outcome.wrong_choices, 0);
//! assert_eq!(outcome.sizes.last().unwrap().stamp_bits, 25);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::str::FromStr;

use rustc_hash::FxHashSet;
use serde::Serialize;

use super::{OutOfRange, check, finish};
use crate::execution::{Builder, Execution};
use crate::stamps::{Graph, Knowledge, MAX_AGENTS, Stamp};
use crate::words::excerpt;

/// Counting the stamps in use is the only thing here that could grow, so it stops at this many.
const MAX_COUNTED_STAMPS: usize = 1 << 20;

/// A ready-made dependency graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// Each agent joined to the next.
    Path,
    /// A path with its ends joined.
    Ring,
    /// The first agent joined to all others.
    Star,
    /// Every pair joined.
    Complete,
    /// A random tree with some more edges.
    Random,
}

/// A graph or a sequence of actions that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GossipError {
    /// Something that should be an edge is not.
    #[error("{} is not an edge; write edges as in a-b,b-c", excerpt(.0))]
    BadEdge(String),
    /// An action names no agent of the graph.
    #[error("the graph has no agent {}", excerpt(.0))]
    UnknownAgent(String),
    /// There are too few or too many agents.
    #[error(transparent)]
    OutOfRange(#[from] OutOfRange),
}

/// Named agents on a dependency graph. It can be read from a list of edges, such as `a-b,b-c`.
#[derive(Clone, Debug)]
pub struct Community {
    names: Vec<String>,
    graph: Graph,
}

/// What came of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// How often an agent chose the latest message from an agent.
    pub choices: u64,
    /// How often the stamps chose otherwise than the vector clock.
    pub wrong_choices: u64,
    /// How often two stamps in the shared box were compared.
    pub shared_box_comparisons: u64,
    /// How often they gave the wrong order.
    pub shared_box_errors: u64,
    /// The distinct stamps that the agents used, counted up to 2^20.
    pub stamps_used: usize,
    /// The largest box after 1, 10, 100, ... actions, and at the end.
    pub sizes: Vec<Size>,
    /// For each agent, which message of each agent is in its box at the end, from 1. 0 is none.
    pub boxes: Vec<Vec<u64>>,
}

/// The bookkeeping of the largest box, with no bit wasted by either kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Size {
    /// Actions so far.
    pub actions: usize,
    /// One bit for each agent to say whether it has a stamp, and `n - 1` for each stamp.
    pub stamp_bits: usize,
    /// The binary digits of each counter.
    pub vector_clock_bits: usize,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace())
        .filter(|word| !word.is_empty())
}

impl FromStr for Community {
    type Err = GossipError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut edges = Vec::new();
        for word in words(text) {
            match word.split_once('-') {
                Some((a, b)) if !a.is_empty() && !b.is_empty() && !b.contains('-') => {
                    edges.push([a, b])
                }
                _ => return Err(GossipError::BadEdge(word.into())),
            }
        }
        let mut names: Vec<&str> = edges.iter().flatten().copied().collect();
        names.sort_unstable();
        names.dedup();
        let number = |name| names.partition_point(|&other| other < name);
        let edges: Vec<_> = edges.iter().map(|&[a, b]| (number(a), number(b))).collect();
        Ok(Self::new(
            names.into_iter().map(String::from).collect(),
            edges,
        )?)
    }
}

impl Community {
    fn new(names: Vec<String>, edges: Vec<(usize, usize)>) -> Result<Self, OutOfRange> {
        check("agents", names.len(), 2, MAX_AGENTS)?;
        let graph = Graph::new(names.len(), edges).expect("the edges join agents that exist");
        Ok(Self { names, graph })
    }

    /// Agents `a`, `b`, `c`, ... in a given shape. Only [`Shape::Random`] uses the seed.
    ///
    /// # Errors
    ///
    /// Unless there are 2 to 64 agents.
    pub fn shaped(shape: Shape, agents: usize, seed: u64) -> Result<Self, OutOfRange> {
        check("agents", agents, 2, MAX_AGENTS)?;
        let mut random = fastrand::Rng::with_seed(seed);
        let mut edges = Vec::new();
        for high in 1..agents {
            let parent = random.u32(..high as u32) as usize;
            edges.extend(
                (0..high)
                    .map(|low| (low, high))
                    .filter(|&(low, _)| match shape {
                        Shape::Path => low + 1 == high,
                        Shape::Ring => low + 1 == high || high - low == agents - 1,
                        Shape::Star => low == 0,
                        Shape::Complete => true,
                        Shape::Random => low == parent || random.u32(..agents as u32) == 0,
                    }),
            );
        }
        let name = |agent: usize| {
            char::from(b'a' + (agent % 26) as u8)
                .to_string()
                .repeat(agent / 26 + 1)
        };
        Self::new((0..agents).map(name).collect(), edges)
    }

    /// The name of each agent.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Who reads whose box.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Reads actions as the names of the agents that act. One-letter names need no spaces.
    ///
    /// # Errors
    ///
    /// If a name is not an agent's.
    pub fn read_actions(&self, text: &str) -> Result<Vec<usize>, GossipError> {
        let find = |word: &str| self.names.iter().position(|name| name == word);
        let mut actions = Vec::new();
        for word in words(text) {
            let letters = || {
                word.chars()
                    .map(|letter| find(&letter.to_string()))
                    .collect::<Option<Vec<_>>>()
            };
            let agents = find(word).map(|agent| vec![agent]).or_else(letters);
            actions.extend(agents.ok_or_else(|| GossipError::UnknownAgent(word.into()))?);
        }
        Ok(actions)
    }

    /// Picks an agent at random, `count` times.
    ///
    /// # Errors
    ///
    /// Unless `count` is from 1 to ten million.
    pub fn random_actions(&self, count: usize, seed: u64) -> Result<Vec<usize>, OutOfRange> {
        check("steps", count, 1, 10_000_000)?;
        let mut random = fastrand::Rng::with_seed(seed);
        Ok((0..count)
            .map(|_| random.u32(..self.names.len() as u32) as usize)
            .collect())
    }

    /// Carries out `actions`. The seed decides what the shared box loses.
    ///
    /// # Panics
    ///
    /// If an action is not the number of an agent.
    pub fn run(&self, actions: &[usize], seed: u64) -> Outcome {
        let (graph, agents) = (&self.graph, self.names.len());
        let mut boxes: Vec<Knowledge<u64>> = (0..agents)
            .map(|agent| Knowledge::new(graph, agent))
            .collect();
        let mut clocks = vec![vec![0_u64; agents]; agents];
        let mut used = FxHashSet::default();
        let mut sizes = Vec::new();
        let (mut choices, mut wrong_choices) = (0, 0);
        let chosen =
            |known: &Knowledge<u64>, agent| known.latest(agent).map_or(0, |(_, count)| *count);
        for (done, &agent) in (1_usize..).zip(actions) {
            let mut clock = std::mem::take(&mut clocks[agent]);
            for neighbour in graph.neighbours(agent).iter() {
                for (own, theirs) in clock.iter_mut().zip(&clocks[neighbour]) {
                    *own = (*own).max(*theirs);
                }
            }
            clock[agent] += 1;
            boxes[agent] = Knowledge::act(graph, &boxes, agent, clock[agent]);
            for other in (0..agents).filter(|&other| other != agent) {
                choices += 1;
                wrong_choices += u64::from(chosen(&boxes[agent], other) != clock[other]);
            }
            clocks[agent] = clock;
            if used.len() < MAX_COUNTED_STAMPS {
                used.extend(boxes[agent].latest(agent).map(|(stamp, _)| *stamp));
            }
            if done == 10_usize.pow(done.ilog10()) || done == actions.len() {
                let stamps = |known: &Knowledge<u64>| {
                    (0..agents).filter_map(|agent| known.latest(agent)).count()
                };
                let digits = |clock: &Vec<u64>| {
                    clock
                        .iter()
                        .map(|count| count.max(&1).ilog2() as usize + 1)
                        .sum()
                };
                sizes.push(Size {
                    actions: done,
                    stamp_bits: agents + (agents - 1) * boxes.iter().map(stamps).max().unwrap_or(0),
                    vector_clock_bits: clocks.iter().map(digits).max().unwrap_or(0),
                });
            }
        }
        let (shared_box_comparisons, shared_box_errors) = run_shared_box(actions, seed);
        Outcome {
            choices,
            wrong_choices,
            shared_box_comparisons,
            shared_box_errors,
            stamps_used: used.len(),
            sizes,
            boxes: boxes
                .iter()
                .map(|known| (0..agents).map(|agent| chosen(known, agent)).collect())
                .collect(),
        }
    }

    /// The same actions as an execution: to act is to receive what is new in each neighbour's box,
    /// and send one's own.
    ///
    /// # Panics
    ///
    /// If an action is not the number of an agent.
    pub fn execution(&self, actions: &[usize]) -> Execution {
        let mut record = Builder::new();
        for name in &self.names {
            record.process(name);
        }
        let mut counts = vec![0; self.names.len()];
        let mut read = vec![counts.clone(); self.names.len()];
        let message = |agent: usize, count: u64| format!("{}.{count}", self.names[agent]);
        for &agent in actions {
            for neighbour in self.graph.neighbours(agent).iter() {
                if std::mem::replace(&mut read[agent][neighbour], counts[neighbour])
                    < counts[neighbour]
                {
                    record.receive(&self.names[agent], &message(neighbour, counts[neighbour]));
                }
            }
            counts[agent] += 1;
            record.send(&self.names[agent], &message(agent, counts[agent]));
        }
        finish(record)
    }
}

/// Returns how many comparisons were made, and how many were wrong.
fn run_shared_box(actions: &[usize], seed: u64) -> (u64, u64) {
    let mut random = fastrand::Rng::with_seed(!seed);
    // Oldest first. The stamps never see this order.
    let mut shared: Vec<Stamp> = Vec::new();
    let (mut comparisons, mut errors) = (0, 0);
    for &agent in actions {
        shared.retain(|stamp| stamp.agent() != agent && random.u8(..16) > 0);
        let new = Stamp::after(agent, shared.iter().copied());
        for old in &shared {
            comparisons += 1;
            errors += u64::from(!old.precedes(new) || new.precedes(*old));
        }
        shared.push(new);
    }
    (comparisons, errors)
}
