//! Vector clocks.
//!
//! Entry `p` of an event's clock counts the events of process `p` that happened before it, or are
//! it. So one event happened before another exactly when its clock is smaller.

use serde::Serialize;

use super::{Action, Execution, Place, TooLarge};

/// Half a gigabyte of entries.
const MAX_ENTRIES: usize = 1 << 27;

/// The vector clock of every event of an execution.
#[derive(Clone, Debug)]
pub struct VectorClocks<'a> {
    execution: &'a Execution,
    /// For each process, its events' clocks one after another.
    entries: Vec<Vec<u32>>,
}

/// An event with its vector clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ClockedEvent<'a> {
    /// Where it happened.
    pub process: &'a str,
    /// What happened, such as `send m1`.
    pub event: String,
    /// One entry for each of [`Execution::processes`].
    pub clock: &'a [u32],
}

impl Execution {
    /// Gives every event its vector clock.
    ///
    /// ```
    /// # use ordo_theory::execution::Execution;
    /// let execution: Execution = "a: send m\nb: local x, recv m".parse()?;
    /// let clocks = execution.vector_clocks()?;
    /// assert_eq!(clocks.events().last().unwrap().clock, [1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If events times processes exceed 2^27.
    pub fn vector_clocks(&self) -> Result<VectorClocks<'_>, TooLarge> {
        let width = self.processes.len();
        TooLarge::check(
            "vector clock entries",
            self.event_count().saturating_mul(width),
            MAX_ENTRIES,
        )?;
        let entries = self
            .processes
            .iter()
            .map(|process| Vec::with_capacity(process.events.len() * width));
        let mut clocks = VectorClocks {
            execution: self,
            entries: entries.collect(),
        };
        let mut clock = vec![0; width];
        for &place in &self.order {
            match place.index.checked_sub(1) {
                Some(index) => clock.copy_from_slice(clocks.at(Place { index, ..place })),
                None => clock.fill(0),
            }
            if let Action::Receive(message) = self.event(place).action {
                for (own, sent) in clock.iter_mut().zip(clocks.at(self.messages[message].send)) {
                    *own = (*own).max(*sent);
                }
            }
            clock[place.process] += 1;
            clocks.entries[place.process].extend_from_slice(&clock);
        }
        Ok(clocks)
    }
}

impl VectorClocks<'_> {
    /// Every event with its clock, one process after another.
    pub fn events(&self) -> impl Iterator<Item = ClockedEvent<'_>> {
        let processes = self.execution.processes.iter().zip(&self.entries);
        processes.flat_map(move |(process, entries)| {
            let clocks = entries.chunks(self.entries.len());
            process
                .events
                .iter()
                .zip(clocks)
                .map(move |(event, clock)| ClockedEvent {
                    process: &process.name,
                    event: self.execution.describe(&event.action),
                    clock,
                })
        })
    }

    pub(super) fn at(&self, place: Place) -> &[u32] {
        let width = self.entries.len();
        &self.entries[place.process][place.index * width..][..width]
    }

    /// Whether one event happened before another.
    pub(super) fn happened_before(&self, first: Place, second: Place) -> bool {
        first != second && self.at(second)[first.process] as usize > first.index
    }
}

impl Serialize for VectorClocks<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.events())
    }
}
