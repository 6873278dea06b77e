//! Multicast along a planned route, with each node forwarding by its own local rule.
//!
//! On a tree, a node passes a message to its other tree links. Under reverse path forwarding it
//! passes it to all its other links, if it came from the next hop towards the source. A direct
//! send follows its own path.
//!
//! ```
//! use std::time::Duration;
//! use ordo_theory::routes::{Method, Network};
//! use ordo_theory::sim::broadcast::run;
//!
//! let network: Network = "source a\nlink a b cost 1 delay 5\nlink b c cost 1 delay 7".parse()?;
//! let outcome = run(&network.multicast()?, Method::Steiner, 1, Duration::ZERO, 7)?;
//! assert_eq!((outcome.wire_messages, outcome.worst_delay_ms), (2, 12.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::time::Duration;

use serde::Serialize;

use super::wire::Wire;
use super::{OutOfRange, check, finish};
use crate::execution::{Builder, Execution};
use crate::routes::{Forwarding, Method, Multicast, NoRoute, milliseconds, rounded};

/// The time between two multicasts of the source.
const INTERVAL_US: u64 = 1_000;
const MAX_WIRE_MESSAGES: usize = 1_000_000;

/// Why a broadcast cannot run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BroadcastError {
    /// The method has no route.
    #[error(transparent)]
    NoRoute(#[from] NoRoute),
    /// There are no messages to send, or over a million would cross links.
    #[error(transparent)]
    OutOfRange(#[from] OutOfRange),
}

/// What came of a run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Messages on the links.
    pub wire_messages: usize,
    /// Those of them that the receiver threw away.
    pub discarded: usize,
    /// The cost of all of them.
    pub cost: f64,
    /// The longest that any message took to any member.
    pub worst_delay_ms: f64,
    /// What each member got.
    pub members: Vec<Member>,
    /// Every hop as a message, and every delivery as a local event.
    #[serde(skip)]
    pub execution: Execution,
}

/// What one member of the group got.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// The node.
    pub name: String,
    /// How many messages it delivered.
    pub delivered: usize,
    /// How many of them came after a later one.
    pub out_of_order: usize,
    /// The longest that one took.
    pub worst_delay_ms: f64,
}

#[derive(Clone, Copy)]
struct Packet {
    multicast: usize,
    /// The link that it crossed and its number on the wire, unless the source is just sending it.
    hop: Option<(usize, usize)>,
    /// For a direct send, its path and how many links of it are behind.
    progress: Option<(usize, usize)>,
}

impl Packet {
    fn name(self, number: usize) -> String {
        format!("m{}.{number}", self.multicast + 1)
    }
}

/// Sends `count` multicasts, a millisecond apart. Each hop takes up to `jitter` longer than its link.
///
/// # Errors
///
/// See [`BroadcastError`].
pub fn run(
    multicast: &Multicast<'_>,
    method: Method,
    count: usize,
    jitter: Duration,
    seed: u64,
) -> Result<Outcome, BroadcastError> {
    let network = multicast.network;
    let route = multicast.route(method)?;
    check(
        "messages",
        count,
        1,
        (MAX_WIRE_MESSAGES / route.messages).max(1),
    )?;
    let jitter_us = u64::try_from(jitter.as_micros()).unwrap_or(u64::MAX);
    let mut wire = Wire::new(seed);
    for id in 0..count {
        wire.wake_after(
            id as u64 * INTERVAL_US,
            multicast.source,
            Packet {
                multicast: id,
                hop: None,
                progress: None,
            },
        );
    }
    let mut member_at = vec![None; network.nodes.len()];
    let mut members = Vec::new();
    for &node in &multicast.members {
        member_at[node] = Some(members.len());
        members.push(Member {
            name: network.name(node).into(),
            delivered: 0,
            out_of_order: 0,
            worst_delay_ms: 0.0,
        });
    }
    let mut newest = vec![0; members.len()];
    let (mut record, mut cost, mut discarded) = (Builder::new(), 0.0, 0);

    while let Some((node, packet)) = wire.arrival() {
        let name = network.name(node);
        if let Some((_, number)) = packet.hop {
            record.receive(name, &packet.name(number));
        }
        let Some(Decision { deliver, onward }) = decide(multicast, &route.forwarding, node, packet)
        else {
            discarded += 1;
            continue;
        };
        if let Some(index) = member_at[node].filter(|_| deliver) {
            let member = &mut members[index];
            let delay_ms = milliseconds(wire.now_us - packet.multicast as u64 * INTERVAL_US);
            member.delivered += 1;
            member.out_of_order += usize::from(packet.multicast < newest[index]);
            member.worst_delay_ms = member.worst_delay_ms.max(delay_ms);
            newest[index] = newest[index].max(packet.multicast);
            record.local(name, &format!("deliver-m{}", packet.multicast + 1));
        }
        for (link_id, progress) in onward {
            let link = &network.links[link_id];
            let number = wire.sent + 1;
            let delay_us = link.delay_us.saturating_add(wire.random.u64(..=jitter_us));
            record.send(name, &packet.name(number));
            cost += link.cost;
            wire.send_after(
                delay_us,
                link.other_end(node),
                Packet {
                    hop: Some((link_id, number)),
                    progress,
                    ..packet
                },
            );
        }
    }
    Ok(Outcome {
        wire_messages: wire.sent,
        discarded,
        cost: rounded(cost),
        worst_delay_ms: members
            .iter()
            .map(|member| member.worst_delay_ms)
            .fold(0.0, f64::max),
        members,
        execution: finish(record),
    })
}

struct Decision {
    /// Whether the packet is meant for this node, should it be a member.
    deliver: bool,
    /// The links to pass it to, each with the progress of a direct send.
    onward: Vec<(usize, Option<(usize, usize)>)>,
}

/// What a node does with a packet. `None` is to throw it away.
fn decide(
    multicast: &Multicast<'_>,
    forwarding: &Forwarding,
    node: usize,
    packet: Packet,
) -> Option<Decision> {
    let came_by = packet.hop.map(|(link, _)| link);
    let others = multicast.network.nodes[node]
        .links
        .iter()
        .copied()
        .filter(|&link| Some(link) != came_by);
    let onward: Vec<_> = match (forwarding, packet.progress) {
        (Forwarding::Tree(used), _) => others
            .filter(|&link| used[link])
            .map(|link| (link, None))
            .collect(),
        (Forwarding::ReversePath(next_hops), _) if next_hops[node] != came_by => return None,
        (Forwarding::ReversePath(_), _) => others.map(|link| (link, None)).collect(),
        (Forwarding::Paths(paths), None) => paths
            .iter()
            .enumerate()
            .map(|(path, links)| (links[0], Some((path, 1))))
            .collect(),
        (Forwarding::Paths(paths), Some((path, behind))) => paths[path]
            .get(behind)
            .map(|&link| (link, Some((path, behind + 1))))
            .into_iter()
            .collect(),
    };
    Some(Decision {
        deliver: packet.progress.is_none() || onward.is_empty(),
        onward,
    })
}
