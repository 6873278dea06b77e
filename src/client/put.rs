//! `ordo put`.

use std::ffi::OsString;
use std::time::Duration;

use ordo_client::api::limit::VALUE_BYTES;

use super::failure::Result;
use super::input;
use super::session::{Options, WriteOptions, with_options};

/// Write a key's value
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo put causal greeting hello
  ordo put causal photos/cat --content-type image/png --acks majority < cat.png
  ordo put total lock me --if-absent --ttl 30s

Exits 1 if the condition fails, and 3 if the write may or may not have happened.")]
pub struct Args {
    /// The space
    space: String,
    /// The key
    key: String,
    /// The value. Without it, or with `-`, the exact bytes of standard input
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    /// The Content-Type to serve the value with
    #[arg(long, value_name = "TYPE")]
    content_type: Option<String>,
    /// Delete this version after this long, such as 30s
    #[arg(long, value_parser = ordo_server::config::duration)]
    ttl: Option<Duration>,
    /// Write only if the key has this ETag
    #[arg(long, value_name = "ETAG")]
    if_match: Option<String>,
    /// Write only if there is no such key
    #[arg(long, conflicts_with = "if_match")]
    if_absent: bool,
    #[command(flatten)]
    write: WriteOptions,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let value = match args.value.filter(|value| value != "-") {
        Some(value) => value.into_encoded_bytes(),
        None => input::standard(VALUE_BYTES as u64 + 1)?,
    };
    if value.len() > VALUE_BYTES {
        return Err(format!("the value is too large: the limit is {VALUE_BYTES} bytes").into());
    }
    let put = caller.write(|client| {
        let mut put = with_options!(args.write, client.put(&args.space, &args.key, value));
        if let Some(content_type) = args.content_type {
            put = put.content_type(content_type);
        }
        if let Some(ttl) = args.ttl {
            put = put.ttl(ttl);
        }
        if let Some(etag) = args.if_match {
            put = put.if_match(etag);
        }
        if args.if_absent { put.if_absent() } else { put }
    });
    put.await
}
