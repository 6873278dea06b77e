//! `ordo del`.

use super::failure::Result;
use super::session::{Options, WriteOptions, with_options};

/// Delete a key
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo del causal greeting
  ordo del total lock --if-match 0-7

A key that is not there is no error. Exits 1 if the condition fails.")]
pub struct Args {
    /// The space
    space: String,
    /// The key
    key: String,
    /// Delete only if the key has this ETag
    #[arg(long, value_name = "ETAG")]
    if_match: Option<String>,
    #[command(flatten)]
    write: WriteOptions,
    #[command(flatten)]
    options: Options,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let delete = caller.write(|client| {
        let delete = with_options!(args.write, client.delete(&args.space, &args.key));
        match args.if_match {
            Some(etag) => delete.if_match(etag),
            None => delete,
        }
    });
    delete.await
}
