//! `ordo watch`.

use ordo_client::api::{Code, WatchEvent};
use ordo_client::{Error, Watch};

use super::failure::{Failure, Result};
use super::ls::Prefix;
use super::output;
use super::session::Options;

/// Print changes to keys as one node applies them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo watch causal
  ordo watch causal chat/ --json
  ordo watch total --after POSITION --count 1

A broken connection is resumed with no gap and no repeat. If that cannot be done, the command says so and exits.")]
pub struct Args {
    /// The space
    space: String,
    #[command(flatten)]
    prefix: Prefix,
    /// Start after a position from `ordo ls --json` or `ordo watch --json`
    #[arg(long, value_name = "POSITION", allow_hyphen_values = true)]
    after: Option<String>,
    /// Exit after this many changes
    #[arg(long)]
    count: Option<u64>,
    #[command(flatten)]
    options: Options,
}

#[derive(serde::Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    event: &'a WatchEvent,
    position: &'a str,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let start = caller.call(|client| {
        let start = client.watch(&args.space).prefix(args.prefix.as_str());
        match &args.after {
            Some(position) => start.after(position),
            None => start,
        }
    });
    let mut watch = start.await?;
    let (space, node) = (&args.space, watch.endpoint());
    output::note(format_args!("Watching {space} at {node}"));
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        let event = &watch.next().await.map_err(|error| stopped(error, &watch))?;
        let position = watch.position();
        output::report(caller.json, &Line { event, position }, |out| {
            let key = output::line(&event.key);
            let value = output::value(&event.value, &event.value_base64);
            match (event.op.as_str(), event.expired) {
                ("put", _) => writeln!(out, "put\t{key}\t{value}"),
                (op, true) => writeln!(out, "{op}\t{key}\t(expired)"),
                (op, false) => writeln!(out, "{op}\t{key}"),
            }
        })?;
    }
    Ok(())
}

fn stopped(error: Error, watch: &Watch) -> Failure {
    if error.code() == Some(Code::PositionGone) {
        return error.into();
    }
    let (node, position) = (watch.endpoint(), watch.position());
    Failure::unavailable(error.to_string())
        .and(format!("Resume with --endpoints {node} --after {position}"))
}
