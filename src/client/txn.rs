//! `ordo txn`.

use std::path::PathBuf;

use ordo_client::api::Txn;

use super::failure::{Failure, Result};
use super::session::{Options, WriteOptions, with_options};
use super::{input, output};

/// Compare, read and write several keys atomically
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  ordo txn total claim.json
  ordo txn total '{"compare": [{"key": "job", "value": "waiting"}],
                   "then": [{"op": "put", "key": "job", "value": "running"}],
                   "else": [{"op": "get", "key": "job"}]}'

A comparison has `key` and one of `value`, `etag` and `exists`. A step's `op` is get, put or delete.
Prints a line for each get. Exits 1 if a comparison failed, so that `else` was taken."#)]
pub struct Args {
    /// The space
    space: String,
    /// The transaction in JSON, a file that holds it, or `-` for standard input
    #[arg(default_value = "-")]
    transaction: PathBuf,
    #[command(flatten)]
    write: WriteOptions,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let text = match args.transaction.to_str() {
        Some(text) if text.trim_start().starts_with('{') => text.to_owned(),
        _ => input::text(&args.transaction)?,
    };
    let txn: Txn = serde_json::from_str(&text)
        .map_err(|error| format!("the transaction is not valid: {error}"))?;
    let call = caller.try_write(|client| with_options!(args.write, client.txn(&args.space, &txn)));
    let result = call.await?;
    let printed = output::confirm(caller.json, &result, |out| {
        let verdict = if result.succeeded { "ok" } else { "else" };
        let (update, class) = (&result.update, &result.class);
        writeln!(out, "{verdict} (update {update}, class {class})")?;
        result.reads.iter().try_for_each(|read| match read {
            Some(entry) => {
                let value = output::value(&entry.value, &entry.value_base64);
                writeln!(out, "{}\t{value}", output::line(&entry.key))
            }
            None => writeln!(out, "(no such key)"),
        })
    });
    if result.succeeded {
        printed
    } else {
        Err(Failure::no("a comparison failed, so `else` was taken"))
    }
}
