//! The events of a watch.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A change to one register: the `data` of a server-sent event that has no `event` name.
///
/// An event named `error` carries a [`super::Problem`] instead, and ends the stream.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct WatchEvent {
    /// The register.
    pub key: String,
    /// `put` or `delete`.
    pub op: String,
    /// The update that changed it. For a put, this is the new `ETag`.
    pub update: String,
    /// For a put: the value, if that is UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// For a put: the value, if that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    /// For a put: its `Content-Type`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// For a put: how long this version lives.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl_ms: Option<u64>,
    /// For a delete: whether the version's time was up.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub expired: bool,
}
