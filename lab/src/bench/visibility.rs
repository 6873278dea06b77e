//! Times single writes, from when they are sent until every node shows them.
//!
//! It writes a key of its own, and reads it at every node with the write's token, so a node that is
//! behind answers as soon as it has the write. The figure includes the way of that answer.

use std::io::Write;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::time::sleep;

use super::Endpoint;
use super::connection::Connection;
use super::latency::Latencies;
use super::requests::PREFIX;

/// Seldom enough to add nothing to the load.
const PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Probe {
    writer: Connection,
    readers: Vec<Connection>,
    path: String,
    delays: Latencies,
}

impl Probe {
    pub fn new<'a>(at: &Endpoint, nodes: impl Iterator<Item = &'a Endpoint>, space: &str) -> Self {
        Self {
            writer: Connection::new(at),
            readers: nodes.map(Connection::new).collect(),
            path: format!("/v1/kv/{space}/{PREFIX}visible"),
            delays: Latencies::default(),
        }
    }

    pub fn delays(&self) -> &Latencies {
        &self.delays
    }

    /// Awaits `work`, and meanwhile takes samples if they are `wanted`.
    pub async fn during<T>(&mut self, work: impl Future<Output = T>, wanted: bool) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                done = &mut work => return done,
                () = self.sample(), if wanted => {}
            }
        }
    }

    async fn sample(&mut self) {
        let (writer, path) = (&mut self.writer, &self.path);
        writer.request.clear();
        let _ = write!(writer.request, "PUT {path}");
        (writer.endpoint).finish_head(&mut writer.request, &[], Some(0));
        let sent = Instant::now();
        if writer.ask().await.is_ok() {
            let readers = self.readers.iter_mut();
            join_all(readers.map(|reader| read(reader, path, &writer.token))).await;
            self.delays.record(sent.elapsed(), 1);
        }
        sleep(PAUSE).await;
    }
}

async fn read(reader: &mut Connection, path: &str, token: &[u8]) {
    reader.request.clear();
    let _ = write!(reader.request, "GET {path}?read=local");
    (reader.endpoint).finish_head(&mut reader.request, token, None);
    while reader.ask().await.is_err() {
        sleep(PAUSE).await;
    }
}
