//! Fetches a whole cluster's contents. With placement no node has them all, so each part is taken
//! from the first node that holds it.

use std::time::Duration;

use ordo_client::api::{BackupHeader, BackupLine, Code};

use super::{Reader, object};
use crate::client::connection::Node;
use crate::client::failure::{Failure, Result};
use crate::client::placement::{Holders, holders, holds, parts};

/// A node writes a snapshot before it sends the first line.
const LEAST_PATIENCE: Duration = Duration::from_secs(120);

/// The nodes to fetch from. It fails if they cannot hold everything between them.
pub fn plan(nodes: &[Node]) -> Result<Vec<&Node>> {
    let mut needed = vec![false; nodes.len()];
    for (name, space) in nodes.iter().flat_map(|node| &node.status.spaces) {
        for part in parts(&space.placement) {
            let source = source(nodes, part).ok_or_else(|| {
                let holders = part.unwrap_or_default().join(", ");
                Failure::unavailable(format!(
                    "some keys of {name} live only on {holders}; name one of those nodes in --endpoints, and see that it is up"
                ))
            })?;
            needed[source] = true;
        }
    }
    let nodes = nodes.iter().zip(needed);
    Ok(nodes
        .filter_map(|(node, needed)| needed.then_some(node))
        .collect())
}

fn source(nodes: &[Node], part: Holders) -> Option<usize> {
    nodes.iter().position(|node| holds(part, &node.status.node))
}

/// Hands `take` one header and then every object, each with its bytes. They count only if this succeeds.
pub async fn fetch(
    nodes: &[Node],
    timeout: Duration,
    local: bool,
    mut take: impl FnMut(&BackupLine, &[u8]) -> Result,
) -> Result {
    let mut first: Option<BackupHeader> = None;
    for node in plan(nodes)? {
        let (name, endpoint) = (&node.status.node, node.client.endpoint());
        let take_own = |line: BackupLine, bytes: &[u8]| match (&line, &first) {
            (BackupLine::Header(header), None) => {
                first = Some(header.clone());
                take(&line, bytes)
            }
            (BackupLine::Header(header), Some(first)) if header.spaces != first.spaces => {
                let first = &first.node;
                Err(format!("the nodes {first} and {name} have different spaces").into())
            }
            (_, first) => {
                let part = object(&line).and_then(|(space, key)| {
                    Some(holders(&first.as_ref()?.spaces.get(space)?.placement, key))
                });
                match part.and_then(|part| source(nodes, part)) {
                    Some(source) if nodes[source].client.endpoint() == endpoint => {
                        take(&line, bytes)
                    }
                    _ => Ok(()),
                }
            }
        };
        download(node, timeout.max(LEAST_PATIENCE), local, take_own).await?;
    }
    Ok(())
}

async fn download(
    node: &Node,
    timeout: Duration,
    local: bool,
    mut take: impl FnMut(BackupLine, &[u8]) -> Result,
) -> Result {
    let blame = |reason| Failure::unavailable(format!("node {}: {reason}", node.status.node));
    let start = node.client.without_retries().backup().timeout(timeout);
    let start = if local { start.local() } else { start };
    let mut backup = start.await.map_err(|error| match error.code() {
        Some(Code::NoQuorum | Code::MemberUnavailable) => Failure::from(error)
            .and("`ordo backup --local` saves what the node has without asking the others."),
        _ => error.into(),
    })?;
    let (mut reader, mut line) = (Reader::default(), Vec::new());
    while let Some(chunk) = backup
        .chunk()
        .await
        .map_err(|error| blame(error.to_string()))?
    {
        for piece in chunk.split_inclusive(|&byte| byte == b'\n') {
            line.extend_from_slice(piece);
            if line.ends_with(b"\n") {
                take(reader.line(&line).map_err(blame)?, &line)?;
                line.clear();
            }
        }
    }
    reader.finish().map_err(blame)
}
