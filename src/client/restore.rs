//! `ordo restore`: checks the file and the cluster, writes the objects, then reads them all back.
//!
//! The objects go in as ordinary writes, so the new cluster may have other nodes, orderings and
//! placement. Adds and deposits cannot be repeated, so a space that holds anything is refused.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead as _, BufReader, Seek as _};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ordo_client::api::{BackupLine, Status};
use serde_json::json;

use super::archive::{self, Contents, Loader, Reader};
use super::connection::{Connection, Node, reachable};
use super::failure::{Failure, Result};
use super::output;
use crate::files::{blame, count};

const SETTLING_PAUSE: Duration = Duration::from_millis(100);

/// Load a backup into a new, running cluster, and verify it by digest
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo restore monday.backup
  ordo restore monday.backup --space chat --endpoints a:7001,b:7001,c:7001
  ordo restore monday.backup --check

The spaces must exist and be empty. A damaged file is refused before anything is written.
Keys get new ETags, and a key with a lifetime starts it again.")]
pub struct Args {
    /// A file from `ordo backup`
    file: PathBuf,
    /// Restore only this space. It may be repeated
    #[arg(long = "space", value_name = "SPACE")]
    spaces: Vec<String>,
    /// Only check the file and show what it holds. This needs no cluster
    #[arg(long)]
    check: bool,
    /// Restore a counter or balance that has grown past 64 bits as the nearest that fits
    #[arg(long)]
    clamp: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result {
    let nothing = |failure: Failure| failure.and("Nothing was written.");
    let file = File::open(&args.file).map_err(|error| blame(&args.file, error))?;
    let mut contents = Contents::default();
    let survey = read(&file, &args, async |line| {
        contents.add(&line);
        Ok(())
    });
    survey.await.map_err(nothing)?;
    let objects = count(contents.total() as usize, "object");

    let summary = if args.check {
        format!("The backup is whole, and holds {objects}.")
    } else {
        let client = args.connection.client()?.without_session();
        let nodes = reachable(&client).await.map_err(nothing)?;
        admit(&nodes, &contents).map_err(nothing)?;

        let mut loader = Loader::new(&client, &nodes[0].status, contents.total());
        let loaded = read(&file, &args, async |line| loader.push(line).await).await;
        let partly =
            "Part of the backup may have been written. Restore into an empty cluster again.";
        loaded.map_err(|failure| failure.and(partly))?;
        loader
            .finish()
            .await
            .map_err(|failure| failure.and(partly))?;

        let verified = verify(&nodes, &contents, args.connection.timeout).await;
        verified.map_err(|failure| failure.and("Everything was written, but is not verified."))?;
        let names: Vec<&str> = nodes.iter().map(|node| node.status.node.as_str()).collect();
        format!(
            "Restored {objects}, verified by digest at {}.",
            names.join(", ")
        )
    };
    let report = json!({"restored": !args.check, "spaces": contents.json()});
    output::confirm(args.connection.json, &report, |out| {
        writeln!(out, "{summary}")?;
        contents.table(out)
    })
}

/// Hands over each object that is to be restored, and fails unless the file is whole.
async fn read(
    mut file: &File,
    args: &Args,
    mut take: impl AsyncFnMut(BackupLine) -> Result,
) -> Result {
    let path: &Path = &args.file;
    file.rewind().map_err(|_| {
        blame(
            path,
            "a backup is read twice, so it cannot come from a pipe",
        )
    })?;
    let (mut file, mut reader, mut bytes) = (BufReader::new(file), Reader::default(), Vec::new());
    while file
        .read_until(b'\n', &mut bytes)
        .map_err(|error| blame(path, error))?
        > 0
    {
        let mut line = reader.line(&bytes).map_err(|reason| blame(path, reason))?;
        bytes.clear();
        if let BackupLine::Header(header) = &line
            && let Some(name) = (args.spaces.iter()).find(|name| !header.spaces.contains_key(*name))
        {
            return Err(blame(path, format!("the backup has no space {name:?}")).into());
        }
        let wanted = |space| args.spaces.is_empty() || args.spaces.iter().any(|name| name == space);
        if archive::object(&line).is_some_and(|(space, _)| wanted(space)) {
            Loader::prepare(&mut line, args.clamp)
                .map_err(|reason| blame(path, format!("line {}: {reason}", reader.lines())))?;
            take(line).await?;
        }
    }
    Ok(reader.finish().map_err(|reason| blame(path, reason))?)
}

/// Checks that every space is there and empty, and that all of it can be read back.
fn admit(nodes: &[Node], contents: &Contents) -> Result {
    archive::plan(nodes)?;
    for name in contents.counts().keys() {
        for Status { node, spaces, .. } in nodes.iter().map(|node| &node.status) {
            let Some(space) = spaces.get(name) else {
                return Err(format!(
                    "node {node} has no space {name}; add it to the configuration, or choose others with --space"
                )
                .into());
            };
            if let Some(error) = &space.error {
                return Err(Failure::unavailable(format!(
                    "node {node}, space {name}: {error}"
                )));
            }
            if space.keys > 0 {
                let objects = count(space.keys as usize, "object");
                return Err(format!(
                    "the space {name} is not empty: node {node} holds {objects}; restore into a new cluster, or choose others with --space"
                )
                .into());
            }
        }
    }
    Ok(())
}

/// Waits until the nodes agree with each other, and what they hold has the backup's digest.
async fn verify(nodes: &[Node], expected: &Contents, timeout: Duration) -> Result {
    let began = Instant::now();
    let spaces: Vec<String> = expected.counts().into_keys().collect();
    loop {
        let last_try = began.elapsed() > timeout;
        let trouble = match disagreement(nodes, &spaces).await? {
            Some(space) => format!("the nodes do not yet agree on the space {space}"),
            None => {
                let mut found = Contents::default();
                archive::fetch(nodes, timeout, false, |line, _| {
                    found.add(line);
                    Ok(())
                })
                .await?;
                let differs = |space: &&String| found.of(space).digest != expected.of(space).digest;
                let Some(space) = spaces.iter().find(differs) else {
                    return Ok(());
                };
                format!(
                    "the space {space} differs from the backup; is something else writing to it?"
                )
            }
        };
        if last_try {
            return Err(trouble.into());
        }
        // Each try may read everything, so they grow rarer.
        tokio::time::sleep(SETTLING_PAUSE.max(began.elapsed() / 4)).await;
    }
}

/// A space in which two holders of a part have different digests.
async fn disagreement<'a>(nodes: &[Node], spaces: &'a [String]) -> Result<Option<&'a str>> {
    for space in spaces {
        let mut seen = BTreeMap::new();
        for node in nodes {
            let mut digest = node.client.digest(space).await?;
            if digest.parts.is_empty() {
                digest.parts.insert("*".to_owned(), digest.digest);
            }
            for (part, digest) in digest.parts {
                if *seen.entry(part).or_insert_with(|| digest.clone()) != digest {
                    return Ok(Some(space));
                }
            }
        }
    }
    Ok(None)
}
