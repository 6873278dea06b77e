//! A hash of a space's contents, kept up as they change.
//!
//! It is the sum of the objects' hashes, so the order of updates does not matter. Versions are left
//! out, and a zero counter or an empty set counts as absent, since no client can tell them apart.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::config::SpaceConfig;
use crate::replica::DataType;

/// The holders of some keys. `None` means every node.
pub type Holders = Option<BTreeSet<String>>;

pub struct Digests {
    config: SpaceConfig,
    /// For each set of holders, the sum of its objects' hashes. Every node comes first.
    pub parts: Vec<(Holders, u128)>,
    pub keys: u64,
}

impl Digests {
    pub fn new(config: &SpaceConfig) -> Self {
        let placed: BTreeSet<Holders> = config.placement.values().cloned().map(Some).collect();
        let parts = std::iter::once(None)
            .chain(placed)
            .map(|holders| (holders, 0))
            .collect();
        Self {
            config: config.clone(),
            parts,
            keys: 0,
        }
    }

    /// The index in `parts` of the key's holders.
    pub fn part(&self, key: &str) -> usize {
        let holders = self.config.holders(key);
        self.parts
            .iter()
            .position(|(part, _)| part.as_ref() == holders)
            .unwrap_or_default()
    }

    /// Notes that the hash of an object's contents has changed. `None` means that it is absent.
    pub fn change(
        &mut self,
        data_type: DataType,
        key: &str,
        before: Option<u64>,
        after: Option<u64>,
    ) {
        let hash = |contents: Option<u64>| {
            contents.map_or(0, |contents| {
                xxh3_128_with_seed(key.as_bytes(), contents.wrapping_add(data_type as u64))
            })
        };
        let part = self.part(key);
        let sum = &mut self.parts[part].1;
        *sum = sum.wrapping_sub(hash(before)).wrapping_add(hash(after));
        self.keys = self.keys + u64::from(after.is_some()) - u64::from(before.is_some());
    }
}
