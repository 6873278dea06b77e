//! Reliable broadcast under a delivery rule: what `none`, `sequence`, `vector` and `significant` share.
//!
//! An origin stores an update, names it, and sends it once to each peer. A receiver stores it, holds
//! it back until the rule's predecessors have been delivered, and delivers it. Nodes tell each other
//! what they hold, and any holder fills any gap (see [`repair`]), so an update that reached one
//! survivor reaches all.
//!
//! When a member is retired, the others stop listening to it. Once all have said so, whatever none of
//! them holds is *lost*, and nothing waits for it any longer.

mod floor;
mod format;
mod hold_back;
mod repair;
mod retained;
mod rule;
pub(crate) mod sequence;
pub(crate) mod significant;
pub(crate) mod unordered;
pub(crate) mod vector;

use std::borrow::Cow;

use bytes::Bytes;

use self::format::{Message, Record, Saved, Update};
use self::rule::Rule;
use self::{
    hold_back::HoldBack,
    repair::{Holdings, Peers},
    retained::Retained,
};
use crate::codec::{decode, encode};
use crate::{
    Busy, Delivery, Effect, HeldBack, IdSet, Malformed, Members, NodeId, Protocol, Setup,
    Submission, Touch, UpdateId,
};

/// Past this, an update that would have to wait is dropped, to be fetched again later.
const MOST_HELD_BYTES: usize = 64 << 20;

struct Broadcast<R: Rule> {
    me: NodeId,
    rule: R,
    members: Members,
    /// The newest version of the members that has been sent to storage.
    members_asked: u64,
    /// What is on stable storage here.
    holdings: Holdings,
    /// What is on stable storage or on its way there, so that a duplicate is not stored twice.
    accepted: IdSet,
    held: HoldBack<R::Stamp>,
    retained: Retained,
    peers: Peers,
    next_sweep_ms: u64,
}

pub(crate) fn build<R: Rule>(setup: &Setup) -> Box<dyn Protocol> {
    let members = Members::new(0, setup.members.clone(), Vec::new());
    let mut peers = Peers::new(setup.me);
    peers.set_members(&members);
    Box::new(Broadcast {
        me: setup.me,
        rule: R::new(setup),
        members,
        members_asked: 0,
        holdings: Holdings::default(),
        accepted: IdSet::new(),
        held: HoldBack::new(),
        retained: Retained::new(setup.repair_bytes),
        peers,
        next_sweep_ms: 0,
    })
}

fn persist(record: &Record<'_>, out: &mut Vec<Effect>) {
    out.push(Effect::Persist(encode(record).into()));
}

fn send(to: NodeId, message: &Message<'_>, out: &mut Vec<Effect>) {
    out.push(Effect::Send {
        to,
        message: encode(message).into(),
    });
}

impl<R: Rule> Broadcast<R> {
    /// Sends an update from a peer to storage, unless it is a duplicate or there is no room for it.
    fn accept(
        &mut self,
        from: NodeId,
        update: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<bool, Malformed> {
        let (id, stamp): (UpdateId, R::Stamp) =
            decode::<(_, _, &[u8])>(update).map(|(id, stamp, _)| (id, stamp))?;
        if id.sequence == 0 || id.sequence > u64::MAX / 2 {
            return Err(Malformed::new(
                "an update has an impossible sequence number",
            ));
        }
        let no_room = self.held.bytes() > MOST_HELD_BYTES && !self.waits_for(id, &stamp).is_empty();
        if no_room || self.accepted.contains(id) {
            return Ok(false);
        }
        self.accepted.insert(id);
        persist(&Record::Received { from, update }, out);
        Ok(true)
    }

    fn waits_for(&self, id: UpdateId, stamp: &R::Stamp) -> IdSet {
        let mut needed = R::predecessors(id, stamp);
        R::floor(stamp)
            .into_iter()
            .for_each(|floor| needed.add(floor));
        needed.without(&self.holdings.delivered)
    }

    /// Names and stamps a stored submission. Doing so only now means that a crash can neither leave a
    /// gap in the numbers nor use one twice.
    fn originate(&mut self, submission: Submission, out: &mut Vec<Effect>) {
        let id = UpdateId::new(
            self.me,
            self.holdings.received.highest(self.me).saturating_add(1),
        );
        let update = Update {
            id,
            stamp: self.rule.stamp(&submission),
            payload: submission.payload,
        };
        let encoded = Bytes::from(encode(&update));
        let message = Bytes::from(encode(&Message::Update(&encoded)));
        out.extend(self.peers.ids().map(|to| Effect::Send {
            to,
            message: message.clone(),
        }));
        self.take(update, encoded, out);
    }

    /// Delivers a stored update and all that waited for it, or holds it back.
    fn take(&mut self, update: Update<R::Stamp>, encoded: Bytes, out: &mut Vec<Effect>) {
        let id = update.id;
        if self.holdings.received.contains(id) {
            return;
        }
        self.holdings.received.insert(id);
        self.accepted.insert(id);
        self.retained.insert(id, encoded);
        self.deliver_or_hold(vec![update], out);
        if !self.holdings.delivered.contains(id) {
            out.push(Effect::Hold(id));
        }
    }

    fn deliver_or_hold(&mut self, mut candidates: Vec<Update<R::Stamp>>, out: &mut Vec<Effect>) {
        while let Some(update) = candidates.pop() {
            let id = update.id;
            if self.holdings.delivered.contains(id) {
                continue;
            }
            let after = R::predecessors(id, &update.stamp);
            let lacks = |needed: &IdSet| self.holdings.delivered.lacks(needed);
            if let Some(missing) = lacks(&after).or_else(|| lacks(R::floor(&update.stamp)?)) {
                self.held.insert(missing, update);
                continue;
            }
            self.holdings.delivered.insert(id);
            self.rule
                .delivered(id, &update.stamp, &self.holdings.delivered);
            out.push(Effect::Deliver(Delivery {
                id,
                payload: update.payload,
                after,
            }));
            candidates.extend(self.held.release(id));
        }
    }

    /// Counts updates as delivered without delivering them, and releases what waited for them.
    fn skip(&mut self, ids: &IdSet, out: &mut Vec<Effect>) {
        self.accepted.add(ids);
        self.holdings.received.add(ids);
        self.holdings.delivered.add(ids);
        let waiting = self.held.release_all();
        self.deliver_or_hold(waiting, out);
    }

    fn lose(&mut self, lost: &IdSet, out: &mut Vec<Effect>) {
        let lost = lost.without(&self.holdings.lost);
        if !lost.is_empty() {
            self.holdings.lost.add(&lost);
            out.push(Effect::Lost(lost.clone()));
            self.skip(&lost, out);
        }
    }

    /// Sends to storage the news that updates of retired origins are lost, if it is news.
    fn declare_lost(&mut self, mut lost: IdSet, out: &mut Vec<Effect>) {
        lost.retain_origins(|origin| self.members.retired.contains(&origin));
        let lost = lost.without(&self.accepted);
        if !lost.is_empty() {
            self.accepted.add(&lost);
            persist(&Record::Lost(lost), out);
        }
    }

    fn adopt(&mut self, members: Members) {
        self.members_asked = self.members_asked.max(members.version);
        self.holdings.version = members.version;
        self.peers.set_members(&members);
        self.rule.set_members(&members);
        self.members = members;
    }

    fn supply(&self, to: NodeId, wanted: &IdSet, out: &mut Vec<Effect>) {
        let wanted = wanted
            .intersection(&self.holdings.received)
            .without(&self.holdings.lost);
        let (updates, gone) = self.retained.supply(&wanted, |id| self.held.encoded(id));
        if !updates.is_empty() {
            send(to, &Message::Repair(updates), out);
        }
        if !gone.is_empty() {
            send(to, &Message::Gone(gone), out);
        }
    }

    /// Takes in the updates of a saved state: those still to deliver, and those to keep for repair.
    fn take_saved(&mut self, updates: Vec<(Update<R::Stamp>, Bytes)>, out: &mut Vec<Effect>) {
        for (update, encoded) in updates {
            self.retained.insert(update.id, encoded.clone());
            self.take(update, encoded, out);
        }
    }
}

type Opened<R> = (Saved<'static, R>, Vec<(Update<<R as Rule>::Stamp>, Bytes)>);

fn open<R: Rule>(saved: &[u8]) -> Result<Opened<R>, Malformed> {
    let mut saved: Saved<'static, R> = decode(saved)?;
    let updates = saved
        .updates
        .drain(..)
        .map(|encoded| Ok((decode(&encoded)?, encoded)));
    let updates = updates.collect::<Result<_, Malformed>>()?;
    Ok((saved, updates))
}

impl<R: Rule> Protocol for Broadcast<R> {
    fn submit(&mut self, submission: Submission, out: &mut Vec<Effect>) -> Result<(), Busy> {
        persist(&Record::Submitted(submission), out);
        Ok(())
    }

    fn receive(
        &mut self,
        from: NodeId,
        message: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<(), Malformed> {
        if self.members.retired.contains(&from) {
            return Ok(());
        }
        match decode(message)? {
            Message::Update(update) => drop(self.accept(from, update, out)?),
            Message::Holdings(holdings) => {
                self.declare_lost(holdings.lost.clone(), out);
                self.peers.heard(from, holdings);
            }
            Message::Want(wanted) => self.supply(from, &wanted, out),
            Message::Repair(updates) => {
                let mut progress = false;
                for update in &updates {
                    progress |= self.accept(from, update, out)?;
                }
                if progress {
                    self.peers.ask_for_more(from, &self.accepted, out);
                }
            }
            Message::Gone(gone) if !self.accepted.covers(&gone) => out.push(Effect::Behind(from)),
            Message::Gone(_) => {}
        }
        Ok(())
    }

    fn stored(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        match decode(record)? {
            Record::Submitted(submission) => self.originate(submission, out),
            Record::Received {
                from,
                update: encoded,
            } => {
                let update: Update<R::Stamp> = decode(encoded)?;
                // The sender was retired while this was on its way to storage. This node may already
                // have told the others that it will take nothing more from it.
                if self.members.retired.contains(&from) {
                    self.accepted = self.holdings.received.clone();
                } else {
                    self.take(update, Bytes::copy_from_slice(encoded), out);
                }
            }
            Record::Members(members) if members.version > self.members.version => {
                self.adopt(members)
            }
            Record::Members(_) => {}
            Record::Lost(lost) => self.lose(&lost, out),
        }
        Ok(())
    }

    fn tick(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.peers.tick(now_ms, &self.holdings, &self.accepted, out);
        let Some(everyone) = self.peers.of_all(&self.members, &self.holdings) else {
            return;
        };
        let common = |part: fn(&Holdings) -> &IdSet| {
            let own = part(&self.holdings).clone();
            everyone
                .iter()
                .fold(own, |common, holdings| common.intersection(part(holdings)))
        };
        self.retained
            .drop_through(&common(|holdings| &holdings.received));
        if now_ms >= self.next_sweep_ms {
            self.next_sweep_ms = now_ms + 1000;
            self.rule.forget(&common(|holdings| &holdings.delivered));
        }
        let mut unheld = IdSet::new();
        for &origin in &self.members.retired {
            unheld.insert_span(origin, 1, u64::MAX);
        }
        let unheld = everyone.iter().fold(unheld, |unheld, holdings| {
            unheld.without(&holdings.received)
        });
        self.declare_lost(unheld, out);
    }

    fn save(&self) -> Vec<u8> {
        let evicted = self
            .held
            .iter()
            .filter(|update| !self.retained.contains(update.id));
        let evicted = evicted.map(|update| Bytes::from(encode(update)));
        encode(&Saved {
            rule: &self.rule,
            members: Cow::Borrowed(&self.members),
            holdings: Cow::Borrowed(&self.holdings),
            updates: evicted.chain(self.retained.iter().cloned()).collect(),
        })
    }

    fn load(&mut self, saved: &[u8]) -> Result<(), Malformed> {
        let (saved, updates) = open::<R>(saved)?;
        self.rule.restore(saved.rule);
        self.adopt(saved.members.into_owned());
        self.holdings.lost = saved.holdings.lost.clone();
        // Nothing can become deliverable, since all that could be was delivered before saving.
        let mut holds = Vec::new();
        self.skip(&saved.holdings.delivered, &mut holds);
        self.take_saved(updates, &mut holds);
        Ok(())
    }

    fn merge(&mut self, saved: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        let (saved, updates) = open::<R>(saved)?;
        self.rule.merge(saved.rule);
        self.skip(&saved.holdings.delivered, out);
        self.lose(&saved.holdings.lost, out);
        self.take_saved(updates, out);
        Ok(())
    }

    fn holds(&self, id: UpdateId) -> bool {
        self.holdings.received.contains(id) && !self.holdings.lost.contains(id)
    }

    fn held_back_count(&self) -> usize {
        self.held.len()
    }

    fn held_back(&self, limit: usize) -> Vec<HeldBack> {
        let describe = |update: &Update<R::Stamp>| HeldBack {
            id: update.id,
            payload: update.payload.clone(),
            waits_for: self.waits_for(update.id, &update.stamp),
        };
        self.held.iter().take(limit).map(describe).collect()
    }

    fn conflicts(&self, touches: &[Touch]) -> IdSet {
        self.rule.conflicts(touches)
    }

    fn forgotten(&self) -> IdSet {
        self.rule.forgotten()
    }

    fn sequenced(&mut self, position: u64, submission: Submission, out: &mut Vec<Effect>) {
        let (id, payload) = (
            UpdateId::new(NodeId::LOG, position),
            submission.payload.clone(),
        );
        if let Some(stamp) = R::stamp_sequenced(submission).filter(|_| !self.accepted.contains(id))
        {
            self.accepted.insert(id);
            let update = encode(&Update { id, stamp, payload });
            persist(
                &Record::Received {
                    from: self.me,
                    update: &update,
                },
                out,
            );
        }
    }

    fn set_members(&mut self, members: &Members, out: &mut Vec<Effect>) {
        if members.version > self.members_asked {
            self.members_asked = members.version;
            persist(&Record::Members(members.clone()), out);
        }
    }

    fn introduce(&mut self, peer: NodeId) {
        if !self.members.retired.contains(&peer) {
            self.peers.introduce(peer);
        }
    }
}
