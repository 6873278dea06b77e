//! Why some events are not an execution.

use std::fmt;

use crate::words::{Name, list};

/// An execution that cannot be read, or could not have happened.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExecutionError {
    /// The line at fault, if the execution came from text.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: Cause,
}

impl fmt::Display for ExecutionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl std::error::Error for ExecutionError {}

/// What is wrong with an execution. Each variant holds the name at fault.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The text does not follow the format. Holds the explanation.
    #[error("{0}")]
    Syntax(String),
    /// The text has no process.
    #[error("there is no process; write one on each line, as in `alice: send m1, recv m2`")]
    Empty,
    /// A receive has no send.
    #[error("message {} is received, but no process sends it", Name(.0))]
    NeverSent(String),
    /// Two sends use one name.
    #[error("message {} is sent twice; give each message its own name", Name(.0))]
    SentTwice(String),
    /// One process receives one message twice.
    #[error("message {} is received twice by the same process", Name(.0))]
    ReceivedTwice(String),
    /// Each of these messages is sent only after the next is received, and the last after the first.
    #[error(
        "causal cycle through {}: a message would be received before it is sent",
        list(.0, ", ")
    )]
    Cycle(Vec<String>),
    /// Two operations of one process use one name.
    #[error(
        "operation {} begins twice at one process; name each instance, as in `begin d2 as deposit`",
        Name(.0)
    )]
    BegunTwice(String),
    /// An event names an operation that has not begun at its process, or has ended.
    #[error("operation {} is not running at this point of this process", Name(.0))]
    NotRunning(String),
    /// An operation has no end.
    #[error("operation {} begins but never ends", Name(.0))]
    NeverEnds(String),
    /// An operation's request has not been received at its process, or has started another there.
    #[error(
        "request {} must be received by this process first, and can begin only one operation here",
        Name(.0)
    )]
    NoRequest(String),
}

/// An input too large for an analysis whose cost grows faster than the input does.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{count} {what} are more than the limit of {limit}")]
pub struct TooLarge {
    what: &'static str,
    count: usize,
    limit: usize,
}

impl TooLarge {
    pub(crate) fn check(what: &'static str, count: usize, limit: usize) -> Result<(), Self> {
        if count > limit {
            Err(Self { what, count, limit })
        } else {
            Ok(())
        }
    }
}
