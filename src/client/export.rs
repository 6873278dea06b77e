//! `ordo export`: a space's registers, in the form that `ordo import` reads.

use std::io::{self, BufWriter, IsTerminal as _, Write};
use std::path::PathBuf;

use indicatif::ProgressBar;
use serde_json::json;

use super::failure::Result;
use super::input;
use super::ls::Pages;
use super::output::{self, WholeFile};
use super::session::{Options, ReadOptions};
use crate::files::count;

/// Print a space's keys and values as JSON Lines
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo export causal keys.jsonl
  ordo export causal --prefix users/ | ordo import total

It reads page by page, and leaves out counters, sets and accounts.
For everything as of one instant, use `ordo backup`.")]
pub struct Args {
    /// The space
    space: String,
    /// The file to write, or `-` for standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Only keys that start with this
    #[arg(long, default_value = "", hide_default_value = true)]
    prefix: String,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    options: Options,
}

#[derive(serde::Serialize)]
struct Line {
    key: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_ms: Option<u64>,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let pages = Pages {
        caller: &caller,
        read: &args.read,
        space: &args.space,
        prefix: &args.prefix,
        values: true,
        after: None,
        left: usize::MAX,
    };
    let progress = output::progress("exporting", None);
    if input::is_standard(&args.file) {
        // A bar would be drawn among the lines.
        let shown = !io::stdout().is_terminal();
        let progress = if shown {
            progress
        } else {
            ProgressBar::hidden()
        };
        return copy(pages, &mut BufWriter::new(io::stdout()), &progress).await;
    }
    let mut file = WholeFile::create(&args.file)?;
    output::interruptible(copy(pages, &mut file.out, &progress)).await?;
    file.finish()?;
    let total = progress.position() as usize;
    progress.finish_and_clear();
    output::report(caller.json, &json!({ "exported": total }), |out| {
        let (keys, file) = (count(total, "key"), args.file.display());
        writeln!(out, "Exported {keys} to {file}.")
    })
}

async fn copy(mut pages: Pages<'_>, out: &mut dyn Write, progress: &ProgressBar) -> Result {
    while let Some(page) = pages.next().await? {
        for entry in page.entries.unwrap_or_default() {
            let line = Line {
                key: entry.key,
                value: entry.value,
                value_base64: entry.value_base64,
                content_type: entry.content_type,
                ttl_ms: entry.ttl_ms,
            };
            output::json_line(out, &line)?;
        }
        progress.inc(page.keys.len() as u64);
    }
    Ok(out.flush()?)
}
