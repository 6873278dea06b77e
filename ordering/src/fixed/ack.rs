//! `ack`: FIFO order by stop and wait.
//!
//! **Promise.** An origin's updates are delivered in the order it made them.
//! **Cost.** One hop when the channel is idle, and up to a round trip more when it is not; 2(n-1)
//! messages; no metadata, and nothing is ever held back at a receiver.
//! **State.** The updates that some member has yet to be sent, and who owes an acknowledgement.
//! **Send rule.** Send a member nothing until it has acknowledged the last message. The next one
//! carries the updates that have queued up meanwhile.
//! **Delivery rule.** Deliver on receipt, and acknowledge.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Algorithm, Counts, Member, MemberSet, Seat, Steps, Update, weight};

const MOST_MESSAGE_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Updates(Vec<Update>),
    Acknowledgement,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Ack {
    seat: Seat,
    unsent: BTreeMap<u64, Update>,
    unsent_bytes: usize,
    /// The latest update sent to each member.
    sent: Counts,
    awaited: MemberSet,
}

impl Ack {
    fn send_to_idle_members(&mut self, out: &mut Steps<Message>) {
        for member in self.seat.others() {
            if self.awaited.contains(&member) {
                continue;
            }
            let (mut updates, mut bytes) = (Vec::new(), 0);
            for (&sequence, update) in self.unsent.range(self.sent.get(member) + 1..) {
                if bytes >= MOST_MESSAGE_BYTES {
                    break;
                }
                bytes += weight(&update.payload);
                self.sent.raise(member, sequence);
                updates.push(update.clone());
            }
            if !updates.is_empty() {
                self.awaited.insert(member);
                out.send([member], Message::Updates(updates));
            }
        }
        let sent_to_all = self.seat.others().map(|member| self.sent.get(member)).min();
        while let Some(first) = self.unsent.first_entry()
            && sent_to_all.is_none_or(|sequence| *first.key() <= sequence)
        {
            self.unsent_bytes -= weight(&first.remove().payload);
        }
    }
}

impl Algorithm for Ack {
    type Message = Message;
    const NAME: &str = "ack";
    const FIFO_CHANNELS: bool = false;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            seat,
            unsent: BTreeMap::new(),
            unsent_bytes: 0,
            sent: Counts::default(),
            awaited: MemberSet::new(),
        }
    }

    fn submit(&mut self, update: Update, _: MemberSet, out: &mut Steps<Message>) {
        out.deliver(update.id);
        self.unsent_bytes += weight(&update.payload);
        self.unsent.insert(update.id.sequence, update);
        self.send_to_idle_members(out);
    }

    fn receive(&mut self, from: Member, message: Message, out: &mut Steps<Message>) {
        match message {
            Message::Updates(updates) => {
                updates.iter().for_each(|update| out.deliver(update.id));
                out.send([from], Message::Acknowledgement);
            }
            Message::Acknowledgement => {
                self.awaited.remove(&from);
                self.send_to_idle_members(out);
            }
        }
    }

    fn carried(message: &Message) -> &[Update] {
        match message {
            Message::Updates(updates) => updates,
            Message::Acknowledgement => &[],
        }
    }

    fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }
}
