//! Finding and filling gaps.
//!
//! Each node tells its peers what it holds. A node that hears of an update that it lacks waits a
//! little, in case the update is merely late, and then asks that peer for it. The news travels the
//! same link as the peer's own updates, so no round-trip time has to be estimated, and a peer that is
//! down asks for nothing.
//!
//! An update of a third node is asked for much later than one of the peer itself. Relaying eagerly
//! would double the traffic and hide the anomalies of the weaker orderings.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Message, send};
use crate::{Effect, IdSet, Members, NodeId, codec::encode};

const PATIENCE_WITH_ORIGIN_MS: u64 = 150;
const PATIENCE_WITH_RELAY_MS: u64 = 2000;
const FIRST_RETRY_MS: u64 = 200;
const LAST_RETRY_MS: u64 = 1000;
/// Holdings are told at every tick while they change, a few times more in case of loss, then rarely.
const REPEATS: u32 = 3;
const IDLE_TELL_MS: u64 = 1000;

/// What a node has on stable storage. Lost updates count as received and as delivered.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Holdings {
    /// The version of the members. The node takes nothing more from those that it retires.
    pub version: u64,
    pub received: IdSet,
    pub delivered: IdSet,
    pub lost: IdSet,
}

/// Updates that a peer has and this node lacks.
#[derive(Default)]
struct Gap {
    updates: IdSet,
    ask_at_ms: u64,
    /// Zero until the first request.
    retry_ms: u64,
}

#[derive(Default)]
struct Peer {
    holdings: Option<Holdings>,
    /// Of the peer's own updates, and of those it would relay.
    gaps: [Gap; 2],
}

pub(super) struct Peers {
    me: NodeId,
    peers: BTreeMap<NodeId, Peer>,
    told: Holdings,
    repeats_left: u32,
    tell_at_ms: u64,
    now_ms: u64,
}

impl Peers {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            peers: BTreeMap::new(),
            told: Holdings::default(),
            repeats_left: 0,
            tell_at_ms: 0,
            now_ms: 0,
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.peers.keys().copied()
    }

    pub fn introduce(&mut self, peer: NodeId) {
        if peer != self.me {
            self.peers.entry(peer).or_default();
            self.repeats_left = REPEATS;
        }
    }

    pub fn set_members(&mut self, members: &Members) {
        self.peers.retain(|peer, _| !members.retired.contains(peer));
        members
            .current
            .iter()
            .for_each(|&member| self.introduce(member));
    }

    /// Holdings only grow, so news that arrives out of order is simply added.
    pub fn heard(&mut self, from: NodeId, news: Holdings) {
        let Some(peer) = self.peers.get_mut(&from) else {
            return;
        };
        let known = peer.holdings.get_or_insert_default();
        known.version = known.version.max(news.version);
        known.received.add(&news.received);
        known.delivered.add(&news.delivered);
        known.lost.add(&news.lost);
    }

    /// The holdings of every other member, if all have told them under this version of the members.
    pub fn of_all(&self, members: &Members, own: &Holdings) -> Option<Vec<&Holdings>> {
        if !members.current.contains(&self.me) {
            return None;
        }
        let others = members.current.iter().filter(|&&member| member != self.me);
        let holdings = others.map(|member| self.peers.get(member)?.holdings.as_ref());
        holdings
            .map(|holdings| holdings.filter(|holdings| holdings.version == own.version))
            .collect()
    }

    /// Goes on with a repair that is under way.
    pub fn ask_for_more(&mut self, from: NodeId, accepted: &IdSet, out: &mut Vec<Effect>) {
        let mut wanted = IdSet::new();
        let gaps = self
            .peers
            .get_mut(&from)
            .into_iter()
            .flat_map(|peer| &mut peer.gaps);
        for gap in gaps.filter(|gap| gap.retry_ms > 0) {
            wanted.add(&gap.updates.without(accepted));
            gap.ask_at_ms = self.now_ms + gap.retry_ms;
        }
        if !wanted.is_empty() {
            send(from, &Message::Want(wanted), out);
        }
    }

    pub fn tick(&mut self, now_ms: u64, own: &Holdings, accepted: &IdSet, out: &mut Vec<Effect>) {
        self.now_ms = now_ms;
        self.tell(own, out);
        for (&id, peer) in &mut self.peers {
            let Some(holdings) = &peer.holdings else {
                continue;
            };
            let kinds = [
                (true, PATIENCE_WITH_ORIGIN_MS),
                (false, PATIENCE_WITH_RELAY_MS),
            ];
            for (gap, (direct, patience_ms)) in peer.gaps.iter_mut().zip(kinds) {
                gap.updates = gap.updates.without(accepted);
                if gap.updates.is_empty() {
                    let mut updates = holdings.received.without(accepted).without(&holdings.lost);
                    updates.retain_origins(|origin| (origin == id) == direct);
                    *gap = Gap {
                        updates,
                        ask_at_ms: now_ms + patience_ms,
                        retry_ms: 0,
                    };
                } else if now_ms >= gap.ask_at_ms {
                    gap.retry_ms = (gap.retry_ms * 3 / 2).clamp(FIRST_RETRY_MS, LAST_RETRY_MS);
                    gap.ask_at_ms = now_ms + gap.retry_ms;
                    send(id, &Message::Want(gap.updates.clone()), out);
                }
            }
        }
    }

    fn tell(&mut self, own: &Holdings, out: &mut Vec<Effect>) {
        if *own != self.told {
            self.told = own.clone();
            self.repeats_left = REPEATS;
        }
        if self.repeats_left > 0 || self.now_ms >= self.tell_at_ms {
            self.repeats_left = self.repeats_left.saturating_sub(1);
            self.tell_at_ms = self.now_ms + IDLE_TELL_MS;
            let message = Bytes::from(encode(&Message::Holdings(own.clone())));
            out.extend(self.ids().map(|to| Effect::Send {
                to,
                message: message.clone(),
            }));
        }
    }
}
