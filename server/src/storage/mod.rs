//! The data directory: its lock, recovery from it, and the threads that write to it.
//!
//! The snapshot and the log after it are the truth. sled only spares memory, and can always be
//! rebuilt from those two. `docs/storage.md` gives the formats.

mod disk;
mod error;
mod event;
mod header;
mod identity;
mod log;
mod shelf;
#[cfg(test)]
mod simulated;
mod snapshot;

use std::fs::{DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use ordo_ordering::NodeId;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use self::disk::{Disk, RealDisk, is_out_of_space};
use self::event::Reporter;
use self::log::Log;
use self::shelf::SledShelf;
use crate::replica::{Job, Options, Recovery, Replica, Time};

pub use error::StorageError;
pub use event::{Event, Writing};
pub use snapshot::SnapshotFile;

/// A data directory that this process has locked.
pub struct Directory {
    disk: Arc<RealDisk>,
    pub incarnation: NodeId,
}

impl Directory {
    /// Locks the directory of the node `name`. A new one is made, with the incarnation `fresh`.
    pub fn open(path: &Path, name: &str, fresh: NodeId) -> Result<Self, StorageError> {
        create_directory(&std::path::absolute(path)?)?;
        let directory = File::open(path)?;
        directory.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StorageError::Locked,
            TryLockError::Error(error) => error.into(),
        })?;
        let path = path.to_owned();
        let disk = Arc::new(RealDisk { path, directory });
        let incarnation = identity::claim(&*disk, name, fresh)?;
        Ok(Self { disk, incarnation })
    }

    /// Brings the replica back from the snapshot and the log, and starts the threads. It blocks.
    pub fn recover(
        self,
        options: Options,
        now: impl FnOnce() -> Time,
    ) -> Result<(Replica, Storage), StorageError> {
        let Self { disk, incarnation } = self;
        let snapshot = SnapshotFile::open(&*disk, incarnation)?;
        let covered = snapshot.as_ref().map_or(0, SnapshotFile::through);
        let snapshot_id = snapshot.as_ref().map(SnapshotFile::id);
        let (shelf, is_current) = SledShelf::open(disk.clone(), snapshot_id)?;
        let shelf = Arc::new(shelf);
        tracing::info!(covered, shelf_kept = is_current, "recovering");

        let mut recovery = Recovery::new(options, shelf.clone(), is_current);
        if let Some(snapshot) = &snapshot {
            for frame in (0..).map_while(|index| snapshot.read(index).transpose()) {
                recovery.frame(&frame?).map_err(refused)?;
            }
        }
        let replayed = log::replay(&*disk, incarnation, covered, |number, batch| {
            recovery.batch(number, batch).map_err(refused)
        })?;
        let replica = recovery.finish(now()).map_err(refused)?;

        let (reporter, events) = unbounded_channel();
        let reporter = Reporter(reporter);
        let log = Log::start(disk.clone(), replayed, &reporter)?;
        let (jobs, queue) = mpsc::channel();
        let jobs_shelf = shelf.clone();
        let worker = reporter.spawn("jobs", move |reporter| {
            let run = |job| run_job(job, &jobs_shelf, &disk, incarnation, reporter);
            queue.into_iter().try_for_each(run)
        })?;
        let storage = Storage {
            log,
            events,
            jobs,
            worker,
            shelf,
        };
        Ok((replica, storage))
    }
}

/// The threads that write to a data directory.
pub struct Storage {
    pub log: Log,
    pub events: UnboundedReceiver<Event>,
    jobs: mpsc::Sender<Job>,
    worker: JoinHandle<()>,
    shelf: Arc<SledShelf>,
}

impl Storage {
    /// Starts a job. It ends in [`Event::JobDone`] or [`Event::Failed`].
    pub fn run(&self, job: Job) {
        let _ = self.jobs.send(job);
    }

    /// Closes the directory so that the next start can keep sled. The last job must be the one that
    /// wrote `snapshot`. It blocks.
    pub fn seal(self, replica: Replica, snapshot: &SnapshotFile) -> io::Result<()> {
        drop((replica, self.jobs));
        let _ = self.worker.join();
        let shelf = Arc::into_inner(self.shelf).ok_or(io::ErrorKind::ResourceBusy)?;
        shelf.seal(snapshot.id())
    }
}

fn run_job(
    job: Job,
    shelf: &SledShelf,
    disk: &RealDisk,
    incarnation: NodeId,
    reporter: &Reporter,
) -> io::Result<()> {
    let shelve = || disk.check_margin(0).and_then(|()| job.shelve(shelf));
    reporter.insist(Writing::Shelf, shelve)?;
    let write =
        |through| SnapshotFile::write(disk, incarnation, through, |sink| job.frames(shelf, sink));
    let snapshot = match job.snapshot_through().map(write) {
        Some(Err(error)) if !is_out_of_space(&error) => return Err(error),
        written => written.map(|written| written.map(Arc::new)),
    };
    reporter.send(Event::JobDone(snapshot));
    Ok(())
}

fn refused(error: impl ToString) -> StorageError {
    StorageError::Refused(error.to_string())
}

/// Makes the directory and its missing parents, so that they survive a power cut.
fn create_directory(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|each| !each.exists()).count();
    if missing == 0 && !path.is_dir() {
        return Err(io::ErrorKind::NotADirectory.into());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    let mut changed = path.ancestors().skip(1).take(missing);
    changed.try_for_each(|parent| File::open(parent)?.sync_all())
}
