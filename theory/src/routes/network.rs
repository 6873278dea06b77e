//! Nodes, links, and who multicasts to whom.

use std::fmt;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::{Metric, Multicast, Paths};
use crate::words::Name;

/// The largest cost, and the largest delay in milliseconds. It keeps sums far from overflow.
pub(super) const MAX_WEIGHT: f64 = 1e9;

/// An undirected network, with a source and a group. Read one from text, or build it link by link.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub(crate) nodes: Vec<Node>,
    pub(crate) links: Vec<Link>,
    node_ids: FxHashMap<String, usize>,
    link_ids: FxHashMap<(usize, usize), usize>,
    pub(super) source: Option<Mention>,
    pub(super) group: Vec<Mention>,
    pub(super) core: Option<Mention>,
    pub(super) bound_us: Option<u64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    name: String,
    pub links: Vec<usize>,
    pub position: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub ends: [usize; 2],
    pub cost: f64,
    pub delay_us: u64,
}

impl Link {
    pub fn other_end(&self, node: usize) -> usize {
        self.ends[usize::from(self.ends[0] == node)]
    }
}

/// The name of a node, and the line that used it.
#[derive(Clone, Debug)]
pub(super) struct Mention {
    pub name: String,
    pub line: Option<usize>,
}

impl Mention {
    fn of(name: &str) -> Self {
        Self {
            name: name.into(),
            line: None,
        }
    }

    fn blame(&self, problem: Problem) -> NetworkError {
        NetworkError {
            line: self.line,
            problem,
        }
    }
}

/// A network that cannot be read, or a multicast that it cannot carry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NetworkError {
    /// The line at fault, if there is one.
    pub line: Option<usize>,
    /// What is wrong.
    pub problem: Problem,
}

impl fmt::Display for NetworkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        self.problem.fmt(f)
    }
}

impl std::error::Error for NetworkError {}

/// What is wrong with a network.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The text does not follow the format. Holds the explanation.
    #[error("{0}")]
    Syntax(String),
    /// A `"cost"`, `"delay"` or `"bound"` is below zero.
    #[error("the {0} is negative; it must be zero or more")]
    Negative(&'static str),
    /// A `"cost"`, `"delay"` or `"bound"` is too large, or not a number.
    #[error("the {0} must be a number of at most 1e9 (milliseconds, for a time)")]
    OutOfRange(&'static str),
    /// A link has this node at both ends.
    #[error("a link joins {} to itself", Name(.0))]
    Loop(String),
    /// Two links join these nodes.
    #[error("{} and {} are linked twice; one link serves both directions", Name(.0), Name(.1))]
    LinkedTwice(String, String),
    /// The source, the core or a member is not in the network.
    #[error("there is no node {}: no link mentions it", Name(.0))]
    UnknownNode(String),
    /// The source has no path to this member or core.
    #[error("the group is disconnected: no path leads from the source to {}", Name(.0))]
    Disconnected(String),
    /// No source is given.
    #[error("there is no source; name one, as in `source paris`")]
    NoSource,
    /// The group holds nothing but the source.
    #[error("the group has no member besides the source")]
    NoMembers,
}

pub(super) fn check_weight(what: &'static str, weight: f64) -> Result<f64, Problem> {
    match weight {
        0.0..=MAX_WEIGHT => Ok(weight.abs()),
        ..0.0 => Err(Problem::Negative(what)),
        _ => Err(Problem::OutOfRange(what)),
    }
}

fn capped_us(time: Duration) -> u64 {
    time.as_micros().min(MAX_WEIGHT as u128 * 1000) as u64
}

impl Network {
    /// Starts with no node.
    pub fn new() -> Self {
        Self::default()
    }

    /// Links two nodes, adding them if they are new. Delays count in whole microseconds.
    ///
    /// # Errors
    ///
    /// If the nodes are the same or already linked, or a weight is out of range.
    pub fn add_link(
        &mut self,
        one: &str,
        other: &str,
        cost: f64,
        delay: Duration,
    ) -> Result<(), Problem> {
        let cost = check_weight("cost", cost)?;
        check_weight("delay", delay.as_secs_f64() * 1000.0)?;
        if one == other {
            return Err(Problem::Loop(one.into()));
        }
        if self.link_between(one, other).is_some() {
            return Err(Problem::LinkedTwice(one.into(), other.into()));
        }
        let ends = [one, other].map(|name| self.node_id(name));
        self.link_ids.insert(
            (ends[0].min(ends[1]), ends[0].max(ends[1])),
            self.links.len(),
        );
        for end in ends {
            self.nodes[end].links.push(self.links.len());
        }
        self.links.push(Link {
            ends,
            cost,
            delay_us: capped_us(delay),
        });
        Ok(())
    }

    /// Replaces the delay of a link, as with a measured one. Says whether there is such a link.
    pub fn set_delay(&mut self, one: &str, other: &str, delay: Duration) -> bool {
        let link = self.link_between(one, other);
        link.inspect(|&link| self.links[link].delay_us = capped_us(delay))
            .is_some()
    }

    /// Chooses the node that sends.
    pub fn set_source(&mut self, name: &str) {
        self.source = Some(Mention::of(name));
    }

    /// Chooses the nodes to reach. With none, the group is every node.
    pub fn set_group<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) {
        self.group = names.into_iter().map(Mention::of).collect();
    }

    /// Chooses the core of the core-based tree.
    pub fn set_core(&mut self, name: &str) {
        self.core = Some(Mention::of(name));
    }

    /// Chooses the delay that a delay-bounded tree must stay below.
    pub fn set_bound(&mut self, bound: Duration) {
        self.bound_us = Some(capped_us(bound));
    }

    /// Checks the source, the group and the core against the links.
    ///
    /// # Errors
    ///
    /// If one of them is missing, unknown or out of the source's reach.
    pub fn multicast(&self) -> Result<Multicast<'_>, NetworkError> {
        let find = |mention: &Mention| {
            let id = self.node_ids.get(&mention.name).copied();
            id.ok_or_else(|| mention.blame(Problem::UnknownNode(mention.name.clone())))
        };
        let source = find(self.source.as_ref().ok_or(NetworkError {
            line: None,
            problem: Problem::NoSource,
        })?)?;
        let fastest = Paths::shortest(self, source, Metric::Delay, |_| true);
        let reach = |mention: &Mention| match find(mention)? {
            node if fastest.to(node).is_some() => Ok(node),
            _ => Err(mention.blame(Problem::Disconnected(mention.name.clone()))),
        };
        let mut members: Vec<usize> = if self.group.is_empty() {
            self.nodes
                .iter()
                .map(|node| reach(&Mention::of(&node.name)))
                .collect::<Result<_, _>>()?
        } else {
            self.group.iter().map(reach).collect::<Result<_, _>>()?
        };
        let mut seen = rustc_hash::FxHashSet::from_iter([source]);
        members.retain(|&member| seen.insert(member));
        let delays = members.iter().filter_map(|&member| fastest.to(member));
        let Some(least_us) = delays.map(|path| path.delay_us).max() else {
            return Err(NetworkError {
                line: self.group.first().and_then(|first| first.line),
                problem: Problem::NoMembers,
            });
        };
        Ok(Multicast {
            network: self,
            core: self
                .core
                .as_ref()
                .map_or_else(|| Ok(self.centre(&members)), reach)?,
            bound_us: self.bound_us.unwrap_or(
                (least_us + least_us / 2 + 1).next_multiple_of(if least_us < 1000 {
                    1
                } else {
                    1000
                }),
            ),
            source,
            members,
            fastest,
        })
    }

    fn centre(&self, members: &[usize]) -> usize {
        let mut furthest_us = vec![0; self.nodes.len()];
        for &member in members {
            let paths = Paths::shortest(self, member, Metric::Delay, |_| true);
            for (node, furthest_us) in furthest_us.iter_mut().enumerate() {
                *furthest_us = paths
                    .to(node)
                    .map_or(u64::MAX, |path| path.delay_us.max(*furthest_us));
            }
        }
        (0..self.nodes.len())
            .min_by_key(|&node| furthest_us[node])
            .unwrap_or(0)
    }

    pub(crate) fn name(&self, node: usize) -> &str {
        &self.nodes[node].name
    }

    pub(super) fn node_id(&mut self, name: &str) -> usize {
        *self.node_ids.entry(name.into()).or_insert_with(|| {
            self.nodes.push(Node {
                name: name.into(),
                links: Vec::new(),
                position: None,
            });
            self.nodes.len() - 1
        })
    }

    fn link_between(&self, one: &str, other: &str) -> Option<usize> {
        let (one, other) = (*self.node_ids.get(one)?, *self.node_ids.get(other)?);
        self.link_ids
            .get(&(one.min(other), one.max(other)))
            .copied()
    }
}
