//! The most that one request may hold.

/// A key, or a member of a set.
pub const KEY_BYTES: usize = 1024;
/// A register's value.
pub const VALUE_BYTES: usize = 1 << 20;
/// A value's `Content-Type`.
pub const CONTENT_TYPE_BYTES: usize = 256;
/// A session token.
pub const SESSION_BYTES: usize = 2048;
/// An `Idempotency-Key`.
pub const IDEMPOTENCY_KEY_BYTES: usize = 256;
/// The keys on one page of a listing.
pub const PAGE_KEYS: usize = 10_000;
/// The members in one insert or remove.
pub const SET_MEMBERS: usize = 10_000;
/// The entries in each of a transaction's three lists.
pub const TXN_STEPS: usize = 128;
/// A transaction's JSON body.
pub const TXN_BYTES: usize = 2 << 20;
/// The values that one transaction reads, together.
pub const TXN_READ_BYTES: usize = 8 << 20;
/// Any other JSON body.
pub const JSON_BYTES: usize = 1 << 20;
