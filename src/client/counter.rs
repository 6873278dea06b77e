//! `ordo counter`, and the arguments that name a counter, a set or an account.

use ordo_client::api::Counter;

use super::failure::Result;
use super::output;
use super::session::{Options, ReadOptions, WriteOptions, with_options};

/// Read or add to a counter
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo counter add significant visits 1
  ordo counter add significant stock -3
  ordo counter get significant visits")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the counter. One that was never written is 0
    Get(Read),
    /// Add an amount, which may be negative
    Add(Amount),
}

#[derive(clap::Args)]
pub struct Object {
    /// The space
    pub space: String,
    /// The key
    pub key: String,
}

#[derive(clap::Args)]
pub struct Read {
    #[command(flatten)]
    pub of: Object,
    #[command(flatten)]
    pub read: ReadOptions,
}

#[derive(clap::Args)]
pub struct Amount {
    #[command(flatten)]
    pub of: Object,
    /// A whole number
    #[arg(allow_negative_numbers = true)]
    pub amount: i64,
    #[command(flatten)]
    pub write: WriteOptions,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    match args.action {
        Action::Get(Read { of, read }) => {
            let mut counter = Counter::default();
            counter.value = caller
                .call(|client| read.on(client.counter(&of.space, &of.key)))
                .await?;
            output::report(caller.json, &counter, |out| {
                writeln!(out, "{}", counter.value)
            })
        }
        Action::Add(Amount { of, amount, write }) => {
            caller
                .write(|client| with_options!(write, client.add(&of.space, &of.key, amount)))
                .await
        }
    }
}
