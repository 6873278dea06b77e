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

#[cfg(test)]
mod tests {
    use super::*;

    /// One object of each type, as a single copy with no replication would keep it.
    #[derive(Clone, Debug, PartialEq)]
    struct Model {
        register: Option<u8>,
        counter: i64,
        has_member: bool,
        balance: u8,
        other_balance: u8,
    }

    impl Model {
        /// Says whether the operation succeeded.
        fn apply(&mut self, op: Op, input: u8) -> bool {
            match op {
                Op::Put => self.register = Some(input),
                Op::Delete => self.register = None,
                Op::Add => self.counter += i64::from(input) - 4,
                Op::Insert => self.has_member = true,
                Op::Remove => self.has_member = false,
                Op::Deposit => self.balance += input,
                Op::Withdraw | Op::Transfer if self.balance < input => return false,
                Op::Withdraw => self.balance -= input,
                Op::Transfer => {
                    (self.balance, self.other_balance) =
                        (self.balance - input, self.other_balance + input)
                }
            }
            true
        }
    }

    /// A seed under which the order of two operations changes the state or an answer.
    fn witness(one: Op, other: Op) -> Option<u64> {
        (0..500).find(|&seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut forward = Model {
                register: rng.bool().then(|| rng.u8(..8)),
                counter: rng.i64(-8..8),
                has_member: rng.bool(),
                balance: rng.u8(..8),
                other_balance: rng.u8(..8),
            };
            let (mut backward, first, second) = (forward.clone(), rng.u8(..8), rng.u8(..8));
            let answers = [forward.apply(one, first), forward.apply(other, second)];
            let [later, earlier] = [backward.apply(other, second), backward.apply(one, first)];
            (forward, answers) != (backward, [earlier, later])
        })
    }

    #[test]
    fn a_pair_conflicts_exactly_when_its_order_can_matter() {
        let table = table(&BTreeSet::new());
        for one in Op::all() {
            for other in Op::all() {
                let (class, witness) = (table.between(one.id(), other.id()), witness(one, other));
                assert_eq!(
                    class != Class::Compatible,
                    witness.is_some(),
                    "{one:?} with {other:?} is {class:?}; seed {witness:?}"
                );
            }
        }
    }

    #[test]
    fn raising_an_operation_needs_those_that_it_conflicts_with() {
        let missing = |raised: &[Op]| raised[0].missing_partner(&raised.iter().copied().collect());
        assert_eq!(missing(&[Op::Put]), Some(Op::Delete));
        assert_eq!(missing(&[Op::Remove]), Some(Op::Insert));
        for raised in [
            &[Op::Put, Op::Delete][..],
            &[Op::Add],
            &[Op::Deposit],
            &[Op::Withdraw],
        ] {
            assert_eq!(missing(raised), None);
            let table = table(&raised.iter().copied().collect());
            assert!(raised.iter().all(|op| table.class(op.id()) == Class::Total));
        }
    }
}
