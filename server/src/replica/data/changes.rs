//! The latest changes to a space's registers, for watchers.
//!
//! Watchers keep their own position and read from here, so a slow one holds nothing up. Replaying
//! the log makes the same events again at the same positions.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::replica::Event;

const KEPT_BYTES: usize = 16 << 20;
const SAVED_BYTES: usize = 1 << 20;
/// A rough cost of an event beyond its key and value.
const EVENT_BYTES: usize = 160;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Changes {
    /// How many events there have been.
    end: u64,
    events: VecDeque<Event>,
    bytes: usize,
}

pub fn cost(event: &Event) -> usize {
    EVENT_BYTES
        + event.key.len()
        + event
            .contents
            .as_ref()
            .map_or(0, |contents| contents.value.len())
}

impl Changes {
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn push(&mut self, event: Event) {
        self.end = self.end.saturating_add(1);
        self.bytes += cost(&event);
        self.events.push_back(event);
        while self.bytes > KEPT_BYTES && self.events.len() > 1 {
            self.bytes -= self.events.pop_front().as_ref().map_or(0, cost);
        }
    }

    /// The events after `position`, or `None` if some are no longer kept.
    pub fn after(&self, position: u64) -> Option<impl Iterator<Item = &Event>> {
        let wanted = usize::try_from(self.end.saturating_sub(position)).ok()?;
        Some(self.events.range(self.events.len().checked_sub(wanted)?..))
    }

    /// Notes that the contents have changed with no events to tell of it.
    pub fn jump_to(&mut self, end: u64) {
        *self = Self {
            end,
            ..Self::default()
        };
    }

    /// The part that is kept across a restart.
    pub fn tail(&self) -> Changes {
        let mut tail = Self {
            end: self.end,
            ..Self::default()
        };
        for event in self.events.iter().rev() {
            if tail.bytes + cost(event) > SAVED_BYTES {
                break;
            }
            tail.bytes += cost(event);
            tail.events.push_front(event.clone());
        }
        tail
    }
}
