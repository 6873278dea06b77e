//! Why a client command stopped: a message that says what to do, and an exit code.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use ordo_client::Error;
use ordo_client::api::Code;

use super::output;
use crate::exit::TROUBLE;

/// The cluster's answer is no: no such key, a condition that failed, or too little money.
const NO: u8 = 1;
/// A write may or may not have happened.
const UNKNOWN: u8 = 3;
/// The cluster could not serve the request. It did not happen, and may work later.
const UNAVAILABLE: u8 = 4;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    pub fn no(message: impl Into<String>) -> Self {
        let message = message.into();
        Self { code: NO, message }
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        let (code, message) = (UNAVAILABLE, message.into());
        Self { code, message }
    }

    /// Whether the request that failed may have taken effect.
    pub fn is_unknown(&self) -> bool {
        self.code == UNKNOWN
    }

    /// Adds a line to the message.
    pub fn and(mut self, line: impl Display) -> Self {
        self.message = format!("{}\n{line}", self.message);
        self
    }

    pub fn report(self) -> ExitCode {
        if self.code != 0 {
            output::note(format_args!("ordo: {}", self.message));
        }
        ExitCode::from(self.code)
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        let code = TROUBLE;
        Self { code, message }
    }
}

/// For errors of the output. Those of an input are given their file's name first.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        // A reader that stops early, as `head` does, is no error.
        let reader_left = error.kind() == ErrorKind::BrokenPipe;
        Self {
            code: if reader_left { 0 } else { TROUBLE },
            message: format!("cannot write the output: {error}"),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (code, advice) = match &error {
            Error::OutcomeUnknown { .. } => (UNKNOWN, None),
            Error::Unreachable(causes) if causes.contains("certificate") => (
                UNAVAILABLE,
                Some("Give the cluster's CA with --tls-ca, and a host that its certificate names."),
            ),
            Error::Unreachable(_) => (
                UNAVAILABLE,
                Some("Start a local cluster with `ordo up`, or name yours with --endpoints."),
            ),
            Error::Refused(problem) => match problem.code {
                Code::ConditionFailed | Code::InsufficientFunds => (NO, None),
                Code::PositionGone => (
                    TROUBLE,
                    Some("Changes were missed. Start again from the position of `ordo ls --json`."),
                ),
                Code::Unauthorized => (TROUBLE, Some("Give the token with --token-file.")),
                Code::InvalidSession | Code::SessionLost => (
                    TROUBLE,
                    Some("Delete the --session file to start a new session."),
                ),
                _ if problem.status >= 500 => (UNAVAILABLE, None),
                _ => (TROUBLE, None),
            },
            _ => (TROUBLE, None),
        };
        let message = error.to_string();
        let failure = Self { code, message };
        advice.into_iter().fold(failure, Self::and)
    }
}
