//! Starting a replica from its snapshot and its log.

use std::sync::Arc;

use ordo_ordering::{Malformed, Raft};

use super::codec::decode;
use super::data::{Stored, shelf_prefix};
use super::message::Entry;
use super::snapshot::{Part, Reader};
use super::{Options, Replica, Shelf, Time};
use crate::config::SpaceConfig;

/// Why a replica cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecoveryError {
    /// The snapshot or the log passes its checksums and still makes no sense.
    #[error(
        "the stored data cannot be understood ({0}); if a newer version wrote it, use that version"
    )]
    Malformed(#[from] Malformed),
    /// The shelf could not be filled.
    #[error("sled cannot be rebuilt: {0}")]
    Shelf(#[from] std::io::Error),
    /// The configuration would change a space that holds data.
    #[error(
        "space '{name}' holds data under {stored}, so it cannot change to {configured}: \
         put the configuration back, or make a new space and copy the data with `ordo export` and `ordo import`"
    )]
    Redefined {
        /// The space's name.
        name: String,
        /// The definition that its data was stored under.
        stored: Box<SpaceConfig>,
        /// The one in the configuration.
        configured: Box<SpaceConfig>,
    },
}

/// A replica that is being rebuilt: first from a snapshot's frames, then from the log's batches.
pub struct Recovery {
    replica: Replica,
    reader: Reader,
    shelf_is_current: bool,
}

impl Recovery {
    /// With `shelf_is_current` the shelf holds exactly the snapshot's objects. Otherwise it is empty.
    pub fn new(options: Options, shelf: Arc<dyn Shelf>, shelf_is_current: bool) -> Self {
        Self {
            replica: Replica::new(options, shelf),
            reader: Reader::default(),
            shelf_is_current,
        }
    }

    /// Takes the next frame of the latest snapshot.
    pub fn frame(&mut self, frame: &[u8]) -> Result<(), RecoveryError> {
        let replica = &mut self.replica;
        replica.jobs.last_snapshot_bytes += frame.len();
        match self.reader.read(frame)? {
            None => {}
            Some(Part::Node(head)) => replica.load_node(&head)?,
            Some(Part::Space(name, head)) => replica.load_space(name, &head)?,
            Some(Part::Objects(name, entries)) => {
                let space = replica
                    .spaces
                    .get_mut(name)
                    .ok_or_else(|| Malformed::new("objects come before their space"))?;
                let prefix = shelf_prefix(name);
                for (typed_key, value) in entries {
                    let (key, stored) = Stored::decode(typed_key.0, value.0)?;
                    space.data.load_object(key, stored);
                    if !self.shelf_is_current {
                        replica
                            .shelf
                            .set(&[&prefix, typed_key.0].concat(), Some(value.0))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Takes the next batch of the log.
    pub fn batch(&mut self, number: u64, batch: &[u8]) -> Result<(), RecoveryError> {
        self.replica.journal.recovered(number, batch.len());
        self.replica.take_effect(batch)?;
        Ok(self.replica.shelve_in_replay()?)
    }

    /// Brings the spaces into line with the configuration, and starts the replica.
    pub fn finish(self, time: Time) -> Result<Replica, RecoveryError> {
        let mut replica = self.replica;
        let configured = replica.options.spaces.clone();
        // A write may have been answered before the news of its commit was stored.
        let undelivered = replica
            .raft
            .as_ref()
            .map(Raft::undelivered)
            .unwrap_or_default();
        let has_undelivered = |name: &str| {
            let mut entries = undelivered
                .iter()
                .filter_map(|payload| decode(payload).ok());
            entries.any(|entry| matches!(entry, Entry::Command { space, .. } if space == name))
        };
        let mut changes: Vec<(String, Option<SpaceConfig>)> = Vec::new();
        for space in replica.spaces.values().filter(|space| !space.served) {
            let name = space.name.to_string();
            match configured.get(&name) {
                config if space.is_unused() && !has_undelivered(&name) => {
                    changes.push((name, config.cloned()))
                }
                Some(config) => {
                    let (stored, configured) =
                        (Box::new(space.config.clone()), Box::new(config.clone()));
                    return Err(RecoveryError::Redefined {
                        name,
                        stored,
                        configured,
                    });
                }
                None => {}
            }
        }
        let new = configured
            .into_iter()
            .filter(|(name, _)| !replica.spaces.contains_key(name.as_str()));
        changes.extend(new.map(|(name, config)| (name, Some(config))));

        (replica.replaying, replica.started_us) = (false, time.steady_us);
        replica.set_time(time);
        replica.transfers = Default::default();
        for (name, config) in changes {
            replica.redefine(&name, config)?;
        }
        replica.publish_applied_roster();
        replica.link();
        replica.try_to_found();
        Ok(replica)
    }
}
