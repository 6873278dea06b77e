//! Appends to the last segment. After any error but a refused [`Writer::grow`], it must not be used.

use std::io;

use bytes::Bytes;

use super::FULL_SEGMENT_BYTES;
use super::segment::{HEAD_BYTES, Kind, Segment, fill, record_bytes};
use super::spares::Closed;

/// A group takes no further batch past this size, which bounds the buffer.
const GROUP_BYTES: usize = 4 << 20;

pub struct Writer {
    segment: Segment,
    offset: u64,
    /// The number of the next batch.
    next: u64,
    /// The segment before, until this one has a record that a replay can start from.
    before: Option<Closed>,
    record: Vec<u8>,
}

impl Writer {
    pub fn new(segment: Segment, offset: u64, next: u64, before: Option<Closed>) -> Self {
        Self {
            segment,
            offset,
            next,
            before,
            record: Vec::new(),
        }
    }

    /// The number of the last batch that is on disk.
    pub fn synced(&self) -> u64 {
        self.next - 1
    }

    /// The index and length for the segment after this one.
    pub fn successor(&self) -> (u64, u64) {
        let length = (2 * self.segment.length).min(FULL_SEGMENT_BYTES);
        (self.segment.index + 1, length)
    }

    /// Whether this segment has no batch yet.
    pub fn is_empty(&self) -> bool {
        self.offset == self.segment.start
    }

    /// How many of the batches one record can take here. Room for a last head always remains.
    pub fn fitting(&self, batches: &[Bytes]) -> usize {
        let mut body_bytes = 0;
        let fits = |batch: &&Bytes| {
            let has_room = body_bytes < GROUP_BYTES;
            body_bytes += 4 + batch.len();
            has_room && self.end_after(body_bytes) <= self.segment.length
        };
        batches.iter().take_while(fits).count()
    }

    /// Makes room for a batch that is larger than the segment.
    pub fn grow(&mut self, batch: &Bytes) -> io::Result<()> {
        if batch.len() > i32::MAX as usize {
            return Err(io::Error::other("a log batch is larger than 2 GiB"));
        }
        let length = self.end_after(4 + batch.len());
        fill(&*self.segment.file, self.segment.length, length)?;
        self.segment.length = length;
        Ok(())
    }

    /// Writes and syncs batches that fit. Returns a segment that a snapshot may now replace.
    pub fn commit(&mut self, batches: &[Bytes]) -> io::Result<Option<Closed>> {
        self.write(Kind::Batches, batches)?;
        self.segment.file.sync()?;
        self.offset += record_bytes(self.record.len() - HEAD_BYTES as usize);
        self.next += batches.len() as u64;
        self.record.clear();
        self.record.shrink_to(GROUP_BYTES);
        Ok(self.before.take())
    }

    /// Notes that the last commit is complete, so that damage to it is not taken for a torn write.
    /// Nothing depends on the note, so it is not synced.
    pub fn pause(&mut self) -> io::Result<()> {
        self.write(Kind::Pause, &[])
    }

    /// Goes on in the successor.
    pub fn rotate(&mut self, successor: Segment) -> io::Result<()> {
        self.write(Kind::Next, &[])?;
        self.segment.file.sync()?;
        self.before = Some(Closed {
            index: self.segment.index,
            last: self.synced(),
        });
        self.offset = successor.start;
        self.segment = successor;
        Ok(())
    }

    fn end_after(&self, body_bytes: usize) -> u64 {
        self.offset + record_bytes(body_bytes) + HEAD_BYTES
    }

    fn write(&mut self, kind: Kind, batches: &[Bytes]) -> io::Result<()> {
        let segment = &self.segment;
        segment.encode(kind, self.next, batches, &mut self.record);
        segment.file.write(self.offset, &self.record)
    }
}
