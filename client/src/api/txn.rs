//! Transactions over registers.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Entry, encode_value};

/// Comparisons, and the steps to take if all hold and if not. It all happens at one instant.
///
/// Where puts are not totally ordered, it may only put and delete, with no comparison.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(examples(json!({"then": [{"op": "put", "key": "x", "value": "1"}]})))]
#[non_exhaustive]
pub struct Txn {
    /// The comparisons.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 128)]
    pub compare: Vec<Compare>,
    /// The steps if all hold.
    #[schema(max_items = 128)]
    pub then: Vec<Step>,
    /// The steps if any fails.
    #[serde(rename = "else", skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 128)]
    pub otherwise: Vec<Step>,
}

/// A test of one register. It has a key and exactly one other field.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Compare {
    /// The register.
    pub key: String,
    /// It exists, or it does not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exists: Option<bool>,
    /// It has this `ETag`, with or without the quotes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub etag: Option<String>,
    /// It has this value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// It has this value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
}

impl Compare {
    /// Holds if whether `key` exists is `exists`.
    pub fn exists(key: impl Into<String>, exists: bool) -> Self {
        Self {
            key: key.into(),
            exists: Some(exists),
            ..Self::default()
        }
    }

    /// Holds if `key` has this `ETag`.
    pub fn etag(key: impl Into<String>, etag: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            etag: Some(etag.into()),
            ..Self::default()
        }
    }

    /// Holds if `key` has this value.
    pub fn value(key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        let (value, value_base64) = encode_value(value.as_ref());
        Self {
            key: key.into(),
            value,
            value_base64,
            ..Self::default()
        }
    }
}

/// What a step does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StepOp {
    /// Reads a register.
    Get,
    /// Writes a register.
    Put,
    /// Deletes a register.
    Delete,
}

/// One step of a transaction. It sees the steps before it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Step {
    /// What it does.
    pub op: StepOp,
    /// The register.
    pub key: String,
    /// For a put: the value, as text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// For a put: the value, in base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    /// For a put: the `Content-Type` to serve the value with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// For a put: how long this version lives.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1)]
    pub ttl_ms: Option<u64>,
}

impl Step {
    fn new(op: StepOp, key: String) -> Self {
        Self {
            op,
            key,
            value: None,
            value_base64: None,
            content_type: None,
            ttl_ms: None,
        }
    }

    /// Reads `key`.
    pub fn get(key: impl Into<String>) -> Self {
        Self::new(StepOp::Get, key.into())
    }

    /// Writes `value` to `key`.
    pub fn put(key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        let (value, value_base64) = encode_value(value.as_ref());
        Self {
            value,
            value_base64,
            ..Self::new(StepOp::Put, key.into())
        }
    }

    /// Deletes `key`.
    pub fn delete(key: impl Into<String>) -> Self {
        Self::new(StepOp::Delete, key.into())
    }
}

/// What came of a transaction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct TxnResult {
    /// Whether every comparison held, so that `then` was taken and not `else`.
    pub succeeded: bool,
    /// What each get that was taken read, in order: null where there is no such key.
    pub reads: Vec<Option<Entry>>,
    /// The update's id, which is also the `ETag` of each register that it put.
    pub update: String,
    /// The class that it has in this space: `compatible`, `causal` or `total`.
    pub class: String,
    /// Whether an earlier request with the same `Idempotency-Key` made the update.
    pub repeated: bool,
}
