//! Errors, as RFC 9457 problems.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The stable name of an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    /// A query parameter or header has a bad value.
    InvalidParameter,
    /// The key is empty, too long or not UTF-8.
    InvalidKey,
    /// The body is not what the route takes.
    InvalidBody,
    /// The session token is malformed, or belongs to another space or cluster.
    InvalidSession,
    /// The space's ordering cannot keep this operation's promise.
    NeedsStrongerOrdering,
    /// An atomic operation names keys that live on different nodes.
    CrossesPlacements,
    /// The bearer token is missing or wrong.
    Unauthorized,
    /// The request came from a page on another site, or under a host name that is not trusted.
    CrossSite,
    /// The node was started without `--allow-faults`.
    FaultsDisabled,
    /// The API has no such path.
    UnknownRoute,
    /// The path does not take this method.
    MethodNotAllowed,
    /// The body did not arrive in time.
    SlowRequest,
    /// This node holds no key that the watch could match.
    NotHeld,
    /// The cluster has no such space.
    UnknownSpace,
    /// There is no such key.
    NotFound,
    /// The account holds less than the amount.
    InsufficientFunds,
    /// The members cannot be changed in that way.
    MembershipRefused,
    /// The session token names an update that was lost with a wiped node.
    SessionLost,
    /// The events after that position are no longer kept.
    PositionGone,
    /// The write's condition does not hold.
    ConditionFailed,
    /// The value or body is too large.
    TooLarge,
    /// The result would not fit in 64 bits.
    Overflow,
    /// The `Idempotency-Key` was used before for a different request.
    IdempotencyMismatch,
    /// This node has not yet applied everything that the session has seen.
    Behind,
    /// This node cannot reach a leader and a majority.
    NoQuorum,
    /// A node that the request needs cannot be reached.
    MemberUnavailable,
    /// This node has too much to do. Try again later.
    Overloaded,
    /// This node cannot serve the request: it is starting, stopping, out of disk or removed.
    Unavailable,
    /// The write was accepted but not confirmed in time. It may still happen.
    OutcomeUnknown,
    /// A code that this version does not know.
    #[serde(other)]
    Other,
}

impl Code {
    /// The HTTP status that goes with the code.
    pub fn status(self) -> u16 {
        match self {
            Self::InvalidParameter
            | Self::InvalidKey
            | Self::InvalidBody
            | Self::InvalidSession
            | Self::NeedsStrongerOrdering
            | Self::CrossesPlacements => 400,
            Self::Unauthorized => 401,
            Self::CrossSite | Self::FaultsDisabled => 403,
            Self::UnknownRoute | Self::UnknownSpace | Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::SlowRequest => 408,
            Self::InsufficientFunds | Self::MembershipRefused | Self::NotHeld => 409,
            Self::SessionLost | Self::PositionGone => 410,
            Self::ConditionFailed => 412,
            Self::TooLarge => 413,
            Self::Overflow | Self::IdempotencyMismatch => 422,
            Self::Other => 500,
            Self::Behind
            | Self::NoQuorum
            | Self::MemberUnavailable
            | Self::Overloaded
            | Self::Unavailable => 503,
            Self::OutcomeUnknown => 504,
        }
    }
}

/// An error. With a status of 4xx or 503 a write did not and will not happen; with 504 it may.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{detail}")]
#[non_exhaustive]
pub struct Problem {
    /// The HTTP status.
    pub status: u16,
    /// The stable name of the error.
    pub code: Code,
    /// What went wrong, and what to do about it.
    pub detail: String,
}

impl Problem {
    /// A problem with the code's own status.
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self {
            status: code.status(),
            code,
            detail: detail.into(),
        }
    }
}
