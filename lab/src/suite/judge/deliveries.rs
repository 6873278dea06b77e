//! Puts the replicas' delivery logs into the checker's terms, and into those of `ordo trace`.
//!
//! An update's past is taken from its origin's own log, not from the clock that the protocol put on
//! it, so a protocol that names too few predecessors is caught. The one exception is what a session
//! adds in a `significant` space, which no log shows; the client histories cover that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordo_checker::delivery::{self, Log, Logs, UpdateId};
use ordo_client::api::{Operation, Update};
use ordo_theory::execution::{Builder, Execution, ExecutionError};

use super::{DeliveryLog, Record};

/// How many of the latest updates stand for a long run of predecessors. Any part of an update's past
/// is safe to check against, and the latest are those that can be overtaken.
const LATEST: usize = 32;

/// The origin of updates that are named by their place in the Raft log.
const RAFT_LOG: &str = "0";

/// Which updates count as coming before another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Past {
    /// All that its origin had delivered.
    Causal,
    /// Those of them that conflict with it, and those that it names.
    Significant,
}

/// A record's logs, with origins named after their nodes.
pub(super) struct Deliveries<'a> {
    record: &'a Record,
    labels: BTreeMap<&'a str, Arc<str>>,
    /// Every update that some node delivered.
    updates: BTreeMap<(&'a str, u64), &'a Update>,
}

impl<'a> Deliveries<'a> {
    pub fn new(record: &'a Record) -> Self {
        let mut labels = BTreeMap::from([(RAFT_LOG, "log".into())]);
        for (index, log) in record.logs.iter().enumerate() {
            let earlier = record.logs[..index].iter();
            let label = match earlier.filter(|other| other.node == log.node).count() {
                0 => log.node.clone(),
                wipes => format!("{}#{}", log.node, wipes + 1),
            };
            labels.insert(log.incarnation.as_str(), label.into());
        }
        let updates = record.logs.iter().flat_map(DeliveryLog::updates);
        let updates = updates.map(|update| (name(update), update)).collect();
        Self {
            record,
            labels,
            updates,
        }
    }

    fn label(&self, origin: &str) -> Arc<str> {
        let known = self.labels.get(origin).cloned();
        known.unwrap_or_else(|| origin.into())
    }

    fn id(&self, (origin, sequence): (&str, u64)) -> UpdateId {
        UpdateId::new(self.label(origin), sequence)
    }

    /// The id of an update, from the text that a write's answer or a watch event gave.
    fn parse_id(&self, text: &str) -> UpdateId {
        self.id(split(text))
    }

    pub fn logs(&self, past: Past) -> Logs {
        let record = self.record;
        let mut logs = Logs::new();
        record.logs.iter().for_each(|log| logs.add(self.log(log)));

        let survivors = record.logs.iter().filter(|log| record.is_final(log));
        let surviving: BTreeSet<_> = survivors.flat_map(DeliveryLog::updates).map(name).collect();
        let may_be_lost = |update: (&str, u64)| {
            let mut logs = record.logs.iter();
            let origin_lives = logs.any(|log| log.incarnation == update.0 && record.is_final(log));
            record.lost_disks > 0
                && !(origin_lives || update.0 == RAFT_LOG || surviving.contains(&update))
        };
        let mut pasts = match past {
            Past::Causal => BTreeMap::new(),
            Past::Significant => self.significant_pasts(may_be_lost),
        };
        for (&name, &update) in &self.updates {
            let mut described = describe(self.id(name), update);
            if let Some(mut predecessors) = pasts.remove(&name) {
                // No survivor can know what a lost update named, so a chain through it ends there.
                if may_be_lost(name) {
                    predecessors.clear();
                }
                described = described.after(predecessors.into_iter().map(|other| self.id(other)));
            }
            if record.acknowledged.contains(&update.id) {
                described = described.acknowledged();
            }
            let mut keys = update.operations.iter().map(|operation| &operation.key);
            // Other users' updates may still be on their way.
            if may_be_lost(name) || !keys.all(|key| key.contains(&record.scope)) {
                described = described.lost();
            }
            logs.describe(described);
        }
        // What no log shows has no known destinations, so with placement it cannot be demanded anywhere.
        let acknowledged = record.acknowledged.iter().map(|text| split(text));
        for name in acknowledged.filter(|name| !self.updates.contains_key(name)) {
            let described = delivery::Update::new(self.id(name)).acknowledged();
            let is_excused = may_be_lost(name) || !record.space.placement.is_empty();
            logs.describe(match (is_excused, past) {
                (true, _) => described.after([]).lost(),
                (false, Past::Significant) => described.after([]),
                (false, Past::Causal) => described,
            });
        }
        logs
    }

    fn log(&self, source: &DeliveryLog) -> Log {
        let mut log = Log::new(&self.label(&source.incarnation));
        for stretch in source.stretches() {
            if !stretch.before.is_empty() {
                let spans = stretch.before.iter();
                log = log.snapshot(spans.map(|span| self.id((&span.origin, span.last))));
            }
            log = log.delivering(stretch.updates.iter().map(|update| self.id(name(update))));
        }
        match self.record.is_final(source) {
            true => log,
            false => log.unfinished(),
        }
    }

    /// Whether the table demands an order between two operations on one object.
    pub fn conflict(&self, one: &str, other: &str) -> bool {
        let mut rows = self.record.table.operations.iter();
        let class = rows
            .find(|row| row.op == one)
            .and_then(|row| row.with.get(other));
        class.is_some_and(|class| class != "compatible")
    }

    fn significant_pasts(
        &self,
        may_be_lost: impl Fn((&str, u64)) -> bool,
    ) -> BTreeMap<(&'a str, u64), BTreeSet<(&'a str, u64)>> {
        let mut pasts: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for (&name, update) in &self.updates {
            let spans = update.after.iter().filter(|span| span.first <= span.last);
            let named = spans.flat_map(|span| {
                let origin = span.origin.as_str();
                let known = self
                    .updates
                    .range((origin, span.first)..=(origin, span.last));
                known.rev().take(LATEST).map(|(&name, _)| name)
            });
            pasts.insert(name, named.collect());
        }
        for log in &self.record.logs {
            let mut objects: BTreeMap<_, Vec<(&Operation, &Update)>> = BTreeMap::new();
            for update in log.updates() {
                for operation in &update.operations {
                    let object = (&operation.kind, &operation.key, &operation.member);
                    let earlier = objects.entry(object).or_default();
                    if update.origin == log.incarnation {
                        // An update may have named a lost one in place of those before that.
                        let latest = earlier.iter().rev().take(LATEST);
                        let latest = latest.take_while(|other| !may_be_lost(name(other.1)));
                        let conflicting = latest.filter(|other| {
                            other.1.id != update.id && self.conflict(&operation.op, &other.0.op)
                        });
                        let past = pasts.entry(name(update)).or_default();
                        past.extend(conflicting.map(|other| name(other.1)));
                    }
                    earlier.push((operation, update));
                }
            }
        }
        pasts
    }

    /// A watcher's events beside the log of the replica that sent them.
    pub fn beside_watcher(&self, log: &DeliveryLog, updates: &[String]) -> Logs {
        let mut logs = Logs::new();
        logs.add(self.log(log));
        let events = updates.iter().map(|update| self.parse_id(update));
        logs.add(Log::new(&format!("the watcher at {}", log.node)).delivering(events));
        logs
    }

    /// Each delivery as a receive. An update is sent where its origin delivered it; one that its
    /// origin's log does not show, such as an entry of the Raft log, comes from a process of its own.
    pub fn execution(&self) -> Result<Execution, ExecutionError> {
        let message = |update| self.id(update).to_string().replace([':', '#'], "_");
        let mut builder = Builder::new();
        let mut unsent: BTreeSet<_> = self.updates.keys().copied().collect();
        for log in &self.record.logs {
            let process = self.label(&log.incarnation);
            for update in log.updates() {
                if update.origin == log.incarnation && unsent.remove(&name(update)) {
                    builder.send(&process, &message(name(update)));
                }
                builder.receive(&process, &message(name(update)));
            }
        }
        for update in unsent {
            let process = match update.0 {
                RAFT_LOG => "log".to_owned(),
                origin => format!("{}_unseen", self.label(origin)),
            };
            builder.send(&process, &message(update));
        }
        builder.build()
    }
}

fn name(update: &Update) -> (&str, u64) {
    (&update.origin, update.sequence)
}

/// Text that is no id becomes the name of an update that nobody made, and is reported as that.
fn split(id: &str) -> (&str, u64) {
    let parts = id.rsplit_once('-');
    let parsed = parts.and_then(|(origin, sequence)| Some((origin, sequence.parse().ok()?)));
    parsed.unwrap_or((id, 0))
}

fn describe(id: UpdateId, update: &Update) -> delivery::Update {
    let mut described = delivery::Update::new(id);
    for operation in &update.operations {
        let object = format!("{} {}", operation.kind, operation.key);
        described = described.doing(&object, &operation.op, operation.member.as_deref());
    }
    if !update.destinations.is_empty() {
        described = described.to(&update.destinations);
    }
    match update.class.as_str() {
        "total" => described.total(),
        _ => described,
    }
}
