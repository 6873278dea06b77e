//! `ordo check`: judges history files against a consistency model.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::{PossibleValue, TypedValueParser};
use ordo_checker::report::Report;
use ordo_checker::{History, Model, Options, Undecided, Verdict};

use crate::exit::{Outcome, TROUBLE};
use crate::files;

const EXAMPLES: &str = "\
Examples:
  ordo check history.edn                          Is it linearizable?
  ordo check run.jsonl --model causal             Is it causally convergent?
  ordo check jepsen.log --report report.html      Draw the counterexample
  ordo check store/*/history.edn --json           One line of JSON per file
  zcat history.edn.gz | ordo check -              Read standard input

Exit codes: 0 valid, 1 violation, 2 bad input, 3 undecided. Of several files, bad input
counts first, then a violation, then an undecided one.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Jepsen histories as JSON Lines, a JSON array, EDN or a console log; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The guarantee to check
    #[arg(long, default_value = "linearizable", value_parser = ModelParser)]
    model: Model,
    /// Write a self-contained page with the counterexample, a timeline and latency
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Give up on a file after checking it for this long
    #[arg(long, default_value = "60s", value_parser = ordo_server::config::duration)]
    timeout: Duration,
    /// Give up on a file when the search holds this many MiB
    #[arg(long, default_value_t = 1024, value_name = "MIB")]
    memory_limit: usize,
    /// Take the last read of each key as final (counter, set and bank)
    #[arg(long)]
    last_read_is_final: bool,
    /// Print one line of JSON per file
    #[arg(long)]
    json: bool,
}

/// Lists the models in `--help`, and accepts their other names too.
#[derive(Clone)]
struct ModelParser;

impl TypedValueParser for ModelParser {
    type Value = Model;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<Model, clap::Error> {
        (|name: &str| name.parse::<Model>()).parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(Model::ALL.iter().map(|model| {
            PossibleValue::new(model.name()).help(model.promise())
        })))
    }
}

#[derive(serde::Serialize)]
struct JsonLine<'a, T> {
    file: &'a str,
    model: &'a str,
    #[serde(flatten)]
    result: T,
}

pub fn run(args: Args) -> Outcome {
    let mut options = Options::default()
        .with_timeout(args.timeout)
        .with_memory_limit_bytes(args.memory_limit.saturating_mul(1 << 20));
    options.refused_cas_is_an_answer = true;
    options.last_read_is_final = args.last_read_is_final;
    if let Some(target) = args
        .report
        .as_ref()
        .and_then(|path| path.canonicalize().ok())
        && args
            .files
            .iter()
            .any(|file| file.canonicalize().is_ok_and(|file| file == target))
    {
        return Err(format!("--report would overwrite the history {}", target.display()).into());
    }

    let mut report = args.report.as_ref().map(|_| Report::new("ordo check"));
    let mut codes = Vec::new();
    for path in &args.files {
        let (file, model) = (&*path.to_string_lossy(), args.model.name());
        let result = check_file(path, args.model, &options, report.as_mut());
        codes.push(match &result {
            Ok(Verdict::Valid(_)) => 0,
            Ok(Verdict::Violation(_)) => 1,
            Ok(Verdict::Undecided(_)) => 3,
            Err(_) => TROUBLE,
        });
        if let Err(error) = &result {
            _ = writeln!(io::stderr(), "ordo: {}", files::blame(path, error));
        }
        match (result, args.json) {
            (Ok(result), true) => files::print_json(&JsonLine {
                file,
                model,
                result,
            })?,
            (Ok(verdict), false) => {
                files::print(|out| writeln!(out, "{file}: {}", in_words(&verdict, model)))?
            }
            (Err(error), true) => {
                let result = serde_json::json!({"valid": "unknown", "reason": "bad-input", "error": error.to_string()});
                files::print_json(&JsonLine {
                    file,
                    model,
                    result,
                })?
            }
            (Err(_), false) => continue,
        };
    }
    if let (Some(path), Some(report)) = (&args.report, report)
        && codes.iter().any(|&code| code != TROUBLE)
    {
        std::fs::write(path, report.to_html())
            .map_err(|error| format!("cannot write the report {}: {error}", path.display()))?;
    }
    Ok(ExitCode::from(
        [TROUBLE, 1, 3]
            .into_iter()
            .find(|code| codes.contains(code))
            .unwrap_or(0),
    ))
}

fn check_file(
    path: &Path,
    model: Model,
    options: &Options,
    report: Option<&mut Report>,
) -> Result<Verdict, Box<dyn std::error::Error>> {
    let history = History::parse(read(path)?)?;
    let verdict = ordo_checker::check(&history, model, options)?;
    if let Some(report) = report {
        report.add(
            &path.to_string_lossy(),
            &history,
            [(model.name(), &verdict)],
        )?;
    }
    Ok(verdict)
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let bytes = files::read(path)?;
    match bytes[..] {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => {
            Err(io::Error::other("the file is compressed; unpack it first"))
        }
        _ if bytes.starts_with(b"JEPSEN") => Err(io::Error::other(
            "this is Jepsen's binary store; give the history.edn beside it",
        )),
        _ => Ok(bytes),
    }
}

fn in_words(verdict: &Verdict, model: &str) -> String {
    match verdict {
        Verdict::Valid(evidence) => {
            let note = evidence
                .note
                .as_ref()
                .map(|note| format!(", but {note}"))
                .unwrap_or_default();
            let checked = files::count(evidence.checked, "successful operation");
            format!("valid ({model}, {checked}){note}")
        }
        Verdict::Violation(violation) => format!("violation ({model}): {violation}"),
        Verdict::Undecided(reason) => {
            let remedy = match reason {
                Undecided::TimeLimit => "; raise --timeout",
                Undecided::MemoryLimit => "; raise --memory-limit",
                _ => "",
            };
            format!("undecided ({model}): {reason}{remedy}")
        }
    }
}
