//! The log's two threads. One commits whatever batches have arrived since its last sync. The other
//! keeps a segment ready and releases old ones, so that the first never waits for either.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::replay::Replayed;
use super::segment::Segment;
use super::spares::{Closed, Spares};
use super::writer::Writer;
use crate::storage::disk::Disk;
use crate::storage::event::{Event, Reporter, Writing};

/// After this long without a batch, the log notes that its last commit is complete.
const PAUSE_AFTER: Duration = Duration::from_millis(20);

enum Chore {
    Prepare { index: u64, length: u64 },
    Closed(Closed),
    Covered(u64),
}

/// A running log. It reports [`Event::Synced`] as it goes, and its threads end when it is dropped.
pub struct Log {
    /// Unbounded, because the sender bounds the bytes that are not yet synced.
    batches: Sender<Bytes>,
    chores: Sender<Chore>,
}

impl Log {
    /// Goes on where the replay ended.
    pub(in crate::storage) fn start(
        disk: Arc<dyn Disk>,
        replayed: Replayed,
        reporter: &Reporter,
    ) -> io::Result<Self> {
        let (writer, spares) = replayed.resume(&*disk)?;
        let (batches, arrivals) = mpsc::channel();
        let (chores, pending) = mpsc::channel();
        let (prepared, ready) = mpsc::channel();
        let committer = Committer {
            writer,
            disk: disk.clone(),
            ready,
            chores: chores.clone(),
        };
        reporter.spawn("log", move |reporter| committer.run(&arrivals, reporter))?;
        reporter.spawn("log-spares", move |reporter| {
            do_chores(&*disk, spares, &pending, &prepared, reporter)
        })?;
        Ok(Self { batches, chores })
    }

    /// Queues the next batch. If the log has failed, [`Event::Failed`] is on its way.
    pub fn append(&self, batch: Bytes) {
        let _ = self.batches.send(batch);
    }

    /// A synced snapshot stands for the batches up to this one.
    pub fn covered(&self, through: u64) {
        let _ = self.chores.send(Chore::Covered(through));
    }
}

struct Committer {
    writer: Writer,
    disk: Arc<dyn Disk>,
    ready: Receiver<Segment>,
    chores: Sender<Chore>,
}

impl Committer {
    fn run(mut self, arrivals: &Receiver<Bytes>, reporter: &Reporter) -> io::Result<()> {
        self.order_successor();
        let mut waiting = Vec::new();
        loop {
            if waiting.is_empty() {
                let Some(batch) = self.wait(arrivals)? else {
                    return Ok(());
                };
                waiting.push(batch);
            }
            waiting.extend(arrivals.try_iter());
            match self.writer.fitting(&waiting) {
                0 if self.writer.is_empty() => {
                    reporter.insist(Writing::LargeBatch, || {
                        self.disk.check_margin(waiting[0].len() as u64)?;
                        self.writer.grow(&waiting[0])
                    })?;
                }
                0 => {
                    let successor = self.ready.recv().map_err(io::Error::other)?;
                    self.writer.rotate(successor)?;
                    self.order_successor();
                }
                count => {
                    let start = Instant::now();
                    let closed = self.writer.commit(&waiting[..count])?;
                    reporter.send(Event::Synced(self.writer.synced(), start.elapsed()));
                    waiting.drain(..count);
                    if let Some(closed) = closed {
                        let _ = self.chores.send(Chore::Closed(closed));
                    }
                }
            }
        }
    }

    fn wait(&mut self, arrivals: &Receiver<Bytes>) -> io::Result<Option<Bytes>> {
        if let Ok(batch) = arrivals.recv_timeout(PAUSE_AFTER) {
            return Ok(Some(batch));
        }
        self.writer.pause()?;
        Ok(arrivals.recv().ok())
    }

    fn order_successor(&self) {
        let (index, length) = self.writer.successor();
        let _ = self.chores.send(Chore::Prepare { index, length });
    }
}

fn do_chores(
    disk: &dyn Disk,
    mut spares: Spares,
    pending: &Receiver<Chore>,
    prepared: &Sender<Segment>,
    reporter: &Reporter,
) -> io::Result<()> {
    let mut wanted = None;
    loop {
        // Waiting for room goes through this loop, because a chore may be what frees it.
        let chore = match wanted {
            Some(_) => pending.recv_timeout(Reporter::RETRY_AFTER),
            None => pending.recv().map_err(RecvTimeoutError::from),
        };
        match chore {
            Ok(Chore::Prepare { index, length }) => wanted = Some((index, length)),
            Ok(Chore::Closed(closed)) => spares.closed.push_back(closed),
            Ok(Chore::Covered(through)) => spares.covered = through,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        spares.release(disk)?;
        if let Some((index, length)) = wanted
            && let Some(segment) =
                reporter.room(Writing::Segment, spares.prepare(disk, index, length))?
        {
            wanted = None;
            let _ = prepared.send(segment);
        }
    }
}
