//! `ordo test`: clients work on a cluster while it is put through faults, and the record is judged.
//!
//! A run starts the [`Workload`]s in every space and lets the nemesis inject [`Fault`]s. Then it
//! heals the cluster, waits for quiet, and hands what clients and replicas saw to the [`judge`].

mod actor;
mod error;
mod fault;
pub mod judge;
mod nemesis;
mod observe;
mod report;
mod run;
mod save;
mod stage;
mod target;
mod workload;
mod workloads;

use std::fmt::Display;

pub use error::{Error, UnknownName};
pub use fault::Fault;
pub use judge::Guarantee;
pub use report::{Report, Standing};
pub use run::{Progress, Settings, Subject, run};
pub use workload::Workload;
pub(crate) use workloads::transactions::{BATCH_KEYS, whole_batch};

/// Finds the one of `all` that displays as `name`, in any letter case, with or without a plural `s`.
fn parse_name<T: Copy + Display>(
    kind: &'static str,
    name: &str,
    all: &[T],
    aliases: &[(&str, T)],
) -> Result<T, UnknownName> {
    let plain = name.trim().to_lowercase().replace('_', "-");
    let names = || all.iter().map(|&each| (each.to_string(), each));
    let aliases = aliases
        .iter()
        .map(|&(alias, each)| (alias.to_owned(), each));
    let found = names()
        .chain(aliases)
        .find(|(known, _)| *known == plain || Some(&**known) == plain.strip_suffix('s'));
    found.map(|(_, each)| each).ok_or_else(|| UnknownName {
        kind,
        name: name.to_owned(),
        known: names().map(|(known, _)| known).collect(),
    })
}
