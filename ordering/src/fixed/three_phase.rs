//! `three-phase`: total order by agreement among the destinations (Skeen).
//!
//! **Promise.** Any two members deliver the updates that they share in the same order.
//! **Cost.** Three hops, and three messages for each other destination. Nobody else takes part. While
//! a destination is down, the update waits, and so does all that queues behind it.
//! **State.** The highest timestamp proposed or seen, and a queue of updates by timestamp.
//! **Send rule.** Send the update to its destinations. Each proposes a timestamp above all that it
//! knows, and queues the update under it. Tell them the largest proposal, which is final.
//! **Delivery rule.** Move the update to its final timestamp, breaking ties by name. Deliver from the
//! head of the queue while the head is final: an update behind it can only move further back.
//!
//! An origin settles its updates in turn, and never gives one a smaller timestamp than the last. That
//! keeps them in order even where their destinations differ.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Algorithm, Id, Member, MemberSet, Seat, Steps, Update};

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Revise(Update),
    Proposed { sequence: u64, timestamp: u64 },
    Final { sequence: u64, timestamp: u64 },
}

/// One of this member's updates, while it collects proposals.
#[derive(Serialize, Deserialize)]
struct Poll {
    destinations: MemberSet,
    awaited: MemberSet,
    largest: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ThreePhase {
    polls: BTreeMap<u64, Poll>,
    last_final: u64,
    priority: u64,
    queue: BTreeSet<(u64, Id)>,
    /// The queued updates that are not final, with the timestamps proposed here.
    tentative: BTreeMap<Id, u64>,
}

impl ThreePhase {
    fn settle_polls(&mut self, out: &mut Steps<Message>) {
        while let Some(first) = self.polls.first_entry()
            && first.get().awaited.is_empty()
        {
            let (sequence, poll) = first.remove_entry();
            let timestamp = poll.largest.max(self.last_final);
            self.last_final = timestamp;
            let message = Message::Final {
                sequence,
                timestamp,
            };
            out.send(poll.destinations, message);
        }
    }

    fn finalize(&mut self, id: Id, timestamp: u64, out: &mut Steps<Message>) {
        if let Some(proposed) = self.tentative.remove(&id) {
            self.priority = self.priority.max(timestamp);
            self.queue.remove(&(proposed, id));
            self.queue.insert((timestamp, id));
        }
        while let Some(&(_, head)) = self.queue.first()
            && !self.tentative.contains_key(&head)
        {
            self.queue.pop_first();
            out.deliver(head);
        }
    }
}

impl Algorithm for ThreePhase {
    type Message = Message;
    const NAME: &str = "three-phase";
    const FIFO_CHANNELS: bool = true;
    const MULTICAST: bool = true;

    fn new(_: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            polls: BTreeMap::new(),
            last_final: 0,
            priority: 0,
            queue: BTreeSet::new(),
            tentative: BTreeMap::new(),
        }
    }

    fn submit(&mut self, update: Update, destinations: MemberSet, out: &mut Steps<Message>) {
        let poll = Poll {
            destinations: destinations.clone(),
            awaited: destinations.clone(),
            largest: 0,
        };
        self.polls.insert(update.id.sequence, poll);
        out.send(destinations, Message::Revise(update));
    }

    fn receive(&mut self, from: Member, message: Message, out: &mut Steps<Message>) {
        match message {
            Message::Revise(Update { id, .. }) => {
                self.priority = self.priority.saturating_add(1);
                self.queue.insert((self.priority, id));
                self.tentative.insert(id, self.priority);
                let proposal = Message::Proposed {
                    sequence: id.sequence,
                    timestamp: self.priority,
                };
                out.send([from], proposal);
            }
            Message::Proposed {
                sequence,
                timestamp,
            } => {
                if let Some(poll) = self.polls.get_mut(&sequence) {
                    poll.awaited.remove(&from);
                    poll.largest = poll.largest.max(timestamp);
                }
                self.settle_polls(out);
            }
            Message::Final {
                sequence,
                timestamp,
            } => {
                let origin = from;
                self.finalize(Id { origin, sequence }, timestamp, out);
            }
        }
    }

    fn carried(message: &Message) -> &[Update] {
        match message {
            Message::Revise(update) => std::slice::from_ref(update),
            Message::Proposed { .. } | Message::Final { .. } => &[],
        }
    }

    /// Besides the destinations, those on whom the updates ahead in the queue are known to wait.
    fn needs(&self, destinations: &MemberSet) -> MemberSet {
        let awaited = self.polls.values().take(1).flat_map(|poll| &poll.awaited);
        let head = self.queue.first().map(|(_, id)| &id.origin);
        let needed = destinations.iter().chain(awaited).chain(head);
        needed.copied().collect()
    }
}
