//! The protocols by name. Adding one takes a file and a line here.

use serde::{Deserialize, Serialize};

use crate::broadcast::{
    self, sequence::Sequence, significant::Significant, unordered::Unordered, vector::Vector,
};
use crate::fixed::{
    Algorithm, ack::Ack, barrier::Barrier, history::History, matrix::Matrix,
    moving_sequencer::MovingSequencer, optimal::Optimal, reliable, sequencer::Sequencer,
    three_phase::ThreePhase, token::Token, tree::Tree,
};
use crate::{Protocol, Raft, Setup};

/// What a protocol promises about the order of deliveries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Ordering {
    /// On receipt.
    None,
    /// After the earlier updates of the same origin.
    Fifo,
    /// After everything that its origin had delivered.
    Causal,
    /// After its significant predecessors, by a compatibility table.
    Significant,
    /// In one order everywhere.
    Total,
}

impl Ordering {
    /// Every ordering, from the weakest.
    pub const ALL: &[Ordering] = &[
        Self::None,
        Self::Fifo,
        Self::Causal,
        Self::Significant,
        Self::Total,
    ];

    /// The ordering in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Fifo => "fifo",
            Self::Causal => "causal",
            Self::Significant => "significant",
            Self::Total => "total",
        }
    }

    /// The protocols that give this ordering. The first is the default.
    pub fn protocols(self) -> impl Iterator<Item = &'static Kind> {
        PROTOCOLS.iter().filter(move |kind| kind.ordering == self)
    }
}

/// One protocol, and what it can do.
#[derive(Debug)]
#[non_exhaustive]
pub struct Kind {
    /// Its name, unique among all protocols.
    pub name: &'static str,
    /// What it promises.
    pub ordering: Ordering,
    /// Whether it can send to some members only.
    pub multicast: bool,
    /// Whether members can join, leave, and catch up from a snapshot.
    pub elastic: bool,
    build: fn(&Setup) -> Box<dyn Protocol>,
}

impl Kind {
    /// The protocol of that name.
    pub fn named(name: &str) -> Option<&'static Kind> {
        PROTOCOLS.iter().find(|kind| kind.name == name)
    }

    /// A fresh instance for one node.
    pub fn build(&self, setup: &Setup) -> Box<dyn Protocol> {
        (self.build)(setup)
    }

    const fn elastic(
        name: &'static str,
        ordering: Ordering,
        build: fn(&Setup) -> Box<dyn Protocol>,
    ) -> Self {
        Self {
            name,
            ordering,
            multicast: false,
            elastic: true,
            build,
        }
    }

    const fn fixed<A: Algorithm>(ordering: Ordering) -> Self {
        Self {
            name: A::NAME,
            ordering,
            multicast: A::MULTICAST,
            elastic: false,
            build: reliable::build::<A>,
        }
    }
}

/// Every protocol.
pub const PROTOCOLS: &[Kind] = &[
    Kind::elastic("none", Ordering::None, broadcast::build::<Unordered>),
    Kind::elastic("sequence", Ordering::Fifo, broadcast::build::<Sequence>),
    Kind::fixed::<Ack>(Ordering::Fifo),
    Kind::elastic("vector", Ordering::Causal, broadcast::build::<Vector>),
    Kind::fixed::<Matrix>(Ordering::Causal),
    Kind::fixed::<Barrier>(Ordering::Causal),
    Kind::fixed::<Optimal>(Ordering::Causal),
    Kind::elastic(
        "significant",
        Ordering::Significant,
        broadcast::build::<Significant>,
    ),
    Kind::elastic("raft", Ordering::Total, |setup| Box::new(Raft::new(setup))),
    Kind::fixed::<Sequencer>(Ordering::Total),
    Kind::fixed::<MovingSequencer>(Ordering::Total),
    Kind::fixed::<Token>(Ordering::Total),
    Kind::fixed::<History>(Ordering::Total),
    Kind::fixed::<ThreePhase>(Ordering::Total),
    Kind::fixed::<Tree>(Ordering::Total),
];
