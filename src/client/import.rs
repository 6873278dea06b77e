//! `ordo import`: checks the whole file, then writes it in order, a batch at a time.

use std::path::PathBuf;

use ordo_client::Acks;
use ordo_client::api::Step;
use serde_json::json;

use super::batch::{Batch, Register};
use super::failure::{Failure, Result};
use super::session::Options;
use super::{input, output};
use crate::files::{blame, count};

/// Write keys from a file of JSON Lines
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  ordo import causal keys.jsonl
  ordo export causal | ordo import total

Each line is one key:
  {"key": "greeting", "value": "hello"}
  {"key": "logo", "value_base64": "iVBORw==", "content_type": "image/png", "ttl_ms": 60000}

The whole file is checked before anything is written. A key that exists is overwritten."#)]
pub struct Args {
    /// The space
    space: String,
    /// The file, or `-` for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// How many replicas must have each write on disk: a number, `majority` or `all`
    #[arg(long, default_value = "1")]
    acks: Acks,
    /// Pass over the lines before this one, to go on with an import that stopped
    #[arg(long, value_name = "NUMBER", default_value_t = 1)]
    from_line: usize,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let text = input::text(&args.file)?;
    // Parsing twice keeps one copy of the file in memory.
    let puts = || {
        let lines = (1..).zip(text.lines());
        let lines =
            lines.filter(|(number, line)| *number >= args.from_line && !line.trim().is_empty());
        lines.map(|(number, line)| match parse(line) {
            Ok(put) => Ok((number, put)),
            Err(reason) => Err(nothing(blame(
                input::name(&args.file),
                format!("line {number}: {reason}"),
            ))),
        })
    };
    let total = puts().try_fold(0, |total, put| put.map(|_| total + 1))?;

    let status = caller.client.status().await.map_err(nothing)?;
    let Some(space) = status.spaces.get(&args.space) else {
        let names: Vec<_> = status.spaces.keys().map(String::as_str).collect();
        let (space, names) = (&args.space, names.join(", "));
        return Err(nothing(format!(
            "there is no space {space:?}; the spaces are {names}"
        )));
    };
    let progress = output::progress("importing", Some(total as u64));
    let write = async |batch: Batch, (first, last): (usize, usize)| -> Result {
        let sent = caller.call(|client| batch.send(client, &args.space, args.acks));
        sent.await
            .map_err(|failure| stopped(failure, progress.position(), first, last))?;
        progress.inc(batch.len() as u64);
        Ok(())
    };
    let (mut batch, mut lines) = (Batch::default(), (0, 0));
    for put in puts() {
        let (number, put) = put?;
        if let Some(full) = batch.push(put, &space.placement) {
            write(full, lines).await?;
        }
        lines = (if batch.len() == 1 { number } else { lines.0 }, number);
    }
    write(batch, lines).await?;
    progress.finish_and_clear();
    output::confirm(caller.json, &json!({ "imported": total }), |out| {
        writeln!(out, "Imported {} into {}.", count(total, "key"), args.space)
    })
}

fn parse(line: &str) -> std::result::Result<Step, String> {
    if !line.trim_start().starts_with('{') {
        return Err(r#"each line must be one object, such as {"key": "a", "value": "1"}"#.into());
    }
    let register: Register = serde_json::from_str(line).map_err(|error| {
        let advice = if error.is_eof() {
            "; an object must stand on one line"
        } else {
            ""
        };
        input::json_error(&error) + advice
    })?;
    register.into_put()
}

fn nothing(failure: impl Into<Failure>) -> Failure {
    failure.into().and("Nothing was written.")
}

/// Says what became of each line, when the batch of lines `first..=last` has failed.
fn stopped(failure: Failure, written: u64, first: usize, last: usize) -> Failure {
    let before = count(written as usize, "key");
    let rest = match failure.is_unknown() {
        true => {
            format!("Lines {first} to {last} may or may not have been written. No later line was.")
        }
        false if written == 0 => return nothing(failure),
        false => format!("Line {first} and those after it were not written."),
    };
    let failure = failure.and(format!(
        "Written: {before}, from the lines before line {first}."
    ));
    failure.and(format!("{rest} Go on with --from-line {first}"))
}
