//! One file of the log: a header, records at multiples of 8, and then zeros or stale bytes.
//!
//! ```text
//! record:  head CRC (4)  kind (4)  first batch number (8)  body length (4)  body CRC (4)  body
//! body:    length (4)  batch,  length (4)  batch, ...
//! ```
//!
//! Both checksums are salted with a random number from the header. So the records that a reused file
//! held before do not count, and neither does a stored value that imitates a record.

use std::io;

use bytes::Bytes;
use ordo_ordering::NodeId;
use serde::{Deserialize, Serialize};

use crate::storage::StorageError;
use crate::storage::disk::{Disk, DiskFile};
use crate::storage::header::{Header, checksum, split_u32};

pub const HEAD_BYTES: u64 = 24;
/// Further than the batch numbers within one log can be apart.
const NUMBER_SPAN: u64 = 1 << 40;

pub fn name_of(index: u64) -> String {
    format!("{index:08}.log")
}

/// The place in the chain of the segment with this name, if it names one.
pub fn index_of(name: &str) -> Option<u64> {
    let index = name.strip_suffix(".log")?.parse::<u32>().ok()?.into();
    (name_of(index) == name).then_some(index)
}

#[derive(Serialize, Deserialize)]
pub struct SegmentHeader {
    pub incarnation: NodeId,
    pub index: u64,
    pub salt: u32,
}

impl Header for SegmentHeader {
    const MAGIC: &[u8; 8] = b"ORDO-LOG";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One group commit.
    Batches = 1,
    /// The log ends here for now, and all before is synced. The next record overwrites this one.
    Pause = 2,
    /// The log goes on in the next segment, so that one must exist.
    Next = 3,
}

#[derive(Clone, Copy)]
pub struct Head {
    pub kind: Kind,
    /// The number of the first batch from this place on.
    pub first: u64,
    body_bytes: u32,
    body_checksum: u32,
}

/// What lies at an offset.
pub enum Found {
    Record(Head, Vec<u8>),
    /// Zeros, stale bytes, or a record that fails a checksum.
    Nothing,
    /// The file ends too soon. No crash does that, because room is synced before it is used.
    Cut,
}

pub struct Segment {
    pub file: Box<dyn DiskFile>,
    pub index: u64,
    pub salt: u32,
    /// The offset of the first record.
    pub start: u64,
    pub length: u64,
}

impl Segment {
    pub fn open(disk: &dyn Disk, incarnation: NodeId, index: u64) -> Result<Self, StorageError> {
        let name = name_of(index);
        let missing = || StorageError::damaged(&name, "is missing");
        let file = disk.find(&name)?.ok_or_else(missing)?;
        let (header, start) = SegmentHeader::read(&*file, &name)?;
        if (header.incarnation, header.index) != (incarnation, index) {
            return Err(StorageError::damaged(&name, "is not part of this log"));
        }
        Ok(Self {
            length: file.length()?,
            file,
            index,
            salt: header.salt,
            start,
        })
    }

    /// Replaces the contents of `record`.
    pub fn encode(&self, kind: Kind, first: u64, batches: &[Bytes], record: &mut Vec<u8>) {
        record.clear();
        record.extend_from_slice(&[0; HEAD_BYTES as usize]);
        for batch in batches {
            record.extend_from_slice(&(batch.len() as u32).to_le_bytes());
            record.extend_from_slice(batch);
        }
        let (head, body) = record.split_at_mut(HEAD_BYTES as usize);
        head[4..8].copy_from_slice(&(kind as u32).to_le_bytes());
        head[8..16].copy_from_slice(&first.to_le_bytes());
        head[16..20].copy_from_slice(&(body.len() as u32).to_le_bytes());
        head[20..].copy_from_slice(&checksum(self.salt, body).to_le_bytes());
        let head_checksum = checksum(self.salt, &head[4..]);
        head[..4].copy_from_slice(&head_checksum.to_le_bytes());
    }

    pub fn read(&self, offset: u64) -> io::Result<Found> {
        if offset + HEAD_BYTES > self.length {
            return Ok(Found::Cut);
        }
        let mut bytes = [0; HEAD_BYTES as usize];
        self.file.read(offset, &mut bytes)?;
        let Some(head) = self.decode_head(&bytes) else {
            return Ok(Found::Nothing);
        };
        let (body_offset, body_bytes) = (offset + HEAD_BYTES, u64::from(head.body_bytes));
        if body_offset + body_bytes > self.length {
            return Ok(Found::Cut);
        }
        let body = self.file.read_vec(body_offset, body_bytes)?;
        Ok(if checksum(self.salt, &body) == head.body_checksum {
            Found::Record(head, body)
        } else {
            Found::Nothing
        })
    }

    /// Whether any record from `offset` on, whole or not, is numbered `number` or higher.
    pub fn has_record_from(&self, offset: u64, number: u64) -> io::Result<bool> {
        let rest = self.length.saturating_sub(offset);
        let bytes = self.file.read_vec(offset.min(self.length), rest)?;
        let (words, _) = bytes.as_chunks::<8>();
        // A head's second word is its number. Testing that first spares nearly every checksum.
        Ok(words.windows(3).any(|head| {
            u64::from_le_bytes(head[1]).wrapping_sub(number) < NUMBER_SPAN
                && self.decode_head(head.as_flattened()).is_some()
        }))
    }

    fn decode_head(&self, bytes: &[u8]) -> Option<Head> {
        let (head_checksum, covered) = split_u32(bytes)?;
        let (kind, rest) = split_u32(covered)?;
        let (first, rest) = rest.split_first_chunk()?;
        let (body_bytes, rest) = split_u32(rest)?;
        let mut kinds = [Kind::Batches, Kind::Pause, Kind::Next].into_iter();
        let head = Head {
            kind: kinds.find(|&known| known as u32 == kind)?,
            first: u64::from_le_bytes(*first),
            body_bytes,
            body_checksum: split_u32(rest)?.0,
        };
        (checksum(self.salt, covered) == head_checksum).then_some(head)
    }
}

/// The room that a record with a body of this size takes.
pub fn record_bytes(body_bytes: usize) -> u64 {
    (HEAD_BYTES + body_bytes as u64).next_multiple_of(8)
}

/// The first batch of a body, and the rest.
pub fn split_batch(body: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = split_u32(body)?;
    rest.split_at_checked(length as usize)
}

/// Writes real zeros, and syncs them. Blocks that were only reserved would need a change of metadata
/// at their first use.
pub fn fill(file: &dyn DiskFile, from: u64, to: u64) -> io::Result<()> {
    static ZEROS: [u8; 16 << 10] = [0; _];
    /// A commit that queues behind one of these syncs should not wait long.
    const WRITES_PER_SYNC: usize = 64;

    for (count, offset) in (1..).zip((from..to).step_by(ZEROS.len())) {
        file.write(offset, &ZEROS[..ZEROS.len().min((to - offset) as usize)])?;
        if count % WRITES_PER_SYNC == 0 {
            file.sync()?;
        }
    }
    file.sync()
}
