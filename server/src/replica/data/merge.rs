//! Merging a peer's contents into this replica's.
//!
//! Each side says exactly which updates it reflects. So something that one side has and the other
//! lacks is either news to the other, or was deleted there, and the two cases can be told apart.
//! Updates that only this replica has stay, and none counts twice.

use std::collections::BTreeSet;
use std::ops::Bound;

use ordo_ordering::NodeId;

use super::{Data, Saved, Stored};
use crate::config::Concurrent;

impl Data {
    /// `shares_positions` is for a space in which every replica has the same events.
    pub fn merge(
        &mut self,
        saved: Saved<'_>,
        objects: Vec<(String, Stored)>,
        shares_positions: bool,
        now_ms: u64,
    ) {
        let (ours, theirs) = (self.ledger.applied.clone(), saved.ledger.into_owned());
        if ours.covers(&theirs.applied) {
            return;
        }
        let mut their_keys: BTreeSet<String> = BTreeSet::new();
        for (key, stored) in objects {
            match stored {
                Stored::Register(register) => {
                    let wins = match (self.registers.summary(&key), self.concurrent) {
                        (Some(current), Concurrent::Latest) => register.beats(current),
                        _ => !ours.contains(register.cause()),
                    };
                    if wins {
                        self.registers
                            .set(&key, Some(register), now_ms, &mut self.digests);
                    }
                    their_keys.insert(key);
                }
                Stored::Object(object) => {
                    self.objects
                        .update(object.data_type(), &key, &mut self.digests, |own| {
                            own.merge(object, &ours, &theirs.applied);
                        })
                }
            }
        }
        let deleted_there: Vec<_> = (self.registers.from(Bound::Unbounded))
            .filter(|(key, summary)| {
                !their_keys.contains(key.as_str()) && theirs.applied.contains(summary.cause())
            })
            .map(|(key, _)| key.clone())
            .collect();
        for key in deleted_there {
            self.registers.set(&key, None, 0, &mut self.digests);
        }

        if theirs.applied.prefix(NodeId::LOG) > ours.prefix(NodeId::LOG) {
            self.ledger.ordered = theirs.ordered;
        }
        self.ledger.unordered.merge(theirs.unordered);
        theirs
            .summands
            .into_all()
            .for_each(|summand| self.remember(summand));
        self.ledger.applied.add(&theirs.applied);
        self.ledger.lost.add(&theirs.lost);
        for (part, deletes) in theirs.swept {
            self.ledger.swept.entry(part).or_default().add(&deletes);
        }
        let end = if shares_positions {
            saved.changes.end()
        } else {
            self.changes.end().saturating_add(1)
        };
        self.changes.jump_to(end);
    }
}
