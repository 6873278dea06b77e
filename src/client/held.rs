//! `ordo held`.

use ordo_client::api::{Span, Update};

use super::connection::Connection;
use super::failure::Result;
use super::output;
use crate::files::{count, table};

/// List the updates that a node holds back, and what each waits for
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo held causal --endpoints 127.0.0.1:7003
  ordo held significant --json")]
pub struct Args {
    /// The space
    space: String,
    /// At most this many updates
    #[arg(long, default_value_t = 100)]
    limit: usize,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result {
    let client = args.connection.client()?;
    let held = client.held(&args.space, args.limit).await?;
    output::report(args.connection.json, &held, |out| {
        let updates = count(held.count as usize, "update");
        let (node, space) = (client.endpoint(), &args.space);
        writeln!(out, "{node} holds back {updates} in {space}.")?;
        if held.updates.is_empty() {
            return Ok(());
        }
        let rows = held.updates.iter().map(row);
        table(out, ["update", "class", "does", "waits for"], rows)
    })
}

fn row(update: &Update) -> [String; 4] {
    let operations = update.operations.iter();
    let does: Vec<_> = operations
        .map(|it| format!("{} {}", it.op, it.key))
        .collect();
    let waits: Vec<_> = update.waits_for.iter().map(span).collect();
    let origin = update.node.as_ref().unwrap_or(&update.origin);
    [
        format!("{origin}:{}", update.sequence),
        update.class.clone(),
        does.join(", "),
        match waits.is_empty() {
            true => "its place in the total order".to_owned(),
            false => waits.join(", "),
        },
    ]
}

fn span(span: &Span) -> String {
    let origin = span.node.as_ref().unwrap_or(&span.origin);
    match (span.first, span.last) {
        (first, last) if first == last => format!("{origin}:{first}"),
        (first, last) => format!("{origin}:{first}-{last}"),
    }
}
