//! The bad patterns of Bouajjani, Enea, Guerraoui and Hamza, "On verifying causal consistency".
//!
//! Causal order is session order and reads-from, closed transitively. One pass in that order gives
//! each operation a vector clock, and finds for each read the writes to its key in its past. The read
//! returned another write, so those are *overridden* by it. The models differ in who must agree:
//!
//! - Causal consistency: each read alone, so no overridden write may follow the one that was read.
//! - Causal convergence: everybody, so causal order and all overriding together have no cycle.
//! - Causal memory: each session with itself. Its overriding is added to causal order, which may put
//!   more writes in its reads' pasts, until nothing changes or there is a cycle.
//!
//! A pass costs the operations times the number of chains, which is at most the number of sessions.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Node, Why, base_edges, explain};
use crate::graph::{Edge, Graph};
use crate::options::Budget;
use crate::verdict::{Finding, Stop};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Strength {
    Consistency,
    Convergence,
    Memory,
}

pub(super) fn check(nodes: &[Node], strength: Strength, budget: &Budget) -> Finding {
    let base = Graph::new(nodes.len(), base_edges(nodes, |node| (node.session(), 0)));
    let with = |extra: &[Edge<Why>]| Graph::new(nodes.len(), [base.edges(), extra].concat());
    let overridden = Pass::new(nodes, strength).run(&base, None, budget)?;
    match strength {
        Strength::Consistency => {}
        Strength::Convergence => drop(explain::sorted(nodes, &with(&overridden))?),
        Strength::Memory => {
            let mut by_session: BTreeMap<usize, Vec<Edge<Why>>> = BTreeMap::new();
            for edge in overridden {
                if let Why::Overridden { read, .. } = edge.label {
                    by_session
                        .entry(nodes[read as usize].session())
                        .or_default()
                        .push(edge);
                }
            }
            for (session, mut edges) in by_session {
                loop {
                    let more =
                        Pass::new(nodes, strength).run(&with(&edges), Some(session), budget)?;
                    if more.is_empty() {
                        break;
                    }
                    edges.extend(more);
                }
            }
        }
    }
    Ok(())
}

/// For each chain, how many of its writes are in an operation's past.
type Clock = Rc<Vec<u32>>;

/// Writes that causal order puts in a line. A session's writes form one, and a later session that has
/// seen them all goes on with it, so that clocks stay short when clients crash and are replaced.
struct Chain {
    length: u32,
    is_free: bool,
}

/// The writes of one chain to one key, as (position in the chain, node).
struct Run {
    chain: usize,
    writes: Vec<(u32, u32)>,
}

struct Pass<'a> {
    nodes: &'a [Node<'a>],
    strength: Strength,
    /// Dropped once no unvisited node needs it.
    clocks: Vec<Option<Clock>>,
    live_clocks: usize,
    chains: Vec<Chain>,
    chain_of_session: FxHashMap<usize, usize>,
    last_write_of_session: FxHashMap<usize, usize>,
    places: Vec<(usize, u32)>,
    runs_of_key: Vec<Vec<Run>>,
    overridden: Vec<Edge<Why>>,
}

fn known(clock: &[u32], chain: usize) -> u32 {
    clock.get(chain).copied().unwrap_or(0)
}

impl<'a> Pass<'a> {
    fn new(nodes: &'a [Node<'a>], strength: Strength) -> Self {
        let writes = nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| node.is_write() && node.operation.is_ok());
        let keys = nodes.iter().map(|node| node.key + 1).max().unwrap_or(0);
        Self {
            nodes,
            strength,
            clocks: vec![None; nodes.len()],
            live_clocks: 0,
            chains: Vec::new(),
            chain_of_session: FxHashMap::default(),
            last_write_of_session: writes
                .map(|(index, node)| (node.session(), index))
                .collect(),
            places: vec![(0, 0); nodes.len()],
            runs_of_key: (0..keys).map(|_| Vec::new()).collect(),
            overridden: Vec::new(),
        }
    }

    /// The overriding, by all reads or by one session's, that the graph does not already imply.
    fn run(
        mut self,
        graph: &Graph<Why>,
        session: Option<usize>,
        budget: &Budget,
    ) -> Result<Vec<Edge<Why>>, Stop> {
        let mut successors = vec![0u32; graph.len()];
        graph
            .edges()
            .iter()
            .for_each(|edge| successors[edge.from as usize] += 1);
        for index in explain::sorted(self.nodes, graph)? {
            let node = &self.nodes[index];
            if !node.operation.is_ok() && successors[index] == 0 {
                continue;
            }
            budget.spend(self.chains.len())?;
            budget.hold(
                self.live_clocks * self.chains.len() * 4
                    + self.overridden.len() * 3 * size_of::<Edge<Why>>(),
            )?;
            let mut clock = self.join(graph.predecessors(index));
            if node.is_write() {
                self.write(index, Rc::make_mut(&mut clock));
            } else if session.is_none_or(|session| session == node.session()) {
                self.read(index, &clock, graph)?;
            }
            self.clocks[index] = Some(clock);
            self.live_clocks += 1;
            for earlier in graph.predecessors(index) {
                successors[earlier] -= 1;
            }
            for done in graph
                .predecessors(index)
                .chain([index])
                .filter(|&done| successors[done] == 0)
            {
                if self.strength != Strength::Consistency || !self.nodes[done].is_write() {
                    self.live_clocks -= usize::from(self.clocks[done].take().is_some());
                }
            }
        }
        Ok(self.overridden)
    }

    fn join(&self, predecessors: impl Iterator<Item = usize>) -> Clock {
        let mut clocks = predecessors.filter_map(|earlier| self.clocks[earlier].as_ref());
        let mut joined = clocks.next().cloned().unwrap_or_default();
        for other in clocks {
            let joined = Rc::make_mut(&mut joined);
            joined.resize(joined.len().max(other.len()), 0);
            joined
                .iter_mut()
                .zip(other.iter())
                .for_each(|(mine, theirs)| *mine = (*mine).max(*theirs));
        }
        joined
    }

    fn write(&mut self, index: usize, clock: &mut Vec<u32>) {
        let node = &self.nodes[index];
        let is_last = self
            .last_write_of_session
            .get(&node.session())
            .is_none_or(|&last| last <= index);
        let has_seen_all = |&chain: &usize| known(clock, chain) == self.chains[chain].length;
        let own = self
            .chain_of_session
            .get(&node.session())
            .copied()
            .filter(|_| node.operation.is_ok());
        let free = (0..self.chains.len()).filter(|&chain| self.chains[chain].is_free);
        let chain = own
            .into_iter()
            .chain(free)
            .find(has_seen_all)
            .unwrap_or(self.chains.len());
        if chain == self.chains.len() {
            self.chains.push(Chain {
                length: 0,
                is_free: false,
            });
        }
        if node.operation.is_ok() {
            self.chain_of_session.insert(node.session(), chain);
        }
        let position = self.chains[chain].length + 1;
        self.chains[chain] = Chain {
            length: position,
            is_free: is_last || !node.operation.is_ok(),
        };
        clock.resize(clock.len().max(chain + 1), 0);
        clock[chain] = position;
        self.places[index] = (chain, position);
        let runs = &mut self.runs_of_key[node.key];
        match runs.iter_mut().find(|run| run.chain == chain) {
            Some(run) => run.writes.push((position, index as u32)),
            None => runs.push(Run {
                chain,
                writes: vec![(position, index as u32)],
            }),
        }
    }

    fn read(&mut self, index: usize, clock: &[u32], graph: &Graph<Why>) -> Finding {
        let node = &self.nodes[index];
        let source_clock = node
            .source
            .and_then(|source| self.clocks[source].as_deref())
            .map_or(&[][..], Vec::as_slice);
        for run in &self.runs_of_key[node.key] {
            let (seen, superseded) = (known(clock, run.chain), known(source_clock, run.chain));
            let in_past = &run.writes[..run
                .writes
                .partition_point(|&(position, _)| position <= seen)];
            // The last write of a chain stands for the earlier ones.
            let Some(&(_, rival)) = in_past
                .last()
                .filter(|&&(position, _)| position > superseded)
            else {
                continue;
            };
            let rival = rival as usize;
            let Some(source) = node.source else {
                return Err(explain::missed_write(self.nodes, graph, rival, index).into());
            };
            let (chain, position) = self.places[source];
            let edge = Edge::new(
                rival,
                source,
                Why::Overridden {
                    read: index as u32,
                    seen: None,
                    basis: None,
                },
            );
            if self.clocks[rival]
                .as_ref()
                .is_some_and(|rival| known(rival, chain) >= position)
            {
                return Err(explain::cycle_through(self.nodes, graph, &[edge]).into());
            }
            if self.strength != Strength::Consistency {
                self.overridden.push(edge);
            }
        }
        Ok(())
    }
}
