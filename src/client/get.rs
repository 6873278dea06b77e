//! `ordo get`.

use std::io::IsTerminal as _;

use ordo_client::Revision;
use ordo_client::api::{Entry, encode_value};
use serde_json::json;

use super::failure::{Failure, Result};
use super::output;
use super::session::{Options, ReadOptions};

/// Print a key's value
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo get causal greeting
  ordo get total photos/cat > cat.png
  ordo get total lock --json      # with the ETag, content type and lifetime
  ordo get total photos/cat --head
  ordo get total settings --if-none-match 0-17

A pipe or a file gets the value's exact bytes. Exits 1 if there is no such key, or if it still has
the ETag in --if-none-match.")]
pub struct Args {
    /// The space
    space: String,
    /// The key
    key: String,
    /// Print the ETag, length, content type and lifetime, and not the value
    #[arg(long)]
    head: bool,
    /// Print the value only if it no longer has this ETag
    #[arg(long, value_name = "ETAG", conflicts_with = "head")]
    if_none_match: Option<String>,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let Args { space, key, .. } = &args;
    let caller = args.options.open()?;
    let absent = || Failure::no(format!("{space} has no key {key:?}"));
    if args.head {
        let head = caller.call(|client| args.read.on(client.head(space, key)));
        let head = head.await?.ok_or_else(absent)?;
        let ttl_ms = head.ttl.map(|ttl| ttl.as_millis() as u64);
        let fields = json!({"key": key, "etag": head.etag, "length": head.length, "content_type": head.content_type, "ttl_ms": ttl_ms});
        return output::report(caller.json, &fields, |out| {
            let content_type = output::line(head.content_type.as_deref().unwrap_or_default());
            writeln!(
                out,
                "ETag: {}\nLength: {}",
                output::line(&head.etag),
                head.length
            )?;
            writeln!(out, "Content type: {content_type}")?;
            ttl_ms.map_or(Ok(()), |ttl_ms| writeln!(out, "Lifetime: {ttl_ms} ms"))
        });
    }
    let value = if let Some(etag) = &args.if_none_match {
        let revision = caller.call(|client| args.read.on(client.get_if_changed(space, key, etag)));
        match revision.await? {
            Revision::Unchanged => return Err(Failure::no(format!("{key:?} has not changed"))),
            Revision::Changed(value) => Some(value),
            Revision::Absent => None,
        }
    } else {
        let value = caller.call(|client| args.read.on(client.get(space, key)));
        value.await?
    };
    let value = value.ok_or_else(absent)?;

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
