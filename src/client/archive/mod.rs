//! Backups as streams of lines: checking one, summing up its contents, and fetching one.

mod fetch;
mod loader;
mod reader;

use std::collections::BTreeMap;

use ordo_client::api::BackupLine;

pub use fetch::{fetch, plan};
pub use loader::Loader;
pub use reader::Reader;

/// The space and key of a line that holds an object.
pub fn object(line: &BackupLine) -> Option<(&str, &str)> {
    match line {
        BackupLine::Register(it) => Some((&it.space, &it.key)),
        BackupLine::Counter(it) | BackupLine::Account(it) => Some((&it.space, &it.key)),
        BackupLine::Set(it) => Some((&it.space, &it.key)),
        _ => None,
    }
}

/// How many objects each space has, and a digest of them that does not depend on their order.
///
/// The digest leaves out what may differ after a faithful restore: registers that expire, and
/// counters, sets and accounts that read the same as if they had never been written.
#[derive(Default)]
pub struct Contents {
    spaces: BTreeMap<String, Summary>,
}

#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub objects: u64,
    pub digest: u128,
}

impl Contents {
    pub fn add(&mut self, line: &BackupLine) {
        let Some((space, _)) = object(line) else {
            return;
        };
        let summary = self.spaces.entry(space.to_owned()).or_default();
        summary.objects += 1;
        let lasts = match line {
            BackupLine::Register(register) => register.ttl_ms.is_none(),
            BackupLine::Counter(number) | BackupLine::Account(number) => number.value != 0,
            BackupLine::Set(set) => !set.members.is_empty(),
            _ => false,
        };
        if lasts {
            let bytes = serde_json::to_vec(line).expect("a line has only strings and numbers");
            summary.digest = (summary.digest).wrapping_add(xxhash_rust::xxh3::xxh3_128(&bytes));
        }
    }

    pub fn of(&self, space: &str) -> Summary {
        self.spaces.get(space).copied().unwrap_or_default()
    }

    /// The spaces that have any object, each with how many.
    pub fn counts(&self) -> BTreeMap<String, u64> {
        let spaces = self.spaces.iter();
        spaces
            .map(|(name, summary)| (name.clone(), summary.objects))
            .collect()
    }

    pub fn total(&self) -> u64 {
        self.spaces.values().map(|summary| summary.objects).sum()
    }

    pub fn json(&self) -> serde_json::Value {
        let spaces = self
            .spaces
            .iter()
            .map(|(name, Summary { objects, digest })| {
                let summary =
                    serde_json::json!({"objects": objects, "digest": format!("{digest:032x}")});
                (name.clone(), summary)
            });
        serde_json::Value::Object(spaces.collect())
    }

    pub fn table(&self, out: &mut dyn std::io::Write) -> std::io::Result<()> {
        if self.spaces.is_empty() {
            return Ok(());
        }
        let rows = self
            .spaces
            .iter()
            .map(|(name, Summary { objects, digest })| {
                [name.clone(), objects.to_string(), format!("{digest:032x}")]
            });
        crate::files::table(out, ["space", "objects", "digest of the backup"], rows)
    }
}
