//! What a seed decides before the run begins.

use std::collections::BTreeSet;
use std::fmt;

use ordo_ordering::{Kind, Ordering, PROTOCOLS};
use ordo_server::config::SpaceConfig;
use ordo_server::replica::{Limits, Op, Planted};

/// What is fixed for all seeds. Each seed draws the rest.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The space's protocol.
    pub protocol: Option<&'static Kind>,
    /// How many nodes found the cluster.
    pub nodes: Option<usize>,
    /// A bug for the checks to catch. It has no effect in a release build.
    pub planted: Planted,
}

pub(super) struct Plan {
    pub nodes: usize,
    pub space: SpaceConfig,
    pub limits: Limits,
    pub planted: Planted,
    /// Whether nodes may be wiped, added and removed.
    pub loses_disks: bool,
    /// How far a wall clock may be off.
    pub skew_ms: i64,
    /// How often faults run and are healed.
    pub episodes: usize,
}

/// The name of the node at `index`: `a`, `b` and so on.
pub(super) fn node_name(index: usize) -> String {
    match u8::try_from(index) {
        Ok(index @ 0..26) => char::from(b'a' + index).to_string(),
        _ => format!("z{index}"),
    }
}

impl Plan {
    pub fn draw(rng: &mut fastrand::Rng, settings: &Settings) -> Self {
        // The default protocols have the most to go wrong, so they get two seeds in three.
        let elastic = rng.u8(..3) > 0;
        let kinds: Vec<&Kind> = PROTOCOLS
            .iter()
            .filter(|kind| kind.elastic == elastic)
            .collect();
        let kind = settings.protocol.unwrap_or(kinds[rng.usize(..kinds.len())]);
        let nodes = settings
            .nodes
            .unwrap_or([1, 2, 3, 3, 3, 3, 3, 3, 4, 5][rng.usize(..10)]);
        let mut space = SpaceConfig::with_protocol(kind);
        if kind.multicast && rng.bool() {
            for prefix in ["p/", "q/"] {
                let holders: BTreeSet<String> =
                    (0..2).map(|_| node_name(rng.usize(..nodes))).collect();
                space.placement.insert(prefix.to_owned(), holders);
            }
        }
        if kind.ordering == Ordering::Significant {
            let raisable: [&[Op]; 4] = [
                &[Op::Put, Op::Delete],
                &[Op::Add],
                &[Op::Insert, Op::Remove],
                &[Op::Deposit],
            ];
            space
                .total
                .extend(raisable.into_iter().filter(|_| rng.u8(..5) == 0).flatten());
        }
        let mut limits = Limits {
            deliveries: 100_000,
            grace_ms: 1000,
            ..Limits::default()
        };
        if rng.u8(..4) > 0 {
            limits.unshelved_bytes = rng.usize(2000..20_000);
            limits.log_bytes = rng.usize(2000..30_000);
            limits.repair_bytes = rng.usize(1000..8000);
        }
        let loses_disks = kind.elastic && nodes >= 3 && rng.bool();
        // A wiped node's clock may go back by no more than the grace period.
        let skew_ms = if loses_disks || rng.bool() {
            400
        } else {
            60_000
        };
        Self {
            nodes,
            space,
            limits,
            planted: settings.planted,
            loses_disks,
            skew_ms,
            episodes: 1 + usize::from(rng.u8(..4) == 0),
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} nodes, {}", self.nodes, self.space)
    }
}
