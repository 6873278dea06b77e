//! `history`: total order by communication history (Lamport).
//!
//! **Promise.** Every member delivers the same updates in the same order, which respects causality.
//! **Cost.** Two hops and one integer. Up to n(n-1) messages for a lone update, and down to n-1 when
//! all members are sending anyway. Nothing is delivered while any member is down.
//! **State.** A logical clock, and the latest time heard from each member.
//! **Send rule.** Stamp the update with the next time, and send it to everyone. A member that receives
//! a time later than any it has sent says so in a null message, since the others will wait to hear it.
//! **Delivery rule.** Deliver in order of time, then of origin, once every member has been heard at
//! that time or later. Channels are FIFO, so nothing earlier can still come.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Algorithm, Counts, Id, Member, MemberSet, Seat, Steps, Update};

#[derive(Serialize, Deserialize)]
pub(crate) struct Message {
    time: u64,
    update: Option<Update>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct History {
    seat: Seat,
    /// The latest time sent or received. The others have been told of it.
    clock: u64,
    heard: Counts,
    pending: BTreeSet<(u64, Id)>,
}

impl Algorithm for History {
    type Message = Message;
    const NAME: &str = "history";
    const FIFO_CHANNELS: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            seat,
            clock: 0,
            heard: Counts::default(),
            pending: BTreeSet::new(),
        }
    }

    fn submit(&mut self, update: Update, everyone: MemberSet, out: &mut Steps<Message>) {
        self.clock = self.clock.saturating_add(1);
        let (time, update) = (self.clock, Some(update));
        out.send(everyone, Message { time, update });
    }

    fn receive(&mut self, from: Member, message: Message, out: &mut Steps<Message>) {
        let Message { time, update } = message;
        self.heard.raise(from, time);
        self.pending.extend(update.map(|update| (time, update.id)));
        if time > self.clock {
            self.clock = time;
            out.send(self.seat.others(), Message { time, update: None });
        }
        while let Some(&(time, id)) = self.pending.first()
            && self.seat.others().all(|peer| self.heard.get(peer) >= time)
        {
            self.pending.pop_first();
            out.deliver(id);
        }
    }

    fn carried(message: &Message) -> &[Update] {
        message.update.as_slice()
    }

    fn needs(&self, everyone: &MemberSet) -> MemberSet {
        everyone.clone()
    }
}
