//! Reads the log at a start, and tells a torn write from damage.

use std::io;
use std::ops::Range;

use ordo_ordering::NodeId;

use super::segment::{
    Found, HEAD_BYTES, Kind, Segment, index_of, name_of, record_bytes, split_batch,
};
use super::spares::{Closed, SPARE_ENDING, Spares};
use super::writer::Writer;
use crate::storage::StorageError;
use crate::storage::disk::Disk;

/// A log that has been read to its end, and not yet changed.
pub struct Replayed {
    /// The segments that are needed, each with the place of its last record.
    chain: Vec<(Segment, Range<u64>)>,
    next: u64,
    spares: Spares,
}

/// Gives `visit` each batch after `covered`, in order.
pub fn replay(
    disk: &dyn Disk,
    incarnation: NodeId,
    covered: u64,
    mut visit: impl FnMut(u64, &[u8]) -> Result<(), StorageError>,
) -> Result<Replayed, StorageError> {
    let mut indexes: Vec<u64> = (disk.names()?.iter())
        .filter_map(|name| index_of(name))
        .collect();
    indexes.sort_unstable();
    let (mut index, mut next) = find_start(disk, incarnation, &indexes, covered)?;
    let mut spares = Spares::new(incarnation, covered);
    let mut chain = Vec::new();
    loop {
        let segment = Segment::open(disk, incarnation, index)?;
        let (last, goes_on) = read_segment(&segment, &mut next, &mut |number, batch| {
            if number > covered {
                visit(number, batch)?;
            }
            Ok(())
        })?;
        chain.push((segment, last));
        if !goes_on {
            break;
        }
        let last = next - 1;
        spares.closed.push_back(Closed { index, last });
        index += 1;
    }
    let mut is_cut_off = next <= covered;
    for &later in indexes.iter().filter(|&&later| later > index) {
        if let Some(segment) = open_if_whole(disk, incarnation, later)? {
            is_cut_off |= segment.has_record_from(segment.start, next)?;
        }
    }
    if is_cut_off {
        let problem = format!("breaks off before batch {next}, which had been synced");
        return Err(StorageError::damaged(&name_of(index), problem));
    }
    Ok(Replayed {
        chain,
        next,
        spares,
    })
}

/// The last segment that starts no later than the first batch needed, and the number it starts with.
fn find_start(
    disk: &dyn Disk,
    incarnation: NodeId,
    indexes: &[u64],
    covered: u64,
) -> Result<(u64, u64), StorageError> {
    for &index in indexes.iter().rev() {
        if let Some(segment) = open_if_whole(disk, incarnation, index)?
            && let Found::Record(head, _) = segment.read(segment.start)?
            && head.kind == Kind::Batches
            && head.first.wrapping_sub(1) <= covered
        {
            return Ok((index, head.first));
        }
    }
    match indexes.first() {
        Some(&lowest) if lowest > 1 => Err(StorageError::damaged(
            &name_of(lowest),
            format!(
                "does not hold batch {}: its start is bad, or an earlier segment or the snapshot \
                 is missing",
                covered.saturating_add(1)
            ),
        )),
        _ => Ok((1, 1)),
    }
}

/// For a segment that may not be needed. If it is, following the chain reports its damage.
fn open_if_whole(
    disk: &dyn Disk,
    incarnation: NodeId,
    index: u64,
) -> Result<Option<Segment>, StorageError> {
    match Segment::open(disk, incarnation, index) {
        Err(StorageError::Damaged { .. }) => Ok(None),
        opened => opened.map(Some),
    }
}

/// Returns the place of the last record, and whether the log goes on in the next segment.
fn read_segment(
    segment: &Segment,
    next: &mut u64,
    visit: &mut impl FnMut(u64, &[u8]) -> Result<(), StorageError>,
) -> Result<(Range<u64>, bool), StorageError> {
    let mut last = segment.start..segment.start;
    loop {
        let offset = last.end;
        let damaged = |problem: &str| {
            StorageError::damaged(
                &name_of(segment.index),
                format!("{problem} at byte {offset}"),
            )
        };
        match segment.read(offset)? {
            Found::Cut => return Err(damaged("is cut short")),
            Found::Record(head, _) if head.first != *next => {
                return Err(damaged("has a record out of order"));
            }
            Found::Record(head, body) if head.kind == Kind::Batches => {
                let mut rest = body.as_slice();
                while !rest.is_empty() {
                    let batch;
                    (batch, rest) = split_batch(rest).ok_or_else(|| damaged("has a bad record"))?;
                    visit(*next, batch)?;
                    *next += 1;
                }
                last = offset..offset + record_bytes(body.len());
            }
            Found::Record(head, _) if head.kind == Kind::Next => {
                return Ok((offset..offset + HEAD_BYTES, true));
            }
            _ if segment.has_record_from(offset, *next + 1)? => {
                return Err(damaged("fails its checksum"));
            }
            _ => return Ok((last, false)),
        }
    }
}

impl Replayed {
    /// Makes all that was read durable, and removes the files that are not needed.
    pub(super) fn resume(mut self, disk: &dyn Disk) -> io::Result<(Writer, Spares)> {
        // The last write may be in the page cache only. If its sync failed, the kernel even takes
        // those pages for clean, so syncing is not enough.
        for (segment, last) in &self.chain {
            let bytes = segment.file.read_vec(last.start, last.end - last.start)?;
            segment.file.write(last.start, &bytes)?;
            segment.file.sync()?;
        }
        let is_needed = |index| self.chain.iter().any(|(each, _)| each.index == index);
        for name in disk.names()? {
            if name.ends_with(SPARE_ENDING) || index_of(&name).is_some_and(|at| !is_needed(at)) {
                disk.remove(&name)?;
            }
        }
        disk.sync()?;
        let (segment, last) = self.chain.pop().expect("a replay reads a segment");
        let before = last.is_empty().then(|| self.spares.closed.pop_back());
        let mut writer = Writer::new(segment, last.end, self.next, before.flatten());
        writer.pause()?;
        Ok((writer, self.spares))
    }
}
