//! Durations as people write them, such as `50ms` or `1m 30s`.

use std::time::Duration;

/// The parser panics on a sum that just reaches 2^64 seconds. These bounds keep every sum far below.
const MOST_DIGITS: usize = 10;
const MOST_BYTES: usize = 64;

/// Why some text is no duration.
#[derive(Debug, thiserror::Error)]
pub enum DurationError {
    /// It has too many digits or parts.
    #[error("that is too long; give a time such as 50ms or 2h")]
    TooLong,
    /// It is not numbers with units.
    #[error(transparent)]
    Malformed(#[from] humantime::DurationError),
}

/// Reads a duration.
pub fn duration(text: &str) -> Result<Duration, DurationError> {
    let mut numbers =
        text.split(|letter: char| !letter.is_ascii_digit() && !letter.is_whitespace());
    if text.len() > MOST_BYTES || numbers.any(|number| number.trim().len() > MOST_DIGITS) {
        return Err(DurationError::TooLong);
    }
    Ok(humantime::parse_duration(text)?)
}
