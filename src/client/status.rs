//! `ordo status`.

use std::io::{self, Write};

use ordo_client::api::Status;

use super::connection::Connection;
use super::failure::{Failure, Result};
use super::output;
use crate::files::table;

/// Show a node's view of its cluster: leader, peers and spaces
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo status
  ordo status --endpoints 127.0.0.1:7003 --json
  ordo status --all")]
pub struct Args {
    /// Ask every endpoint, not only the first that answers. Exits 4 if any is silent
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result {
    let client = args.connection.client()?;
    let clients = if args.all {
        client.nodes()
    } else {
        vec![client]
    };
    let mut failure: Option<Failure> = None;
    for client in clients {
        match client.status().await {
            Ok(status) => output::report(args.connection.json, &status, |out| {
                describe(out, client.endpoint(), &status)?;
                if args.all { writeln!(out) } else { Ok(()) }
            })?,
            Err(error) => {
                failure = Some(match failure {
                    Some(failure) => failure.and(error),
                    None => error.into(),
                });
            }
        }
    }
    failure.map_or(Ok(()), Err)
}

fn describe(out: &mut dyn Write, endpoint: &str, status: &Status) -> io::Result<()> {
    let leader = match &status.leader {
        Some(leader) => format!("the leader is {leader}"),
        None => "it knows of no leader".to_owned(),
    };
    writeln!(out, "Node {} at {endpoint}; {leader}.\n", status.node)?;
    if !status.peers.is_empty() {
        let peers = status.peers.iter().map(|(name, peer)| {
            [
                name.clone(),
                if peer.connected { "up" } else { "down" }.to_owned(),
                peer.rtt_ms.map_or("-".to_owned(), |ms| format!("{ms:.1}")),
                peer.lag.to_string(),
            ]
        });
        table(out, ["peer", "link", "round trip (ms)", "lag"], peers)?;
        writeln!(out)?;
    }
    let spaces = status.spaces.iter().map(|(name, space)| {
        [
            name.clone(),
            space.ordering.clone(),
            space.protocol.clone(),
            space.keys.to_string(),
            space.delivered.to_string(),
            space.held_back.to_string(),
        ]
    });
    let header = [
        "space",
        "ordering",
        "protocol",
        "keys",
        "delivered",
        "held back",
    ];
    table(out, header, spaces)?;

    let peers = (status.peers.iter()).map(|(name, peer)| ("Peer", name, &peer.error));
    let spaces = (status.spaces.iter()).map(|(name, space)| ("Space", name, &space.error));
    for (kind, name, error) in peers.chain(spaces) {
        if let Some(error) = error {
            writeln!(out, "{kind} {name}: {}", output::line(error))?;
        }
    }
    Ok(())
}
