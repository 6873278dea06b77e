//! Executions: what each process sent and received, in its own order.
//!
//! An [`Execution`] is always possible: every receive has one send, and no event comes before
//! itself. Read one from text, or record one with a [`Builder`]; `to_string` writes it back.
//!
//! ```
//! use ordo_theory::execution::{Builder, Execution};
//!
//! let mut builder = Builder::new();
//! builder.send("alice", "m1").send("bob", "m2");
//! builder.receive("alice", "m2").receive("bob", "m1");
//! let text = builder.build()?.to_string();
//! assert_eq!(text, "alice: send m1, recv m2\nbob: send m2, recv m1\n");
//! assert_eq!(text.parse::<Execution>()?.event_count(), 4);
//! # Ok::<(), ordo_theory::execution::ExecutionError>(())
//! ```

mod builder;
mod classify;
mod clocks;
mod diagram;
mod error;
mod operations;
mod significance;
mod synchronous;
mod text;

use std::collections::{BTreeMap, BTreeSet};

pub use builder::Builder;
pub use classify::{Disagreement, Overtaking, Witnesses};
pub use clocks::{ClockedEvent, VectorClocks};
pub use error::{Cause, ExecutionError, TooLarge};
pub use operations::{OperationPair, Relation};
pub use significance::{MessagePair, Need, Precedence};
pub use synchronous::Crown;

/// The events of some processes, and the messages that link them.
#[derive(Clone, Debug)]
pub struct Execution {
    processes: Vec<Process>,
    messages: Vec<Message>,
    operations: Vec<Operation>,
    /// Pairs of kinds of operation that commute, under the smaller name.
    compatible: BTreeMap<String, BTreeSet<String>>,
    /// Every event, each after all that happened before it.
    order: Vec<Place>,
}

#[derive(Clone, Debug)]
struct Process {
    name: String,
    events: Vec<Event>,
}

#[derive(Clone, Debug)]
struct Event {
    action: Action,
    /// The operation that did it.
    within: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    Send(usize),
    Receive(usize),
    Begin(usize),
    End(usize),
    Local(Box<str>),
}

/// Where an event is: its process, and its position there from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place {
    process: usize,
    index: usize,
}

#[derive(Clone, Debug)]
struct Message {
    name: String,
    send: Place,
    receives: Vec<Place>,
    carries_data: bool,
}

/// One instance of an operation, at one process.
#[derive(Clone, Debug)]
struct Operation {
    name: String,
    kind: String,
    begin: Place,
    end: Place,
    /// The message that asked for it.
    request: Option<usize>,
    /// The operation of the same process that called it.
    caller: Option<usize>,
}

impl Execution {
    /// The names of the processes, in the order that vector clocks use.
    pub fn processes(&self) -> impl ExactSizeIterator<Item = &str> {
        self.processes.iter().map(|process| process.name.as_str())
    }

    /// How many events there are at all processes together.
    pub fn event_count(&self) -> usize {
        self.order.len()
    }

    /// How many messages were sent. A multicast counts once.
    pub fn message_count(&self) -> usize {
        self.messages.len()
    }

    /// The messages that no process received: lost, or still on their way.
    pub fn unreceived(&self) -> impl Iterator<Item = &str> {
        let messages = self
            .messages
            .iter()
            .filter(|message| message.receives.is_empty());
        messages.map(|message| message.name.as_str())
    }

    fn event(&self, place: Place) -> &Event {
        &self.processes[place.process].events[place.index]
    }
}
