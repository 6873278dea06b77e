//! Compares what the replicas hold in the end: with each other, and with what was written.

use std::collections::{HashMap, HashSet};

use ordo_checker::convergence::{Convergence, DataType, Replica};
use ordo_checker::{Error, Event, History, Kind, Options, Process, Verdict};
use ordo_client::api::Digest;
use ordo_ordering::Ordering;
use ordo_server::config::SpaceConfig;
use serde_json::Value;

use super::Record;
use crate::suite::Workload;

/// The part of a digest that covers the keys which live everywhere.
const EVERYWHERE: &str = "*";

/// Whether `node` is meant to hold `key`.
pub fn holds(space: &SpaceConfig, node: &str, key: &str) -> bool {
    space.holders(key).is_none_or(|names| names.contains(node))
}

/// Checks that each part of a space has one digest among its holders, and none elsewhere.
pub fn compare_digests<'a>(
    digests: impl IntoIterator<Item = (&'a str, &'a Digest)>,
    options: &Options,
) -> Result<Verdict, Error> {
    let mut check = Convergence::new(DataType::Register);
    // A part is a register whose value is its digest. Each digest counts as written, by a session
    // of its own, so that only a difference is a violation.
    let mut history = History::new();
    for (node, digest) in digests {
        let mut parts = digest.parts.clone();
        if parts.is_empty() {
            parts.insert(EVERYWHERE.to_owned(), digest.digest.clone());
        }
        let parts = parts.into_iter();
        let parts: Vec<_> = parts
            .map(|(part, hash)| (format!("digest {part}"), hash))
            .collect();
        for (part, hash) in &parts {
            history.extend([Kind::Invoke, Kind::Ok].map(|kind| {
                let event = Event::new(Process::Named(node.into()), kind, "write");
                event.with_key(&**part).with_value(&**hash)
            }));
        }
        check = check.replica(Replica::new(node, parts).holding(move |part| {
            let holders = part.as_str().unwrap_or_default();
            let mut holders = holders.trim_start_matches("digest ").split(',');
            holders.any(|name| name == node || name == EVERYWHERE)
        }));
    }
    check.check(&history, options)
}

/// Checks the final contents of one workload's keys against its history.
pub(super) fn compare_contents(
    record: &Record,
    workload: Workload,
    history: &History,
    options: &Options,
) -> Option<Result<Verdict, Error>> {
    let mut check = Convergence::new(workload.data_type()?).lost_disks(record.lost_disks);
    if record.space.ordering == Ordering::Total {
        check = check.totally_ordered();
    }
    for ending in &record.endings {
        let contents = ending.contents.get(&workload).cloned().unwrap_or_default();
        let holding = |key: &Value| {
            holds(
                &record.space,
                &ending.node,
                key.as_str().unwrap_or_default(),
            )
        };
        check = check.replica(Replica::new(&ending.node, contents).holding(holding));
    }
    Some(check.check(history, options))
}

/// Takes the members whose adds were never confirmed out of all but the final reads. The set model
/// holds that an add is durable once it has been read, but the only copy may go with a disk.
pub(super) fn without_doubtful_members(history: &History) -> History {
    let (mut not_failed, mut confirmed) = (HashMap::<_, i64>::new(), HashSet::new());
    for add in history.events().iter().filter(|event| event.f == "add") {
        let member = (&add.key, &add.value);
        match add.kind {
            Kind::Invoke => *not_failed.entry(member).or_default() += 1,
            Kind::Fail => *not_failed.entry(member).or_default() -= 1,
            Kind::Ok => _ = confirmed.insert(member),
            _ => {}
        }
    }
    let without = |event: &Event| {
        let mut copy = event.clone();
        if let Some(members) = copy.value.as_array_mut().filter(|_| !event.is_final) {
            members.retain(|member| {
                let member = (&event.key, member);
                confirmed.contains(&member) || not_failed.get(&member).is_none_or(|&adds| adds == 0)
            });
        }
        copy
    };
    history.events().iter().map(without).collect()
}

impl Record {
    /// Ends the histories of counters, sets and accounts with a final read of each replica, so that
    /// their models, and `ordo check` on a saved history, can tell a lost or repeated update.
    ///
    /// Those models take every acknowledged write to be durable. Where disks were lost, call this
    /// only if each write asked for enough `acks`; convergence is checked either way.
    pub fn add_final_reads(&mut self, time_ns: u64) {
        for workload in [Workload::Counter, Workload::Set, Workload::Bank] {
            let Some(history) = self.histories.get_mut(&workload) else {
                continue;
            };
            for ending in &self.endings {
                for (key, value) in ending.contents.get(&workload).into_iter().flatten() {
                    let read = |kind| {
                        let reader = Process::Named(format!("final {}", ending.node).into());
                        let event = Event::new(reader, kind, "read").with_key(&**key);
                        event
                            .with_node(&ending.node)
                            .with_time_ns(time_ns)
                            .marked_final()
                    };
                    history.extend([read(Kind::Invoke), read(Kind::Ok).with_value(value.clone())]);
                }
            }
        }
    }
}
