//! `ordo get`.

use std::io::IsTerminal as _;

use ordo_client::api::{Entry, encode_value};

use super::failure::{Failure, Result};
use super::output;
use super::session::{Options, ReadOptions};

/// Print a key's value
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo get causal greeting
  ordo get total photos/cat > cat.png
  ordo get total lock --json      # with the ETag, content type and lifetime

A pipe or a file gets the value's exact bytes. Exits 1 if there is no such key.")]
pub struct Args {
    /// The space
    space: String,
    /// The key
    key: String,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let Args { space, key, .. } = &args;
    let caller = args.options.open()?;
    let value = caller
        .call(|client| args.read.on(client.get(space, key)))
        .await?;
    let value = value.ok_or_else(|| Failure::no(format!("{space} has no key {key:?}")))?;

    let mut entry = Entry::default();
    (entry.value, entry.value_base64) = encode_value(&value.bytes);
    (entry.key, entry.etag, entry.content_type) = (args.key, value.etag, value.content_type);
    entry.ttl_ms = value.ttl.and_then(|ttl| ttl.as_millis().try_into().ok());
    output::report(caller.json, &entry, |out| {
        if !std::io::stdout().is_terminal() {
            return out.write_all(&value.bytes);
        }
        match &entry.value {
            Some(text) => text.lines().try_for_each(|text| {
                let columns: Vec<_> = text.split('\t').map(output::line).collect();
                writeln!(out, "{}", columns.join("\t"))
            }),
            None => {
                let length = value.bytes.len();
                writeln!(
                    out,
                    "({length} bytes that are not text; send them to a file)"
                )
            }
        }
    })
}
