//! Snapshots: their format, the jobs that write them, and their transfer to a peer that is behind.
//!
//! A snapshot is a series of frames. First comes the node's head; then, for each space, its head and
//! its objects in key order. A head may take several frames. All of this is a storage format.

mod heads;
mod job;
mod transfer;

use ordo_ordering::Malformed;
use serde::{Deserialize, Serialize};

pub use self::job::{Job, Jobs};
pub use self::transfer::Transfers;
use super::Contents;
use super::codec::{Raw, decode};
use super::data::{Body, State, Stored};

/// Entries of the shelf, with their keys less the space's prefix.
type Entries<'a> = Vec<(Raw<'a>, Raw<'a>)>;

#[derive(Serialize, Deserialize)]
enum Frame<'a> {
    /// A piece of the head of a space, or with `None` of the node.
    Head {
        space: Option<&'a str>,
        piece: Raw<'a>,
        last: bool,
    },
    /// The encoded pairs follow each other to the end.
    Objects { space: &'a str, pairs: Raw<'a> },
}

/// A whole head, or some objects.
pub enum Part<'a> {
    Node(Vec<u8>),
    Space(&'a str, Vec<u8>),
    Objects(&'a str, Entries<'a>),
}

#[derive(Default)]
pub struct Reader {
    head: Vec<u8>,
}

impl Reader {
    /// Takes the next frame, and gives the part that it completes.
    pub fn read<'a>(&mut self, frame: &'a [u8]) -> Result<Option<Part<'a>>, Malformed> {
        match decode(frame)? {
            Frame::Head { space, piece, last } => {
                self.head.extend_from_slice(piece.0);
                Ok(last
                    .then(|| std::mem::take(&mut self.head))
                    .map(|head| match space {
                        Some(name) => Part::Space(name, head),
                        None => Part::Node(head),
                    }))
            }
            Frame::Objects {
                space,
                pairs: Raw(mut pairs),
            } => {
                let mut entries = Entries::new();
                while !pairs.is_empty() {
                    entries.push(super::codec::take(&mut pairs)?);
                }
                Ok(Some(Part::Objects(space, entries)))
            }
        }
    }
}

/// An object as a client would read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dumped {
    /// A register's contents.
    Register(Contents),
    /// A counter's value.
    Counter(i128),
    /// A set's members.
    Set(Vec<String>),
    /// An account's balance.
    Account(i128),
}

/// A space's name, and some of its keys with their objects.
type Dump = (String, Vec<(String, Dumped)>);

/// The objects in a snapshot's frame that a client could tell from absent ones.
pub fn dump(frame: &[u8]) -> Result<Option<Dump>, Malformed> {
    let Some(Part::Objects(space, entries)) = Reader::default().read(frame)? else {
        return Ok(None);
    };
    let mut objects: Vec<(String, Dumped)> = Vec::new();
    for (typed_key, value) in entries {
        let (key, stored) = Stored::decode(typed_key.0, value.0)?;
        let dumped = match stored {
            Stored::Register(register) => match register.state {
                State::Live(contents) => Dumped::Register(contents),
                State::Deleted | State::Expired(_) => continue,
            },
            Stored::Object(object) if object.hash().is_none() => continue,
            Stored::Object(object) => match &object.body {
                Body::Counter(_) => Dumped::Counter(object.number()),
                Body::Account(_) => Dumped::Account(object.number()),
                Body::Set(set) => Dumped::Set(set.members().cloned().collect()),
            },
        };
        objects.push((key.to_owned(), dumped));
    }
    Ok(Some((space.to_owned(), objects)))
}
