//! Reads the files that people give to client commands.

use std::borrow::Cow;
use std::io::{self, IsTerminal as _, Read as _};
use std::path::Path;

use super::failure::Result;
use super::output;
use crate::files::blame;

/// The path that stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// The name to blame for what is wrong with an input.
pub fn name(path: &Path) -> &Path {
    if is_standard(path) {
        Path::new("standard input")
    } else {
        path
    }
}

/// Up to `most` bytes of standard input.
pub fn standard(most: u64) -> Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        output::note("Reading standard input; end it with Ctrl-D.");
    }
    let mut bytes = Vec::new();
    let read = io::stdin().take(most).read_to_end(&mut bytes);
    read.map_err(|error| format!("standard input: {error}"))?;
    Ok(bytes)
}

/// A text file in any Unicode encoding, or standard input for `-`.
pub fn text(path: &Path) -> Result<String> {
    let bytes = if is_standard(path) {
        standard(u64::MAX)?
    } else {
        std::fs::read(path).map_err(|error| blame(path, error))?
    };
    match ordo_checker::text::decode(&bytes).map_err(|error| blame(name(path), error))? {
        Cow::Owned(text) => Ok(text),
        // The file may be large, and needs no copy.
        Cow::Borrowed(_) => Ok(String::from_utf8(bytes).map_err(|error| blame(path, error))?),
    }
}

/// An error in one line of JSON Lines, without the parser's own line number.
pub fn json_error(error: &serde_json::Error) -> String {
    let text = error.to_string();
    let reason = text
        .rsplit_once(" at line ")
        .map_or(&*text, |(reason, _)| reason);
    format!("{reason} at column {}", error.column())
}
