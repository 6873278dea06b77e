//! What a replica knows of its cluster: the roster, and the peers that it hears.
//!
//! Nodes greet each other a few times a second ([`greeting`]). The first of the founders by name
//! founds the cluster once all have greeted it, and from then on the roster changes through the Raft
//! log ([`membership`], [`changes`], [`duties`]). Greetings spread the latest roster, so a node that lags, or has lost its
//! disk, still knows whom to talk to.

mod changes;
mod duties;
mod greeting;
mod horizon;
mod membership;
mod roster;

use std::collections::BTreeMap;
use std::sync::Arc;

use ordo_ordering::NodeId;

pub use self::changes::Changing;
pub use self::greeting::Greeting;
pub use self::horizon::Horizon;
pub use self::roster::{Roster, RosterChange};
use super::{Identity, Options};

/// A peer counts as connected for this long after it last echoed a greeting.
const CONNECTED_US: u64 = 1_500_000;

/// The latest incarnation of a peer that this node has heard since it started.
pub struct Peer {
    pub incarnation: NodeId,
    /// Whether its greetings have been in order. Nothing else is taken from it until they are.
    pub welcome: bool,
    pub heard_us: u64,
    /// Its latest greeting's boot and time, to echo.
    greeted: Option<(u64, u64)>,
    /// It was alive after this time, since it has echoed a greeting that was sent then.
    pub alive_after_us: Option<u64>,
    echoed_us: u64,
    pub rtt_us: Option<u64>,
    /// The incarnations that it has replaced.
    replaced: Vec<NodeId>,
    /// Whether it has said, knowing this incarnation, that it has no cluster yet.
    awaits_founding: bool,
    /// Where it dials this node.
    dials: Option<String>,
    wants_promise: bool,
    /// The latest version of the roster that it has stored.
    roster_version: u64,
}

impl Peer {
    pub fn is_connected(&self, now_us: u64) -> bool {
        self.welcome && self.alive_after_us.is_some() && now_us < self.echoed_us + CONNECTED_US
    }
}

/// The roster at three moments.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Rosters {
    pub founding: Roster,
    /// As of this node's place in the Raft log.
    pub applied: Roster,
    /// The newest that this node has heard of and stored.
    pub latest: Roster,
}

#[derive(Default)]
pub struct Cluster {
    /// `None` until the cluster has been founded and this node has stored the news.
    pub rosters: Option<Rosters>,
    /// The cluster and version of the newest roster that has been sent to storage.
    asked: Option<(u64, u64)>,
    latest_since_us: u64,
    pub peers: BTreeMap<Arc<str>, Peer>,
    /// Every incarnation that this node has heard of, with its name and since when.
    pub met: BTreeMap<NodeId, (Arc<str>, u64)>,
    /// What keeps each peer and this node apart: as this node sees it, and as the peer does.
    pub errors: BTreeMap<String, String>,
    pub rejections: BTreeMap<String, String>,
    /// Set once this incarnation is known to be retired.
    pub retired: Option<String>,
    /// No update of this node will have a clock at or below this.
    pub promise: u64,
    next_promise_ms: u64,
    next_greeting_ms: u64,
    next_duties_ms: u64,
    /// The peers and addresses that the host was last given.
    linked: Option<BTreeMap<String, String>>,
}

impl Cluster {
    pub fn roster(&self) -> Option<&Roster> {
        self.rosters.as_ref().map(|rosters| &rosters.latest)
    }

    pub fn name_of(&self, incarnation: NodeId) -> Option<&Arc<str>> {
        self.met.get(&incarnation).map(|(name, _)| name)
    }

    /// The names of all members, this node included. Before the founding they are the configured ones.
    pub fn names<'a>(&'a self, options: &'a Options) -> Vec<&'a String> {
        match self.roster() {
            Some(roster) => roster.seats.keys().collect(),
            None => options.peers.keys().chain([&options.me.name]).collect(),
        }
    }

    pub fn is_connected(&self, name: &str, now_us: u64) -> bool {
        self.peers
            .get(name)
            .is_some_and(|peer| peer.is_connected(now_us))
    }

    /// Whether this very incarnation is connected.
    pub fn reaches(&self, incarnation: NodeId, now_us: u64) -> bool {
        let peer = self
            .name_of(incarnation)
            .and_then(|name| self.peers.get(name));
        peer.is_some_and(|peer| peer.incarnation == incarnation && peer.is_connected(now_us))
    }

    /// Incarnations that have been heard of and are neither seated nor retired.
    fn strays(&self) -> impl Iterator<Item = (Identity, u64)> + '_ {
        let is_stray =
            |&(&id, _): &(&NodeId, _)| self.roster().is_none_or(|roster| !roster.accounts_for(id));
        let strays = self.met.iter().filter(is_stray);
        strays.map(|(&incarnation, (name, since_us))| {
            (
                Identity {
                    name: name.to_string(),
                    incarnation,
                },
                *since_us,
            )
        })
    }
}
