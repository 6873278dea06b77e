//! One suite for every entry of `PROTOCOLS`, through the public trait alone.
//!
//! The [`judge`] knows what each ordering promises. [`exhaustive`] shows it every interleaving of
//! small cases and [`random`] long runs with faults; [`planted`] shows that it can say no.

mod cluster;
mod costs;
mod exhaustive;
mod failures;
mod garbage;
mod judge;
mod planted;
mod random;

use ordo_ordering::{
    Class, Kind, NodeId, OperationId, Ordering, PROTOCOLS, Protocol, Setup, Signature, Submission,
    Touch,
};

/// A protocol under test, with the promise that it is held to.
#[derive(Clone, Copy)]
struct Subject {
    kind: &'static Kind,
    promise: Ordering,
    tamper: fn(Box<dyn Protocol>) -> Box<dyn Protocol>,
}

impl Subject {
    fn named(name: &str) -> Self {
        let kind = Kind::named(name).unwrap();
        Self {
            kind,
            promise: kind.ordering,
            tamper: |protocol| protocol,
        }
    }

    fn all() -> impl Iterator<Item = Self> {
        PROTOCOLS.iter().map(|kind| Self::named(kind.name))
    }

    fn fixed() -> impl Iterator<Item = Self> {
        Self::all().filter(|subject| !subject.kind.elastic)
    }

    /// Whether updates are named by a log, and may be dropped until they are in it.
    fn is_consensus(self) -> bool {
        self.kind.elastic && self.kind.ordering == Ordering::Total
    }

    fn carries_pasts(self) -> bool {
        self.kind.multicast && self.kind.ordering == Ordering::Causal
    }

    fn build(self, me: usize, size: usize, groups: &[Vec<usize>], seed: u64) -> Box<dyn Protocol> {
        let mut setup = Setup::new(node_id(me), (0..size).map(node_id).collect());
        setup.groups = groups.iter().map(|group| node_ids(group)).collect();
        setup.seed = seed * 100 + me as u64;
        let signature = Signature {
            changes_state: true,
            has_input: true,
            has_output: false,
        };
        let put = setup.table.define("put", signature);
        setup.table.require(put, put, Class::Causal);
        (self.tamper)(self.kind.build(&setup))
    }
}

/// Ids fall as positions rise, so that nothing can mistake one order for the other.
fn node_id(node: usize) -> NodeId {
    NodeId(100 - node as u64)
}

fn node_ids(nodes: &[usize]) -> Vec<NodeId> {
    nodes.iter().copied().map(node_id).collect()
}

fn position(id: NodeId) -> usize {
    100 - id.0 as usize
}

const MARK: &[u8] = b"<update>";

/// The `number`th update of a run. Updates of equal parity conflict.
fn submission(number: usize, destinations: &[usize]) -> Submission {
    let mut submission = Submission::new([MARK, &[number as u8]].concat());
    submission.destinations = node_ids(destinations);
    submission.touches = vec![Touch {
        object: number as u64 % 2,
        operation: OperationId(0),
    }];
    submission
}

/// The updates whose payloads are in some bytes. This tells what has arrived without asking the
/// protocol.
fn updates_in(bytes: &[u8]) -> impl Iterator<Item = usize> + '_ {
    let windows = bytes.windows(MARK.len() + 1);
    windows
        .filter(|window| window[0] == MARK[0] && window.starts_with(MARK))
        .map(|window| usize::from(window[MARK.len()]))
}
