//! What a client asks of a replica, and what it gets back.
//!
//! The caller has checked sizes and syntax: keys, values, amounts and the number of steps. The replica
//! checks all that depends on the space or on its state.

use std::collections::BTreeSet;

use bytes::Bytes;
use ordo_client::api::Problem;
use ordo_ordering::{Class, UpdateId};
use serde::{Deserialize, Serialize};

/// A request about the data of one space.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The space's name.
    pub space: String,
    /// What to do.
    pub action: Action,
    /// The client's `Ordo-Session` token.
    pub session: Option<String>,
    /// How long it may wait.
    pub timeout_ms: u64,
    /// How many replicas must have a write on disk before the answer.
    pub acks: Acks,
    /// Whether a read in a total space may skip coordination.
    pub local: bool,
    /// The client's `Idempotency-Key`.
    pub idempotency_key: Option<String>,
}

impl Request {
    /// A request with the API's defaults.
    pub fn new(space: impl Into<String>, action: Action) -> Self {
        Self {
            space: space.into(),
            action,
            session: None,
            timeout_ms: 5000,
            acks: Acks::Count(1),
            local: false,
            idempotency_key: None,
        }
    }
}

/// How many of a key's holders must have a write on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Acks {
    /// At least this many.
    Count(usize),
    /// More than half.
    Majority,
    /// Every one.
    All,
}

/// A read or a write.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    /// It changes nothing.
    Read(Read),
    /// It may change something.
    Write(Write),
}

/// A request that changes nothing. The strings are keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Read {
    /// Answered with [`Answer::Value`].
    Register(String),
    /// Answered with [`Answer::Number`].
    Counter(String),
    /// Answered with [`Answer::Members`].
    Set(String),
    /// Answered with [`Answer::Number`].
    Account(String),
    /// Answered with [`Answer::Listing`].
    List(List),
}

/// A page of registers, in byte order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct List {
    /// Only keys that start with this.
    pub prefix: String,
    /// Only keys greater than this.
    pub after: Option<String>,
    /// At most this many. A page with values also ends after a few mebibytes.
    pub limit: usize,
    /// Whether to give the values too.
    pub values: bool,
    /// Only keys with exactly these holders, as [`crate::config::SpaceConfig::holders`] gives them.
    /// A space without placement has one part, `None`.
    pub part: Option<BTreeSet<String>>,
}

/// A request that may change something.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are the API's")]
pub enum Write {
    /// A put or a delete, made only if every comparison holds.
    Register {
        change: Change,
        only_if: Vec<Compare>,
    },
    /// A transaction. Outside total order it may only put and delete, unconditionally.
    Txn(Txn),
    Add {
        key: String,
        amount: i64,
    },
    Insert {
        key: String,
        members: Vec<String>,
    },
    Remove {
        key: String,
        members: Vec<String>,
    },
    /// Amounts of money are never negative.
    Deposit {
        key: String,
        amount: i64,
    },
    Withdraw {
        key: String,
        amount: i64,
    },
    Transfer {
        key: String,
        to: String,
        amount: i64,
    },
}

/// A put or a delete. This and the types below are storage formats.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    /// The register.
    pub key: String,
    /// Its new contents, or `None` to delete it.
    pub contents: Option<Contents>,
}

/// What a register holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contents {
    /// The value.
    pub value: Bytes,
    /// The `Content-Type` that it was put with.
    pub content_type: Option<String>,
    /// How long this version lives.
    pub ttl_ms: Option<u64>,
}

/// A test of one register.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Compare {
    /// The register.
    pub key: String,
    /// What must hold of it.
    pub test: Test,
}

/// What a comparison asks. An `ETag` is a version's [`UpdateId`] as it displays, without quotes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Test {
    /// It exists, or it does not.
    Exists(bool),
    /// It exists and has one of these `ETag`s.
    EtagIn(Vec<String>),
    /// It does not exist, or has none of these `ETag`s.
    EtagNotIn(Vec<String>),
    /// It exists and has this value.
    Value(Bytes),
}

/// Comparisons, and the steps to take if all hold and if not.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Txn {
    /// The comparisons.
    pub compare: Vec<Compare>,
    /// The steps if all hold.
    pub then: Vec<Step>,
    /// The steps if any fails.
    pub otherwise: Vec<Step>,
}

/// One step of a transaction. It sees the steps before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Step {
    /// Reads this key.
    Get(String),
    /// Puts or deletes.
    Change(Change),
}

/// One version of a register.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Value {
    /// The update that wrote it, which is also its `ETag`.
    pub version: UpdateId,
    /// What it holds.
    pub contents: Contents,
}

/// The answer to a request.
#[derive(Clone, Debug)]
pub struct Reply {
    /// The session's new token. A problem has one too if the request got as far as the data, and
    /// otherwise the client keeps the token that it has.
    pub session: Option<String>,
    /// What came of it.
    pub result: Result<Answer, Problem>,
}

impl From<Problem> for Reply {
    fn from(problem: Problem) -> Self {
        Self {
            session: None,
            result: Err(problem),
        }
    }
}

/// What a request gave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// A register, or `None` if there is none.
    Value(Option<Value>),
    /// A counter or a balance. Concurrent adds can carry it past 64 bits.
    Number(i128),
    /// A set's members, sorted.
    Members(Vec<String>),
    /// A page of registers.
    Listing(Listing),
    /// A write has taken effect.
    Written(Written),
    /// The members have been changed.
    Done,
}

/// A page of registers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// The keys, with their values if those were asked for.
    pub entries: Vec<(String, Option<Value>)>,
    /// Whether there are keys after these.
    pub more: bool,
    /// The position to watch from, to see every change after this page.
    pub position: String,
}

/// A write that has taken effect.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Written {
    /// The update, which is also the `ETag` of what it put.
    pub id: UpdateId,
    /// The class that it has in this space.
    pub class: Class,
    /// Whether this is the answer to an earlier request with the same `Idempotency-Key`.
    pub repeated: bool,
    /// For a transaction: whether every comparison held.
    pub succeeded: bool,
    /// For a transaction: what each of the gets that were taken read, in order.
    pub reads: Vec<Option<Value>>,
}

/// A change to one register, as a watcher sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// The register.
    pub key: String,
    /// The update that changed it.
    pub update: UpdateId,
    /// Its new contents, or `None` if it is gone.
    pub contents: Option<Contents>,
    /// Whether it is gone because its time was up.
    pub expired: bool,
}

/// Events in this replica's delivery order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Events {
    /// Each event, with the position just after it.
    pub events: Vec<(String, Event)>,
    /// The position to go on from. It passes over events of other keys.
    pub position: String,
    /// Whether more can be had at once.
    pub more: bool,
}

/// A change of members.
#[derive(Clone, Debug)]
pub enum MemberChange {
    /// Makes a seat, which the node of that name takes once it has started.
    Add {
        /// The new node's name.
        name: String,
        /// Where its peers reach it.
        address: String,
    },
    /// Retires the node of that name.
    Remove(String),
}
