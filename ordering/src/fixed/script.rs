//! Runs an algorithm by hand, for tests that look inside its messages.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{Algorithm, Counts, Id, Member, Seat, Steps, Update};
use crate::codec::{decode, encode};

pub(super) struct Script<A: Algorithm> {
    pub members: Vec<A>,
    submitted: Counts,
    channels: BTreeMap<(Member, Member), Vec<A::Message>>,
}

impl<A: Algorithm> Script<A> {
    pub fn new(size: usize) -> Self {
        let groups = BTreeSet::from([(0..size).collect()]);
        let members = (0..size).map(|me| A::new(Seat { me, size }, &groups));
        Self {
            members: members.collect(),
            submitted: Counts::default(),
            channels: BTreeMap::new(),
        }
    }

    pub fn send(&mut self, origin: Member, destinations: &[Member]) {
        let sequence = self.submitted.get(origin) + 1;
        self.submitted.raise(origin, sequence);
        let update = Update {
            id: Id { origin, sequence },
            payload: Bytes::new(),
        };
        let mut steps = Steps::new();
        self.members[origin].submit(update, destinations.iter().copied().collect(), &mut steps);
        for (receivers, message) in steps.sends {
            for to in receivers {
                let copy = decode(&encode(&message)).unwrap();
                self.channels.entry((origin, to)).or_default().push(copy);
            }
        }
    }

    /// Hands over all that is in a channel, which must be deliverable.
    pub fn pass(&mut self, from: Member, to: Member) {
        for message in self.channels.remove(&(from, to)).unwrap() {
            let mut steps = Steps::new();
            self.members[to].receive(from, message, &mut steps);
            assert_eq!(steps.deliveries.len(), 1);
        }
    }

    pub fn last(&self, from: Member, to: Member) -> &A::Message {
        self.channels[&(from, to)].last().unwrap()
    }
}
