//! `sequencer`: total order by a fixed sequencer.
//!
//! **Promise.** Every member delivers the same updates in the same order.
//! **Cost.** Two hops, n messages, no metadata. Nothing is delivered while the sequencer is down.
//! **State.** None. The first member is the sequencer.
//! **Send rule.** Send the update to the sequencer, which passes it on to everyone.
//! **Delivery rule.** Deliver what the sequencer sends. Its channels are FIFO, so that is one order.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Algorithm, Member, MemberSet, Seat, Steps, Update};

const SEQUENCER: Member = 0;

#[derive(Serialize, Deserialize)]
pub(crate) struct Sequencer {
    seat: Seat,
}

impl Algorithm for Sequencer {
    type Message = Update;
    const NAME: &str = "sequencer";
    const FIFO_CHANNELS: bool = true;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self { seat }
    }

    fn submit(&mut self, update: Update, _: MemberSet, out: &mut Steps<Update>) {
        out.send([SEQUENCER], update);
    }

    fn receive(&mut self, _: Member, update: Update, out: &mut Steps<Update>) {
        out.deliver(update.id);
        if self.seat.me == SEQUENCER {
            out.send(self.seat.others(), update);
        }
    }

    fn carried(update: &Update) -> &[Update] {
        std::slice::from_ref(update)
    }

    fn needs(&self, _: &MemberSet) -> MemberSet {
        MemberSet::from([SEQUENCER])
    }
}
