//! Judges a run from what was recorded of it. There is no I/O here, so a simulated run is judged
//! exactly as a real one is.
//!
//! Fill in one [`Record`] for each space. [`Record::check`] decides one [`Guarantee`], and
//! [`Guarantee::is_promised`] says whether the space had to keep it.

mod contents;
mod deliveries;
mod guarantee;
mod log;
#[cfg(test)]
mod tests;

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use ordo_checker::delivery::Property;
use ordo_checker::{Error, History, Model, Options, Undecided, Verdict};
use ordo_client::api::{Digest, Table};
use ordo_ordering::Ordering;
use ordo_server::config::SpaceConfig;
use ordo_theory::execution::{Execution, ExecutionError};
use serde_json::Value;

pub use contents::{compare_digests, holds};
use deliveries::{Deliveries, Past};
pub use guarantee::Guarantee;
pub use log::DeliveryLog;

use super::Workload;

/// All that is known of one space after a run.
#[derive(Clone, Debug)]
pub struct Record {
    /// The space's definition.
    pub space: SpaceConfig,
    /// Its compatibility table.
    pub table: Table,
    /// What the clients saw.
    pub histories: BTreeMap<Workload, History>,
    /// The ids of the updates that clients were told had succeeded.
    pub acknowledged: BTreeSet<String>,
    /// The log of each incarnation. Those of one node are in the order in which they lived.
    pub logs: Vec<DeliveryLog>,
    /// What each member held once the cluster had healed and gone quiet.
    pub endings: Vec<Ending>,
    /// Each unbroken stream of watch events: the node that sent it, and the updates in it.
    pub watches: Vec<(String, Vec<String>)>,
    /// How many disks were lost at once. A write with no more `acks` than that may be gone.
    pub lost_disks: u32,
    /// Text that is in all the run's keys, if the cluster has other users. Otherwise empty.
    pub scope: String,
}

/// What one replica held in the end.
#[derive(Clone, Debug, Default)]
pub struct Ending {
    /// The node's name.
    pub node: String,
    /// Its digest, unless other users kept that changing.
    pub digest: Option<Digest>,
    /// The value of each key that it holds, for each workload with a [`Workload::data_type`].
    pub contents: BTreeMap<Workload, BTreeMap<String, Value>>,
}

/// One verdict on one guarantee.
#[derive(Clone, Debug)]
pub struct Finding {
    /// What was checked.
    pub guarantee: Guarantee,
    /// The history that the verdict's steps point into, if any.
    pub workload: Option<Workload>,
    /// What came of it.
    pub verdict: Verdict,
}

impl Record {
    /// A record with nothing in it yet.
    pub fn new(space: SpaceConfig, table: Table) -> Self {
        Self {
            space,
            table,
            histories: BTreeMap::new(),
            acknowledged: BTreeSet::new(),
            logs: Vec::new(),
            endings: Vec::new(),
            watches: Vec::new(),
            lost_disks: 0,
            scope: String::new(),
        }
    }

    /// The log of this incarnation, which is begun if it is new.
    pub fn log_mut(&mut self, node: &str, incarnation: &str) -> &mut DeliveryLog {
        let mut logs = self.logs.iter();
        let known = logs.position(|log| log.incarnation == incarnation);
        let index = known.unwrap_or_else(|| {
            self.logs.push(DeliveryLog::new(node, incarnation));
            self.logs.len() - 1
        });
        &mut self.logs[index]
    }

    /// Whether the space had to keep this guarantee in this run.
    pub fn promises(&self, guarantee: Guarantee) -> bool {
        guarantee.is_promised(&self.space, self.lost_disks > 0)
    }

    /// Checks every promise of the space, and gives the violations.
    pub fn broken_promises(&self, options: &Options) -> Result<Vec<Finding>, Error> {
        let all = Guarantee::ALL.iter().copied();
        let mut findings = self.check(all.filter(|&each| self.promises(each)), options)?;
        findings.retain(|finding| finding.verdict.violation().is_some());
        Ok(findings)
    }

    /// Checks these guarantees, promised or not. One may have several findings, and has none if the
    /// workload that decides it did not run.
    pub fn check(
        &self,
        guarantees: impl IntoIterator<Item = Guarantee>,
        options: &Options,
    ) -> Result<Vec<Finding>, Error> {
        let deliveries = LazyCell::new(|| Deliveries::new(self));
        let causal = LazyCell::new(|| deliveries.logs(Past::Causal));
        let significant = LazyCell::new(|| deliveries.logs(Past::Significant));
        let mut findings = Vec::new();
        for guarantee in guarantees {
            let mut found = |workload, verdict| {
                findings.push(Finding {
                    guarantee,
                    workload,
                    verdict,
                });
            };
            if let Some(workload) = guarantee.workload(&self.space) {
                let Some(history) = self.histories.get(&workload) else {
                    continue;
                };
                let is_lossy = self.lost_disks > 0 && model(guarantee) == Model::Set;
                let certain = is_lossy.then(|| contents::without_doubtful_members(history));
                let history = certain.as_ref().unwrap_or(history);
                let verdict = ordo_checker::check(history, model(guarantee), options)?;
                found(Some(workload), verdict);
            }
            match guarantee {
                Guarantee::Convergence => {
                    for (workload, verdict) in self.convergence(options)? {
                        found(workload, verdict);
                    }
                }
                Guarantee::Watch => {
                    for (node, updates) in self.watches.iter().filter(|watch| !watch.1.is_empty()) {
                        for log in self.logs.iter().filter(|log| self.sent(log, node)) {
                            let logs = deliveries.beside_watcher(log, updates);
                            found(None, logs.check(Property::Total, options));
                        }
                    }
                }
                // Until a replica's end is known, any update may still be on its way there.
                Guarantee::Delivery(Property::Validity | Property::UniformAgreement)
                    if self.endings.is_empty() =>
                {
                    found(None, Verdict::Undecided(Undecided::Empty));
                }
                Guarantee::Delivery(property) => found(None, causal.check(property, options)),
                Guarantee::SignificantDelivery => {
                    found(None, significant.check(Property::Causal, options));
                }
                Guarantee::TraceEquivalence => {
                    let logs = match self.space.ordering {
                        Ordering::Significant => &*significant,
                        _ => &*causal,
                    };
                    let conflict = |one: &str, other: &str| deliveries.conflict(one, other);
                    found(None, logs.check_trace_equivalence(conflict, options));
                }
                _ => {}
            }
        }
        Ok(findings)
    }

    /// The delivery logs as an execution, which `ordo trace` reads.
    pub fn execution(&self) -> Result<Execution, ExecutionError> {
        Deliveries::new(self).execution()
    }

    fn convergence(&self, options: &Options) -> Result<Vec<(Option<Workload>, Verdict)>, Error> {
        let mut verdicts = Vec::new();
        for (&workload, history) in &self.histories {
            if let Some(verdict) = contents::compare_contents(self, workload, history, options) {
                verdicts.push((Some(workload), verdict?));
            }
        }
        let digests = self.endings.iter();
        let digests = digests.filter_map(|end| Some((&*end.node, end.digest.as_ref()?)));
        let digests: Vec<_> = digests.collect();
        if !digests.is_empty() || verdicts.is_empty() {
            verdicts.push((None, compare_digests(digests, options)?));
        }
        Ok(verdicts)
    }

    /// Whether this is the log of a member as it was in the end, and so must be complete.
    fn is_final(&self, log: &DeliveryLog) -> bool {
        let latest = self.logs.iter().rfind(|other| other.node == log.node);
        latest.is_some_and(|latest| latest.incarnation == log.incarnation)
            && self.endings.iter().any(|ending| ending.node == log.node)
    }

    /// Whether watch events from `node` must have come from this log. After a wipe that is unknown.
    fn sent(&self, log: &DeliveryLog, node: &str) -> bool {
        log.node == node && self.logs.iter().filter(|other| other.node == node).count() == 1
    }
}

/// The model that a guarantee's workload records its history for; see [`Workload`].
fn model(guarantee: Guarantee) -> Model {
    match guarantee {
        Guarantee::Model(model) => model,
        // A torn batch reads as a value that nobody wrote.
        Guarantee::AtomicBatches => Model::ReadYourWrites,
        // A missed event is a lost member, and a repeated one a duplicate.
        Guarantee::Watch => Model::Set,
        // An early expiry is a read of null before anything could have made it so.
        _ => Model::Linearizable,
    }
}
