//! Registers, counters, sets and accounts.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A register in JSON. See [`super::decode_value`] for its bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Entry {
    /// Its key.
    pub key: String,
    /// Its value, if that is UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// Its value, if that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    /// The `Content-Type` that it was put with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// Its `ETag`, without the quotes.
    pub etag: String,
    /// The lifetime that this version was put with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl_ms: Option<u64>,
}

/// A page of registers, in byte order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Listing {
    /// The keys.
    pub keys: Vec<String>,
    /// Whether there are keys after these. Pass the last key as `after` to get them.
    pub more: bool,
    /// With `values=true`: one entry for each key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entries: Option<Vec<Entry>>,
    /// Where to start a watch at the same node, to see every change after this page. Absent if the
    /// node holds none of the keys that could match.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<String>,
}

/// The answer to a write that has taken effect.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Written {
    /// The update's id.
    pub update: String,
    /// The class that it has in this space: `compatible`, `causal` or `total`.
    pub class: String,
    /// Whether an earlier request with the same `Idempotency-Key` made the update.
    pub repeated: bool,
}

/// A counter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Counter {
    /// The sum of its adds. Concurrent adds can carry it past 64 bits.
    pub value: i128,
}

/// A set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Set {
    /// Its members, in byte order.
    pub members: Vec<String>,
}

/// An account.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Account {
    /// Its money. Concurrent deposits can carry it past 64 bits.
    pub balance: i128,
}

/// A write to a counter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CounterWrite {
    /// The amount to add. It may be negative.
    pub add: i64,
}

impl CounterWrite {
    /// Adds `amount`.
    pub fn add(amount: i64) -> Self {
        Self { add: amount }
    }
}

/// A write to a set. It has exactly one of the two fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"insert": ["x"]})))]
#[non_exhaustive]
pub struct SetWrite {
    /// The members to insert.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub insert: Option<Vec<String>>,
    /// The members to remove.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remove: Option<Vec<String>>,
}

impl SetWrite {
    /// Inserts `members`.
    pub fn insert(members: Vec<String>) -> Self {
        Self {
            insert: Some(members),
            remove: None,
        }
    }

    /// Removes `members`.
    pub fn remove(members: Vec<String>) -> Self {
        Self {
            insert: None,
            remove: Some(members),
        }
    }
}

/// A write to an account. It has exactly one of `deposit`, `withdraw` and `transfer`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"deposit": 5})))]
#[non_exhaustive]
pub struct AccountWrite {
    /// The amount to pay in.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0)]
    pub deposit: Option<i64>,
    /// The amount to take out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0)]
    pub withdraw: Option<i64>,
    /// The amount to move to another account.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0)]
    pub transfer: Option<i64>,
    /// With `transfer`: the other account's key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
}

impl AccountWrite {
    /// Pays in `amount`.
    pub fn deposit(amount: i64) -> Self {
        Self {
            deposit: Some(amount),
            ..Self::default()
        }
    }

    /// Takes out `amount`.
    pub fn withdraw(amount: i64) -> Self {
        Self {
            withdraw: Some(amount),
            ..Self::default()
        }
    }

    /// Moves `amount` to the account `to`.
    pub fn transfer(amount: i64, to: impl Into<String>) -> Self {
        Self {
            transfer: Some(amount),
            to: Some(to.into()),
            ..Self::default()
        }
    }
}
