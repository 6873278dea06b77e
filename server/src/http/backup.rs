//! Streams a fresh snapshot as JSON Lines.
//!
//! One frame is read at a time, when the connection has room for it, and off the async threads.
//! A failure after the answer has begun breaks the connection, and the last line is then missing.

use std::io;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use axum::body::Body;
use axum::extract::State;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use ordo_client::api::{
    self, BackupEnd, BackupHeader, BackupLine, BackupNumber, BackupRegister, BackupSet,
    SpaceDefinition, SpaceStatus, Status,
};
use ordo_ordering::Ordering;

use super::answer::{self, Outcome, to_json};
use super::call::Call;
use super::limits::Share;
use super::{App, placement, query};
use crate::replica::{Dumped, Request, Snapshot, dump};

pub(super) const JSON_LINES: &str = "application/x-ndjson";

pub(super) async fn backup(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let query = call.query(query::BASIC)?;
    let _share = app.limits.backups.take(1)?;
    for (name, config) in app.node.spaces() {
        if config.ordering != Ordering::Total || query.local {
            continue;
        }
        for part in placement::parts(config, "") {
            if app.holds(part) {
                let mut request = Request::new(name, App::barrier(part));
                request.timeout_ms = query.timeout_ms;
                let waited = app.node.request(request).await.result;
                waited.map_err(|mut problem| {
                    problem.detail = format!(
                        "space {name}: {problem}; or add ?read=local to back up what this node has"
                    );
                    problem
                })?;
            }
        }
    }
    let header = header(app.node.inspect(|replica| replica.status()).await?);
    let mut writer = Writer {
        snapshot: app.node.snapshot().await?,
        next_frame: 0,
        end: BackupEnd::default(),
        checksum: crc32fast::Hasher::new(),
        _share,
    };
    writer.end.counts = header.spaces.keys().map(|name| (name.clone(), 0)).collect();
    let first = writer.line(&BackupLine::Header(header));
    let rest = stream::try_unfold(Some(writer), |writer| async {
        let Some(writer) = writer else {
            return Ok(None);
        };
        let written = tokio::task::spawn_blocking(|| writer.next_lines()).await;
        written?.map(Some)
    });
    let rest = rest.inspect_err(|error: &io::Error| tracing::error!(%error, "a backup failed"));
    let lines = stream::iter([Ok(first)]).chain(rest);
    Ok(answer::typed(JSON_LINES, Body::from_stream(lines)))
}

fn header(status: Status) -> BackupHeader {
    let definition = |(name, space): (String, SpaceStatus)| {
        let mut definition = SpaceDefinition::default();
        definition.ordering = space.ordering;
        definition.protocol = space.protocol;
        definition.concurrent = space.concurrent;
        definition.total = space.total;
        definition.placement = space.placement;
        (name, definition)
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH);
    let mut header = BackupHeader::default();
    header.format = api::BACKUP_FORMAT;
    header.node = status.node;
    header.cluster = status.cluster;
    header.made_ms = now.unwrap_or_default().as_millis() as u64;
    header.spaces = status.spaces.into_iter().map(definition).collect();
    header
}

struct Writer {
    snapshot: Arc<dyn Snapshot>,
    next_frame: usize,
    end: BackupEnd,
    checksum: crc32fast::Hasher,
    _share: Share,
}

impl Writer {
    /// The lines of the next frame that has any, and the writer if more is to come.
    fn next_lines(mut self) -> io::Result<(String, Option<Self>)> {
        let mut lines = String::new();
        while lines.is_empty() {
            let Some(frame) = self.snapshot.frame(self.next_frame)? else {
                self.end.crc32 = self.checksum.finalize();
                return Ok((to_json(&BackupLine::End(self.end)) + "\n", None));
            };
            self.next_frame += 1;
            if let Some((space, objects)) = dump(&frame).map_err(io::Error::other)? {
                *self.end.counts.entry(space.clone()).or_default() += objects.len() as u64;
                for (key, object) in objects {
                    lines += &self.line(&object_line(space.clone(), key, object));
                }
            }
        }
        Ok((lines, Some(self)))
    }

    fn line(&mut self, line: &BackupLine) -> String {
        let line = to_json(line) + "\n";
        self.checksum.update(line.as_bytes());
        line
    }
}

fn object_line(space: String, key: String, object: Dumped) -> BackupLine {
    let number = |space, key, value| {
        let mut number = BackupNumber::default();
        (number.space, number.key, number.value) = (space, key, value);
        number
    };
    match object {
        Dumped::Register(contents) => {
            let mut register = BackupRegister::default();
            (register.space, register.key) = (space, key);
            (register.value, register.value_base64) = api::encode_value(&contents.value);
            register.content_type = contents.content_type;
            register.ttl_ms = contents.ttl_ms;
            BackupLine::Register(register)
        }
        Dumped::Counter(value) => BackupLine::Counter(number(space, key, value)),
        Dumped::Account(balance) => BackupLine::Account(number(space, key, balance)),
        Dumped::Set(members) => {
            let mut set = BackupSet::default();
            (set.space, set.key, set.members) = (space, key, members);
            BackupLine::Set(set)
        }
    }
}
