//! From a client's write to an update: what a space must refuse, and what the origin adds.

use std::collections::BTreeSet;

use ordo_client::api::{Code, Problem};
use ordo_ordering::Class;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::replica::codec::encode;
use crate::replica::command::{Mutation, Observed, Once};
use crate::replica::data::Refused;
use crate::replica::{Action, DataType, Op, Read, Space, Step, Txn, Write};

impl Write {
    pub(super) fn op(&self) -> Op {
        match self {
            Self::Register { change, .. } if change.contents.is_none() => Op::Delete,
            Self::Register { .. } | Self::Txn(_) => Op::Put,
            Self::Add { .. } => Op::Add,
            Self::Insert { .. } => Op::Insert,
            Self::Remove { .. } => Op::Remove,
            Self::Deposit { .. } => Op::Deposit,
            Self::Withdraw { .. } => Op::Withdraw,
            Self::Transfer { .. } => Op::Transfer,
        }
    }

    /// Every key that it names.
    pub fn keys(&self) -> Vec<&str> {
        match self {
            Self::Register { change, only_if } => std::iter::once(&change.key)
                .chain(only_if.iter().map(|compare| &compare.key))
                .map(String::as_str)
                .collect(),
            Self::Txn(txn) => txn.keys().collect(),
            Self::Transfer { key, to, .. } => vec![key, to],
            Self::Add { key, .. }
            | Self::Insert { key, .. }
            | Self::Remove { key, .. }
            | Self::Deposit { key, .. }
            | Self::Withdraw { key, .. } => vec![key],
        }
    }

    pub(super) fn once(&self, idempotency_key: &str) -> Once {
        Once {
            key: xxh3_128(idempotency_key.as_bytes()),
            body: xxh3_64(&encode(self)),
        }
    }
}

/// The nodes that hold all that an action names. `None` means every node.
pub fn holders(space: &Space, action: &Action) -> Result<Option<BTreeSet<String>>, Problem> {
    if !space.is_placed() {
        return Ok(None);
    }
    let keys: Vec<&str> = match action {
        Action::Read(Read::List(list)) => return Ok(list.part.clone()),
        Action::Read(
            Read::Register(key) | Read::Counter(key) | Read::Set(key) | Read::Account(key),
        ) => vec![key],
        Action::Write(write) => write.keys(),
    };
    let holders = keys.first().and_then(|key| space.config.holders(key));
    match keys.iter().find(|key| space.config.holders(key) != holders) {
        Some(other) => Err(Problem::new(
            Code::CrossesPlacements,
            format!(
                "'{}' and '{other}' live on different nodes, so they cannot change atomically: use keys with one placement",
                keys[0]
            ),
        )),
        None => Ok(holders.cloned()),
    }
}

/// Refuses a write whose promise the space cannot keep.
pub fn check(space: &Space, write: &Write) -> Result<(), Problem> {
    let ordering = space.kind.ordering;
    let refuse = |what: &str, remedy: &str| {
        let detail = format!(
            "{what} needs total order, which space '{}' (ordering {}) does not give it: {remedy}",
            space.name,
            ordering.name()
        );
        Err(Problem::new(Code::NeedsStrongerOrdering, detail))
    };
    let for_puts = r#"use a `total` space, or a `significant` one with total = ["put", "delete"]"#;
    let reads = |txn: &Txn| {
        !txn.compare.is_empty()
            || !txn.otherwise.is_empty()
            || txn.then.iter().any(|step| matches!(step, Step::Get(_)))
    };
    let has_total_class = matches!(
        ordering,
        ordo_ordering::Ordering::Significant | ordo_ordering::Ordering::Total
    );
    match write {
        Write::Register { only_if, .. } if !only_if.is_empty() && !space.data.orders_puts => {
            refuse("a conditional write", for_puts)
        }
        Write::Txn(txn) if reads(txn) && !space.data.orders_puts => {
            refuse("a transaction that compares or reads", for_puts)
        }
        Write::Withdraw { .. } | Write::Transfer { .. } if !has_total_class => refuse(
            "taking money from an account",
            "use a `significant` or a `total` space",
        ),
        _ => Ok(()),
    }
}

/// Makes the mutation for a write, from what this replica has applied now.
pub fn mutation(space: &Space, write: &Write) -> Result<Mutation, Refused> {
    let objects = &space.data.objects;
    let is_ordered = space.class(write.op()) == Class::Total;
    // An ordered update is checked when it is applied, where all replicas agree.
    let fits = |data_type: DataType, key: &str, amount: i64| {
        let sum = objects.number(data_type, key).saturating_add(amount.into());
        let shrinks = sum.signum() == -i128::from(amount.signum());
        if is_ordered || shrinks || i64::try_from(sum).is_ok() {
            Ok(())
        } else {
            Err(Refused::Overflow)
        }
    };
    let observe = |key: &str, members: &[String]| -> Observed {
        let set = objects.set(key).filter(|_| !is_ordered);
        let distinct: BTreeSet<&String> = members.iter().collect();
        distinct
            .into_iter()
            .map(|member| {
                (
                    member.clone(),
                    set.map(|set| set.inserts_of(member)).unwrap_or_default(),
                )
            })
            .collect()
    };
    let withdraw = |key: &String, amount: i64, to: Option<&String>| Mutation::Withdraw {
        key: key.clone(),
        amount,
        to: to.cloned(),
        deposited: objects
            .account(key)
            .map_or(0, |account| account.deposits.total()),
    };
    Ok(match write {
        Write::Register { change, only_if } => Mutation::Register {
            change: change.clone(),
            only_if: only_if.clone(),
        },
        Write::Txn(txn) if is_ordered => Mutation::Txn(txn.clone()),
        Write::Txn(txn) => {
            // All its changes have one version, so only the last to each key may stay.
            let mut keys: BTreeSet<&str> = BTreeSet::new();
            let last = txn
                .changes()
                .rev()
                .filter(|change| keys.insert(&change.key));
            let mut then: Vec<Step> = last.cloned().map(Step::Change).collect();
            then.reverse();
            Mutation::Txn(Txn {
                then,
                ..Txn::default()
            })
        }
        &Write::Add { ref key, amount } => {
            fits(DataType::Counter, key, amount).map(|()| Mutation::Add {
                key: key.clone(),
                amount,
            })?
        }
        &Write::Deposit { ref key, amount } => {
            fits(DataType::Account, key, amount).map(|()| Mutation::Deposit {
                key: key.clone(),
                amount,
            })?
        }
        Write::Insert { key, members } => Mutation::Insert {
            key: key.clone(),
            members: observe(key, members),
        },
        Write::Remove { key, members } => Mutation::Remove {
            key: key.clone(),
            members: observe(key, members),
        },
        Write::Withdraw { key, amount } => withdraw(key, *amount, None),
        Write::Transfer { key, to, amount } => {
            // The agreed balance leaves out deposits that nobody has drawn on, so look here too.
            let affordable = objects.number(DataType::Account, key) >= i128::from(*amount);
            let sum = objects
                .number(DataType::Account, to)
                .saturating_add((*amount).into());
            if affordable && to != key && i64::try_from(sum).is_err() && !space.data.in_order {
                return Err(Refused::Overflow);
            }
            withdraw(key, *amount, Some(to))
        }
    })
}

impl From<Refused> for Problem {
    fn from(refused: Refused) -> Self {
        match refused {
            Refused::Condition => Problem::new(
                Code::ConditionFailed,
                "the key is not as the condition requires: read it again and retry",
            ),
            Refused::Funds(balance) => Problem::new(
                Code::InsufficientFunds,
                format!("the account holds only {balance}: take less, or deposit first"),
            ),
            Refused::Overflow => Problem::new(
                Code::Overflow,
                "the result would not fit in a signed 64-bit integer: use a smaller amount",
            ),
            Refused::Reads => Problem::new(
                Code::TooLarge,
                format!(
                    "the transaction would read over {} bytes: read fewer keys in one",
                    ordo_client::api::limit::TXN_READ_BYTES
                ),
            ),
            Refused::Mismatch => Problem::new(
                Code::IdempotencyMismatch,
                "this Idempotency-Key was used for a different request: use a new key for each write",
            ),
        }
    }
}
