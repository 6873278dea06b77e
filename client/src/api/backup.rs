//! The lines of a backup.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The version of the backup format that this release writes.
pub const BACKUP_FORMAT: u32 = 1;

/// One line of a backup. The first is a `header` and the last an `end`; without that it is cut short.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BackupLine {
    /// What the backup is of.
    Header(BackupHeader),
    /// A register.
    Register(BackupRegister),
    /// A counter.
    Counter(BackupNumber),
    /// A set.
    Set(BackupSet),
    /// An account.
    Account(BackupNumber),
    /// What came before.
    End(BackupEnd),
}

/// The first line of a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct BackupHeader {
    /// The version of the format.
    pub format: u32,
    /// The node that made it. With placement, it has only what that node holds.
    pub node: String,
    /// That node's cluster.
    pub cluster: Option<String>,
    /// When it was made, in milliseconds since 1970.
    pub made_ms: u64,
    /// The spaces, by name.
    pub spaces: BTreeMap<String, SpaceDefinition>,
}

/// A space as the configuration file defines it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct SpaceDefinition {
    /// `none`, `fifo`, `causal`, `significant` or `total`.
    pub ordering: String,
    /// The protocol that gives the ordering.
    pub protocol: String,
    /// How concurrent puts are settled: `latest` or `arrival`.
    pub concurrent: String,
    /// The operations that are raised to the total class.
    pub total: Vec<String>,
    /// The holders of each key prefix.
    pub placement: BTreeMap<String, Vec<String>>,
}

/// A register in a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupRegister {
    /// Its space.
    pub space: String,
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
    /// The lifetime that it was put with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl_ms: Option<u64>,
}

/// A counter or an account in a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupNumber {
    /// Its space.
    pub space: String,
    /// Its key.
    pub key: String,
    /// Its value or balance.
    pub value: i128,
}

/// A set in a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupSet {
    /// Its space.
    pub space: String,
    /// Its key.
    pub key: String,
    /// Its members.
    pub members: Vec<String>,
}

/// The last line of a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupEnd {
    /// How many objects of each space came before.
    pub counts: BTreeMap<String, u64>,
    /// The CRC-32 (as in gzip) of every byte before this line, newlines included.
    pub crc32: u32,
}
