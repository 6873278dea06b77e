//! Plans how a source reaches a group over a network whose links have a cost and a delay.
//!
//! ```
//! use ordo_theory::routes::{Method, Network};
//!
//! let network: Network = "
//!     source a
//!     group c d
//!     link a b cost 5 delay 10ms
//!     link b c cost 1 delay 10ms
//!     link b d cost 1 delay 10ms".parse()?;
//! let multicast = network.multicast()?;
//! assert_eq!(multicast.route(Method::Direct)?.cost, 12.0);
//! assert_eq!(multicast.route(Method::Steiner)?.cost, 7.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Links are the same in both directions, and unicast traffic takes the path of least delay.

mod drawing;
mod layout;
mod network;
mod paths;
mod route;
mod steiner;
mod text;

use std::time::Duration;

use serde::Serialize;

pub use network::{Network, NetworkError, Problem};
use paths::{Metric, Paths};
pub(crate) use route::Forwarding;
pub use route::{Hop, Route};

use crate::words::Name;

/// A way to get one message from the source to every member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "&str")]
#[non_exhaustive]
pub enum Method {
    /// One unicast to each member.
    Direct,
    /// Reverse path forwarding: a flood in which a node passes on only the copy that comes from its
    /// own next hop towards the source. It needs no state, and reaches non-members too.
    ReversePath,
    /// The Kou-Markowsky-Berman Steiner tree, which costs at most twice the cheapest tree.
    Steiner,
    /// A delay-bounded Steiner tree by CST_CD, which weighs cost against the delay left to spare.
    BoundedCostDelay,
    /// A delay-bounded Steiner tree by CST_C, which takes the cheapest path that keeps the bound.
    BoundedCost,
    /// A core-based tree: members join towards a core, and the source sends towards it until the
    /// message meets the tree. One tree serves every source.
    CoreBased,
}

impl Method {
    /// Every method, in the order of a report.
    pub const ALL: &[Method] = &[
        Self::Direct,
        Self::ReversePath,
        Self::Steiner,
        Self::BoundedCostDelay,
        Self::BoundedCost,
        Self::CoreBased,
    ];

    /// The short name, as on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Direct => "direct",
            Self::ReversePath => "rpf",
            Self::Steiner => "kmb",
            Self::BoundedCostDelay => "cst-cd",
            Self::BoundedCost => "cst-c",
            Self::CoreBased => "core",
        }
    }

    /// The name in words.
    pub fn title(self) -> &'static str {
        match self {
            Self::Direct => "Direct sends",
            Self::ReversePath => "Reverse path forwarding",
            Self::Steiner => "Steiner tree (KMB)",
            Self::BoundedCostDelay => "Delay-bounded tree (CST_CD)",
            Self::BoundedCost => "Delay-bounded tree (CST_C)",
            Self::CoreBased => "Core-based tree",
        }
    }
}

impl From<Method> for &'static str {
    fn from(method: Method) -> Self {
        method.name()
    }
}

/// Why there is no delay-bounded tree to show.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoRoute {
    /// Even the fastest path to a member is not below the bound.
    #[error("no tree stays below {bound:?}: the fastest path to {} takes {fastest:?}", Name(.member))]
    BoundTooTight {
        /// The member that is furthest away.
        member: String,
        /// The least delay to it.
        fastest: Duration,
        /// The bound that was asked for.
        bound: Duration,
    },
    /// The search gave up. The problem is NP-hard, and its cost grows with the distinct delays.
    #[error("too many paths trade cost against delay; round the delays, or tighten the bound")]
    TooManyPaths,
}

/// A network with a source that can reach its whole group.
#[derive(Debug)]
pub struct Multicast<'a> {
    pub(crate) network: &'a Network,
    pub(crate) source: usize,
    /// Without the source.
    pub(crate) members: Vec<usize>,
    core: usize,
    bound_us: u64,
    fastest: Paths,
}

impl Multicast<'_> {
    /// The node that sends.
    pub fn source(&self) -> &str {
        self.network.name(self.source)
    }

    /// The nodes that must be reached.
    pub fn group(&self) -> impl ExactSizeIterator<Item = &str> {
        self.members.iter().map(|&member| self.network.name(member))
    }

    /// The core of the core-based tree: by default, the node whose furthest member is nearest.
    pub fn core(&self) -> &str {
        self.network.name(self.core)
    }

    /// What a delay-bounded tree stays below: by default, half as much again as the least possible.
    pub fn bound(&self) -> Duration {
        Duration::from_micros(self.bound_us)
    }

    /// Plans the multicast by one method.
    ///
    /// # Errors
    ///
    /// Only the delay-bounded methods can fail. They find a tree whenever one exists.
    pub fn route(&self, method: Method) -> Result<Route, NoRoute> {
        let network = self.network;
        let forwarding = match method {
            Method::Direct => Forwarding::Paths(
                self.members
                    .iter()
                    .map(|&member| self.fastest.links_to(member))
                    .collect(),
            ),
            Method::ReversePath => Forwarding::ReversePath(
                (0..network.nodes.len())
                    .map(|node| self.fastest.last_link(node))
                    .collect(),
            ),
            Method::Steiner => Forwarding::Tree(self.steiner_tree()),
            Method::BoundedCostDelay => {
                Forwarding::Tree(self.bounded_tree(|cost, spare_us| cost / spare_us)?)
            }
            Method::BoundedCost => Forwarding::Tree(self.bounded_tree(|cost, _| cost)?),
            Method::CoreBased => {
                // Next hops towards one node form a tree, so a join that meets the tree would have
                // gone on along it: the grafts together are the union of the whole paths.
                let towards_core = Paths::shortest(network, self.core, Metric::Delay, |_| true);
                Forwarding::Tree(
                    towards_core.union(network, self.members.iter().chain([&self.source])),
                )
            }
        };
        Ok(Route::new(self, method, forwarding))
    }
}

/// Microseconds as the milliseconds of a report.
pub(crate) fn milliseconds(time_us: u64) -> f64 {
    time_us as f64 / 1000.0
}

/// Drops the noise that adding decimal fractions leaves behind.
pub(crate) fn rounded(number: f64) -> f64 {
    format!("{number:.11e}").parse().unwrap_or(number)
}
