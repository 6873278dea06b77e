//! Text in and out for the commands that analyse a file, with errors that name the file.

use std::fmt::Display;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::str::FromStr;

use crate::exit::Outcome;

/// An error, led by the file that it is about.
pub fn blame(path: &Path, error: impl Display) -> String {
    format!("{}: {error}", path.display())
}

/// Reads a file, or standard input for `-`.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    if path == Path::new("-") {
        let mut bytes = Vec::new();
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    }
}

/// Reads a file in any Unicode encoding, or standard input for `-`.
pub fn parse<T: FromStr<Err: Display>>(path: &Path) -> Result<T, String> {
    let bytes = read(path).map_err(|error| blame(path, error))?;
    let text = ordo_checker::text::decode(&bytes).map_err(|error| blame(path, error))?;
    text.parse().map_err(|error| blame(path, error))
}

/// Writes a result to `path`, unless that would destroy the `input` that it came from.
pub fn save(path: &Path, input: Option<&Path>, contents: impl Display) -> Result<(), String> {
    if let (Ok(output), Some(Ok(input))) = (path.canonicalize(), input.map(Path::canonicalize))
        && output == input
    {
        return Err(blame(
            path,
            "this is the input; choose another file to write to",
        ));
    }
    std::fs::write(path, contents.to_string()).map_err(|error| blame(path, error))
}

/// Prints a report. A reader that stops early, as `head` does, is no error.
pub fn print(report: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    match report(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Prints a report as one line of JSON.
pub fn print_json(report: &impl serde::Serialize) -> Outcome {
    print(|out| {
        serde_json::to_writer(&mut *out, report)?;
        writeln!(out)
    })
}

/// Writes rows in aligned columns: numbers to the right, and all else to the left.
pub fn table<const N: usize>(
    out: &mut dyn Write,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> io::Result<()> {
    let shown = |cell: String| cell.replace(char::is_control, "\u{fffd}");
    let rows: Vec<[String; N]> = std::iter::once(header.map(String::from))
        .chain(rows)
        .map(|row| row.map(shown))
        .collect();
    let columns: [(usize, bool); N] = std::array::from_fn(|column| {
        let width = rows.iter().map(|row| row[column].chars().count()).max();
        let is_number = |cell: &str| cell == "-" || cell.parse::<f64>().is_ok();
        (
            width.unwrap_or(0).min(60),
            rows[1..].iter().all(|row| is_number(&row[column])),
        )
    });
    for row in &rows {
        let cells = row.iter().zip(columns).map(|(cell, (width, numeric))| {
            if numeric {
                format!("{cell:>width$}")
            } else {
                format!("{cell:width$}")
            }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// A count with its noun, as in `1 message` or `2 processes`.
pub fn count(number: usize, noun: &str) -> String {
    match (number, noun.ends_with('s')) {
        (1, _) => format!("1 {noun}"),
        (_, true) => format!("{number} {noun}es"),
        (_, false) => format!("{number} {noun}s"),
    }
}
