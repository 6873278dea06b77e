//! `token`: total order by privilege, with a token that travels on demand (as in Suzuki and Kasami).
//!
//! **Promise.** Every member delivers the same updates in the same order.
//! **Cost.** One hop and n-1 messages for the holder. Anyone else pays two hops and n messages more
//! to fetch the token, which carries n integers. It is stuck while its holder is down.
//! **State.** The token holds the next place in the order and each member's latest update that has
//! one. Each member knows the latest update for which each other has asked.
//! **Send rule.** Only the holder sends, and it numbers what it sends. Others queue their updates and
//! ask everyone for the token. The holder passes it to the next member round the ring that wants it.
//! **Delivery rule.** Deliver in the order of the places.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Algorithm, Counts, Id, Member, MemberSet, Seat, Steps, Update};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Privilege {
    next_place: u64,
    sent: Counts,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    /// The sender wants to send its update of this number.
    Request(u64),
    Token(Privilege),
    Update {
        place: u64,
        update: Update,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Token {
    seat: Seat,
    token: Option<Privilege>,
    requested: Counts,
    unsent: Vec<Update>,
    next_place: u64,
    placed: BTreeMap<u64, Id>,
}

impl Token {
    fn use_token(&mut self, out: &mut Steps<Message>) {
        let Some(mut token) = self.token.take() else {
            return;
        };
        for update in self.unsent.drain(..) {
            let place = token.next_place;
            token.next_place = place.saturating_add(1);
            token.sent.include(update.id);
            out.send(self.seat.everyone(), Message::Update { place, update });
        }
        let Seat { me, size } = self.seat;
        let mut ring = (me + 1..size).chain(0..me);
        match ring.find(|&member| self.requested.get(member) > token.sent.get(member)) {
            Some(next) => out.send([next], Message::Token(token)),
            None => self.token = Some(token),
        }
    }
}

impl Algorithm for Token {
    type Message = Message;
    const NAME: &str = "token";
    const FIFO_CHANNELS: bool = false;

    fn new(seat: Seat, _: &BTreeSet<MemberSet>) -> Self {
        Self {
            seat,
            token: (seat.me == 0).then(Privilege::default),
            requested: Counts::default(),
            unsent: Vec::new(),
            next_place: 0,
            placed: BTreeMap::new(),
        }
    }

    fn submit(&mut self, update: Update, _: MemberSet, out: &mut Steps<Message>) {
        if self.token.is_none() && self.unsent.is_empty() {
            out.send(self.seat.others(), Message::Request(update.id.sequence));
        }
        self.unsent.push(update);
        self.use_token(out);
    }

    fn receive(&mut self, from: Member, message: Message, out: &mut Steps<Message>) {
        match message {
            Message::Request(sequence) => self.requested.raise(from, sequence),
            Message::Token(token) => self.token = Some(token),
            Message::Update { place, update } => drop(self.placed.insert(place, update.id)),
        }
        while let Some(id) = self.placed.remove(&self.next_place) {
            self.next_place += 1;
            out.deliver(id);
        }
        self.use_token(out);
    }

    fn carried(message: &Message) -> &[Update] {
        match message {
            Message::Update { update, .. } => std::slice::from_ref(update),
            Message::Request(_) | Message::Token(_) => &[],
        }
    }

    /// The token may be anywhere, or on its way there.
    fn needs(&self, everyone: &MemberSet) -> MemberSet {
        everyone.clone()
    }
}
