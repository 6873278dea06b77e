//! What a broadcast protocol sends, stores and saves.

use std::borrow::Cow;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::repair::Holdings;
use crate::{IdSet, Members, NodeId, Submission, UpdateId};

#[derive(Serialize, Deserialize)]
pub(super) struct Update<S> {
    pub id: UpdateId,
    pub stamp: S,
    pub payload: Bytes,
}

/// Updates are nested as encoded [`Update`]s, so that they can be kept and relayed as they are.
#[derive(Serialize, Deserialize)]
pub(super) enum Message<'a> {
    Update(#[serde(with = "raw")] &'a [u8]),
    Holdings(Holdings),
    Want(IdSet),
    Repair(Vec<Bytes>),
    /// The holder no longer keeps these wanted updates.
    Gone(IdSet),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    Submitted(Submission),
    Received {
        from: NodeId,
        #[serde(with = "raw")]
        update: &'a [u8],
    },
    Members(Members),
    Lost(IdSet),
}

/// Encodes a slice in one copy; serde's default goes byte by byte.
mod raw {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytes)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<&'de [u8], D::Error> {
        <&[u8]>::deserialize(deserializer)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Saved<'a, R> {
    pub rule: R,
    pub members: Cow<'a, Members>,
    pub holdings: Cow<'a, Holdings>,
    /// Every update that is held back, and those kept for repair.
    pub updates: Vec<Bytes>,
}
