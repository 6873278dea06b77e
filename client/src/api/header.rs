//! The names of the headers that the API adds to HTTP's own, in lower case.

/// The session token, on requests and on answers about data.
pub const SESSION: &str = "ordo-session";
/// On a write's answer: `compatible`, `causal` or `total`.
pub const CLASS: &str = "ordo-class";
/// On a write's answer: the update's id.
pub const UPDATE: &str = "ordo-update";
/// On a write's answer: `true` if an earlier request with the same `Idempotency-Key` made the update.
pub const REPEATED: &str = "ordo-repeated";
/// On a read's answer: the lifetime that this version was put with, in milliseconds.
pub const TTL_MS: &str = "ordo-ttl-ms";
/// On a watch's answer: the position that the stream starts from.
pub const POSITION: &str = "ordo-position";
/// On a request: the node at which to carry it out.
pub const NODE: &str = "ordo-node";
/// On a write: a name under which it takes effect only once.
pub const IDEMPOTENCY_KEY: &str = "idempotency-key";
/// On a watch: the id of the last event that was seen.
pub const LAST_EVENT_ID: &str = "last-event-id";
