//! `moving-sequencer`: total order by a sequencer whose role rotates (after Chang and Maxemchuk).
//!
//! **Promise.** Every member delivers the same updates in the same order.
//! **Cost.** Two hops and 2(n-1) messages, fewer when one turn orders several updates. The work of
//! ordering is shared, and stops when the turn comes to a member that is down.
//! **State.** The token: whose turn it is, and the latest update of each origin that has a place.
//! **Send rule.** Send the update to everyone. The member whose turn it is gives places to all that it
//! has received and that have none, and announces them. That announcement passes the token to the next
//! member, where it rests until there is something to order.
//! **Delivery rule.** Deliver updates in the order of the announcements, as they arrive.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::{Algorithm, Counts, Id, Member, MemberSet, Seat, Steps, Update};

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Update(Update),
    Order { turn: u64, ids: Vec<Id> },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MovingSequencer {
    seat: Seat,
    /// The first turn whose announcement has not been followed.
    turn: u64,
    /// Announcements that overtook it.
    later_turns: BTreeMap<u64, Vec<Id>>,
    received: Counts,
    placed: Counts,
    /// Received here, and not known to have a place.
    unplaced: BTreeSet<Id>,
    /// Placed, and not yet delivered.
    order: VecDeque<Id>,
}

impl MovingSequencer {
    fn follow(&mut self, ids: Vec<Id>) {
        self.turn += 1;
        for id in ids {
            self.unplaced.remove(&id);
            self.placed.include(id);
            self.order.push_back(id);
        }
    }
}

impl Algorithm for MovingSequencer {
    type Message = Message;
    const NAME: &str = "moving-sequencer";
    const FIFO_CHANNELS: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            seat,
            turn: 0,
            later_turns: BTreeMap::new(),
            received: Counts::default(),
            placed: Counts::default(),
            unplaced: BTreeSet::new(),
            order: VecDeque::new(),
        }
    }

    fn submit(&mut self, update: Update, everyone: MemberSet, out: &mut Steps<Message>) {
        out.send(everyone, Message::Update(update));
    }

    fn receive(&mut self, _: Member, message: Message, out: &mut Steps<Message>) {
        match message {
            Message::Update(Update { id, .. }) => {
                self.received.include(id);
                if !self.placed.covers(id) {
                    self.unplaced.insert(id);
                }
            }
            Message::Order { turn, ids } => drop(self.later_turns.insert(turn, ids)),
        }
        while let Some(ids) = self.later_turns.remove(&self.turn) {
            self.follow(ids);
        }
        let turn = self.turn;
        if turn % self.seat.size as u64 == self.seat.me as u64 && !self.unplaced.is_empty() {
            let ids: Vec<Id> = self.unplaced.iter().copied().collect();
            self.follow(ids.clone());
            out.send(self.seat.others(), Message::Order { turn, ids });
        }
        while let Some(&id) = self.order.front()
            && self.received.covers(id)
        {
            self.order.pop_front();
            out.deliver(id);
        }
    }

    fn carried(message: &Message) -> &[Update] {
        match message {
            Message::Update(update) => std::slice::from_ref(update),
            Message::Order { .. } => &[],
        }
    }

    fn needs(&self, everyone: &MemberSet) -> MemberSet {
        everyone.clone()
    }
}
