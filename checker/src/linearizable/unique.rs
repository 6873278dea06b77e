//! Linearizability in O(n log n) where each observed value has only one source.
//!
//! Every read then belongs to a known write. A write, its reads, the `cas` that replaces it and so on
//! form a *block* that nothing can interrupt, and whose inner order is fixed. The history is
//! linearizable if each block agrees with real time, and no two blocks each have an operation that
//! precedes one of the other (Gibbons and Korach's zones, extended to `cas`).

use super::encode::{Action, Call, Register, UNSEEN};
use super::frontier::Searched;
use crate::operation::NEVER;

/// The earliest end and the latest start in a block.
#[derive(Clone, Copy)]
struct Zone {
    first_end: usize,
    last_start: usize,
}

impl Zone {
    const EMPTY: Self = Self {
        first_end: NEVER,
        last_start: 0,
    };

    fn of(call: &Call) -> Self {
        Self {
            first_end: call.end,
            last_start: call.start,
        }
    }

    /// Adds operations that come after all those in the zone, unless real time forbids it.
    fn then(self, later: Self) -> Option<Self> {
        (later.first_end > self.last_start).then(|| self.with(later))
    }

    fn with(self, other: Self) -> Self {
        Self {
            first_end: self.first_end.min(other.first_end),
            last_start: self.last_start.max(other.last_start),
        }
    }
}

/// Decides the register, or returns `None` if some value has several sources.
pub(super) fn decide(register: &Register) -> Option<Searched> {
    let mut source: Vec<Option<&Call>> = vec![None; register.states];
    for call in &register.calls {
        match (call.action, call.action.makes()) {
            (Action::Append(_), _) => return None,
            (_, None | Some(UNSEEN)) => {}
            (_, Some(state)) => {
                if state == register.initial || source[state as usize].replace(call).is_some() {
                    return None;
                }
            }
        }
    }
    Some(if blocks_fit(register, &source).is_some() {
        Searched::Found
    } else {
        Searched::Stuck(0)
    })
}

fn blocks_fit(register: &Register, source: &[Option<&Call>]) -> Option<()> {
    // An unfinished call happened if its value was observed; otherwise it is best left out.
    let mut happened: Vec<&Call> = register
        .calls
        .iter()
        .filter(|call| call.end != NEVER)
        .collect();
    let mut observed = vec![false; register.states];
    let mut reads = vec![Zone::EMPTY; register.states];
    let mut replaced_by: Vec<Option<&Call>> = vec![None; register.states];
    let mut heads = Vec::new();
    let mut unplaced_changes = 0;
    while let Some(call) = happened.pop() {
        let Some(state) = call.action.needs() else {
            heads.push(call);
            continue;
        };
        let index = state as usize;
        if state != register.initial && !std::mem::replace(&mut observed[index], true) {
            happened.extend(Some(source[index]?).filter(|source| source.end == NEVER));
        }
        if matches!(call.action, Action::Read(_)) {
            reads[index] = reads[index].with(Zone::of(call));
        } else if replaced_by[index].replace(call).is_some() {
            return None;
        } else {
            unplaced_changes += 1;
        }
    }

    let mut block = |mut zone: Zone, mut state: u32| loop {
        zone = zone.then(reads[state as usize])?;
        let Some(change) = replaced_by[state as usize] else {
            return Some(zone);
        };
        unplaced_changes -= 1;
        (zone, state) = (zone.then(Zone::of(change))?, change.action.makes()?);
    };
    let first = block(Zone::EMPTY, register.initial)?;
    let zones = heads
        .iter()
        .map(|head| block(Zone::of(head), head.action.makes()?));
    let mut zones: Vec<Zone> = zones.collect::<Option<_>>()?;
    // What is left is a ring of `cas` calls that justify each other.
    if unplaced_changes > 0 {
        return None;
    }

    zones.sort_unstable_by_key(|zone| zone.first_end);
    // `latest[n]` is the latest start in the initial block and the first n others.
    let mut latest = vec![first.last_start];
    for (index, zone) in zones.iter().enumerate() {
        let preceding =
            zones[..index].partition_point(|earlier| earlier.first_end < zone.last_start);
        if latest[preceding] > zone.first_end {
            return None;
        }
        latest.push(latest[index].max(zone.last_start));
    }
    Some(())
}
