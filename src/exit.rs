//! How a subcommand ends.

use std::process::ExitCode;

/// The exit code of a subcommand that ran, or the reason why it could not.
pub type Outcome = Result<ExitCode, Box<dyn std::error::Error + Send + Sync>>;

/// Bad input, or anything else that kept the command from doing its job.
pub const TROUBLE: u8 = 2;
/// What a shell reports for a command that Ctrl-C ended.
pub const INTERRUPTED: u8 = 130;

/// Prints an error as one line and picks the exit code.
pub fn report(outcome: Outcome) -> ExitCode {
    outcome.unwrap_or_else(|error| {
        eprintln!("ordo: {error}");
        ExitCode::from(TROUBLE)
    })
}
