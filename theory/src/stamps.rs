//! Zielonka's bounded time-stamps: which message is the latest, without a counter that grows.
//!
//! A stamp of agent `a` holds one bit for each other agent, so `n` agents have `n * 2^(n-1)` stamps
//! in all, which is the fewest possible. Between two agents, one bit of each stamp settles who is
//! later: the higher agent if the bits are equal, the lower if not. A new stamp can therefore be
//! made later than any one stamp of each other agent.
//!
//! With one shared box, that is all: [`Stamp::after`] and [`Stamp::precedes`]. When each agent has
//! a box and reads only its neighbours' in a [`Graph`], stamps of strangers cannot be compared
//! directly, and [`Knowledge`] works out which of two boxes has the later message from each agent.
//!
//! Neighbours must not act at the same time. The stamps tell nothing of how much later a message is.

use ordo_checker::traces;

/// The bits of a stamp are one machine word.
pub const MAX_AGENTS: usize = 64;

/// One of the `2^(n-1)` stamps of an agent.
///
/// ```
/// use ordo_theory::stamps::Stamp;
///
/// let first = Stamp::after(0, []);
/// let second = Stamp::after(1, [first]);
/// let third = Stamp::after(0, [second]);
/// assert!(first.precedes(second) && second.precedes(third));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    agent: u8,
    bits: u64,
}

impl Stamp {
    /// A stamp of `agent` that is later than all of `others`, which hold at most one stamp each of
    /// the other agents. Its own old stamp may be among them, and is ignored.
    ///
    /// # Panics
    ///
    /// If `agent` is not below [`MAX_AGENTS`].
    pub fn after(agent: usize, others: impl IntoIterator<Item = Stamp>) -> Self {
        assert!(agent < MAX_AGENTS, "agents are numbered below {MAX_AGENTS}");
        let mut bits = 0;
        for other in others.into_iter().filter(|other| other.agent() != agent) {
            bits |= u64::from(other.bit(agent) == (other.agent() < agent)) << other.agent;
        }
        Self {
            agent: agent as u8,
            bits,
        }
    }

    /// The agent that made it.
    pub fn agent(self) -> usize {
        self.agent.into()
    }

    /// Whether this stamp is the earlier of two. Stamps of one agent are not ordered.
    pub fn precedes(self, other: Stamp) -> bool {
        let agree = self.bit(other.agent()) == other.bit(self.agent());
        self.agent != other.agent && agree == (self.agent < other.agent)
    }

    fn bit(self, agent: usize) -> bool {
        self.bits >> agent & 1 == 1
    }
}

/// A set of agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Agents(u64);

impl Agents {
    /// The agents, lowest first.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        let remaining =
            std::iter::successors(Some(self.0), |bits| Some(bits & bits.wrapping_sub(1)));
        remaining
            .take_while(|&bits| bits != 0)
            .map(|bits| bits.trailing_zeros() as usize)
    }

    /// Whether `agent` is in the set.
    pub fn contains(self, agent: usize) -> bool {
        agent < MAX_AGENTS && self.0 >> agent & 1 == 1
    }
}

impl FromIterator<usize> for Agents {
    /// Panics on an agent that is not below [`MAX_AGENTS`].
    fn from_iter<I: IntoIterator<Item = usize>>(agents: I) -> Self {
        Self(agents.into_iter().fold(0, |bits, agent| {
            assert!(agent < MAX_AGENTS, "agents are numbered below {MAX_AGENTS}");
            bits | 1 << agent
        }))
    }
}

/// A dependency graph: which agents read each other's boxes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    neighbours: Vec<Agents>,
}

impl Graph {
    /// Joins agents `0..agents` by `edges`. `None` if there are more than [`MAX_AGENTS`], or an edge
    /// names one that is not there.
    pub fn new(agents: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Option<Self> {
        let mut neighbours = (agents <= MAX_AGENTS).then(|| vec![Agents::default(); agents])?;
        for (one, other) in edges {
            if one.max(other) >= agents {
                return None;
            }
            if one != other {
                neighbours[one].0 |= 1 << other;
                neighbours[other].0 |= 1 << one;
            }
        }
        Some(Self { neighbours })
    }

    /// How many agents there are.
    pub fn agents(&self) -> usize {
        self.neighbours.len()
    }

    /// The agents whose boxes `agent` reads, besides its own.
    pub fn neighbours(&self, agent: usize) -> Agents {
        self.neighbours.get(agent).copied().unwrap_or_default()
    }

    /// Whether two sequences of actions are the same Mazurkiewicz trace: whether swapping adjacent
    /// actions of agents that are not neighbours can turn one into the other.
    ///
    /// ```
    /// let path = ordo_theory::stamps::Graph::new(3, [(0, 1), (1, 2)]).unwrap();
    /// assert!(path.equivalent(&[2, 0, 1], &[0, 2, 1]));
    /// assert_eq!(path.normal_form(&[2, 0, 1]), [vec![0, 2], vec![1]]);
    /// ```
    pub fn equivalent(&self, one: &[usize], other: &[usize]) -> bool {
        traces::equivalent(one, other, |&a, &b| self.neighbours(a).contains(b))
    }

    /// The Foata normal form of a trace: steps of actions that could happen at once.
    pub fn normal_form(&self, actions: &[usize]) -> Vec<Vec<usize>> {
        traces::foata(actions, |&a, &b| self.neighbours(a).contains(b))
    }
}

/// What some agents know together: the latest message that they have from each agent, stamped.
///
/// The messages are only carried along. Every choice among them is made from the stamps.
///
/// ```
/// use ordo_theory::stamps::{Graph, Knowledge};
///
/// let path = Graph::new(3, [(0, 1), (1, 2)]).unwrap();
/// let mut boxes: Vec<_> = (0..3).map(|agent| Knowledge::new(&path, agent)).collect();
/// for (agent, message) in [(0, "old"), (1, "b"), (2, "c"), (0, "new"), (1, "b"), (2, "c")] {
///     boxes[agent] = Knowledge::act(&path, &boxes, agent, message);
/// }
/// assert_eq!(boxes[2].latest(0).unwrap().1, "new");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Knowledge<T> {
    owners: Agents,
    latest: Vec<Option<(Stamp, T)>>,
}

impl<T: Clone> Knowledge<T> {
    /// The empty box of `agent`.
    ///
    /// # Panics
    ///
    /// If `agent` is not below [`MAX_AGENTS`].
    pub fn new(graph: &Graph, agent: usize) -> Self {
        Self {
            owners: Agents::from_iter([agent]),
            latest: vec![None; graph.agents()],
        }
    }

    /// The latest message known from `agent`.
    pub fn latest(&self, agent: usize) -> Option<&(Stamp, T)> {
        self.latest.get(agent)?.as_ref()
    }

    fn stamp(&self, agent: usize) -> Option<Stamp> {
        self.latest(agent).map(|(stamp, _)| *stamp)
    }

    /// *Eq*: the agents from whom both have the same message. Between two current boxes, equal
    /// stamps mean equal messages, although stamps are used again and again.
    pub fn same(&self, other: &Self) -> Agents {
        let agents = 0..self.latest.len();
        agents
            .filter(|&agent| self.stamp(agent).is_some() && self.stamp(agent) == other.stamp(agent))
            .collect()
    }

    /// *Lt*: the agents from whom `other` has a later message than this has.
    ///
    /// They are those with a path to an owner of `other` that avoids [`Knowledge::same`], where a
    /// step goes from an agent to a neighbour whose stamp in `other` is later.
    pub fn older(&self, other: &Self, graph: &Graph) -> Agents {
        let same = self.same(other);
        let differs = |agent: &usize| other.stamp(*agent).is_some() && !same.contains(*agent);
        let mut found: Agents = other.owners.iter().filter(differs).collect();
        let mut pending = found;
        while let Some(later) = pending.iter().next() {
            let leads_here = |agent: &usize| {
                other
                    .stamp(*agent)
                    .zip(other.stamp(later))
                    .is_some_and(|(a, b)| a.precedes(b))
            };
            let unseen = Agents(graph.neighbours(later).0 & !found.0);
            let earlier: Agents = unseen.iter().filter(differs).filter(leads_here).collect();
            found.0 |= earlier.0;
            pending.0 = (pending.0 & !(1 << later)) | earlier.0;
        }
        found
    }

    /// Takes from `other` every message that is later. Both must be current: made of boxes as they
    /// stand at one moment.
    pub fn merge(&mut self, other: &Self, graph: &Graph) {
        for agent in self.older(other, graph).iter() {
            self.latest[agent].clone_from(&other.latest[agent]);
        }
        self.owners.0 |= other.owners.0;
    }

    /// The box of `agent` after it reads its neighbours' `boxes` and adds a message of its own.
    ///
    /// # Panics
    ///
    /// If `boxes` does not hold one box for each agent of `graph`, with `agent` among them.
    pub fn act(graph: &Graph, boxes: &[Self], agent: usize, message: T) -> Self {
        let mut known = boxes[agent].clone();
        for neighbour in graph.neighbours(agent).iter() {
            known.merge(&boxes[neighbour], graph);
        }
        let stamp = Stamp::after(
            agent,
            known.latest.iter().flatten().map(|(stamp, _)| *stamp),
        );
        known.latest[agent] = Some((stamp, message));
        known.owners = Agents::from_iter([agent]);
        known
    }
}
