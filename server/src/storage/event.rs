//! What the storage threads tell the node.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;

use super::disk::is_out_of_space;
use super::snapshot::SnapshotFile;

/// Something that needs room on the disk before the node can take more writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Writing {
    Segment,
    LargeBatch,
    Shelf,
}

pub enum Event {
    /// The batches up to this number are on disk, and the last commit took this long.
    Synced(u64, Duration),
    /// The error that says there is no room for this, or `None` once there is.
    Room(Writing, Option<io::Error>),
    /// A job's objects are on the shelf. Its snapshot, if it had one, is synced or found no room.
    JobDone(Option<io::Result<Arc<SnapshotFile>>>),
    /// What is on disk is no longer known. The node must stop.
    Failed(io::Error),
}

/// The sending end. It needs no bound, because each event answers something that the node asked for
/// or comes after a wait.
#[derive(Clone)]
pub struct Reporter(pub UnboundedSender<Event>);

impl Reporter {
    /// How long to wait for room on a full disk before trying again.
    pub const RETRY_AFTER: Duration = Duration::from_millis(if cfg!(test) { 1 } else { 500 });

    pub fn send(&self, event: Event) {
        // Nobody listens once the node has stopped.
        let _ = self.0.send(event);
    }

    /// Starts a thread whose failure stops the node.
    pub fn spawn(
        &self,
        name: &str,
        work: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> io::Result<thread::JoinHandle<()>> {
        let reporter = self.clone();
        thread::Builder::new().name(name.into()).spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&reporter)));
            let panicked = |_| Err(io::Error::other("a storage thread panicked"));
            if let Err(error) = outcome.unwrap_or_else(panicked) {
                reporter.send(Event::Failed(error));
            }
        })
    }

    /// Reports whether an attempt found room. `None` means that it did not.
    pub fn room<T>(&self, writing: Writing, attempt: io::Result<T>) -> io::Result<Option<T>> {
        let (done, shortage) = match attempt {
            Ok(done) => (Some(done), None),
            Err(error) if is_out_of_space(&error) && !self.0.is_closed() => (None, Some(error)),
            Err(error) => return Err(error),
        };
        self.send(Event::Room(writing, shortage));
        Ok(done)
    }

    /// Repeats an attempt until it finds room.
    pub fn insist(
        &self,
        writing: Writing,
        mut attempt: impl FnMut() -> io::Result<()>,
    ) -> io::Result<()> {
        while self.room(writing, attempt())?.is_none() {
            thread::sleep(Self::RETRY_AFTER);
        }
        Ok(())
    }
}
