//! Faults that a node injects on request.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What a node does wrong on purpose. The default is a healthy node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Faults {
    /// What happens to the messages that this node sends, by the receiver's name.
    pub links: BTreeMap<String, LinkFaults>,
    /// How far this node's wall clock is ahead. It is negative for a clock that is behind.
    pub clock_skew_ms: i64,
}

impl Faults {
    /// Sets the faults of the link to `peer`.
    #[must_use]
    pub fn link(mut self, peer: impl Into<String>, faults: LinkFaults) -> Self {
        self.links.insert(peer.into(), faults);
        self
    }

    /// Sets the skew of the wall clock.
    #[must_use]
    pub fn skewed(mut self, clock_skew_ms: i64) -> Self {
        self.clock_skew_ms = clock_skew_ms;
        self
    }
}

/// What happens to each message on one link, in one direction. The default is a healthy link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkFaults {
    /// Every message waits this long.
    #[schema(maximum = 3600000)]
    pub delay_ms: u64,
    /// Every message waits up to this much longer, at random, so later ones can overtake it.
    #[schema(maximum = 3600000)]
    pub jitter_ms: u64,
    /// The share of messages that are lost, from 0 to 1.
    #[schema(minimum = 0, maximum = 1)]
    pub loss: f64,
    /// Whether every message is lost.
    pub cut: bool,
}

impl LinkFaults {
    /// A link that carries nothing.
    pub fn cut() -> Self {
        Self {
            cut: true,
            ..Self::default()
        }
    }

    /// A link on which every message waits.
    pub fn delayed(delay_ms: u64) -> Self {
        Self {
            delay_ms,
            ..Self::default()
        }
    }

    /// Sets the jitter.
    #[must_use]
    pub fn with_jitter(mut self, jitter_ms: u64) -> Self {
        self.jitter_ms = jitter_ms;
        self
    }

    /// Sets the share of messages that are lost.
    #[must_use]
    pub fn with_loss(mut self, loss: f64) -> Self {
        self.loss = loss;
        self
    }
}
