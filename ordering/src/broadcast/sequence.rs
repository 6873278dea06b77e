//! `sequence`: FIFO broadcast by sequence numbers.
//!
//! **Promise.** The updates of one origin are delivered in the order in which it made them.
//! **Cost.** One hop, n-1 messages, no metadata but the update's name.
//! **Send rule.** Number the update.
//! **Delivery rule.** Deliver an origin's update `n` once its update `n-1` has been delivered.

use serde::{Deserialize, Serialize};

use super::Rule;
use crate::{IdSet, Setup, Submission, UpdateId};

#[derive(Serialize, Deserialize)]
pub(crate) struct Sequence;

impl Rule for Sequence {
    type Stamp = ();

    fn new(_: &Setup) -> Self {
        Self
    }

    fn stamp(&self, _: &Submission) {}

    fn predecessors(id: UpdateId, (): &()) -> IdSet {
        let mut earlier = IdSet::new();
        earlier.insert_span(id.origin, 1, id.sequence.saturating_sub(1));
        earlier
    }
}
