//! `matrix`: causal multicast by a matrix of sends (Raynal, Schiper and Toueg).
//!
//! **Promise.** An update is delivered as soon as its causal predecessors for this member have been.
//! **Cost.** One hop, a message for each destination, n² integers.
//! **State.** For each destination and origin, the latest update between them in the causal past.
//! **Send rule.** Attach the matrix and the destinations. Then enter the update for each of them.
//! **Delivery rule.** Wait for the updates in this member's row of the attached matrix. Then take the
//! larger of each pair of entries, and enter the update for *all* its destinations.
//!
//! The paper counts the messages on each channel. The number of the latest update orders them just
//! as well, and means the same to a client that carries it elsewhere.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::causal_queue::CausalQueue;
use super::{Algorithm, Id, Member, MemberSet, Past, Seat, Steps, Update};

/// Indexed by destination, then by origin.
type Sent = Vec<Vec<u64>>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Stamp {
    destinations: MemberSet,
    sent: Sent,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Matrix {
    me: Member,
    sent: Sent,
    queue: CausalQueue<Stamp>,
}

fn row(sent: &Sent, destination: Member) -> impl Iterator<Item = Id> + '_ {
    let entries = sent.get(destination).into_iter().flatten().enumerate();
    entries
        .map(|(origin, &sequence)| Id { origin, sequence })
        .filter(|id| id.sequence > 0)
}

impl Algorithm for Matrix {
    type Message = (Update, Stamp);
    const NAME: &str = "matrix";
    const FIFO_CHANNELS: bool = false;
    const MULTICAST: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            me: seat.me,
            sent: vec![vec![0; seat.size]; seat.size],
            queue: CausalQueue::new(),
        }
    }

    fn submit(&mut self, update: Update, mut others: MemberSet, out: &mut Steps<Self::Message>) {
        if others.remove(&self.me) {
            self.queue.deliver_own(update.id, out);
        }
        let stamp = Stamp {
            destinations: others.clone(),
            sent: self.sent.clone(),
        };
        for &destination in &others {
            self.import(destination, update.id);
        }
        out.send(others, (update, stamp));
    }

    fn receive(&mut self, _: Member, message: Self::Message, out: &mut Steps<Self::Message>) {
        let (update, stamp) = message;
        let predecessors = row(&stamp.sent, self.me).collect();
        self.queue.insert(update.id, predecessors, stamp);
        while let Some((id, stamp)) = self.queue.deliver_next(out) {
            let entries = self.sent.iter_mut().flatten();
            for (own, &theirs) in entries.zip(stamp.sent.iter().flatten()) {
                *own = theirs.max(*own);
            }
            for destination in stamp.destinations {
                self.import(destination, id);
            }
        }
    }

    fn carried((update, _): &Self::Message) -> &[Update] {
        std::slice::from_ref(update)
    }

    fn waits_for(&self, id: Id) -> Vec<Id> {
        self.queue.waits_for(id)
    }

    fn past(&self) -> Past {
        (0..self.sent.len())
            .flat_map(|destination| row(&self.sent, destination).map(move |id| (destination, id)))
            .collect()
    }

    fn import(&mut self, destination: Member, id: Id) {
        let row = self.sent.get_mut(destination);
        if let Some(latest) = row.and_then(|row| row.get_mut(id.origin)) {
            *latest = id.sequence.max(*latest);
        }
    }
}
