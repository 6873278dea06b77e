//! What replicas say to each other, and what they put in the Raft log.

use ordo_ordering::{IdSet, NodeId};
use serde::{Deserialize, Serialize};

use super::cluster::{Greeting, RosterChange};
use super::codec::Raw;

#[derive(Serialize, Deserialize)]
pub enum Message<'a> {
    /// For the protocol of the space with this name.
    Space(&'a str, Raw<'a>),
    Raft(Raw<'a>),
    Greeting(Box<Greeting>),
    /// Asks to be told once these updates are on the receiver's disk, or once they are `applied`.
    Confirm {
        number: u64,
        space: &'a str,
        updates: IdSet,
        applied: bool,
    },
    Confirmed(u64),
    /// Asks for a snapshot's first frame at or after `index`.
    Fetch {
        transfer: u64,
        index: usize,
    },
    /// The frame that was asked for with `index`, and the index to ask for next. `None` ends them.
    Frame {
        transfer: u64,
        index: usize,
        frame: Option<(Raw<'a>, usize)>,
    },
    /// The sender no longer has the snapshot of that transfer.
    Forgotten(u64),
}

/// An update of the one Raft group that all spaces share. A storage format.
#[derive(Serialize, Deserialize)]
pub enum Entry<'a> {
    /// It carries the space's encoded definition, so that a node which does not serve the space yet
    /// can apply it all the same.
    Command {
        space: &'a str,
        definition: Raw<'a>,
        after: IdSet,
        command: Raw<'a>,
    },
    Roster {
        node: NodeId,
        tag: u64,
        change: RosterChange,
    },
}
