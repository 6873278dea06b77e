//! The file that says whose directory this is.
//!
//! A new directory gets its identity last, after its first log segment. So from then on a missing
//! log or a missing identity is damage, and never looks like a first start.

use ordo_ordering::NodeId;
use serde::{Deserialize, Serialize};

use super::disk::Disk;
use super::header::Header;
use super::{StorageError, log, shelf, snapshot};

const FILE: &str = "identity";
const UNFINISHED_FILE: &str = "identity.new";

#[derive(Serialize, Deserialize)]
struct Owner {
    name: String,
    incarnation: NodeId,
}

impl Header for Owner {
    const MAGIC: &[u8; 8] = b"ORDONODE";
}

/// The directory's incarnation. An unused directory is set up for `name`, as `fresh`.
pub fn claim(disk: &dyn Disk, name: &str, fresh: NodeId) -> Result<NodeId, StorageError> {
    if let Some(file) = disk.find(FILE)? {
        let (owner, _) = Owner::read(&*file, FILE)?;
        if owner.name != name {
            return Err(StorageError::OtherNode(owner.name));
        }
        // The run before may have been killed between a rename and its sync.
        disk.sync()?;
        return Ok(owner.incarnation);
    }
    let names = disk.names()?;
    let is_data = |name: &&String| {
        log::index_of(name).is_some() || [snapshot::FILE, shelf::DIRECTORY].contains(&name.as_str())
    };
    if let Some(data) = names.iter().find(is_data)
        && !names.iter().any(|name| name == UNFINISHED_FILE)
    {
        let problem = format!("is missing, though `{data}` is there");
        return Err(StorageError::damaged(FILE, problem));
    }
    let owner = Owner {
        name: name.to_owned(),
        incarnation: fresh,
    };
    owner.save(disk, UNFINISHED_FILE)?;
    log::create(disk, fresh)?;
    disk.rename(UNFINISHED_FILE, FILE)?;
    disk.sync()?;
    Ok(fresh)
}

#[cfg(test)]
mod tests {
    use super::super::header::encode_as;
    use super::super::simulated::SimulatedDisk;
    use super::*;

    #[test]
    fn a_crash_at_any_point_of_the_first_start_leaves_a_usable_directory() {
        for seed in 0..200 {
            let disk = SimulatedDisk::new(seed);
            disk.fail_after(seed % 20);
            let first = claim(&disk, "a", NodeId(1));
            disk.crash();
            let second = claim(&disk, "a", NodeId(2)).unwrap();
            assert!(first.is_err() || second == NodeId(1), "seed {seed}");
            log::replay(&disk, second, 0, |_, _| Ok(())).unwrap();
        }
    }

    #[test]
    fn another_name_a_newer_format_and_a_lost_identity_are_refused() {
        let disk = SimulatedDisk::new(0);
        claim(&disk, "a", NodeId(1)).unwrap();
        let claim = |name| claim(&disk, name, NodeId(2)).unwrap_err();
        assert!(matches!(claim("b"), StorageError::OtherNode(owner) if owner == "a"));

        let file = disk.open(FILE).unwrap();
        let (owner, _) = Owner::read(&*file, FILE).unwrap();
        file.write(0, &encode_as(&owner, 2)).unwrap();
        assert!(matches!(
            claim("a"),
            StorageError::Version { version: 2, .. }
        ));

        disk.remove(FILE).unwrap();
        assert!(matches!(claim("a"), StorageError::Damaged { .. }));
    }
}
