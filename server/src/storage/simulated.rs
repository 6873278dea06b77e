//! A disk in memory, for tests. A crash keeps a random part of what was not synced: any sectors of
//! a file, in any order, and the first few changes of names.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::disk::{Disk, DiskFile};

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

type Names = BTreeMap<String, usize>;

struct State {
    random: fastrand::Rng,
    files: Vec<Contents>,
    /// The names as they were last synced, and after each change since.
    names: Vec<Names>,
    changes_left: u64,
    is_full: bool,
}

#[derive(Default)]
struct Contents {
    cached: Vec<u8>,
    durable: Vec<u8>,
}

struct SimulatedFile(SimulatedDisk, usize);

impl SimulatedDisk {
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            random: fastrand::Rng::with_seed(seed),
            files: Vec::new(),
            names: vec![Names::new()],
            changes_left: u64::MAX,
            is_full: false,
        })))
    }

    /// After this many more writes, syncs and changes of names, all of them fail.
    pub fn fail_after(&self, changes: u64) {
        self.state().changes_left = changes;
    }

    /// While the disk is full, no file can grow.
    pub fn set_full(&self, is_full: bool) {
        self.state().is_full = is_full;
    }

    /// Cuts the power, and brings the disk back in working order.
    pub fn crash(&self) {
        let state = &mut *self.state();
        state.changes_left = u64::MAX;
        let kept = state.random.usize(..state.names.len());
        state.names = vec![state.names.swap_remove(kept)];
        for Contents { cached, durable } in &mut state.files {
            durable.resize(state.random.usize(durable.len()..=cached.len()), 0);
            let sectors = durable.chunks_mut(SECTOR_BYTES);
            for (old, new) in sectors.zip(cached.chunks(SECTOR_BYTES)) {
                if state.random.bool() {
                    old.copy_from_slice(&new[..old.len()]);
                }
            }
            cached.clone_from(durable);
        }
    }

    pub fn contents(&self, name: &str) -> Vec<u8> {
        let file = self.open(name).unwrap();
        file.read_vec(0, file.length().unwrap()).unwrap()
    }

    pub fn replace(&self, name: &str, bytes: &[u8]) {
        let mut state = self.state();
        let file = state.current()[name];
        state.files[file] = Contents {
            cached: bytes.to_vec(),
            durable: bytes.to_vec(),
        };
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn change(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state();
        let left = state.changes_left.checked_sub(1);
        state.changes_left = left.ok_or_else(|| io::Error::other("planted failure"))?;
        Ok(state)
    }

    fn change_names(&self, edit: impl FnOnce(&mut Names) -> Option<()>) -> io::Result<()> {
        let mut state = self.change()?;
        let mut names = state.current().clone();
        edit(&mut names).ok_or(io::ErrorKind::NotFound)?;
        state.names.push(names);
        Ok(())
    }
}

impl State {
    fn current(&self) -> &Names {
        self.names.last().unwrap()
    }
}

impl Disk for SimulatedDisk {
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let file = self.state().files.len();
        self.state().files.push(Contents::default());
        self.change_names(|names| {
            names.insert(name.to_owned(), file);
            Some(())
        })?;
        self.open(name)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let file = self.state().current().get(name).copied();
        let file = file.ok_or(io::ErrorKind::NotFound)?;
        Ok(Box::new(SimulatedFile(self.clone(), file)))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        Ok(self.state().current().keys().cloned().collect())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.change_names(|names| {
            let file = names.remove(from)?;
            names.insert(to.to_owned(), file);
            Some(())
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.change_names(|names| names.remove(name).map(drop))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.change()?;
        state.names = vec![state.current().clone()];
        Ok(())
    }

    fn check_margin(&self, _: u64) -> io::Result<()> {
        if self.state().is_full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        Ok(())
    }
}

impl DiskFile for SimulatedFile {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let state = self.0.state();
        let range = offset as usize..offset as usize + into.len();
        let bytes = state.files[self.1].cached.get(range);
        into.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let state = &mut *self.0.change()?;
        let cached = &mut state.files[self.1].cached;
        let end = offset as usize + bytes.len();
        if end > cached.len() && state.is_full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        cached.resize(cached.len().max(end), 0);
        cached[offset as usize..end].copy_from_slice(bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let Contents { cached, durable } = &mut self.0.change()?.files[self.1];
        durable.clone_from(cached);
        Ok(())
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.0.state().files[self.1].cached.len() as u64)
    }
}
