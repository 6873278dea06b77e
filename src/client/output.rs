//! Reports, progress bars, and files that appear whole or not at all.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::failure::Result;
use crate::files::blame;

/// Prints `value` as a line of JSON, or else what `text` writes.
pub fn report(
    json: bool,
    value: &impl Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result {
    let mut out = BufWriter::new(io::stdout().lock());
    if json {
        json_line(&mut out, value)?;
    } else {
        text(&mut out)?;
    }
    Ok(out.flush()?)
}

/// Like [`report`], after a write. The exit code must say that it happened, even if this fails.
pub fn confirm(
    json: bool,
    value: &impl Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result {
    if let Err(failure) = report(json, value, text) {
        failure.report();
    }
    Ok(())
}

pub fn json_line(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

/// Prints a line that is not part of the result. There is nowhere to report its failure.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Stored text with its control characters escaped, so that it keeps to its line and cannot steer
/// a terminal.
pub fn line(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    let escape = |character: char| match character.is_control() {
        true => character.escape_default().to_string(),
        false => character.to_string(),
    };
    text.chars().map(escape).collect()
}

/// The `value` or `value_base64` of a JSON body, as one line.
pub fn value<'a>(text: &'a Option<String>, base64: &Option<String>) -> Cow<'a, str> {
    match base64 {
        Some(base64) => format!("base64:{base64}").into(),
        None => line(text.as_deref().unwrap_or_default()),
    }
}

/// A count of objects on standard error, shown only on a terminal.
pub fn progress(doing: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{msg} {human_pos}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    let bar = bar.with_style(style).with_message(doing);
    bar.with_finish(ProgressFinish::AndClear)
}

/// A file that takes its name only once it is complete and on disk. Only its owner can read it.
pub struct WholeFile {
    path: PathBuf,
    pub out: BufWriter<NamedTempFile>,
}

impl WholeFile {
    pub fn create(path: &Path) -> Result<Self> {
        // Renaming over a link or a device would destroy it.
        if path.exists() && !path.is_file() {
            return Err(blame(path, "this is not an ordinary file").into());
        }
        let whole = path.canonicalize().or_else(|_| std::path::absolute(path));
        let whole = whole.map_err(|error| blame(path, error))?;
        let file = tempfile::Builder::new()
            .prefix(".ordo-")
            .suffix(".partial")
            .tempfile_in(directory(&whole))
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => blame(path, "its directory does not exist"),
                _ => blame(path, error),
            })?;
        Ok(Self {
            path: whole,
            out: BufWriter::new(file),
        })
    }

    pub fn finish(self) -> Result {
        let Self { path, out } = self;
        let finish = || -> io::Result<()> {
            let file = out.into_inner()?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            File::open(directory(&path))?.sync_all()
        };
        Ok(finish().map_err(|error| blame(&path, error))?)
    }
}

fn directory(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Runs `work` until Ctrl-C, which drops it, and so removes a file that is not whole.
pub async fn interruptible<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        result = work => result,
        Ok(()) = tokio::signal::ctrl_c() => Err("interrupted; no file was written".to_owned().into()),
    }
}
