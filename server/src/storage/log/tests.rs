//! The log on a simulated disk: crashes at any call, damage at any byte, a full disk, a failed sync.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::spares::Spares;
use super::writer::Writer;
use super::*;
use crate::storage::StorageError;
use crate::storage::event::{Event, Reporter};
use crate::storage::simulated::SimulatedDisk;

const NODE: NodeId = NodeId(7);

fn new_disk(seed: u64) -> SimulatedDisk {
    fastrand::seed(seed);
    let disk = SimulatedDisk::new(seed);
    create(&disk, NODE).unwrap();
    disk
}

fn read(disk: &SimulatedDisk, covered: u64) -> Result<Vec<Bytes>, StorageError> {
    let mut batches = Vec::new();
    replay(disk, NODE, covered, |number, batch| {
        batches.push(Bytes::copy_from_slice(batch));
        assert_eq!(number, covered + batches.len() as u64);
        Ok(())
    })?;
    Ok(batches)
}

/// Does what the two threads do, in one, and remembers what it was given and what it confirmed.
#[derive(Default)]
struct Run {
    given: Vec<Bytes>,
    synced: usize,
    covered: usize,
}

impl Run {
    fn resume(&self, disk: &SimulatedDisk) -> io::Result<(Writer, Spares)> {
        let replayed = replay(disk, NODE, self.covered as u64, |_, _| Ok(()));
        replayed.unwrap().resume(disk)
    }

    fn append(&mut self, disk: &SimulatedDisk, groups: usize, largest: usize) -> io::Result<()> {
        let (mut writer, mut spares) = self.resume(disk)?;
        self.synced = self.given.len();
        let (index, length) = writer.successor();
        let mut successor = spares.prepare(disk, index, length)?;
        for _ in 0..groups {
            for _ in 0..fastrand::usize(1..4) {
                let length = fastrand::usize(..largest) >> fastrand::u8(..6);
                self.given.push(vec![fastrand::u8(..); length].into());
            }
            while let waiting @ [first, ..] = &self.given[self.synced..] {
                match writer.fitting(waiting) {
                    0 if writer.is_empty() => writer.grow(first)?,
                    0 => {
                        writer.rotate(successor)?;
                        let (index, length) = writer.successor();
                        successor = spares.prepare(disk, index, length)?;
                    }
                    count => {
                        spares.closed.extend(writer.commit(&waiting[..count])?);
                        self.synced += count;
                    }
                }
            }
            if fastrand::bool() {
                writer.pause()?;
            }
            spares.release(disk)?;
        }
        writer.pause()
    }
}

#[test]
fn no_crash_loses_a_synced_batch_or_looks_like_damage() {
    let (mut torn, mut reused) = (0, 0);
    for seed in 0..60 {
        let disk = new_disk(seed);
        let mut run = Run::default();
        for _ in 0..12 {
            disk.fail_after(fastrand::u64(..90));
            run.append(&disk, usize::MAX, 10_000).unwrap_err();
            let names = disk.names().unwrap();
            reused += names.iter().filter(|name| name.ends_with("spare")).count();
            // Without the crash it is a killed process, whose unsynced writes are still cached.
            if fastrand::u8(..4) > 0 {
                disk.crash();
            }
            let read = read(&disk, run.covered as u64);
            let read = read.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            let end = run.covered + read.len();
            assert!(end >= run.synced, "seed {seed}");
            assert_eq!(read, run.given[run.covered..end], "seed {seed}");
            torn += usize::from(end < run.given.len());
            run.given.truncate(end);
            run.covered = fastrand::usize(run.covered..=run.synced);
        }
    }
    assert!(torn > 40 && reused > 40, "{torn} torn, {reused} reused");
}

/// A log of a few segments, and their names. The last is the empty one that is kept ready.
fn written(seed: u64) -> (SimulatedDisk, Vec<Bytes>, Vec<String>) {
    let disk = new_disk(seed);
    let mut run = Run::default();
    run.append(&disk, 30, 800).unwrap();
    let names = disk.names().unwrap();
    assert!(names.len() >= 3, "seed {seed}");
    (disk, run.given, names)
}

fn is_noticed(disk: &SimulatedDisk, given: &[Bytes], seed: u64) -> bool {
    match read(disk, 0) {
        Ok(read) => assert_eq!(read, given, "seed {seed}"),
        Err(StorageError::Damaged { .. }) => return true,
        Err(error) => panic!("seed {seed}: {error}"),
    }
    false
}

#[test]
fn damage_is_noticed_or_harmless() {
    let mut noticed = 0;
    for seed in 0..10 {
        let (disk, given, names) = written(seed);
        for _ in 0..100 {
            let name = fastrand::choice(&names).unwrap();
            let whole = disk.contents(name);
            let mut damaged = whole.clone();
            let at = fastrand::usize(..whole.len()) >> fastrand::u8(..5);
            match fastrand::u8(..3) {
                0 => damaged.truncate(at),
                1 => damaged[at] ^= 1 << fastrand::u8(..8),
                _ => damaged[at] = fastrand::u8(..),
            }
            disk.replace(name, &damaged);
            noticed += usize::from(is_noticed(&disk, &given, seed));
            disk.replace(name, &whole);
        }
    }
    assert!(noticed > 250, "{noticed}");
}

#[test]
fn a_missing_segment_or_snapshot_is_noticed() {
    let (disk, given, names) = written(1);
    for name in &names[..names.len() - 1] {
        disk.rename(name, "aside").unwrap();
        assert!(is_noticed(&disk, &given, 1), "{name}");
        disk.rename("aside", name).unwrap();
    }
    let covered = given.len();
    assert!(read(&disk, covered as u64 + 1).is_err());
    let run = Run {
        covered,
        ..Run::default()
    };
    run.resume(&disk).unwrap();
    assert_eq!(disk.names().unwrap().len(), 1);
    assert!(is_noticed(&disk, &given, 1));
}

fn start(disk: &SimulatedDisk) -> (Log, UnboundedReceiver<Event>) {
    let (reporter, events) = unbounded_channel();
    let replayed = replay(disk, NODE, 0, |_, _| Ok(())).unwrap();
    let log = Log::start(Arc::new(disk.clone()), replayed, &Reporter(reporter));
    (log.unwrap(), events)
}

fn wait_for(events: &mut UnboundedReceiver<Event>, wanted: impl Fn(&Event) -> bool) {
    while !wanted(&events.blocking_recv().unwrap()) {}
}

#[test]
fn a_full_disk_shows_while_there_is_room_and_only_delays_what_was_taken() {
    let disk = new_disk(0);
    disk.set_full(true);
    let (log, mut events) = start(&disk);
    wait_for(&mut events, |event| {
        matches!(event, Event::Room(_, Some(_)))
    });
    let batches = [Bytes::from("small"), Bytes::from(vec![1; 50_000])];
    log.append(batches[0].clone());
    wait_for(&mut events, |event| matches!(event, Event::Synced(1, _)));
    log.append(batches[1].clone());
    disk.set_full(false);
    wait_for(&mut events, |event| matches!(event, Event::Synced(2, _)));
    assert_eq!(read(&disk, 0).unwrap(), batches);
}

#[test]
fn a_failed_sync_confirms_nothing_and_is_never_retried() {
    let disk = new_disk(0);
    let (log, mut events) = start(&disk);
    wait_for(&mut events, |event| matches!(event, Event::Room(_, None)));
    disk.fail_after(1);
    log.append(Bytes::from("first"));
    assert!(matches!(events.blocking_recv(), Some(Event::Failed(_))));
    disk.fail_after(u64::MAX);
    log.append(Bytes::from("second"));
    drop(log);
    assert!(events.blocking_recv().is_none());
}
