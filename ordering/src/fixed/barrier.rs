//! `barrier`: causal multicast by direct dependencies (Prakash, Raynal and Singhal).
//!
//! **Promise.** An update is delivered as soon as its causal predecessors for this member have been.
//! **Cost.** One hop, a message for each destination, and a pair of integers for each direct
//! dependency: n² at worst, and the fewer the less is sent concurrently.
//! **State.** The *causal barrier*: for each destination, the updates that it must deliver before the
//! next one from here, at most one of each origin. This member's own component lists its latest
//! deliveries instead. And the *Delivered* matrix: what each member is known to have delivered.
//! **Send rule.** Attach the barrier. The update then replaces the component of each destination.
//! **Delivery rule.** Wait for this member's component of the attached barrier. Then, for the
//! update's destinations, put it in the place of what it depends on; for other members, merge the
//! components; learn from the sender's own what it has delivered; and drop what is known delivered.
//!
//! One step goes beyond the paper. A tuple that has been replaced also enters the Delivered matrix,
//! since its update will be delivered before the one that replaced it. Otherwise members that have not
//! heard of the replacement keep bringing the tuple back.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::causal_queue::CausalQueue;
use super::{Algorithm, Counts, Id, Member, MemberSet, Past, Seat, Steps, Update};

/// For each destination, the latest update of some origins.
type Components = BTreeMap<Member, Counts>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Stamp {
    destinations: MemberSet,
    barrier: Components,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Barrier {
    me: Member,
    barrier: Components,
    delivered: Components,
    queue: CausalQueue<Stamp>,
}

impl Barrier {
    fn merge(&mut self, id: Id, mut stamp: Stamp) {
        for destination in stamp.destinations {
            self.replace(destination, stamp.barrier.remove(&destination), id);
        }
        for (member, component) in stamp.barrier {
            if member == id.origin {
                self.settle(member, &component);
            } else {
                component.ids().for_each(|id| self.import(member, id));
            }
        }
    }

    /// Puts an update in the place of those that it waits for at one of its destinations.
    fn replace(&mut self, destination: Member, predecessors: Option<Counts>, id: Id) {
        self.settle(destination, &predecessors.unwrap_or_default());
        self.import(destination, id);
    }

    /// Garbage collection: a member need never again be told to wait for these updates.
    fn settle(&mut self, member: Member, updates: &Counts) {
        let delivered = self.delivered.entry(member).or_default();
        updates.ids().for_each(|id| delivered.include(id));
        if let Some(component) = self.barrier.get_mut(&member) {
            component.subtract(updates);
            if component.is_empty() {
                self.barrier.remove(&member);
            }
        }
    }
}

impl Algorithm for Barrier {
    type Message = (Update, Stamp);
    const NAME: &str = "barrier";
    const FIFO_CHANNELS: bool = false;
    const MULTICAST: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            me: seat.me,
            barrier: Components::new(),
            delivered: Components::new(),
            queue: CausalQueue::new(),
        }
    }

    fn submit(&mut self, update: Update, mut others: MemberSet, out: &mut Steps<Self::Message>) {
        if others.remove(&self.me) {
            self.queue.deliver_own(update.id, out);
        }
        let stamp = Stamp {
            destinations: others.clone(),
            barrier: self.barrier.clone(),
        };
        for &destination in &others {
            let predecessors = self.barrier.remove(&destination);
            self.replace(destination, predecessors, update.id);
        }
        out.send(others, (update, stamp));
    }

    fn receive(&mut self, _: Member, message: Self::Message, out: &mut Steps<Self::Message>) {
        let (update, stamp) = message;
        let component = stamp.barrier.get(&self.me).into_iter();
        let predecessors = component.flat_map(Counts::ids).collect();
        self.queue.insert(update.id, predecessors, stamp);
        while let Some((id, stamp)) = self.queue.deliver_next(out) {
            self.merge(id, stamp);
        }
    }

    fn carried((update, _): &Self::Message) -> &[Update] {
        std::slice::from_ref(update)
    }

    fn waits_for(&self, id: Id) -> Vec<Id> {
        self.queue.waits_for(id)
    }

    fn past(&self) -> Past {
        let components = self.barrier.iter();
        components
            .flat_map(|(&destination, component)| component.ids().map(move |id| (destination, id)))
            .collect()
    }

    fn import(&mut self, destination: Member, id: Id) {
        let delivered = self.delivered.get(&destination);
        if !delivered.is_some_and(|delivered| delivered.covers(id)) {
            self.barrier.entry(destination).or_default().include(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixed::script::Script;

    /// The tuples that a message carries for one destination, as (origin, sequence).
    fn component((_, stamp): &(Update, Stamp), destination: Member) -> Vec<(Member, u64)> {
        let component = stamp.barrier.get(&destination).into_iter();
        let ids = component.flat_map(Counts::ids);
        ids.map(|id| (id.origin, id.sequence)).collect()
    }

    #[test]
    fn a_component_keeps_one_tuple_for_each_sender() {
        let mut script = Script::<Barrier>::new(6);
        // Member 3 hears by separate ways of two updates from 0 to 5, and of one from 2 to 5.
        script.send(0, &[1, 5]);
        script.pass(0, 1);
        script.send(0, &[5]);
        script.send(0, &[3]);
        script.send(1, &[3]);
        script.send(2, &[3, 5]);
        for sender in [0, 1, 2] {
            script.pass(sender, 3);
        }
        script.send(3, &[4]);
        assert_eq!(component(script.last(3, 4), 5), [(0, 2), (2, 1)]);
    }

    #[test]
    fn only_direct_dependencies_travel() {
        let mut script = Script::<Barrier>::new(4);
        script.send(0, &[1, 2, 3]);
        script.pass(0, 1);
        script.pass(0, 2);
        script.send(1, &[2, 3]);
        script.pass(1, 2);
        script.send(2, &[3]);
        assert_eq!(component(script.last(2, 3), 3), [(1, 1)]);
    }

    #[test]
    fn what_is_known_delivered_is_collected() {
        let mut script = Script::<Barrier>::new(3);
        script.send(0, &[1]);
        script.send(0, &[2]);
        assert_eq!(component(script.last(0, 2), 1), [(0, 1)]);
        script.pass(0, 1);
        script.send(1, &[0]);
        script.pass(1, 0);
        script.send(0, &[2]);
        assert_eq!(component(script.last(0, 2), 1), []);
    }
}
