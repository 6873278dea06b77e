//! What a scenario is. The definitions are `scenarios.json` among the files of the web page.
//!
//! Nodes are named by the roles `a`, `b` and `c`, in text as `{a}`. Each run puts a fresh prefix
//! before its keys.

use serde::Deserialize;

/// A story that is played on a weaker and a stronger ordering at once.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    /// Its name on the command line.
    pub name: String,
    /// Its name for people.
    pub title: String,
    /// The weaker ordering, and the stronger.
    pub sides: [Side; 2],
    pub(super) steps: Vec<Step>,
}

/// One of a scenario's two orderings.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Side {
    /// The ordering, which is also the name of its default space.
    pub ordering: String,
    /// What happened, to be said only if all was as predicted.
    pub(super) outcome: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Step {
    /// Sets every link. Those not named, as in `a>c` or `c>*`, work. A cut link loses messages, and
    /// a stalled one keeps them until it works again. A node that misses an update asks any peer
    /// for it, so a scenario that withholds one also stalls what that node sends.
    Links {
        say: String,
        #[serde(default)]
        cut: Vec<String>,
        #[serde(default)]
        stall: Vec<String>,
    },
    Write(Write),
    /// Waits until a write has come this far at a node.
    Await {
        at: String,
        write: String,
        until: Progress,
    },
    /// Waits until every write is refused, or delivered everywhere.
    Settle,
    /// Observes something on each side. An expectation of null allows anything.
    Look {
        ask: String,
        see: See,
        expect: [Option<String>; 2],
    },
}

/// A write by a new client, which is repeated until it is accepted or refused.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Write {
    pub say: Option<String>,
    pub name: String,
    pub at: String,
    pub key: String,
    pub change: Sided<Change>,
    /// The stronger side cannot confirm it over these links, so the story goes on meanwhile.
    #[serde(default)]
    pub blocks: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Change {
    Put(String),
    Add(i64),
    Deposit(i64),
    Withdraw(i64),
}

/// A data type, named as in the API's paths.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Kv,
    Counters,
    Accounts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Progress {
    Received,
    Delivered,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum See {
    /// A replica's own copy of an object, or `nothing`.
    Value {
        at: String,
        #[serde(rename = "type")]
        kind: Sided<Kind>,
        key: String,
    },
    /// The names of the writes that a node has delivered, in its order.
    Order(String),
    /// `yes` if every node has delivered the writes in one order, or else `no`.
    SameOrder,
    /// `accepted`, `refused` or `unconfirmed` for each of these writes, sorted.
    Answers {
        to: Vec<String>,
        within_ms: Option<u64>,
    },
}

/// One value for both sides, or one for each.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged)]
pub(super) enum Sided<T> {
    Both(T),
    Each([T; 2]),
}

impl<T> Sided<T> {
    pub fn on(&self, side: usize) -> &T {
        match self {
            Self::Both(value) => value,
            Self::Each(values) => &values[side],
        }
    }
}
