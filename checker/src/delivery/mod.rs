//! Checks what replicas delivered, and in which order.
//!
//! ```
//! use ordo_checker::Options;
//! use ordo_checker::delivery::{Log, Logs, Property, UpdateId};
//!
//! let (question, answer) = (UpdateId::new("a", 1), UpdateId::new("b", 1));
//! let mut logs = Logs::new();
//! logs.add(Log::new("a").delivering([question.clone(), answer.clone()]));
//! logs.add(Log::new("b").delivering([question.clone(), answer.clone()]));
//! logs.add(Log::new("c").delivering([answer, question]));
//!
//! assert!(logs.check(Property::Fifo, &Options::default()).is_valid());
//! assert!(logs.check(Property::Causal, &Options::default()).violation().is_some());
//! ```

mod index;
mod order;
mod reliability;
mod trace;

use std::fmt;
use std::sync::Arc;

use index::Index;

use crate::options::Budget;
use crate::verdict::Finding;
use crate::{Options, Undecided, Verdict};

/// The name of an update.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct UpdateId {
    /// Who made it.
    pub origin: Arc<str>,
    /// Its place among the updates of that origin. Numbers that no update has are ignored.
    pub sequence: u64,
}

impl UpdateId {
    /// Names an update.
    pub fn new(origin: impl Into<Arc<str>>, sequence: u64) -> Self {
        Self {
            origin: origin.into(),
            sequence,
        }
    }
}

impl fmt::Display for UpdateId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.origin, self.sequence)
    }
}

#[derive(Clone, Debug)]
struct Action {
    object: Box<str>,
    operation: Box<str>,
    member: Option<Box<str>>,
}

/// What is known of an update that was broadcast.
#[derive(Clone, Debug)]
#[must_use]
pub struct Update {
    id: UpdateId,
    actions: Vec<Action>,
    predecessors: Option<Vec<UpdateId>>,
    destinations: Option<Vec<String>>,
    is_acknowledged: bool,
    is_total: bool,
    is_lost: bool,
}

impl Update {
    /// An update for all replicas, whose past is what its origin's log has before it.
    pub fn new(id: UpdateId) -> Self {
        Self {
            id,
            actions: Vec::new(),
            predecessors: None,
            destinations: None,
            is_acknowledged: false,
            is_total: false,
            is_lost: false,
        }
    }

    /// Says what it does. Call it once for each object or member that the update touches.
    pub fn doing(mut self, object: &str, operation: &str, member: Option<&str>) -> Self {
        self.actions.push(Action {
            object: object.into(),
            operation: operation.into(),
            member: member.map(Into::into),
        });
        self
    }

    /// Gives its direct predecessors, in place of the default past.
    pub fn after(self, predecessors: impl IntoIterator<Item = UpdateId>) -> Self {
        Self {
            predecessors: Some(predecessors.into_iter().collect()),
            ..self
        }
    }

    /// Names the only replicas that are to deliver it.
    pub fn to(self, destinations: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            destinations: Some(destinations.into_iter().map(Into::into).collect()),
            ..self
        }
    }

    /// Says that a client was told that it succeeded.
    pub fn acknowledged(self) -> Self {
        Self {
            is_acknowledged: true,
            ..self
        }
    }

    /// Puts it in the total class, for [`Logs::check_trace_equivalence`].
    pub fn total(self) -> Self {
        Self {
            is_total: true,
            ..self
        }
    }

    /// Says that it may have been lost with a wiped disk, so that no replica has to deliver it.
    pub fn lost(self) -> Self {
        Self {
            is_lost: true,
            ..self
        }
    }
}

#[derive(Clone, Debug)]
enum Entry {
    Delivery(UpdateId),
    /// With the highest update of each origin that it can hide, if that is known.
    Gap(Option<Vec<UpdateId>>),
}

/// The deliveries of one replica, in order.
#[derive(Clone, Debug)]
#[must_use]
pub struct Log {
    replica: String,
    origins: Vec<Arc<str>>,
    entries: Vec<Entry>,
    is_unfinished: bool,
}

impl Log {
    /// An empty log, of the replica that is also the origin of this name.
    pub fn new(replica: &str) -> Self {
        Self {
            replica: replica.into(),
            origins: vec![replica.into()],
            entries: Vec::new(),
            is_unfinished: false,
        }
    }

    /// Says that the updates of this origin too, such as an incarnation, were made at this replica.
    pub fn with_origin(mut self, origin: impl Into<Arc<str>>) -> Self {
        self.origins.push(origin.into());
        self
    }

    /// Adds deliveries.
    pub fn delivering(mut self, updates: impl IntoIterator<Item = UpdateId>) -> Self {
        self.entries
            .extend(updates.into_iter().map(Entry::Delivery));
        self
    }

    /// Adds a stretch of unknown deliveries. Any update that the log lacks may have been among them.
    /// A log that is truncated at the start begins with this.
    pub fn gap(mut self) -> Self {
        self.entries.push(Entry::Gap(None));
        self
    }

    /// Adds a gap that holds, of each origin, no update beyond the one given, and none of other origins.
    pub fn snapshot(mut self, up_to: impl IntoIterator<Item = UpdateId>) -> Self {
        self.entries
            .push(Entry::Gap(Some(up_to.into_iter().collect())));
        self
    }

    /// Says that the replica crashed or had not caught up, so it need not have delivered everything.
    pub fn unfinished(self) -> Self {
        Self {
            is_unfinished: true,
            ..self
        }
    }
}

/// A promise about delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Property {
    /// An update is delivered after the earlier updates of its origin.
    Fifo,
    /// An update is delivered after its whole causal past.
    Causal,
    /// Any two replicas deliver the updates that they share in the same order.
    Total,
    /// An acknowledged update is delivered at all its destinations.
    Validity,
    /// An update is delivered at most once, only at its destinations, and only if it was broadcast.
    Integrity,
    /// An update delivered anywhere, even by a replica that then crashed, is delivered at all its destinations.
    UniformAgreement,
}

impl fmt::Display for Property {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Fifo => "FIFO delivery",
            Self::Causal => "causal delivery",
            Self::Total => "total delivery",
            Self::Validity => "validity",
            Self::Integrity => "integrity",
            Self::UniformAgreement => "uniform agreement",
        })
    }
}

/// The logs of all replicas, and what is known of the updates in them.
#[derive(Clone, Debug, Default)]
pub struct Logs {
    logs: Vec<Log>,
    updates: Vec<Update>,
    are_all_described: bool,
}

impl Logs {
    /// No logs yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds one replica's log.
    pub fn add(&mut self, log: Log) {
        self.logs.push(log);
    }

    /// Records that an update was broadcast, replacing any earlier description of it. An update that
    /// is not described counts as broadcast unless the whole log of its origin is here and lacks it.
    pub fn describe(&mut self, update: Update) {
        self.updates.push(update);
    }

    /// Says that every update that was broadcast is described, so that any other breaks integrity.
    pub fn all_are_described(&mut self) {
        self.are_all_described = true;
    }

    /// Checks one property. Logs with no delivery are undecided.
    pub fn check(&self, property: Property, options: &Options) -> Verdict {
        self.judge(options, |index, budget| match property {
            Property::Fifo => {
                order::respected(index, &order::fifo_past(index), "fifo-order", budget)
            }
            Property::Causal => {
                order::respected(index, &order::causal_past(index), "causal-order", budget)
            }
            Property::Total => order::total(index, budget),
            Property::Validity => reliability::validity(index),
            Property::Integrity => reliability::integrity(index, self.are_all_described),
            Property::UniformAgreement => reliability::agreement(index),
        })
    }

    /// Checks that all logs are the same Mazurkiewicz trace. Two updates are dependent if they
    /// conflict, and are either both of the total class or causally related.
    ///
    /// Updates conflict if they act on one object, not on different members of it, with operations for
    /// whose names the symmetric function `conflict` is true; see [`Update::doing`].
    pub fn check_trace_equivalence(
        &self,
        conflict: impl Fn(&str, &str) -> bool,
        options: &Options,
    ) -> Verdict {
        self.judge(options, |index, budget| {
            trace::check(index, &conflict, budget)?;
            reliability::agreement(index)
        })
    }

    fn judge(&self, options: &Options, check: impl FnOnce(&Index, &Budget) -> Finding) -> Verdict {
        let budget = Budget::new(options);
        let index = Index::new(self);
        let deliveries = index
            .replicas
            .iter()
            .map(|replica| replica.deliveries.len())
            .sum();
        let finding = check(&index, &budget).and_then(|()| {
            if deliveries == 0 {
                Err(Undecided::Empty.into())
            } else {
                Ok(())
            }
        });
        let has_gaps = index.replicas.iter().any(|replica| replica.has_gaps);
        Verdict::of(
            finding,
            deliveries,
            has_gaps.then_some("some logs have gaps, and what they hide was not checked"),
        )
    }
}
