//! The snapshot file: the frames of a job, which stand for the log up to one batch.
//!
//! ```text
//! header,  then per frame:  length (4)  CRC (4)  frame,  and at the end:  0xffffffff  CRC of nothing (4)
//! ```
//!
//! Each checksum is salted with the snapshot's id and the frame's place, so frames cannot be swapped
//! or dropped unnoticed. The file takes its name only once it is synced, so any flaw in it is damage.

use std::io;

use bytes::Bytes;
use ordo_ordering::NodeId;
use serde::{Deserialize, Serialize};

use super::StorageError;
use super::disk::{Disk, DiskFile};
use super::header::{Header, checksum};
use crate::replica::Snapshot;

pub const FILE: &str = "snapshot";
const UNFINISHED_FILE: &str = "snapshot.new";
const END: u32 = u32::MAX;
const HEAD_BYTES: u64 = 8;
/// One sync of the whole file would hold up the log's for long.
const SYNC_EVERY_BYTES: u64 = 2 << 20;

/// Takes a snapshot's frames, one by one.
pub type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> io::Result<()>;

#[derive(Serialize, Deserialize)]
struct SnapshotHeader {
    incarnation: NodeId,
    through: u64,
    id: u64,
}

impl Header for SnapshotHeader {
    const MAGIC: &[u8; 8] = b"ORDOSNAP";
}

#[derive(Clone, Copy)]
struct Frame {
    offset: u64,
    length: u32,
    checksum: u32,
}

/// A synced snapshot. It holds its file open, so it stays readable when a newer one takes the name.
pub struct SnapshotFile {
    file: Box<dyn DiskFile>,
    header: SnapshotHeader,
    frames: Vec<Frame>,
}

impl SnapshotFile {
    /// It stands for the log batches up to this one.
    pub fn through(&self) -> u64 {
        self.header.through
    }

    /// Tells this snapshot from every other.
    pub fn id(&self) -> u64 {
        self.header.id
    }

    /// Replaces the directory's snapshot. After an error, the log must stay as it is.
    pub(super) fn write(
        disk: &dyn Disk,
        incarnation: NodeId,
        through: u64,
        frames: impl FnOnce(Sink) -> io::Result<()>,
    ) -> io::Result<Self> {
        let mut snapshot = Self {
            file: disk.create(UNFINISHED_FILE)?,
            header: SnapshotHeader {
                incarnation,
                through,
                id: fastrand::u64(..),
            },
            frames: Vec::new(),
        };
        let written = snapshot.fill(disk, frames);
        if let Err(error) = written.and_then(|()| disk.rename(UNFINISHED_FILE, FILE)) {
            let _ = disk.remove(UNFINISHED_FILE);
            return Err(error);
        }
        disk.sync()?;
        Ok(snapshot)
    }

    fn fill(
        &mut self,
        disk: &dyn Disk,
        frames: impl FnOnce(Sink) -> io::Result<()>,
    ) -> io::Result<()> {
        let header = self.header.encode();
        self.file.write(0, &header)?;
        let (mut offset, mut synced) = (header.len() as u64, 0);
        frames(&mut |bytes| {
            let length = i32::try_from(bytes.len()).map_err(io::Error::other)? as u32;
            let checksum = self.checksum(self.frames.len(), bytes);
            self.write_head(offset, length, checksum)?;
            offset += HEAD_BYTES;
            self.file.write(offset, bytes)?;
            self.frames.push(Frame {
                offset,
                length,
                checksum,
            });
            offset += u64::from(length);
            if offset - synced >= SYNC_EVERY_BYTES {
                synced = offset;
                self.file.sync()?;
                disk.check_margin(0)?;
            }
            Ok(())
        })?;
        self.write_head(offset, END, self.checksum(self.frames.len(), &[]))?;
        self.file.sync()
    }

    fn write_head(&self, offset: u64, length: u32, checksum: u32) -> io::Result<()> {
        let head = [length.to_le_bytes(), checksum.to_le_bytes()];
        self.file.write(offset, head.as_flattened())
    }

    /// The directory's snapshot, if it has one. A frame's contents are checked when it is read.
    pub(super) fn open(disk: &dyn Disk, incarnation: NodeId) -> Result<Option<Self>, StorageError> {
        if disk.find(UNFINISHED_FILE)?.is_some() {
            disk.remove(UNFINISHED_FILE)?;
        }
        let Some(file) = disk.find(FILE)? else {
            return Ok(None);
        };
        let (header, mut offset) = SnapshotHeader::read(&*file, FILE)?;
        if header.incarnation != incarnation {
            return Err(StorageError::damaged(FILE, "is another node's"));
        }
        let file_bytes = file.length()?;
        let mut snapshot = Self {
            file,
            header,
            frames: Vec::new(),
        };
        while offset + HEAD_BYTES <= file_bytes {
            let mut head = [[0; 4]; 2];
            snapshot.file.read(offset, head.as_flattened_mut())?;
            let [length, checksum] = head.map(u32::from_le_bytes);
            if length == END && checksum == snapshot.checksum(snapshot.frames.len(), &[]) {
                return Ok(Some(snapshot));
            }
            offset += HEAD_BYTES;
            snapshot.frames.push(Frame {
                offset,
                length,
                checksum,
            });
            offset += u64::from(length);
        }
        Err(StorageError::damaged(FILE, "has no proper end"))
    }

    /// The frame at `index`, or `None` past the last.
    pub(super) fn read(&self, index: usize) -> Result<Option<Bytes>, StorageError> {
        let Some(frame) = self.frames.get(index) else {
            return Ok(None);
        };
        let bytes = self.file.read_vec(frame.offset, frame.length.into())?;
        if self.checksum(index, &bytes) != frame.checksum {
            let problem = format!("fails its checksum at byte {}", frame.offset);
            return Err(StorageError::damaged(FILE, problem));
        }
        Ok(Some(bytes.into()))
    }

    fn checksum(&self, index: usize, bytes: &[u8]) -> u32 {
        checksum(self.header.id as u32 ^ index as u32, bytes)
    }
}

impl Snapshot for SnapshotFile {
    fn frame(&self, index: usize) -> io::Result<Option<Bytes>> {
        let in_full = |error| io::Error::other(format!("the data directory {error}"));
        self.read(index).map_err(in_full)
    }
}

#[cfg(test)]
mod tests {
    use super::super::simulated::SimulatedDisk;
    use super::*;

    const NODE: NodeId = NodeId(7);
    const FRAMES: [&[u8]; 3] = [b"first", b"", &[9; 700]];

    fn write(disk: &SimulatedDisk, through: u64) -> io::Result<SnapshotFile> {
        SnapshotFile::write(disk, NODE, through, |sink| {
            FRAMES.into_iter().try_for_each(sink)
        })
    }

    fn read(disk: &SimulatedDisk) -> Result<(u64, Vec<Bytes>), StorageError> {
        let snapshot = SnapshotFile::open(disk, NODE)?.unwrap();
        let frames = (0..).map_while(|index| snapshot.read(index).transpose());
        Ok((snapshot.through(), frames.collect::<Result<_, _>>()?))
    }

    #[test]
    fn a_crash_while_writing_leaves_the_old_snapshot_or_the_new() {
        for seed in 0..300 {
            let disk = SimulatedDisk::new(seed);
            let old = write(&disk, 1).unwrap();
            disk.fail_after(seed % 15);
            let is_written = write(&disk, 2).is_ok();
            disk.crash();
            let (through, frames) = read(&disk).unwrap();
            assert!(through == 2 || !is_written, "seed {seed}");
            assert_eq!(frames, FRAMES, "seed {seed}");
            assert_eq!(old.frame(0).unwrap().unwrap(), FRAMES[0]);
        }
    }

    #[test]
    fn no_flipped_bit_and_no_cut_changes_what_is_read() {
        let disk = SimulatedDisk::new(0);
        write(&disk, 1).unwrap();
        let whole = disk.contents(FILE);
        for at in 0..whole.len() {
            for bit in 0..8 {
                let mut flipped = whole.clone();
                flipped[at] ^= 1 << bit;
                disk.replace(FILE, &flipped);
                match read(&disk) {
                    // The header's padding means nothing.
                    Ok(read) => assert_eq!(read, (1, FRAMES.map(Bytes::from).to_vec())),
                    Err(error) => assert!(matches!(error, StorageError::Damaged { .. })),
                }
            }
            disk.replace(FILE, &whole[..at]);
            assert!(matches!(read(&disk), Err(StorageError::Damaged { .. })));
        }
    }
}
