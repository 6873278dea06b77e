//! Numbers the updates, and finds where each stands in each log.

use rustc_hash::FxHashMap;

use super::{Entry, Log, Logs, Update, UpdateId};
use crate::Step;
use crate::operation::{Interner, shorten};

/// The position of an update that is not in a log. Real positions count from 1.
pub(super) const ABSENT: usize = usize::MAX;

pub(super) struct Replica<'a> {
    pub log: &'a Log,
    /// (position, update), repeats included.
    pub deliveries: Vec<(usize, usize)>,
    /// For each update, the position of its first delivery.
    pub position: Vec<usize>,
    /// The same, or else the position of the first gap that can hide it.
    pub applied: Vec<usize>,
    pub has_gaps: bool,
}

impl Replica<'_> {
    pub fn name(&self) -> &str {
        &self.log.replica
    }

    /// The updates in order of their first delivery.
    pub fn order(&self) -> impl Iterator<Item = usize> {
        self.deliveries
            .iter()
            .filter(|&&(position, update)| self.position[update] == position)
            .map(|&(_, update)| update)
    }
}

pub(super) struct Index<'a> {
    pub ids: Vec<&'a UpdateId>,
    pub numbers: Interner<&'a UpdateId>,
    pub details: Vec<Option<&'a Update>>,
    pub replicas: Vec<Replica<'a>>,
    homes: FxHashMap<&'a str, usize>,
}

impl<'a> Index<'a> {
    pub fn new(logs: &'a Logs) -> Self {
        let (mut ids, mut numbers) = (Vec::new(), Interner::new());
        let mut number = |id: &'a UpdateId| {
            let number = numbers.id(id);
            ids.resize(numbers.len(), id);
            number
        };
        let mut delivered = |(at, entry): (usize, &'a Entry)| match entry {
            Entry::Delivery(id) => Some((at + 1, number(id))),
            Entry::Gap(_) => None,
        };
        let deliveries: Vec<Vec<_>> = logs
            .logs
            .iter()
            .map(|log| {
                log.entries
                    .iter()
                    .enumerate()
                    .filter_map(&mut delivered)
                    .collect()
            })
            .collect();
        let described: Vec<usize> = logs
            .updates
            .iter()
            .map(|update| number(&update.id))
            .collect();
        logs.updates
            .iter()
            .flat_map(|update| update.predecessors.iter().flatten())
            .for_each(|id| _ = number(id));
        let mut details = vec![None; ids.len()];
        described
            .into_iter()
            .zip(&logs.updates)
            .for_each(|(number, update)| details[number] = Some(update));

        let replicas = logs
            .logs
            .iter()
            .zip(deliveries)
            .map(|(log, deliveries)| locate(log, deliveries, &ids))
            .collect();
        let homes = logs
            .logs
            .iter()
            .enumerate()
            .flat_map(|(home, log)| log.origins.iter().map(move |origin| (&**origin, home)))
            .collect();
        Self {
            ids,
            numbers,
            details,
            replicas,
            homes,
        }
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// The replica at which an update was made.
    pub fn home(&self, update: usize) -> Option<usize> {
        self.homes.get(&*self.ids[update].origin).copied()
    }

    pub fn is_destination(&self, update: usize, replica: &Replica) -> bool {
        let destinations = self.details[update].and_then(|update| update.destinations.as_ref());
        destinations.is_none_or(|names| names.iter().any(|name| name == replica.name()))
    }

    pub fn is_due(&self, update: usize, replica: &Replica) -> bool {
        self.is_destination(update, replica)
            && !self.details[update].is_some_and(|update| update.is_lost)
    }

    /// The update's name, and what it does where that is known.
    pub fn name(&self, update: usize) -> String {
        let id = self.ids[update];
        shorten(
            &match self.details[update].and_then(|update| update.actions.first()) {
                None => id.to_string(),
                Some(action) => {
                    let member = action
                        .member
                        .as_ref()
                        .map(|member| format!(" {member} in"))
                        .unwrap_or_default();
                    format!("{id} ({}{member} {})", action.operation, action.object)
                }
            },
        )
    }

    /// Says where a replica delivered an update, or that it did not.
    pub fn step(&self, replica: &Replica, update: usize) -> Step {
        let (name, replica_name) = (self.name(update), replica.name());
        Step::plain(match (replica.position[update], replica.applied[update]) {
            (ABSENT, ABSENT) => format!("{replica_name} never delivered {name}"),
            (ABSENT, gap) => format!(
                "{replica_name} cannot have had {name} before the gap at entry {gap} of its log"
            ),
            (position, _) => {
                format!("{replica_name} delivered {name} as entry {position} of its log")
            }
        })
    }
}

fn locate<'a>(log: &'a Log, deliveries: Vec<(usize, usize)>, ids: &[&UpdateId]) -> Replica<'a> {
    let mut position = vec![ABSENT; ids.len()];
    deliveries
        .iter()
        .rev()
        .for_each(|&(at, update)| position[update] = at);
    let mut blind_gap = ABSENT;
    // For each origin, (highest sequence number, position) of the snapshots that raised the number.
    let mut snapshots: FxHashMap<&str, Vec<(u64, usize)>> = FxHashMap::default();
    for (at, entry) in log.entries.iter().enumerate() {
        match entry {
            Entry::Delivery(_) => {}
            Entry::Gap(None) => blind_gap = blind_gap.min(at + 1),
            Entry::Gap(Some(marks)) => {
                for mark in marks {
                    let earlier = snapshots.entry(&mark.origin).or_default();
                    if earlier
                        .last()
                        .is_none_or(|&(sequence, _)| sequence < mark.sequence)
                    {
                        earlier.push((mark.sequence, at + 1));
                    }
                }
            }
        }
    }
    let gap = |id: &UpdateId| {
        let marks = snapshots.get(&*id.origin).map_or(&[][..], Vec::as_slice);
        marks
            .get(marks.partition_point(|&(sequence, _)| sequence < id.sequence))
            .map_or(blind_gap, |&(_, at)| at.min(blind_gap))
    };
    let applied = position
        .iter()
        .zip(ids)
        .map(|(&at, id)| if at == ABSENT { gap(id) } else { at })
        .collect();
    Replica {
        has_gaps: deliveries.len() < log.entries.len(),
        log,
        deliveries,
        position,
        applied,
    }
}
