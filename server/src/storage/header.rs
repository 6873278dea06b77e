//! The start of every file: what it is, its format version, and a few checksummed fields.
//!
//! ```text
//! magic (8)  version (4)  length (4)  fields (length)  CRC-32 of all that (4)  zeros to a multiple of 8
//! ```
//!
//! This frame stays the same in every version, so a newer format is never mistaken for damage.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::StorageError;
use super::disk::{Disk, DiskFile};

const VERSION: u32 = 1;
const PREFIX_BYTES: usize = 16;
const MAX_HEADER_BYTES: u64 = 512;

/// The fields that one kind of file starts with. They are a storage format.
pub trait Header: Serialize + DeserializeOwned {
    const MAGIC: &[u8; 8];

    fn encode(&self) -> Vec<u8> {
        encode_as(self, VERSION)
    }

    /// The fields, and the offset of what follows them.
    fn read(file: &dyn DiskFile, name: &str) -> Result<(Self, u64), StorageError> {
        let bytes = file.read_vec(0, file.length()?.min(MAX_HEADER_BYTES))?;
        let damaged = || StorageError::damaged(name, "has a bad header");
        let (version, fields) = unframe(&bytes, Self::MAGIC).ok_or_else(damaged)?;
        if version != VERSION {
            let file = name.to_owned();
            return Err(StorageError::Version { file, version });
        }
        let end = (PREFIX_BYTES + fields.len() + 4).next_multiple_of(8);
        let header = postcard::from_bytes(fields).map_err(|_| damaged())?;
        Ok((header, end as u64))
    }

    /// Writes and syncs a file that holds nothing else.
    fn save(&self, disk: &dyn Disk, name: &str) -> io::Result<()> {
        let file = disk.create(name)?;
        file.write(0, &self.encode())?;
        file.sync()?;
        disk.sync()
    }
}

pub(super) fn encode_as<H: Header>(header: &H, version: u32) -> Vec<u8> {
    let fields = postcard::to_stdvec(header).expect("plain fields always encode");
    let mut bytes = H::MAGIC.to_vec();
    bytes.extend(version.to_le_bytes());
    bytes.extend((fields.len() as u32).to_le_bytes());
    bytes.extend(fields);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn unframe<'a>(bytes: &'a [u8], magic: &[u8; 8]) -> Option<(u32, &'a [u8])> {
    let (version, rest) = split_u32(bytes.strip_prefix(magic)?)?;
    let (length, rest) = split_u32(rest)?;
    let (fields, rest) = rest.split_at_checked(length as usize)?;
    let covered = &bytes[..PREFIX_BYTES + fields.len()];
    (split_u32(rest)?.0 == crc32fast::hash(covered)).then_some((version, fields))
}

/// A little-endian number, and the bytes after it.
pub fn split_u32(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (number, rest) = bytes.split_first_chunk()?;
    Some((u32::from_le_bytes(*number), rest))
}

/// A CRC-32 that holds only for one salt, so that bytes from another file or place do not pass.
pub fn checksum(salt: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(bytes);
    hasher.finalize()
}
