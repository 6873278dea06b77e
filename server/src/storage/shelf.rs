//! sled, as the shelf.
//!
//! sled is never asked to recover from a crash or to read a damaged file. A clean stop leaves a
//! seal: a checksum of sled's files, and the id of the snapshot that they match. A start breaks the
//! seal, and without a matching one it deletes sled and fills it again from the snapshot.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::disk::{Disk, RealDisk};
use super::header::Header;
use crate::replica::{Shelf, Visit};

pub const DIRECTORY: &str = "sled";
const SEAL_FILE: &str = "sled.seal";
/// Small, because sled holds several times this in memory, and the replica keeps what changed lately.
const CACHE_BYTES: u64 = 16 << 20;
const CHECK_MARGIN_EVERY_BYTES: usize = 1 << 20;

#[derive(PartialEq, Serialize, Deserialize)]
struct Seal {
    snapshot_id: u64,
    files_hash: u128,
}

impl Header for Seal {
    const MAGIC: &[u8; 8] = b"ORDOSEAL";
}

pub struct SledShelf {
    tree: sled::Db,
    disk: Arc<RealDisk>,
    unchecked_bytes: AtomicUsize,
}

impl SledShelf {
    /// The shelf, and whether it holds that snapshot's objects. If not, it is empty.
    pub fn open(disk: Arc<RealDisk>, snapshot_id: Option<u64>) -> io::Result<(Self, bool)> {
        let path = disk.path.join(DIRECTORY);
        let is_current = break_seal(&*disk)?.is_some_and(|seal| {
            Some(seal.snapshot_id) == snapshot_id && hash_files(&path).ok() == Some(seal.files_hash)
        });
        match fs::symlink_metadata(&path) {
            Ok(found) if !is_current && found.is_dir() => fs::remove_dir_all(&path)?,
            Ok(_) if !is_current => fs::remove_file(&path)?,
            _ => {}
        }
        let config = sled::Config::new().path(path).cache_capacity(CACHE_BYTES);
        let shelf = Self {
            tree: config.open().map_err(fatal)?,
            disk,
            unchecked_bytes: AtomicUsize::new(0),
        };
        Ok((shelf, is_current))
    }

    /// Closes a shelf that holds exactly that snapshot's objects, so that the next start can keep it.
    pub fn seal(self, snapshot_id: u64) -> io::Result<()> {
        self.tree.flush().map_err(fatal)?;
        drop(self.tree);
        // sled's files need no sync: if a power cut takes part of them, the hash differs.
        let seal = Seal {
            snapshot_id,
            files_hash: hash_files(&self.disk.path.join(DIRECTORY))?,
        };
        seal.save(&*self.disk, SEAL_FILE)
    }
}

impl Shelf for SledShelf {
    fn get(&self, key: &[u8]) -> io::Result<Option<Bytes>> {
        Ok(self.tree.get(key).map_err(fatal)?.map(Bytes::from_owner))
    }

    fn set(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        let bytes = key.len() + value.map_or(0, <[u8]>::len);
        if self.unchecked_bytes.fetch_add(bytes, Relaxed) + bytes >= CHECK_MARGIN_EVERY_BYTES {
            self.disk.check_margin(0)?;
            self.unchecked_bytes.store(0, Relaxed);
        }
        // Not a batch, which would hold a lock that stops every reader in the process.
        let replaced = match value {
            Some(value) => self.tree.insert(key, value),
            None => self.tree.remove(key),
        };
        replaced.map(drop).map_err(fatal)
    }

    fn scan(&self, prefix: &[u8], visit: &mut Visit<'_>) -> io::Result<()> {
        self.tree.scan_prefix(prefix).try_for_each(|entry| {
            let (key, value) = entry.map_err(fatal)?;
            visit(&key, &value)
        })
    }
}

/// An error poisons sled, so it must not look like a full disk, which is waited out.
fn fatal(error: sled::Error) -> io::Error {
    io::Error::other(format!("sled failed, and a start rebuilds it: {error}"))
}

fn break_seal(disk: &dyn Disk) -> io::Result<Option<Seal>> {
    let Some(file) = disk.find(SEAL_FILE)? else {
        return Ok(None);
    };
    let seal = Seal::read(&*file, SEAL_FILE).ok();
    disk.remove(SEAL_FILE)?;
    disk.sync()?;
    Ok(seal.map(|(seal, _)| seal))
}

/// A hash of the names and contents of everything under `root`.
fn hash_files(root: &Path) -> io::Result<u128> {
    let mut hasher = Xxh3::new();
    let mut buffer = vec![0; 256 << 10];
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        let name = path.strip_prefix(root).map_err(io::Error::other)?;
        hasher.update(name.as_os_str().as_encoded_bytes());
        let metadata = fs::symlink_metadata(&path)?;
        if metadata.is_dir() {
            let children = fs::read_dir(&path)?.map(|entry| Ok(entry?.path()));
            let mut children = children.collect::<io::Result<Vec<_>>>()?;
            children.sort();
            pending.extend(children);
        } else {
            hasher.update(&metadata.len().to_le_bytes());
            let mut file = File::open(&path)?;
            while let count @ 1.. = file.read(&mut buffer)? {
                hasher.update(&buffer[..count]);
            }
        }
    }
    Ok(hasher.digest128())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Seals one entry for snapshot 1, lets `meddle` at the files, and opens them for `snapshot_id`.
    fn is_kept(snapshot_id: u64, meddle: impl FnOnce(&Path)) -> bool {
        let directory = tempfile::tempdir().unwrap();
        let disk = Arc::new(RealDisk {
            path: directory.path().to_owned(),
            directory: File::open(directory.path()).unwrap(),
        });
        let (shelf, _) = SledShelf::open(disk.clone(), None).unwrap();
        shelf.set(b"key", Some(b"value")).unwrap();
        shelf.seal(1).unwrap();
        meddle(directory.path());
        let (shelf, is_current) = SledShelf::open(disk.clone(), Some(snapshot_id)).unwrap();
        assert_eq!(shelf.get(b"key").unwrap().is_some(), is_current);
        assert!(disk.find(SEAL_FILE).unwrap().is_none());
        is_current
    }

    #[test]
    fn sled_is_kept_only_as_it_was_sealed() {
        assert!(is_kept(1, |_| {}));
        assert!(!is_kept(2, |_| {}));
        assert!(!is_kept(1, |at| fs::write(at.join(SEAL_FILE), "?").unwrap()));
        assert!(!is_kept(1, |at| fs::write(at.join("sled/db"), "?").unwrap()));
        assert!(!is_kept(1, |at| fs::remove_dir_all(at.join("sled")).unwrap()));
    }
}
