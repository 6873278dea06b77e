//! `ordo backup`.

use std::io::Write as _;
use std::path::PathBuf;

use ordo_client::api::{BackupEnd, BackupLine};
use serde_json::json;

use super::archive::{self, Contents};
use super::connection::{Connection, reachable};
use super::failure::Result;
use super::input;
use super::output::{self, WholeFile};
use crate::files::{blame, count};

/// Save all of a live cluster's data to a file
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo backup monday.backup
  ordo backup monday.backup --endpoints a:7001,b:7001,c:7001
  ordo backup rescue.backup --local     # from the last node that is left

The data comes from the first node that answers, and from others where placement needs them.
The file appears, or is replaced, only once it is complete and on disk.")]
pub struct Args {
    /// The file to write
    file: PathBuf,
    /// Save what the node has, even with no majority. Totally ordered writes may be missing
    #[arg(long)]
    local: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result {
    let path = &args.file;
    if input::is_standard(path) {
        return Err("a backup goes to a file, not to standard output"
            .to_owned()
            .into());
    }
    let mut file = WholeFile::create(path)?;
    let mut contents = Contents::default();
    let mut checksum = crc32fast::Hasher::new();
    let progress = output::progress("backing up", None);
    let sources = output::interruptible(async {
        let mut nodes = reachable(&args.connection.client()?).await?;
        // A node that is cut off may be far behind, so it is the last resort.
        nodes.sort_by_key(|node| {
            node.status
                .peers
                .values()
                .filter(|peer| !peer.connected)
                .count()
        });
        archive::fetch(
            &nodes,
            args.connection.timeout,
            args.local,
            |line, bytes| {
                contents.add(line);
                checksum.update(bytes);
                progress.set_position(contents.total());
                Ok(file
                    .out
                    .write_all(bytes)
                    .map_err(|error| blame(path, error))?)
            },
        )
        .await?;
        Ok(archive::plan(&nodes)?
            .iter()
            .map(|node| node.status.clone())
            .collect::<Vec<_>>())
    });
    let sources = sources.await?;
    let mut end = BackupEnd::default();
    (end.counts, end.crc32) = (contents.counts(), checksum.finalize());
    output::json_line(&mut file.out, &BackupLine::End(end)).map_err(|error| blame(path, error))?;
    file.finish()?;
    progress.finish_and_clear();

    for status in &sources {
        for (peer, _) in status.peers.iter().filter(|(_, peer)| !peer.connected) {
            output::note(format_args!(
                "ordo: {} cannot reach {peer}, so the backup may lack writes that {peer} has taken",
                status.node
            ));
        }
    }
    let names: Vec<&str> = sources.iter().map(|status| status.node.as_str()).collect();
    let report = json!({"file": path.to_string_lossy(), "nodes": names, "spaces": contents.json()});
    output::report(args.connection.json, &report, |out| {
        let objects = count(contents.total() as usize, "object");
        let (names, path) = (names.join(", "), path.display());
        writeln!(out, "Saved {objects} from {names} to {path}.")?;
        contents.table(out)
    })
}
