//! `none`: reliable broadcast with no order.
//!
//! **Promise.** Every update is delivered exactly once.
//! **Cost.** One hop, n-1 messages, no metadata but the update's name.
//! **Delivery rule.** On receipt.

use serde::{Deserialize, Serialize};

use super::Rule;
use crate::{IdSet, Setup, Submission, UpdateId};

#[derive(Serialize, Deserialize)]
pub(crate) struct Unordered;

impl Rule for Unordered {
    type Stamp = ();

    fn new(_: &Setup) -> Self {
        Self
    }

    fn stamp(&self, _: &Submission) {}

    fn predecessors(_: UpdateId, (): &()) -> IdSet {
        IdSet::new()
    }
}
