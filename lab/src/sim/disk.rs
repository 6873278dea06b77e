//! A node's storage, in memory: a log that a crash cuts short, a snapshot, and a shelf that it empties.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use ordo_server::replica::{
    Job, Options, Recovery, RecoveryError, Replica, Shelf, Snapshot, Time, Visit,
};

#[derive(Default)]
struct MemoryShelf(Mutex<BTreeMap<Vec<u8>, Bytes>>);

impl MemoryShelf {
    fn entries(&self) -> MutexGuard<'_, BTreeMap<Vec<u8>, Bytes>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shelf for MemoryShelf {
    fn get(&self, key: &[u8]) -> io::Result<Option<Bytes>> {
        Ok(self.entries().get(key).cloned())
    }

    fn set(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        match value {
            Some(value) => self
                .entries()
                .insert(key.to_vec(), Bytes::copy_from_slice(value)),
            None => self.entries().remove(key),
        };
        Ok(())
    }

    fn scan(&self, prefix: &[u8], visit: &mut Visit<'_>) -> io::Result<()> {
        let entries = self.entries();
        let mut matching = entries
            .range(prefix.to_vec()..)
            .take_while(|(key, _)| key.starts_with(prefix));
        matching.try_for_each(|(key, value)| visit(key, value))
    }
}

pub(super) struct Frames {
    pub frames: Vec<Bytes>,
    reads: Arc<AtomicU64>,
}

impl Snapshot for Frames {
    fn frame(&self, index: usize) -> io::Result<Option<Bytes>> {
        self.reads.fetch_add(1, Relaxed);
        Ok(self.frames.get(index).cloned())
    }
}

#[derive(Default)]
pub(super) struct Disk {
    pub snapshot: Option<Arc<Frames>>,
    pub log: Vec<(u64, Bytes)>,
    pub synced: u64,
    shelf: Arc<MemoryShelf>,
    frame_reads: Arc<AtomicU64>,
}

impl Disk {
    pub fn frame_reads(&self) -> u64 {
        self.frame_reads.load(Relaxed)
    }

    #[cfg(test)]
    pub fn shelved(&self) -> usize {
        self.shelf.entries().len()
    }

    /// Loses the shelf, and any number of the latest unsynced batches. Gives how many.
    pub fn crash(&mut self, rng: &mut fastrand::Rng) -> usize {
        let unsynced = self
            .log
            .iter()
            .filter(|(number, _)| *number > self.synced)
            .count();
        let dropped = rng.usize(unsynced.min(1)..=unsynced) * usize::from(rng.u8(..4) > 0);
        self.log.truncate(self.log.len() - dropped);
        self.synced = self.log.last().map_or(self.synced, |(number, _)| *number);
        self.shelf = Arc::default();
        dropped
    }

    pub fn recover(&self, options: Options, time: Time) -> Result<Replica, RecoveryError> {
        let mut recovery = Recovery::new(options, self.shelf.clone(), false);
        for frame in self.snapshot.iter().flat_map(|snapshot| &snapshot.frames) {
            recovery.frame(frame)?;
        }
        for (number, batch) in &self.log {
            recovery.batch(*number, batch)?;
        }
        recovery.finish(time)
    }

    /// Carries out a job, and gives its snapshot if it has one and there is room for it.
    pub fn run(&mut self, job: &Job, is_full: bool) -> io::Result<Option<Arc<dyn Snapshot>>> {
        job.shelve(&*self.shelf)?;
        let Some(through) = job.snapshot_through().filter(|_| !is_full) else {
            return Ok(None);
        };
        let mut frames: Vec<Bytes> = Vec::new();
        job.frames(&*self.shelf, &mut |frame| {
            frames.push(Bytes::copy_from_slice(frame));
            Ok(())
        })?;
        let snapshot = Arc::new(Frames {
            frames,
            reads: self.frame_reads.clone(),
        });
        self.snapshot = Some(snapshot.clone());
        self.log.retain(|(number, _)| *number > through);
        Ok(Some(snapshot))
    }
}
