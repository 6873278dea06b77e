//! FIFO, causal, significant and total order as state machines with no I/O.
//!
//! Every protocol implements [`Protocol`]: submissions, messages and ticks go in, and [`Effect`]s
//! come out. The crate reads no clock, starts no thread and knows nothing of what updates mean, so
//! the same code runs in a server and in a simulator. [`PROTOCOLS`] lists what there is.
//!
//! ```
//! use ordo_ordering::{Effect, Kind, NodeId, Protocol, Setup, Submission};
//!
//! /// Plays the disk, and returns the effects that are left: sends and deliveries.
//! fn settle(node: &mut dyn Protocol, effects: Vec<Effect>) -> Vec<Effect> {
//!     let mut rest = Vec::new();
//!     for effect in effects {
//!         match effect {
//!             Effect::Persist(record) => node.stored(&record, &mut rest).unwrap(),
//!             other => rest.push(other),
//!         }
//!     }
//!     rest
//! }
//!
//! let members = vec![NodeId(1), NodeId(2)];
//! let fifo = Kind::named("sequence").unwrap();
//! let mut alice = fifo.build(&Setup::new(members[0], members.clone()));
//! let mut bob = fifo.build(&Setup::new(members[1], members.clone()));
//!
//! let mut effects = Vec::new();
//! alice.submit(Submission::new("first"), &mut effects)?;
//! alice.submit(Submission::new("second"), &mut effects)?;
//!
//! // The link reverses the messages. Bob delivers them in order all the same.
//! let mut at_bob = Vec::new();
//! for effect in settle(&mut *alice, effects).into_iter().rev() {
//!     if let Effect::Send { message, .. } = effect {
//!         bob.receive(members[0], &message, &mut at_bob)?;
//!     }
//! }
//! let delivered = settle(&mut *bob, at_bob).into_iter().filter_map(|effect| match effect {
//!     Effect::Deliver(delivery) => Some(delivery.payload),
//!     _ => None,
//! });
//! assert_eq!(delivered.collect::<Vec<_>>(), ["first", "second"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod broadcast;
mod catalog;
mod codec;
pub mod completion;
mod dependencies;
mod fixed;
mod id;
mod id_set;
mod protocol;
mod raft;
mod table;

pub use catalog::{Kind, Ordering, PROTOCOLS};
pub use dependencies::Dependencies;
pub use id::{NodeId, UpdateId};
pub use id_set::{IdSet, Span};
pub use protocol::{
    Busy, Delivery, Effect, HeldBack, Malformed, Members, Protocol, Setup, Submission, TICK_MS,
};
pub use table::{Class, Instances, MessageType, OperationId, Signature, Table, Touch};

pub use self::raft::Raft;
