//! Why a call failed, and whether its write may have happened all the same.

use crate::api::{Code, Problem};

/// Why a call failed. After any error but [`Error::OutcomeUnknown`], a write did not and will not
/// happen.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), ordo_client::Error> {
/// let client = ordo_client::Client::new(["127.0.0.1:7001"])?;
/// let error = client.put("causal", "", "a key cannot be empty").await.unwrap_err();
/// assert!(!error.may_have_happened());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or a setting is not valid. Nothing was sent.
    #[error("{0}")]
    Invalid(String),
    /// A node answered, and turned the request down.
    #[error(transparent)]
    Refused(Problem),
    /// No node answered. The text says what became of each.
    #[error("no node answered: {0}")]
    Unreachable(String),
    /// The session's earlier calls used up this call's time. Nothing was sent.
    #[error("timed out behind the session's earlier calls; give each task a session of its own")]
    SessionBusy,
    /// The answer to a read is not one that Ordo gives.
    #[error("the answer is not Ordo's: {0}")]
    BadAnswer(String),
    /// A write was sent and never confirmed. It may have happened, may happen later, or never.
    #[error("the write may or may not have happened: {detail}")]
    #[non_exhaustive]
    OutcomeUnknown {
        /// What left the doubt, and what came of the last retry.
        detail: String,
        /// Repeat the write with this key within five minutes, and it takes effect once.
        idempotency_key: Option<String>,
    },
}

impl Error {
    /// Whether the write may have taken effect, or still may. It is never so for a read.
    pub fn may_have_happened(&self) -> bool {
        matches!(self, Self::OutcomeUnknown { .. })
    }

    /// The API's name for the error, if a node refused the request.
    pub fn code(&self) -> Option<Code> {
        match self {
            Self::Refused(problem) => Some(problem.code),
            _ => None,
        }
    }
}

/// The innermost cause of an error. The outer ones only say that a request failed.
pub(crate) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
