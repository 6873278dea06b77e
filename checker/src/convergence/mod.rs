//! Convergence: after healing the replicas are equal, hold nothing that was not written, and have
//! lost no acknowledged write.
//!
//! A register's final value has lost a write if that write replaced it: its session had written or
//! read the value, directly or through other writes to the key. Counters, sets and accounts are
//! judged by their models, with the contents as the final reads.
//!
//! ```
//! use ordo_checker::convergence::{Convergence, DataType, Replica};
//! use ordo_checker::{Event, History, Kind, Options};
//!
//! let write = |kind| Event::new(0, kind, "write").with_key("x").with_value(1);
//! let history = History::from_iter([write(Kind::Invoke), write(Kind::Ok)]);
//! let verdict = Convergence::new(DataType::Register)
//!     .replica(Replica::new("a", [("x", 1)]))
//!     .replica(Replica::new("b", [("x", 2)]))
//!     .check(&history, &Options::default())?;
//! assert_eq!(verdict.violation().unwrap().anomaly, "divergence");
//! # Ok::<(), ordo_checker::Error>(())
//! ```

mod registers;

use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::linearizable::transactions::accesses;
use crate::operation::{self, Function, NULL, Operation, on_key, show};
use crate::options::Budget;
use crate::verdict::Finding;
use crate::{
    Error, Event, History, Kind, Options, Process, Step, Undecided, Verdict, Violation, quantities,
};

/// What the keys of a history hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataType {
    /// Any value, changed by `write`, `delete`, `cas` or `txn`.
    Register,
    /// A number.
    Counter,
    /// A list of members.
    Set,
    /// A balance.
    Account,
}

type Placement<'a> = Box<dyn Fn(&Value) -> bool + Send + Sync + 'a>;

/// The final contents of one replica.
#[must_use]
pub struct Replica<'a> {
    name: String,
    contents: FxHashMap<Value, Value>,
    holds: Placement<'a>,
}

impl<'a> Replica<'a> {
    /// A replica of all keys, with these keys and values.
    pub fn new(
        name: &str,
        contents: impl IntoIterator<Item = (impl Into<Value>, impl Into<Value>)>,
    ) -> Self {
        let contents = contents
            .into_iter()
            .map(|(key, value)| (key.into(), value.into()))
            .collect();
        Self {
            name: name.into(),
            contents,
            holds: Box::new(|_| true),
        }
    }

    /// Says that it is meant to hold only some keys.
    pub fn holding(self, holds: impl Fn(&Value) -> bool + Send + Sync + 'a) -> Self {
        Self {
            holds: Box::new(holds),
            ..self
        }
    }
}

/// A check of the replicas' final contents against a history.
#[must_use]
pub struct Convergence<'a> {
    data_type: DataType,
    replicas: Vec<Replica<'a>>,
    lost_disks: u32,
    is_totally_ordered: bool,
}

impl<'a> Convergence<'a> {
    /// A check with no replicas yet.
    pub fn new(data_type: DataType) -> Self {
        Self {
            data_type,
            replicas: Vec::new(),
            lost_disks: 0,
            is_totally_ordered: false,
        }
    }

    /// Adds a replica.
    pub fn replica(mut self, replica: Replica<'a>) -> Self {
        self.replicas.push(replica);
        self
    }

    /// Says how many disks were wiped. Only writes with more [`Event::acks`] than that must survive.
    pub fn lost_disks(self, lost_disks: u32) -> Self {
        Self { lost_disks, ..self }
    }

    /// Says that a write to a register replaces every write that finished before it began.
    pub fn totally_ordered(self) -> Self {
        Self {
            is_totally_ordered: true,
            ..self
        }
    }

    /// Runs the check.
    pub fn check(&self, history: &History, options: &Options) -> Result<Verdict, Error> {
        let budget = Budget::new(options);
        let mut operations = operation::pair(history)?;
        let succeeded = operations
            .iter()
            .filter(|operation| operation.is_ok())
            .count();
        let mut keys: Vec<&Value> = self
            .replicas
            .iter()
            .flat_map(|replica| replica.contents.keys())
            .collect();
        for operation in operations.iter().filter(|operation| operation.matters()) {
            match (self.data_type, operation.function) {
                (DataType::Register, _) => keys.extend(
                    accesses(operation, "convergence")?
                        .iter()
                        .map(|access| access.key),
                ),
                (_, Function::Transfer) => keys.extend([
                    operation.value.get("from").unwrap_or(operation.key),
                    &operation.value["to"],
                ]),
                (_, Function::Read) => {}
                _ => keys.push(operation.key),
            }
        }
        let mut distinct = rustc_hash::FxHashSet::default();
        keys.retain(|&key| distinct.insert(key));

        let finding = match self.common_contents(&keys) {
            Err(violation) => Err(violation.into()),
            Ok(_) if self.replicas.is_empty() => Err(Undecided::Empty.into()),
            Ok(contents) if self.data_type == DataType::Register => {
                self.check_registers(&operations, &contents, &budget)?
            }
            Ok(contents) => {
                let reader = Event::new(Process::Named("(all replicas)".into()), Kind::Ok, "read");
                // A set's reads tell which adds happened, unless those may have gone with a disk since.
                let keeps_reads = self.data_type == DataType::Set && self.lost_disks == 0;
                operations.retain(|operation| operation.function != Function::Read || keeps_reads);
                self.check_merged(
                    operations,
                    &reader,
                    &contents,
                    history.events.len(),
                    &budget,
                )?
            }
        };
        let finding = finding.and_then(|()| {
            if succeeded == 0 {
                Err(Undecided::NothingSucceeded.into())
            } else {
                Ok(())
            }
        });
        Ok(Verdict::of(finding, succeeded, None))
    }

    fn is_durable(&self, write: &Operation) -> bool {
        let acks = write
            .completion
            .and_then(|(event, _)| event.acks)
            .or(write.invocation.acks);
        write.is_ok() && acks.unwrap_or(1) > self.lost_disks
    }

    /// The value of each key that has a holder, on which all its holders must agree.
    fn common_contents<'k>(
        &'k self,
        keys: &[&'k Value],
    ) -> Result<Vec<(&'k Value, &'k Value)>, Violation> {
        let mut contents = Vec::new();
        for &key in keys {
            let value = |replica: &'k Replica| replica.contents.get(key).unwrap_or(&NULL);
            let step = |replica: &'k Replica| {
                Step::plain(format!("{} holds {}", replica.name, show(value(replica))))
            };
            if let Some(stray) = self
                .replicas
                .iter()
                .find(|replica| !(replica.holds)(key) && !self.is_same(value(replica), &NULL))
            {
                let summary = format!(
                    "{} has a value{}, which is not placed there",
                    stray.name,
                    on_key(key)
                );
                return Err(Violation::new("misplaced-key", summary, vec![step(stray)]));
            }
            let mut holders = self.replicas.iter().filter(|replica| (replica.holds)(key));
            let Some(first) = holders.next() else {
                continue;
            };
            if let Some(other) = holders.find(|other| !self.is_same(value(first), value(other))) {
                return Err(Violation::new(
                    "divergence",
                    format!("the replicas differ{}", on_key(key)),
                    vec![step(first), step(other)],
                ));
            }
            contents.push((key, value(first)));
        }
        Ok(contents)
    }

    /// A missing key equals zero or the empty set, and members have no order.
    fn is_same(&self, left: &Value, right: &Value) -> bool {
        let members = |set: &Value| {
            set.as_array()
                .into_iter()
                .flatten()
                .map(Value::to_string)
                .collect::<std::collections::BTreeSet<_>>()
        };
        left == right
            || match self.data_type {
                DataType::Register => false,
                DataType::Set => members(left) == members(right),
                DataType::Counter | DataType::Account => [left, right]
                    .iter()
                    .all(|value| value.is_null() || **value == 0),
            }
    }

    fn check_merged<'o>(
        &self,
        mut operations: Vec<Operation<'o>>,
        reader: &'o Event,
        contents: &[(&'o Value, &'o Value)],
        end: usize,
        budget: &Budget,
    ) -> Result<Finding, Error> {
        for operation in &mut operations {
            operation.is_final = false;
            if operation.is_ok()
                && operation.function != Function::Read
                && !self.is_durable(operation)
            {
                (operation.outcome, operation.end) = (Kind::Info, operation::NEVER);
            }
        }
        operations.extend(contents.iter().map(|&(key, value)| Operation {
            invocation: reader,
            completion: None,
            line: end + 1,
            session: usize::MAX,
            function: Function::Read,
            outcome: Kind::Ok,
            key,
            value,
            is_final: true,
            start: end,
            end: end + 1,
        }));
        let mut finding = match self.data_type {
            DataType::Counter => quantities::counter::check(&operations, budget),
            DataType::Set => quantities::set::check(&operations, budget),
            _ => quantities::bank::check(&operations, budget),
        }?;
        if let Err(crate::verdict::Stop::Violation(violation)) = &mut finding {
            for step in violation
                .steps
                .iter_mut()
                .filter(|step| step.event == Some(end))
            {
                *step = Step::plain(
                    step.text
                        .replace("process (all replicas) read", "the replicas hold")
                        .replace(", in a final read", ""),
                );
            }
        }
        Ok(finding)
    }
}
