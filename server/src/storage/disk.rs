//! The few file operations that durability rests on, behind a seam so that tests can lose unsynced
//! data and fail calls.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

/// What the log, a snapshot and the shelf leave free, so that sled, which a failed write poisons, never meets
/// a full disk.
const MARGIN_BYTES: u64 = 16 << 20;

/// One directory. A change to its names survives a crash only after [`Disk::sync`].
pub trait Disk: Send + Sync {
    /// An empty file, in place of any of that name.
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    fn names(&self) -> io::Result<Vec<String>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// Fails like a full disk if this many more bytes would leave the disk nearly full.
    fn check_margin(&self, coming_bytes: u64) -> io::Result<()>;

    /// The file, or `None` if there is none of that name.
    fn find(&self, name: &str) -> io::Result<Option<Box<dyn DiskFile>>> {
        match self.open(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => opened.map(Some),
        }
    }
}

/// One file. Until [`DiskFile::sync`], a crash may keep any of a write's sectors and lose the others.
pub trait DiskFile: Send + Sync {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    fn length(&self) -> io::Result<u64>;

    /// The caller has checked `length` against the file's, so a damaged one cannot exhaust memory.
    fn read_vec(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; usize::try_from(length).map_err(io::Error::other)?];
        self.read(offset, &mut bytes)?;
        Ok(bytes)
    }
}

/// Whether trying again can help once space has been freed.
pub fn is_out_of_space(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

/// A directory of the operating system.
pub struct RealDisk {
    pub path: PathBuf,
    /// Held open for syncing. It also carries the lock.
    pub directory: File,
}

impl Disk for RealDisk {
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(true);
        Ok(Box::new(options.open(self.path.join(name))?))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut options = File::options();
        options.read(true).write(true);
        Ok(Box::new(options.open(self.path.join(name))?))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }

    fn check_margin(&self, coming_bytes: u64) -> io::Result<()> {
        let usage = rustix::fs::fstatvfs(&self.directory)?;
        let bytes = |blocks: u64| blocks.saturating_mul(usage.f_frsize);
        let margin_bytes = MARGIN_BYTES.min(bytes(usage.f_blocks) / 8) + coming_bytes;
        // Some file systems report no size at all.
        if usage.f_blocks > 0 && bytes(usage.f_bavail) < margin_bytes {
            let message = format!("less than {} KiB is free", margin_bytes >> 10);
            return Err(io::Error::new(io::ErrorKind::StorageFull, message));
        }
        Ok(())
    }
}

impl DiskFile for File {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }
}
