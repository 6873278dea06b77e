//! The payload of an update: what the ordering layer carries without looking. A storage format.

use std::collections::BTreeSet;

use ordo_ordering::{NodeId, Touch, UpdateId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::data::Version;
use super::{Change, Compare, DataType, Op, Step, Txn};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Command {
    /// The node that took the request.
    pub node: NodeId,
    /// Lets that node find the request when the update is delivered.
    pub tag: u64,
    /// That node's hybrid clock.
    pub clock: u64,
    pub once: Option<Once>,
    pub mutation: Mutation,
}

/// Hashes of an `Idempotency-Key`, and of the request that it came with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Once {
    pub key: u128,
    pub body: u64,
}

/// Members of a set, each with the inserts of it that the origin had seen.
pub type Observed = Vec<(String, Vec<UpdateId>)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Mutation {
    /// Changes nothing. A read of keys with these holders takes its place in a total order with it.
    Barrier(Option<BTreeSet<String>>),
    Register {
        change: Change,
        only_if: Vec<Compare>,
    },
    Txn(Txn),
    /// Deletes this version of the key, and no later one.
    Expire {
        key: String,
        version: Version,
    },
    Add {
        key: String,
        amount: i64,
    },
    Insert {
        key: String,
        members: Observed,
    },
    Remove {
        key: String,
        members: Observed,
    },
    Deposit {
        key: String,
        amount: i64,
    },
    /// A withdrawal, or with `to` a transfer. `deposited` is the sum of the weakly ordered deposits
    /// that the origin had applied, all of which precede this update.
    Withdraw {
        key: String,
        amount: i64,
        to: Option<String>,
        deposited: i128,
    },
}

/// One operation of a mutation, on one key and perhaps one member.
pub struct Part<'a> {
    pub op: Op,
    pub key: &'a str,
    pub member: Option<&'a str>,
    pub value: Option<&'a [u8]>,
    pub amount: Option<i64>,
}

impl<'a> Part<'a> {
    fn new(op: Op, key: &'a str) -> Self {
        Self {
            op,
            key,
            member: None,
            value: None,
            amount: None,
        }
    }

    fn of_change(change: &'a Change) -> Self {
        let value = change.contents.as_ref().map(|contents| &contents.value[..]);
        let op = if value.is_some() { Op::Put } else { Op::Delete };
        Self {
            value,
            ..Self::new(op, &change.key)
        }
    }
}

/// The number that stands for an object in a [`Touch`].
pub fn object_number(data_type: DataType, key: &str) -> u64 {
    xxh3_64_with_seed(key.as_bytes(), data_type as u64)
}

impl Mutation {
    /// What it may change.
    pub fn parts(&self) -> Vec<Part<'_>> {
        let money = |op: Op, key, amount: i64| Part {
            amount: Some(amount),
            ..Part::new(op, key)
        };
        match self {
            Self::Barrier(_) => Vec::new(),
            Self::Register { change, .. } => vec![Part::of_change(change)],
            Self::Txn(txn) => txn.changes().map(Part::of_change).collect(),
            Self::Expire { key, .. } => vec![Part::new(Op::Delete, key)],
            Self::Add { key, amount } => vec![money(Op::Add, key, *amount)],
            Self::Insert { key, members } | Self::Remove { key, members } => {
                let op = self.op();
                let names = members.iter().map(|(member, _)| Some(member.as_str()));
                names
                    .map(|member| Part {
                        member,
                        ..Part::new(op, key)
                    })
                    .collect()
            }
            Self::Deposit { key, amount } => vec![money(Op::Deposit, key, *amount)],
            Self::Withdraw {
                key, amount, to, ..
            } => {
                let keys = std::iter::once(key).chain(to);
                keys.map(|key| money(self.op(), key, *amount)).collect()
            }
        }
    }

    pub fn touches(&self) -> Vec<Touch> {
        let touch = |part: &Part<'_>| {
            let object = object_number(part.op.data_type(), part.key);
            let object = part.member.map_or(object, |member| {
                xxh3_64_with_seed(member.as_bytes(), object)
            });
            Touch {
                object,
                operation: part.op.id(),
            }
        };
        self.parts().iter().map(touch).collect()
    }

    /// The operation that gives it its class. Puts and deletes always share one.
    pub fn op(&self) -> Op {
        match self {
            Self::Barrier(_) | Self::Register { .. } | Self::Txn(_) | Self::Expire { .. } => {
                Op::Put
            }
            Self::Add { .. } => Op::Add,
            Self::Insert { .. } => Op::Insert,
            Self::Remove { .. } => Op::Remove,
            Self::Deposit { .. } => Op::Deposit,
            Self::Withdraw { to: None, .. } => Op::Withdraw,
            Self::Withdraw { .. } => Op::Transfer,
        }
    }

    /// One of its keys. All have the same holders.
    pub fn key(&self) -> Option<&str> {
        match self {
            Self::Barrier(_) => None,
            Self::Register { change, .. } => Some(&change.key),
            Self::Txn(txn) => txn.keys().next(),
            Self::Expire { key, .. }
            | Self::Add { key, .. }
            | Self::Insert { key, .. }
            | Self::Remove { key, .. }
            | Self::Deposit { key, .. }
            | Self::Withdraw { key, .. } => Some(key),
        }
    }
}

impl Txn {
    /// Every key that it names.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        let steps = self
            .then
            .iter()
            .chain(&self.otherwise)
            .map(|step| match step {
                Step::Get(key) | Step::Change(Change { key, .. }) => key.as_str(),
            });
        self.compare
            .iter()
            .map(|compare| compare.key.as_str())
            .chain(steps)
    }

    /// Its puts and deletes, of both branches.
    pub fn changes(&self) -> impl DoubleEndedIterator<Item = &Change> {
        self.then
            .iter()
            .chain(&self.otherwise)
            .filter_map(|step| match step {
                Step::Change(change) => Some(change),
                Step::Get(_) => None,
            })
    }
}

impl Command {
    /// Stands in for a payload that makes no sense, which every replica then passes over alike.
    pub fn nothing() -> Self {
        Self {
            node: NodeId::LOG,
            tag: 0,
            clock: 0,
            once: None,
            mutation: Mutation::Barrier(None),
        }
    }
}
