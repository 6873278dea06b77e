//! The compatibility table of Ordo's data types. Delivery, the API and the checker all take it from here.

use std::collections::BTreeSet;

use ordo_ordering::{Class, OperationId, Signature, Table};
use serde::{Deserialize, Serialize};

/// A data type. Each is a name space of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum DataType {
    /// Any bytes.
    Register,
    /// A sum of integers.
    Counter,
    /// An add-wins set of strings.
    Set,
    /// A balance that is never negative.
    Account,
}

impl DataType {
    /// The type in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Register => "register",
            Self::Counter => "counter",
            Self::Set => "set",
            Self::Account => "account",
        }
    }
}

/// An operation that changes state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names are the API's")]
pub enum Op {
    Put,
    Delete,
    Add,
    Insert,
    Remove,
    Deposit,
    Withdraw,
    Transfer,
}

/// Each operation's name and type, and whether its request and its response carry data.
const OPERATIONS: [(Op, &str, DataType, bool, bool); 8] = [
    (Op::Put, "put", DataType::Register, true, false),
    (Op::Delete, "delete", DataType::Register, false, false),
    (Op::Add, "add", DataType::Counter, true, false),
    (Op::Insert, "insert", DataType::Set, true, false),
    (Op::Remove, "remove", DataType::Set, true, false),
    (Op::Deposit, "deposit", DataType::Account, true, false),
    (Op::Withdraw, "withdraw", DataType::Account, true, true),
    (Op::Transfer, "transfer", DataType::Account, true, true),
];

/// The pairs that conflict on one object, or on one member of a set. All others are compatible.
const CONFLICTS: [(Op, Op, Class); 8] = [
    (Op::Put, Op::Put, Class::Causal),
    (Op::Put, Op::Delete, Class::Causal),
    (Op::Insert, Op::Remove, Class::Causal),
    (Op::Deposit, Op::Withdraw, Class::Causal),
    (Op::Deposit, Op::Transfer, Class::Causal),
    (Op::Withdraw, Op::Withdraw, Class::Total),
    (Op::Withdraw, Op::Transfer, Class::Total),
    (Op::Transfer, Op::Transfer, Class::Total),
];

impl Op {
    /// Every operation, in the table's order.
    pub fn all() -> impl Iterator<Item = Op> {
        OPERATIONS.iter().map(|row| row.0)
    }

    /// The operation of that name.
    pub fn named(name: &str) -> Option<Op> {
        Op::all().find(|op| op.name() == name)
    }

    /// The operation in lower case.
    pub fn name(self) -> &'static str {
        OPERATIONS[self as usize].1
    }

    /// The type that it acts on.
    pub fn data_type(self) -> DataType {
        OPERATIONS[self as usize].2
    }

    /// Its row in [`table`].
    pub fn id(self) -> OperationId {
        OperationId(self as u8)
    }

    /// An operation that must be raised along with this one and is not in `raised`.
    ///
    /// Raised operations are settled by log order alone. One left behind would be settled by the
    /// clock or by what it observed, and replicas that met the two in different orders would differ.
    pub fn missing_partner(self, raised: &BTreeSet<Op>) -> Option<Op> {
        let plain = table(&BTreeSet::new());
        Op::all().find(|other| {
            plain.between(self.id(), other.id()) != Class::Compatible
                && [self, *other]
                    .iter()
                    .all(|op| plain.class(op.id()) != Class::Total)
                && !raised.contains(other)
        })
    }
}

/// The table of a space that raises these operations to the total class.
pub fn table(raised: &BTreeSet<Op>) -> Table {
    let mut table = Table::default();
    for (_, name, _, has_input, has_output) in OPERATIONS {
        table.define(
            name,
            Signature {
                changes_state: true,
                has_input,
                has_output,
            },
        );
    }
    let is_total = |op: Op| raised.contains(&op) || CONFLICTS.contains(&(op, op, Class::Total));
    for (one, other, class) in CONFLICTS {
        let class = if is_total(one) && is_total(other) {
            Class::Total
        } else {
            class
        };
        table.require(one.id(), other.id(), class);
    }
    for op in raised {
        table.require(op.id(), op.id(), Class::Total);
    }
    table
}
