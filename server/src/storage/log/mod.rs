//! The log, which is the commit point: numbered batches in a chain of segment files.
//!
//! Each group commit is one checksummed record, and a record is written only once the one before it
//! is synced. That rule tells a crash from damage. If nothing valid lies beyond a bad record, it is
//! the write that the crash interrupted, whichever of its pages reached the disk, and nobody was
//! told of it. If something does, it had been synced, and the log is damaged.
//!
//! Segments are filled before use, so a sync writes no metadata, and a full disk shows while there
//! is still room. Damage is detected, not repaired: the peers hold the other copies.

mod replay;
mod segment;
mod spares;
#[cfg(test)]
mod tests;
mod threads;
mod writer;

use std::io;

use ordo_ordering::NodeId;

use super::disk::Disk;

pub use replay::replay;
pub use segment::index_of;
pub use threads::Log;

/// Small, so that a first start is quick and a small store stays small.
const FIRST_SEGMENT_BYTES: u64 = if cfg!(test) { 2 << 10 } else { 256 << 10 };
/// Each segment is twice the size of the one before, up to this.
const FULL_SEGMENT_BYTES: u64 = if cfg!(test) { 8 << 10 } else { 16 << 20 };

/// Makes an empty log.
pub fn create(disk: &dyn Disk, incarnation: NodeId) -> io::Result<()> {
    let mut spares = spares::Spares::new(incarnation, 0);
    spares.prepare(disk, 1, FIRST_SEGMENT_BYTES).map(drop)
}
