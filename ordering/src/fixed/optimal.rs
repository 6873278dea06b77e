//! `optimal`: causal multicast with no redundant metadata (Kshemkalyani and Singhal).
//!
//! **Promise.** An update is delivered as soon as its causal predecessors for this member have been.
//! **Cost.** One hop, a message for each destination, and only the facts that are still needed.
//! **State.** A log of facts of the form "d is a destination of update M". One is kept only while
//! (I) M is not known to be delivered at d, and (II) no later update to d is known, which would wait
//! for M itself.
//! **Send rule.** Attach the log. By (II), each destination's copy leaves out the facts about the
//! other destinations, and the sender then drops the facts about all of them.
//! **Delivery rule.** Wait for the attached updates that name this member. By (I), drop those facts.
//! Merge the rest into the log.
//!
//! **Implicit tracking.** That a fact was dropped is never recorded. A log always keeps the latest
//! update that it knows of each origin, so any earlier one that it lacks, and any destination that an
//! entry lacks, must have been dropped. A merge therefore keeps only what neither side has dropped.
//!
//! The facts that a client brings are no log: nothing follows from what they leave out. They travel
//! beside it, under the same two constraints, until the log learns of their updates by itself.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::causal_queue::CausalQueue;
use super::{Algorithm, Id, Member, MemberSet, Past, Seat, Steps, Update};

#[derive(Clone, Default, Serialize, Deserialize)]
struct Log {
    /// For each origin, its updates by number, each with the destinations that still matter.
    entries: BTreeMap<Member, BTreeMap<u64, MemberSet>>,
    /// For a destination and an origin, the latest update that a client has named.
    imported: BTreeMap<(Member, Member), u64>,
}

fn latest(updates: &BTreeMap<u64, MemberSet>) -> u64 {
    updates.keys().next_back().copied().unwrap_or(0)
}

impl Log {
    fn insert(&mut self, id: Id, destinations: MemberSet) {
        let updates = self.entries.entry(id.origin).or_default();
        updates.insert(id.sequence, destinations);
    }

    fn import(&mut self, destination: Member, id: Id) {
        if id.sequence > self.entries.get(&id.origin).map_or(0, latest) {
            let known = self.imported.entry((destination, id.origin)).or_default();
            *known = id.sequence.max(*known);
        }
    }

    fn facts(&self) -> impl Iterator<Item = (Member, Id)> + '_ {
        let logged = self.entries.iter().flat_map(|(&origin, updates)| {
            updates.iter().flat_map(move |(&sequence, destinations)| {
                let id = Id { origin, sequence };
                destinations.iter().map(move |&member| (member, id))
            })
        });
        let imported = self.imported.iter();
        logged.chain(imported.map(|(&(to, origin), &sequence)| (to, Id { origin, sequence })))
    }

    /// Drops the facts about some destinations, and the entries that this leaves with nothing to say.
    fn drop_facts(&mut self, about: impl Fn(Member) -> bool) {
        for updates in self.entries.values_mut() {
            let latest = latest(updates);
            updates.retain(|&sequence, destinations| {
                destinations.retain(|&member| !about(member));
                sequence == latest || !destinations.is_empty()
            });
        }
        self.imported.retain(|&(member, _), _| !about(member));
    }

    fn merge(&mut self, other: Log) {
        for (origin, mut theirs) in other.entries {
            let own = self.entries.entry(origin).or_default();
            let (own_latest, their_latest) = (latest(own), latest(&theirs));
            own.retain(|sequence, destinations| match theirs.remove(sequence) {
                Some(also) => {
                    destinations.retain(|member| also.contains(member));
                    true
                }
                None => *sequence > their_latest,
            });
            theirs.retain(|&sequence, _| sequence > own_latest);
            own.append(&mut theirs);
        }
        let imported = std::mem::take(&mut self.imported).into_iter();
        for ((destination, origin), sequence) in imported.chain(other.imported) {
            self.import(destination, Id { origin, sequence });
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stamp {
    destinations: MemberSet,
    log: Log,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Optimal {
    me: Member,
    log: Log,
    queue: CausalQueue<Stamp>,
}

impl Algorithm for Optimal {
    type Message = (Update, Stamp);
    const NAME: &str = "optimal";
    const FIFO_CHANNELS: bool = false;
    const MULTICAST: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            me: seat.me,
            log: Log::default(),
            queue: CausalQueue::new(),
        }
    }

    fn submit(&mut self, update: Update, mut others: MemberSet, out: &mut Steps<Self::Message>) {
        if others.remove(&self.me) {
            self.queue.deliver_own(update.id, out);
        }
        for &destination in &others {
            let mut log = self.log.clone();
            log.drop_facts(|member| member != destination && others.contains(&member));
            let destinations = others.clone();
            out.send([destination], (update.clone(), Stamp { destinations, log }));
        }
        self.log.drop_facts(|member| others.contains(&member));
        self.log.insert(update.id, others);
    }

    fn receive(&mut self, _: Member, message: Self::Message, out: &mut Steps<Self::Message>) {
        let (update, stamp) = message;
        let mine = stamp.log.facts().filter(|&(member, _)| member == self.me);
        let predecessors = mine.map(|(_, id)| id).collect();
        self.queue.insert(update.id, predecessors, stamp);
        while let Some((id, mut stamp)) = self.queue.deliver_next(out) {
            stamp.log.insert(id, stamp.destinations);
            self.log.merge(stamp.log);
            self.log.drop_facts(|member| member == self.me);
        }
    }

    fn carried((update, _): &Self::Message) -> &[Update] {
        std::slice::from_ref(update)
    }

    fn waits_for(&self, id: Id) -> Vec<Id> {
        self.queue.waits_for(id)
    }

    fn past(&self) -> Past {
        self.log.facts().collect()
    }

    fn import(&mut self, destination: Member, id: Id) {
        self.log.import(destination, id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixed::script::Script;

    /// The destinations of P5's first update, as the last message on a channel tells them.
    fn piggybacked(script: &Script<Optimal>, from: Member, to: Member) -> Vec<Member> {
        let (update, stamp) = script.last(from, to);
        let first = Id {
            origin: 5,
            sequence: 1,
        };
        if update.id == first {
            return stamp.destinations.iter().copied().collect();
        }
        let facts = stamp.log.facts().filter(|&(_, id)| id == first);
        facts.map(|(member, _)| member).collect()
    }

    /// Figure 6.13 of Kshemkalyani and Singhal's "Distributed Computing", row by row.
    #[test]
    fn destinations_are_piggybacked_as_in_the_book() {
        let mut script = Script::<Optimal>::new(7);
        script.send(5, &[4, 6]);
        assert_eq!(piggybacked(&script, 5, 4), [4, 6]);
        assert_eq!(piggybacked(&script, 5, 6), [4, 6]);
        script.pass(5, 4);
        script.send(4, &[2, 3]);
        assert_eq!(piggybacked(&script, 4, 2), [6]);
        assert_eq!(piggybacked(&script, 4, 3), [6]);
        script.pass(4, 2);
        script.send(2, &[1]);
        assert_eq!(piggybacked(&script, 2, 1), [6]);
        script.pass(5, 6);
        script.send(6, &[1]);
        assert_eq!(piggybacked(&script, 6, 1), [4]);
        script.send(4, &[3, 6]);
        assert_eq!(piggybacked(&script, 4, 6), [6]);
        assert_eq!(piggybacked(&script, 4, 3), []);
        script.send(5, &[6]);
        assert_eq!(piggybacked(&script, 5, 6), [4, 6]);
        script.send(2, &[1]);
        assert_eq!(piggybacked(&script, 2, 1), [6]);
        script.pass(4, 3);
        script.send(3, &[2, 6]);
        assert_eq!(piggybacked(&script, 3, 2), []);
        assert_eq!(piggybacked(&script, 3, 6), []);

        // P1 is told {P6} and {P4}, and infers that neither matters any longer.
        script.pass(2, 1);
        script.pass(6, 1);
        script.send(1, &[0]);
        assert_eq!(piggybacked(&script, 1, 0), []);
    }

    #[test]
    fn nothing_is_inferred_from_what_a_client_leaves_out() {
        let mut script = Script::<Optimal>::new(5);
        script.send(0, &[1, 3]);
        script.send(0, &[4]);
        script.pass(0, 1);
        let id = |sequence| Id {
            origin: 0,
            sequence,
        };
        script.members[2].import(4, id(2));
        script.send(2, &[1]);
        script.pass(2, 1);
        assert_eq!(script.members[1].past(), [(3, id(1)), (4, id(2))]);
    }
}
