//! What a node shows of its ordering: what it delivered, what it holds back, and by which table.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The updates `first..=last` of one origin.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Span {
    /// The origin's incarnation, or `0` for updates that are named by their place in the Raft log.
    pub origin: String,
    /// The origin's name, if it is a node that this one has heard of.
    pub node: Option<String>,
    /// The lowest sequence number.
    pub first: u64,
    /// The highest sequence number.
    pub last: u64,
}

/// One thing that an update does.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Operation {
    /// Its name in the compatibility table, or `read` for a read that is ordered like a write.
    pub op: String,
    /// `register`, `counter`, `set` or `account`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The object's key.
    pub key: String,
    /// The member of a set that it concerns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// The start of the value, or the amount, for people to read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<String>,
}

/// An update, as one node has seen it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Update {
    /// `{origin}-{sequence}`. The answer to the write gave the same.
    pub id: String,
    /// The origin's incarnation, or `0` if the update is named by its place in the Raft log.
    pub origin: String,
    /// The update's number at its origin.
    pub sequence: u64,
    /// The node that took the write, if this one has heard of it.
    pub node: Option<String>,
    /// `compatible`, `causal` or `total`.
    pub class: String,
    /// What it does.
    pub operations: Vec<Operation>,
    /// With placement: the nodes that it goes to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub destinations: Vec<String>,
    /// Once delivered: its clock or its predecessors, where the protocol names them.
    pub after: Vec<Span>,
    /// While held back: what must be delivered first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub waits_for: Vec<Span>,
    /// Once delivered, if it was held back: the update delivered just before, which released it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_by: Option<String>,
    /// When it was made, by its origin's hybrid clock, in milliseconds since 1970.
    pub made_ms: u64,
    /// When it was received, by this node's clock. Unknown if that was before a restart.
    pub received_ms: Option<u64>,
    /// When it was delivered, likewise.
    pub delivered_ms: Option<u64>,
}

/// A page of a node's delivery log. The log keeps the latest deliveries only.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Deliveries {
    /// This node's incarnation. Positions start again with a new one.
    pub incarnation: String,
    /// How many deliveries came before the first of this page.
    pub start: u64,
    /// How many there have been in all.
    pub end: u64,
    /// The updates that came before this page: delivered, merged from a snapshot, or lost.
    /// A page ends where a snapshot was merged, so the next page's `before` shows what it brought.
    pub before: Vec<Span>,
    /// The deliveries, in order.
    pub updates: Vec<Update>,
    /// This node's clock, in milliseconds since 1970.
    pub now_ms: u64,
}

/// What a node is holding back in a space.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Held {
    /// How many updates wait.
    pub count: u64,
    /// The first of them.
    pub updates: Vec<Update>,
}

/// A space's compatibility table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Table {
    /// One row for each operation that changes state.
    pub operations: Vec<TableRow>,
}

/// An operation, and the order that it needs with the others on the same object.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct TableRow {
    /// The operation's name.
    pub op: String,
    /// `register`, `counter`, `set` or `account`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The class that it pays for: `compatible`, `causal` or `total`.
    pub class: String,
    /// Whether its request changes state.
    pub changes_state: bool,
    /// Whether its request carries input.
    pub has_input: bool,
    /// Whether its response carries output.
    pub has_output: bool,
    /// For each operation of the same type: `compatible`, `causal` or `total`.
    pub with: std::collections::BTreeMap<String, String>,
}
