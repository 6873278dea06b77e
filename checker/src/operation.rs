//! Pairs each invocation with its completion, and puts operations into words.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::{Error, Event, History, Kind, Process, Step};

/// The end of an operation that may still take effect.
pub(crate) const NEVER: usize = usize::MAX;
pub(crate) static NULL: Value = Value::Null;

/// An operation's `f`, with synonyms merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    Read,
    Write,
    Delete,
    Cas,
    Append,
    Txn,
    Add,
    Remove,
    Deposit,
    Withdraw,
    Transfer,
    Other,
}

pub(crate) const FUNCTIONS: [(&str, Function); 16] = [
    ("read", Function::Read),
    ("write", Function::Write),
    ("cas", Function::Cas),
    ("get", Function::Read),
    ("put", Function::Write),
    ("append", Function::Append),
    ("txn", Function::Txn),
    ("add", Function::Add),
    ("insert", Function::Add),
    ("remove", Function::Remove),
    ("delete", Function::Delete),
    ("deposit", Function::Deposit),
    ("withdraw", Function::Withdraw),
    ("transfer", Function::Transfer),
    ("final-read", Function::Read),
    ("compare-and-set", Function::Cas),
];

impl Function {
    fn of(name: &str) -> Self {
        let known = FUNCTIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name));
        known.map_or(Self::Other, |&(_, function)| function)
    }
}

/// An invocation with its outcome. Times are positions in the history.
#[derive(Clone, Copy)]
pub(crate) struct Operation<'a> {
    pub invocation: &'a Event,
    /// The event that ended it, and its position.
    pub completion: Option<(&'a Event, usize)>,
    pub line: usize,
    /// The process, numbered from 0.
    pub session: usize,
    pub function: Function,
    /// `Ok`, `Fail` or `Info`.
    pub outcome: Kind,
    pub key: &'a Value,
    /// The result of a read or transaction that succeeded, and otherwise the argument.
    pub value: &'a Value,
    pub is_final: bool,
    pub start: usize,
    /// `NEVER` if the outcome is unknown.
    pub end: usize,
}

impl Operation<'_> {
    pub fn is_ok(&self) -> bool {
        self.outcome == Kind::Ok
    }

    /// Whether it can bear on a verdict: it succeeded, or it may have changed something.
    pub fn matters(&self) -> bool {
        self.is_ok() || (self.outcome == Kind::Info && self.function != Function::Read)
    }

    pub fn error(&self, cause: impl Into<String>) -> Error {
        Error::at(self.line, cause)
    }

    pub fn unsupported(&self, model: &str, known: &str) -> Error {
        let f = shorten(&self.invocation.f);
        self.error(format!(
            "the {model} model knows {known}, but not `{f}`; is it the right model?"
        ))
    }

    /// " on key x", or nothing where there is only one object.
    pub fn on_key(&self) -> String {
        on_key(self.key)
    }

    pub fn describe(&self) -> String {
        let (value, key) = (show(self.value), self.on_key());
        let action = match (self.function, self.value.as_array().map(Vec::as_slice)) {
            (Function::Read, _) if self.is_ok() => format!("read {value}"),
            (Function::Read, _) => "tried to read".into(),
            (Function::Write, _) => format!("wrote {value}"),
            (Function::Delete, _) if self.value.is_null() => "deleted the value".into(),
            (Function::Cas, Some([old, new])) => format!("changed {} to {}", show(old), show(new)),
            (Function::Append, _) => format!("appended {value}"),
            (Function::Add, _) => format!("added {value}"),
            (Function::Remove, _) => format!("removed {value}"),
            (Function::Deposit, _) => format!("deposited {value}"),
            (Function::Withdraw, _) => format!("withdrew {value}"),
            (Function::Transfer, _) => format!("transferred {value}"),
            _ => format!("ran {} {value}", shorten(&self.invocation.f)),
        };
        let node = self
            .invocation
            .node
            .as_ref()
            .or(self.completion.and_then(|(event, _)| event.node.as_ref()));
        let node = node
            .map(|node| format!(" at {}", shorten(node)))
            .unwrap_or_default();
        let outcome = match self.outcome {
            Kind::Fail => " (failed)",
            Kind::Info => " (outcome unknown)",
            _ => "",
        };
        format!(
            "process {} {action}{key}{node}{outcome}",
            shorten(&self.invocation.process.to_string())
        )
    }

    /// This operation as a step of a counterexample, followed by a remark.
    pub fn step(&self, remark: &str) -> Step {
        Step {
            text: self.describe() + remark,
            event: Some(self.start),
            line: Some(self.line),
        }
    }
}

pub(crate) fn on_key(key: &Value) -> String {
    if key.is_null() {
        String::new()
    } else {
        format!(" on key {}", show(key))
    }
}

/// A value as JSON, cut to fit in a sentence.
pub(crate) fn show(value: &Value) -> String {
    shorten(&value.to_string())
}

/// Cuts the middle out of long text, and keeps control characters away from terminals.
pub(crate) fn shorten(text: &str) -> String {
    const HALF: usize = 48;
    let count = text.chars().count();
    let printable = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    if count <= 2 * HALF + 1 {
        return printable.collect();
    }
    printable
        .clone()
        .take(HALF)
        .chain(['…'])
        .chain(printable.skip(count - HALF))
        .collect()
}

/// Numbers distinct things from 0.
pub(crate) struct Interner<T>(FxHashMap<T, usize>);

impl<T: Eq + Hash> Interner<T> {
    pub fn new() -> Self {
        Self(FxHashMap::default())
    }

    pub fn id(&mut self, thing: T) -> usize {
        let next = self.0.len();
        *self.0.entry(thing).or_insert(next)
    }

    pub fn get(&self, thing: &T) -> Option<usize> {
        self.0.get(thing).copied()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// Splits operations by key, keeping their order, with keys in order of first use.
pub(crate) fn by_key<'o, 'a>(operations: &'o [Operation<'a>]) -> Vec<Vec<&'o Operation<'a>>> {
    let mut keys = Interner::new();
    let mut groups = Vec::new();
    for operation in operations {
        let key = keys.id(operation.key);
        groups.resize_with(keys.len(), Vec::new);
        groups[key].push(operation);
    }
    groups
}

/// The operations of a history, in order of invocation.
pub(crate) fn pair(history: &History) -> Result<Vec<Operation<'_>>, Error> {
    let mut operations: Vec<Operation> = Vec::with_capacity(history.events.len() / 2);
    let mut sessions = Interner::new();
    let mut open: Vec<Option<usize>> = Vec::new();
    for (position, event) in history.events.iter().enumerate() {
        if event.process == Process::Nemesis {
            continue;
        }
        let session = sessions.id(&event.process);
        open.resize(sessions.len(), None);
        let line = history.line(position);
        let complain = |cause: &str| {
            Error::at(
                line,
                format!("process {} {cause}", shorten(&event.process.to_string())),
            )
        };
        match (event.kind, open[session].take()) {
            (Kind::Invoke, None) => {
                open[session] = Some(operations.len());
                operations.push(Operation {
                    invocation: event,
                    completion: None,
                    line,
                    session,
                    function: Function::of(&event.f),
                    outcome: Kind::Info,
                    key: &event.key,
                    value: &event.value,
                    is_final: event.is_final || event.f == "final-read",
                    start: position,
                    end: NEVER,
                });
            }
            (Kind::Invoke, Some(earlier)) => {
                let earlier = operations[earlier].line;
                return Err(complain(&format!(
                    "invokes an operation while its operation from line {earlier} is still open; \
                     end that one with `info`, or use a new process"
                )));
            }
            // Jepsen lets a process log a remark as a lone `info`.
            (Kind::Info, None) => {}
            (_, None) => return Err(complain("completes an operation that it never invoked")),
            (_, Some(index)) => complete(&mut operations[index], event, position)
                .map_err(|cause| complain(&cause))?,
        }
    }
    split_independent_keys(&mut operations);
    Ok(operations)
}

fn complete<'a>(
    operation: &mut Operation<'a>,
    event: &'a Event,
    position: usize,
) -> Result<(), String> {
    let line = operation.line;
    if event.f != operation.invocation.f && Function::of(&event.f) != operation.function {
        let (completed, invoked) = (shorten(&event.f), shorten(&operation.invocation.f));
        return Err(format!(
            "completes `{completed}`, but invoked `{invoked}` on line {line}"
        ));
    }
    if operation.key.is_null() {
        operation.key = &event.key;
    } else if !event.key.is_null() && event.key != *operation.key {
        let (completed, invoked) = (show(&event.key), show(operation.key));
        return Err(format!(
            "completes on key {completed}, but invoked on key {invoked} on line {line}"
        ));
    }
    let has_result = match operation.function {
        Function::Read => true,
        Function::Txn => !event.value.is_null(),
        _ => operation.value.is_null(),
    };
    if event.kind == Kind::Ok && has_result {
        operation.value = &event.value;
    }
    if event.kind != Kind::Info {
        operation.end = position;
    }
    operation.outcome = event.kind;
    operation.completion = Some((event, position));
    operation.is_final |= event.is_final;
    Ok(())
}

pub(crate) fn as_pair(value: &Value) -> Option<(&Value, &Value)> {
    match value.as_array()?.as_slice() {
        [first, second] => Some((first, second)),
        _ => None,
    }
}

/// Jepsen's tests of independent keys put `[key value]` in every value. A register that holds pairs
/// looks much the same, so this needs proof: a read invoked with `[key nil]`, or a `cas` of `[key [old new]]`.
fn split_independent_keys(operations: &mut [Operation]) {
    let fits = |operation: &Operation| {
        operation.key.is_null()
            && operation.function != Function::Txn
            && (!operation.matters() || as_pair(operation.value).is_some())
    };
    let proves =
        |operation: &Operation| match (operation.function, as_pair(&operation.invocation.value)) {
            (Function::Read, Some((key, value))) => !key.is_null() && value.is_null(),
            (Function::Cas, Some((key, change))) => {
                !key.is_null() && !key.is_array() && as_pair(change).is_some()
            }
            _ => false,
        };
    if operations.iter().all(fits) && operations.iter().any(proves) {
        for operation in operations {
            if let Some(pair) = as_pair(operation.value) {
                (operation.key, operation.value) = pair;
            }
        }
    }
}
