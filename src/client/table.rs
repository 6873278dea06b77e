//! `ordo table`.

use ordo_client::api::TableRow;

use super::connection::Connection;
use super::failure::Result;
use super::output;

/// Show a space's compatibility table: which operations are ordered with which
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo table significant
  ordo table significant --json")]
pub struct Args {
    /// The space
    space: String,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result {
    let table = args.connection.client()?.table(&args.space).await?;
    output::report(args.connection.json, &table, |out| {
        let header = [
            "type",
            "operation",
            "class",
            "compatible with",
            "causal with",
            "total with",
        ];
        let rows = table.operations.iter().map(|row| {
            [
                row.kind.clone(),
                row.op.clone(),
                row.class.clone(),
                with(row, "compatible"),
                with(row, "causal"),
                with(row, "total"),
            ]
        });
        crate::files::table(out, header, rows)
    })
}

/// The operations that need this much order with the row's.
fn with(row: &TableRow, class: &str) -> String {
    let others = row.with.iter().filter(|(_, needed)| *needed == class);
    let names: Vec<&str> = others.map(|(name, _)| name.as_str()).collect();
    names.join(", ")
}
