//! `ordo member`.

use std::collections::BTreeMap;

use ordo_client::api::Member;
use serde_json::json;

use super::connection::Connection;
use super::failure::Result;
use super::output;
use crate::files::table;

/// List or change the members of a live cluster
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo member list
  ordo member add d 127.0.0.1:8004     # then start d, with a --peer for each other member
  ordo member remove c")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the members
    List,
    /// Make a seat, which the node of that name takes once it has started
    Add {
        /// The new node's --id, or NAME=HOST:PORT as for --peer
        name: String,
        /// Where its peers reach it, as HOST:PORT
        address: Option<String>,
    },
    /// Retire a node for good
    Remove {
        /// The node's --id
        name: String,
    },
}

pub async fn run(args: Args) -> Result {
    let (client, json) = (args.connection.client()?, args.connection.json);
    match &args.action {
        Action::List => list(json, &client.members().await?),
        Action::Add { name, address } => {
            let (name, address) = match (address, name.split_once('=')) {
                (Some(address), _) => (name.as_str(), address.as_str()),
                (None, Some(both)) => both,
                (None, None) => {
                    let example = format!("ordo member add {name} HOST:PORT");
                    return Err(format!("give the node's peer address: {example}").into());
                }
            };
            client.add_member(name, address).await?;
            output::confirm(json, &json!({"added": name, "address": address}), |out| {
                writeln!(
                    out,
                    "Added {name}. Start it with `ordo serve --id {name}`, the cluster's configuration and a --peer for each other member."
                )
            })
        }
        Action::Remove { name } => {
            client.remove_member(name).await?;
            output::confirm(json, &json!({"removed": name}), |out| {
                writeln!(out, "Removed {name}. Its process can be stopped.")
            })
        }
    }
}

fn list(json: bool, members: &BTreeMap<String, Member>) -> Result {
    output::report(json, &json!({ "members": members }), |out| {
        let rows = members.iter().map(|(name, member)| {
            let state = match (member.voter, &member.incarnation) {
                (true, _) => "voter",
                (false, Some(_)) => "catching up",
                (false, None) => "not yet started",
            };
            let address = member.address.as_deref().unwrap_or("unknown");
            [name, address, state].map(str::to_owned)
        });
        table(out, ["member", "peer address", "state"], rows)
    })
}
