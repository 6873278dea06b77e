//! `ordo set`.

use ordo_client::api::Set;

use super::counter::{Object, Read};
use super::failure::Result;
use super::output;
use super::session::{Options, WriteOptions, with_options};

/// Read or change a set of strings
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo set insert significant tags red green
  ordo set remove significant tags red
  ordo set get significant tags

To write a key's value, use `ordo put`.")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the members in byte order
    Get(Read),
    /// Insert members
    Insert(Members),
    /// Remove members. A concurrent insert wins
    Remove(Members),
}

#[derive(clap::Args)]
struct Members {
    #[command(flatten)]
    of: Object,
    /// The members
    #[arg(required = true, allow_negative_numbers = true)]
    members: Vec<String>,
    #[command(flatten)]
    write: WriteOptions,
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    match args.action {
        Action::Get(Read { of, read }) => {
            let mut set = Set::default();
            set.members = caller
                .call(|client| read.on(client.set(&of.space, &of.key)))
                .await?;
            output::report(caller.json, &set, |out| {
                let mut members = set.members.iter();
                members.try_for_each(|member| writeln!(out, "{}", output::line(member)))
            })
        }
        Action::Insert(Members { of, members, write }) => {
            caller
                .write(|client| with_options!(write, client.insert(&of.space, &of.key, members)))
                .await
        }
        Action::Remove(Members { of, members, write }) => {
            caller
                .write(|client| with_options!(write, client.remove(&of.space, &of.key, members)))
                .await
        }
    }
}
