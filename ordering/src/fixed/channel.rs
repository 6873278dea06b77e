//! One reliable channel over a link that loses, reorders and duplicates.
//!
//! The sender numbers its messages and keeps each until the receiver acknowledges that it is stored.
//! It never sends one again on a timeout alone. When an acknowledgement is late it sends a small
//! *probe*, and the receiver answers with the numbers that it lacks. The probe travels the same link
//! behind the messages, so a slow link causes no retransmission, no round-trip time has to be
//! estimated, and a peer that is down is sent nothing but probes, two a second.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::weight;
use crate::{Malformed, codec::encode};

/// How far the sender may run ahead of the acknowledgements.
const WINDOW: u64 = 4096;
const WINDOW_BYTES: usize = 8 << 20;
/// How long after a message a probe must have left, for the message to count as lost.
const PATIENCE_MS: u64 = 100;
const FIRST_PROBE_GAP_MS: u64 = 50;
const LAST_PROBE_GAP_MS: u64 = 500;

#[derive(Serialize, Deserialize)]
pub(super) enum Frame {
    Message {
        number: u64,
        body: Bytes,
    },
    Probe(Probe),
    Ack(Ack),
    /// The members for which the sender has no room for more updates.
    Full(super::MemberSet),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Probe {
    sent_through: u64,
    at_ms: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ack {
    stored_through: u64,
    /// In answer to a probe: when it left, and the messages that had not come before it.
    missing: Option<(u64, Vec<u64>)>,
}

/// The sending end.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outbox {
    acknowledged: u64,
    /// The messages after those.
    queue: VecDeque<Bytes>,
    queued_bytes: usize,
    /// When each of the first few in the queue was last sent.
    #[serde(skip)]
    sent_ms: VecDeque<u64>,
    #[serde(skip)]
    sent_bytes: usize,
    #[serde(skip)]
    probed_ms: u64,
    #[serde(skip)]
    probe_gap_ms: u64,
}

impl Outbox {
    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    pub fn push(&mut self, body: Bytes) {
        self.queued_bytes += weight(&body);
        self.queue.push_back(body);
    }

    /// The next frame that has never been sent, if the window has room for it.
    pub fn next_frame(&mut self, now_ms: u64) -> Option<Bytes> {
        let position = self.sent_ms.len();
        let body = self.queue.get(position)?;
        if position as u64 >= WINDOW || self.sent_bytes >= WINDOW_BYTES {
            return None;
        }
        self.sent_bytes += weight(body);
        self.sent_ms.push_back(now_ms);
        Some(self.frame(position))
    }

    fn frame(&self, position: usize) -> Bytes {
        let number = self.acknowledged + 1 + position as u64;
        let body = self.queue[position].clone();
        encode(&Frame::Message { number, body }).into()
    }

    /// Forgets the messages up to `number`.
    pub fn forget_through(&mut self, number: u64) {
        while self.acknowledged < number
            && let Some(body) = self.queue.pop_front()
        {
            self.acknowledged += 1;
            self.queued_bytes -= weight(&body);
            if self.sent_ms.pop_front().is_some() {
                self.sent_bytes -= weight(&body);
            }
            self.probe_gap_ms = 0;
        }
    }

    /// Takes an acknowledgement, and gives the frames that it shows to be lost.
    pub fn take_ack(&mut self, ack: Ack, now_ms: u64) -> Result<Vec<Bytes>, Malformed> {
        if ack.stored_through > self.acknowledged + self.queue.len() as u64 {
            return Err(Malformed::new(
                "a peer acknowledges a message that was never sent",
            ));
        }
        self.forget_through(ack.stored_through);
        // A probe from the future left before a restart, by another clock.
        let answer = ack.missing.filter(|&(probed_ms, _)| probed_ms <= now_ms);
        let (probed_ms, missing) = answer.unwrap_or_default();
        let mut lost = Vec::new();
        for number in missing {
            let position = number.checked_sub(self.acknowledged + 1);
            if let Some(position) = position.and_then(|position| usize::try_from(position).ok())
                && let Some(sent_ms) = self.sent_ms.get_mut(position)
                && probed_ms.saturating_sub(*sent_ms) >= PATIENCE_MS
            {
                *sent_ms = now_ms;
                self.probe_gap_ms = 0;
                lost.push(self.frame(position));
            }
        }
        Ok(lost)
    }

    /// A probe, if one is due.
    pub fn probe(&mut self, now_ms: u64) -> Option<Probe> {
        let late = now_ms.saturating_sub(*self.sent_ms.front()?) >= PATIENCE_MS;
        if !late || now_ms.saturating_sub(self.probed_ms) < self.probe_gap_ms {
            return None;
        }
        self.probed_ms = now_ms;
        self.probe_gap_ms =
            (self.probe_gap_ms * 3 / 2).clamp(FIRST_PROBE_GAP_MS, LAST_PROBE_GAP_MS);
        Some(Probe {
            sent_through: self.acknowledged + self.sent_ms.len() as u64,
            at_ms: now_ms,
        })
    }
}

/// The receiving end.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Inbox {
    stored_through: u64,
    /// Stored messages that overtook others, with their bodies if those must wait their turn.
    early: BTreeMap<u64, Option<Bytes>>,
    /// On their way to storage.
    #[serde(skip)]
    storing: BTreeSet<u64>,
    #[serde(skip)]
    owes_ack: bool,
    #[serde(skip)]
    probe: Option<Probe>,
}

impl Inbox {
    fn is_stored(&self, number: u64) -> bool {
        number <= self.stored_through || self.early.contains_key(&number)
    }

    /// Whether an arriving message is new, and so must be stored.
    pub fn accept(&mut self, number: u64) -> bool {
        number <= self.stored_through + WINDOW
            && !self.is_stored(number)
            && self.storing.insert(number)
    }

    /// Notes that a message is stored. Gives `None` for a duplicate, and otherwise the earlier
    /// arrivals that have waited for it, and whether its own turn has come.
    pub fn store(&mut self, number: u64, body: &Bytes, fifo: bool) -> Option<(bool, Vec<Bytes>)> {
        self.storing.remove(&number);
        if self.is_stored(number) {
            return None;
        }
        if number > self.stored_through + 1 {
            self.early.insert(number, fifo.then(|| body.clone()));
            return Some((!fifo, Vec::new()));
        }
        self.stored_through = number;
        self.owes_ack = true;
        let mut released = Vec::new();
        while let Some(body) = self.early.remove(&(self.stored_through + 1)) {
            self.stored_through += 1;
            released.extend(body);
        }
        Some((true, released))
    }

    pub fn take_probe(&mut self, probe: Probe) {
        self.probe = Some(probe);
    }

    /// One acknowledgement for all that has happened since the last, if anything has.
    pub fn ack(&mut self) -> Option<Ack> {
        let missing = self.probe.take().map(|probe| {
            let last = probe.sent_through.min(self.stored_through + WINDOW);
            let lacks = |number: &u64| !self.is_stored(*number) && !self.storing.contains(number);
            let numbers = (self.stored_through + 1..=last).filter(lacks);
            (probe.at_ms, numbers.collect())
        });
        (std::mem::take(&mut self.owes_ack) || missing.is_some()).then_some(Ack {
            stored_through: self.stored_through,
            missing,
        })
    }
}
