//! What one multicast puts on the links, and what that costs.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;

use super::{Method, Multicast, milliseconds, rounded};

/// One multicast, planned by one method.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Route {
    /// How it was planned.
    pub method: Method,
    /// The cost of every link, as often as a message crosses it.
    pub cost: f64,
    /// The cost of the path to a member, averaged over the members.
    pub destination_cost: f64,
    /// The delay to the member that is reached last.
    pub worst_delay_ms: f64,
    /// How often a message crosses a link.
    pub messages: usize,
    /// The links that are crossed.
    pub hops: Vec<Hop>,
    #[serde(skip)]
    pub(crate) forwarding: Forwarding,
}

/// The traffic on one link in one direction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hop {
    /// The node that sends.
    pub from: String,
    /// The node that receives.
    pub to: String,
    /// How many copies cross. Only direct sends need more than one.
    pub copies: usize,
    /// Whether the receiver throws the copy away, as only a flood does.
    pub discarded: bool,
    #[serde(skip)]
    pub(super) link: usize,
    #[serde(skip)]
    pub(super) sender: usize,
}

/// What the nodes must know to carry out a route.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Forwarding {
    /// The links to each member, which its own copy follows.
    Paths(Vec<Vec<usize>>),
    /// Each node's link towards the source.
    ReversePath(Vec<Option<usize>>),
    /// For each link, whether it is in the tree.
    Tree(Vec<bool>),
}

impl Route {
    pub(super) fn new(multicast: &Multicast<'_>, method: Method, forwarding: Forwarding) -> Self {
        let network = multicast.network;
        let mut copies = BTreeMap::new();
        if let Forwarding::Paths(paths) = &forwarding {
            for &link in paths.iter().flatten() {
                *copies.entry(link).or_insert(0) += 1;
            }
        }
        let mut hops = Vec::new();
        let mut reached = vec![(0.0, 0_u64); network.nodes.len()];
        let mut queue = VecDeque::from([(multicast.source, None)]);
        while let Some((node, came_by)) = queue.pop_front() {
            for &id in network.nodes[node]
                .links
                .iter()
                .filter(|&&link| Some(link) != came_by)
            {
                let link = &network.links[id];
                let next = link.other_end(node);
                let (copies, discarded) = match &forwarding {
                    Forwarding::Paths(_) => (copies.get(&id).copied().unwrap_or(0), false),
                    Forwarding::ReversePath(next_hops) => (1, next_hops[next] != Some(id)),
                    Forwarding::Tree(used) => (usize::from(used[id]), false),
                };
                if copies == 0 {
                    continue;
                }
                hops.push(Hop {
                    from: network.name(node).into(),
                    to: network.name(next).into(),
                    copies,
                    discarded,
                    link: id,
                    sender: node,
                });
                if !discarded {
                    reached[next] = (
                        reached[node].0 + link.cost,
                        reached[node].1.saturating_add(link.delay_us),
                    );
                    queue.push_back((next, Some(id)));
                }
            }
        }
        let members = || multicast.members.iter().map(|&member| reached[member]);
        Self {
            method,
            cost: rounded(
                hops.iter()
                    .map(|hop| network.links[hop.link].cost * hop.copies as f64)
                    .sum(),
            ),
            destination_cost: rounded(
                members().map(|(cost, _)| cost).sum::<f64>() / multicast.members.len() as f64,
            ),
            worst_delay_ms: milliseconds(
                members().map(|(_, delay_us)| delay_us).max().unwrap_or(0),
            ),
            messages: hops.iter().map(|hop| hop.copies).sum(),
            hops,
            forwarding,
        }
    }
}
