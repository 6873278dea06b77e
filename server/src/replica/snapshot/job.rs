//! The slow work that the host does away from the replica: filling the shelf and writing snapshots.
//!
//! Only jobs write to the shelf, and one runs at a time. So once a job has shelved its objects, the
//! shelf stays exactly as the contents were when the job was made, and can be copied at leisure.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use super::Frame;
use crate::replica::codec::{Raw, append, encode};
use crate::replica::data::{Object, Slots, Written, shelf_key, shelf_prefix};
use crate::replica::{DataType, Output, Replica, Shelf, Snapshot};

const FRAME_BYTES: usize = 1 << 20;
/// Changed objects are shelved once nothing has been stored for this long, and as long again for each
/// mebibyte of them. Nothing depends on it, and after a burst it would only slow the reads that follow.
const QUIET_MS: u64 = 1000;
const SNAPSHOT_RETRY_MS: u64 = 2000;

struct SpaceJob {
    name: Arc<str>,
    head: Vec<u8>,
    registers: Arc<Slots>,
    objects: Vec<(Arc<str>, Arc<Object>)>,
}

/// Objects to put on the shelf, and perhaps a snapshot to write after that.
pub struct Job {
    through: Option<u64>,
    ordinal: u64,
    head: Vec<u8>,
    spaces: Vec<SpaceJob>,
    /// The size of the snapshot's frames.
    written_bytes: Arc<AtomicUsize>,
    /// Freeing these takes a while, so it is done where the job runs.
    dropped: Mutex<Vec<Arc<Slots>>>,
}

impl fmt::Debug for Job {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Job")
            .field("through", &self.through)
            .finish_non_exhaustive()
    }
}

impl Job {
    /// Writes the changed objects, in key order. It may be tried again.
    pub fn shelve(&self, shelf: &dyn Shelf) -> io::Result<()> {
        if let Ok(mut dropped) = self.dropped.lock() {
            dropped.clear();
        }
        for space in &self.spaces {
            let mut registers: Vec<_> = space.registers.iter().collect();
            // Stable, so that the last of a key's slots is written last.
            registers.sort_by(|(one, _), (other, _)| one.cmp(other));
            for (key, register) in registers {
                shelf.set(
                    &shelf_key(&space.name, DataType::Register, key),
                    register.as_ref().map(encode).as_deref(),
                )?;
            }
            for (key, object) in &space.objects {
                shelf.set(
                    &shelf_key(&space.name, object.data_type(), key),
                    Some(&encode(object)),
                )?;
            }
        }
        Ok(())
    }

    /// If the job includes a snapshot, the last batch of the log that it stands for.
    pub fn snapshot_through(&self) -> Option<u64> {
        self.through
    }

    /// [`Replica::snapshots_begun`] as it was once this job had been made.
    pub fn ordinal(&self) -> u64 {
        self.ordinal
    }

    /// Gives the snapshot's frames. Call it after [`Job::shelve`].
    pub fn frames(
        &self,
        shelf: &dyn Shelf,
        write: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        self.written_bytes.store(0, Relaxed);
        let write = &mut |frame: &[u8]| {
            self.written_bytes.fetch_add(frame.len(), Relaxed);
            write(frame)
        };
        write_head(None, &self.head, write)?;
        for SpaceJob { name, head, .. } in &self.spaces {
            write_head(Some(name), head, write)?;
            let (prefix, mut pairs) = (shelf_prefix(name), Vec::new());
            let mut write_pairs = |pairs: &mut Vec<u8>| {
                write(&encode(&Frame::Objects {
                    space: name,
                    pairs: Raw(pairs),
                }))?;
                pairs.clear();
                Ok(())
            };
            shelf.scan(&prefix, &mut |key, value| {
                append(&(Raw(&key[prefix.len()..]), Raw(value)), &mut pairs);
                if pairs.len() >= FRAME_BYTES {
                    write_pairs(&mut pairs)
                } else {
                    Ok(())
                }
            })?;
            if !pairs.is_empty() {
                write_pairs(&mut pairs)?;
            }
        }
        Ok(())
    }
}

fn write_head(
    space: Option<&str>,
    head: &[u8],
    write: &mut dyn FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut pieces = head.chunks(FRAME_BYTES).peekable();
    while let Some(piece) = pieces.next() {
        write(&encode(&Frame::Head {
            space,
            piece: Raw(piece),
            last: pieces.peek().is_none(),
        }))?;
    }
    Ok(())
}

#[derive(Default)]
pub struct Jobs {
    /// A job that has been made, and the batch that must be on disk before it may start. The state
    /// that it holds counts on records that were still on their way.
    made: Option<(u64, Job)>,
    /// Whether the job that has been made or is running includes a snapshot.
    current: Option<bool>,
    pub(super) wants_snapshot: bool,
    snapshots_begun: u64,
    retry_at_ms: u64,
    pub last_snapshot_bytes: usize,
    /// Shared with each job.
    written_bytes: Arc<AtomicUsize>,
    /// The last batch that had been stored, and when that was first seen.
    quiet: (u64, u64),
}

impl Replica {
    /// Has the next job that is made include a snapshot.
    pub fn request_snapshot(&mut self) {
        (self.jobs.wants_snapshot, self.jobs.retry_at_ms) = (true, 0);
        self.transfers.interrupt();
    }

    /// How many jobs with a snapshot have been made.
    pub fn snapshots_begun(&self) -> u64 {
        self.jobs.snapshots_begun
    }

    /// Learns that a job's objects are on the shelf, and takes its snapshot if that was written.
    pub fn job_done(&mut self, snapshot: Option<Arc<dyn Snapshot>>) {
        match (self.jobs.current.take(), snapshot) {
            (_, Some(snapshot)) => {
                self.jobs.last_snapshot_bytes = self.jobs.written_bytes.load(Relaxed);
                self.offer_snapshot(self.jobs.snapshots_begun, &snapshot);
            }
            (Some(true), None) => {
                (self.jobs.wants_snapshot, self.jobs.retry_at_ms) =
                    (true, self.now_ms() + SNAPSHOT_RETRY_MS);
            }
            _ => {}
        }
    }

    pub(in crate::replica) fn plan_job(&mut self) {
        let (now_ms, limits) = (self.now_ms(), self.options.limits);
        if self.jobs.quiet.0 != self.journal.synced {
            self.jobs.quiet = (self.journal.synced, now_ms);
        }
        if self.jobs.current.is_none() {
            // Writing a snapshot only after twice its size of log keeps the cost of each write constant.
            let log_is_long = self.journal.bytes_since_snapshot
                > limits.log_bytes.max(2 * self.jobs.last_snapshot_bytes);
            // The frames of a peer's snapshot are in the log alone until they have been merged.
            let may_cut = now_ms >= self.jobs.retry_at_ms && !self.transfers.is_staging();
            let snapshot = may_cut && (log_is_long || self.jobs.wants_snapshot);
            let unshelved = self.memory_bytes(Written::unshelved_bytes);
            let is_quiet = now_ms >= self.jobs.quiet.1 + QUIET_MS * (1 + (unshelved >> 20) as u64)
                && (unshelved > 0
                    || self
                        .spaces
                        .values()
                        .any(|space| space.data.objects.has_unshelved()));
            if snapshot || is_quiet || self.memory_is_full() {
                self.make_job(snapshot);
            }
        }
        if let Some((_, job)) = self
            .jobs
            .made
            .take_if(|(batch, _)| *batch <= self.journal.synced)
        {
            self.outputs.push(Output::Job(job));
        }
    }

    /// A merged snapshot can be one generation of any size, which the next job then drops.
    fn memory_is_full(&self) -> bool {
        let most_bytes = self.options.limits.unshelved_bytes;
        self.memory_bytes(Written::unshelved_bytes) > most_bytes
            || self.memory_bytes(Written::shelved_bytes) > most_bytes.saturating_mul(2)
    }

    /// Does a job on the spot if memory is full. A log can hold far more than fits there, and no host
    /// runs jobs while it is replayed.
    pub(in crate::replica) fn shelve_in_replay(&mut self) -> io::Result<()> {
        if self.memory_is_full() {
            self.make_job(false);
            let mut made = self.jobs.made.take().into_iter();
            made.try_for_each(|(_, job)| job.shelve(&*self.shelf))?;
            self.job_done(None);
        }
        Ok(())
    }

    /// Whether the shelf has fallen so far behind that writes must wait for it.
    pub(in crate::replica) fn shelf_is_behind(&self) -> bool {
        self.shelf_lags_by(2)
    }

    /// Whether the shelf has fallen so far behind that the host should leave peers waiting too.
    pub fn shelf_is_swamped(&self) -> bool {
        self.shelf_lags_by(4)
    }

    fn shelf_lags_by(&self, jobs: usize) -> bool {
        let most_bytes = self.options.limits.unshelved_bytes.saturating_mul(jobs);

        self.jobs.current.is_some() && self.memory_bytes(Written::unshelved_bytes) > most_bytes
    }

    fn memory_bytes(&self, part: fn(&Written) -> usize) -> usize {
        let spaces = self.spaces.values();
        spaces
            .map(|space| part(&space.data.registers.written))
            .sum()
    }

    /// Makes room for what the next job takes, from the spaces that keep the most.
    fn drop_shelved(&mut self) -> Vec<Arc<Slots>> {
        let coming_bytes = self.memory_bytes(Written::unshelved_bytes);
        let room_bytes = (self.options.limits.unshelved_bytes).saturating_sub(coming_bytes);
        let mut dropped = Vec::new();
        while self.memory_bytes(Written::shelved_bytes) > room_bytes {
            let all = (self.spaces.values_mut()).map(|space| &mut space.data.registers.written);
            let fullest = all.max_by_key(|written| written.shelved_bytes());
            dropped.extend(fullest.and_then(Written::drop_oldest));
        }
        dropped
    }

    fn make_job(&mut self, snapshot: bool) {
        if snapshot {
            self.jobs.snapshots_begun += 1;
            (self.jobs.wants_snapshot, self.journal.bytes_since_snapshot) = (false, 0);
        }
        let dropped = self.drop_shelved();
        let head = if snapshot { self.head() } else { Vec::new() };
        let spaces = self.spaces.values_mut().map(|space| SpaceJob {
            name: space.name.clone(),
            head: if snapshot { space.head() } else { Vec::new() },
            registers: space.data.registers.written.close(),
            objects: space.data.objects.take_unshelved(),
        });
        let through = snapshot.then_some(self.journal.synced);
        let job = Job {
            through,
            ordinal: self.jobs.snapshots_begun,
            head,
            spaces: spaces.collect(),
            written_bytes: self.jobs.written_bytes.clone(),
            dropped: Mutex::new(dropped),
        };
        self.jobs.made = Some((self.journal.written(), job));
        self.jobs.current = Some(snapshot);
    }
}
