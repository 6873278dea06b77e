//! Makes segments ahead of need, and takes back those that a snapshot covers.
//!
//! A covered segment is reused, which spares filling it: under steady load each byte of the log is
//! written once, not twice.

use std::collections::VecDeque;
use std::io;

use ordo_ordering::NodeId;

use super::FULL_SEGMENT_BYTES;
use super::segment::{Segment, SegmentHeader, fill, name_of};
use crate::storage::disk::Disk;
use crate::storage::header::Header;

/// Files with this ending are no part of the log. A start removes them.
pub const SPARE_ENDING: &str = ".log.spare";
/// About as many as one snapshot frees.
const MAX_FREE_SEGMENTS: usize = 6;

/// A segment that is full, and whose successor has a synced record.
#[derive(Clone, Copy, Debug)]
pub struct Closed {
    pub index: u64,
    /// The number of the last batch in it.
    pub last: u64,
}

pub struct Spares {
    incarnation: NodeId,
    /// The latest synced snapshot stands for the batches up to this one.
    pub covered: u64,
    pub closed: VecDeque<Closed>,
    free: Vec<String>,
}

impl Spares {
    pub fn new(incarnation: NodeId, covered: u64) -> Self {
        Self {
            incarnation,
            covered,
            closed: VecDeque::new(),
            free: Vec::new(),
        }
    }

    /// An empty segment of at least `length` bytes that is on disk under its name.
    pub fn prepare(&mut self, disk: &dyn Disk, index: u64, length: u64) -> io::Result<Segment> {
        let (spare, file) = match self.free.pop() {
            Some(spare) => (spare.clone(), disk.open(&spare)?),
            None => {
                disk.check_margin(length)?;
                (spare_name(index), disk.create(&spare_name(index))?)
            }
        };
        let salt = fastrand::u32(..);
        let incarnation = self.incarnation;
        let header = SegmentHeader {
            incarnation,
            index,
            salt,
        };
        let header = header.encode();
        let made = file
            .write(0, &header)
            .and_then(|()| fill(&*file, file.length()?, length))
            .and_then(|()| disk.rename(&spare, &name_of(index)));
        if made.is_err() {
            // On a full disk, others need the room that the attempt took.
            let _ = disk.remove(&spare);
        }
        made.and_then(|()| disk.sync())?;
        Ok(Segment {
            length: file.length()?,
            file,
            index,
            salt,
            start: header.len() as u64,
        })
    }

    /// Takes the covered segments out of the log.
    pub fn release(&mut self, disk: &dyn Disk) -> io::Result<()> {
        while let Some(&Closed { index, last }) = self.closed.front()
            && last <= self.covered
        {
            let name = name_of(index);
            let is_full_size = disk.open(&name)?.length()? == FULL_SEGMENT_BYTES;
            if is_full_size && self.free.len() < MAX_FREE_SEGMENTS {
                disk.rename(&name, &spare_name(index))?;
                self.free.push(spare_name(index));
            } else {
                disk.remove(&name)?;
            }
            self.closed.pop_front();
            disk.sync()?;
        }
        Ok(())
    }
}

fn spare_name(index: u64) -> String {
    format!("{index:08}{SPARE_ENDING}")
}
