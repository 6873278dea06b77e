//! Catching up from a peer's snapshot.
//!
//! The node that is behind asks for one frame at a time. The peer writes a fresh snapshot and serves
//! it, leaving out the spaces whose protocols cannot use one. Frames go through the receiver's log
//! like everything else, so a crash finds the merge either whole or not begun.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use ordo_ordering::NodeId;

use super::Frame;
use crate::replica::codec::{Raw, decode};
use crate::replica::journal::Record;
use crate::replica::message::Message;
use crate::replica::{Replica, Snapshot};

/// The least and the most time before a frame is asked for again.
const RETRY_MS: u64 = 300;
const SLOWEST_RETRY_MS: u64 = 20_000;
/// A transfer is given up after this long with no frame, which leaves time to write a big snapshot.
/// It is forgotten after this long with no request, which leaves time to merge one.
const STALLED_MS: u64 = 300_000;
const FORGET_MS: u64 = 30_000;
/// While a peer fetches a snapshot, Raft keeps this many times as much log for it to go on from.
const LOG_FACTOR: usize = 8;

struct Incoming {
    from: NodeId,
    transfer: u64,
    /// The index to ask for. `None` once all frames have come.
    next: Option<usize>,
    ask_at_ms: u64,
    /// How long to wait for a frame. Each request brings a whole copy, so on a thin link those that
    /// come too soon would pile up.
    retry_ms: u64,
    /// Whether this frame has been asked for twice, so that its time says nothing of the link.
    is_repeated: bool,
    progress_ms: u64,
}

struct Outgoing {
    transfer: u64,
    /// The first snapshot that is fresh enough.
    ordinal: u64,
    snapshot: Option<Arc<dyn Snapshot>>,
    asked_ms: u64,
}

#[derive(Default)]
pub struct Transfers {
    incoming: Option<Incoming>,
    staged: Vec<Bytes>,
    /// How many transfers in a row were given up for a silent peer. On a thin link one frame silences
    /// it, so each attempt is twice as patient.
    silences: u32,
    outgoing: BTreeMap<NodeId, Outgoing>,
}

impl Transfers {
    pub fn stage(&mut self, first: bool, frame: &[u8]) {
        if first {
            self.staged.clear();
        }
        self.staged.push(Bytes::copy_from_slice(frame));
    }

    pub(super) fn is_staging(&self) -> bool {
        self.incoming
            .as_ref()
            .is_some_and(|incoming| incoming.next != Some(0))
    }

    /// Gives up a transfer that is not yet whole. The protocol that needed it will ask again.
    pub(super) fn interrupt(&mut self) {
        self.incoming.take_if(|incoming| incoming.next.is_some());
    }
}

impl Replica {
    pub(in crate::replica) fn fetch_snapshot(&mut self, from: NodeId) {
        // A snapshot of this node's own comes first, or a transfer could put it off for ever.
        if self.transfers.incoming.is_none() && !self.replaying && !self.jobs.wants_snapshot {
            let (transfer, progress_ms) = (self.rng.u64(..), self.now_ms());
            self.transfers.incoming = Some(Incoming {
                from,
                transfer,
                next: Some(0),
                ask_at_ms: 0,
                retry_ms: RETRY_MS,
                is_repeated: false,
                progress_ms,
            });
            self.ask_for_frame();
        }
    }

    fn ask_for_frame(&mut self) {
        let now_ms = self.now_ms();
        if let Some(Incoming {
            from,
            transfer,
            next: Some(index),
            ask_at_ms,
            retry_ms,
            ..
        }) = &mut self.transfers.incoming
        {
            let rtt_ms = self
                .cluster
                .name_of(*from)
                .and_then(|name| self.cluster.peers.get(name)?.rtt_us);
            *ask_at_ms = now_ms + *retry_ms + rtt_ms.unwrap_or_default() / 1000;
            let (from, fetch) = (
                *from,
                Message::Fetch {
                    transfer: *transfer,
                    index: *index,
                },
            );
            self.send(from, &fetch);
        }
    }

    pub(in crate::replica) fn take_frame(
        &mut self,
        from: NodeId,
        transfer: u64,
        index: usize,
        frame: Option<(Raw<'_>, usize)>,
    ) {
        let is_awaited = |incoming: &&mut Incoming| {
            (incoming.from, incoming.transfer, incoming.next) == (from, transfer, Some(index))
        };
        let Some(incoming) = self.transfers.incoming.as_mut().filter(is_awaited) else {
            return;
        };
        let now_ms = self.now.steady_us / 1000;
        if !std::mem::take(&mut incoming.is_repeated) {
            let took_ms = now_ms.saturating_sub(incoming.progress_ms);
            incoming.retry_ms = (2 * took_ms).clamp(RETRY_MS, SLOWEST_RETRY_MS);
        }
        incoming.progress_ms = now_ms;
        match frame {
            Some((frame, next)) if next > index => {
                incoming.next = Some(next);
                self.journal.write(&Record::Frame {
                    first: index == 0,
                    frame,
                });
                self.ask_for_frame();
            }
            None if index > 0 => {
                incoming.next = None;
                self.journal.write(&Record::Merge(from));
            }
            _ => self.transfers.interrupt(),
        }
    }

    pub(in crate::replica) fn abandon_transfer(&mut self, transfer: u64) {
        if self
            .transfers
            .incoming
            .as_ref()
            .is_some_and(|incoming| incoming.transfer == transfer)
        {
            self.transfers.interrupt();
        }
    }

    pub(in crate::replica) fn merge_staged(&mut self, from: NodeId) {
        let frames = std::mem::take(&mut self.transfers.staged);
        (self.transfers.incoming, self.transfers.silences) = (None, 0);
        // This node may have told the others that it takes nothing more from a retired node.
        if self
            .cluster
            .roster()
            .is_some_and(|roster| roster.retired.contains(&from))
        {
            return;
        }
        if let Err(error) = self.merge(&frames) {
            let name = self
                .cluster
                .name_of(from)
                .map(ToString::to_string)
                .unwrap_or_default();
            self.cluster
                .errors
                .insert(name, format!("its snapshot makes no sense: {error}"));
        }
    }

    pub(in crate::replica) fn send_frame(&mut self, to: NodeId, transfer: u64, index: usize) {
        let asked_ms = self.now_ms();
        let Some(outgoing) = self
            .transfers
            .outgoing
            .get_mut(&to)
            .filter(|outgoing| outgoing.transfer == transfer)
        else {
            if index > 0 {
                return self.send(to, &Message::Forgotten(transfer));
            }
            let ordinal = self.snapshots_begun() + 1;
            self.transfers.outgoing.insert(
                to,
                Outgoing {
                    transfer,
                    ordinal,
                    snapshot: None,
                    asked_ms,
                },
            );
            self.jobs.wants_snapshot = true;
            return self.keep_log_for_transfers();
        };
        outgoing.asked_ms = asked_ms;
        let Some(snapshot) = outgoing.snapshot.clone() else {
            return;
        };
        match self.next_shared_frame(&*snapshot, index) {
            Ok(found) => {
                let frame = found.as_ref().map(|(frame, next)| (Raw(frame), *next));
                self.send(
                    to,
                    &Message::Frame {
                        transfer,
                        index,
                        frame,
                    },
                );
            }
            Err(error) => {
                self.failure = Some(format!(
                    "the snapshot that was just written cannot be read: {error}"
                ))
            }
        }
    }

    fn next_shared_frame(
        &self,
        snapshot: &dyn Snapshot,
        mut index: usize,
    ) -> std::io::Result<Option<(Bytes, usize)>> {
        while let Some(frame) = snapshot.frame(index)? {
            index += 1;
            let space = match decode(&frame).map_err(std::io::Error::other)? {
                Frame::Head { space, .. } => space,
                Frame::Objects { space, .. } => Some(space),
            };
            if space.is_none_or(|name| {
                self.spaces
                    .get(name)
                    .is_some_and(|space| space.kind.elastic)
            }) {
                return Ok(Some((frame, index)));
            }
        }
        Ok(None)
    }

    /// Starts to serve a snapshot that has just been written, to the peers that wait for one.
    pub(super) fn offer_snapshot(&mut self, ordinal: u64, snapshot: &Arc<dyn Snapshot>) {
        let mut starting: Vec<(NodeId, u64)> = Vec::new();
        for (&to, outgoing) in &mut self.transfers.outgoing {
            if outgoing.snapshot.is_none() && outgoing.ordinal <= ordinal {
                outgoing.snapshot = Some(snapshot.clone());
                starting.push((to, outgoing.transfer));
            }
        }
        starting
            .into_iter()
            .for_each(|(to, transfer)| self.send_frame(to, transfer, 0));
    }

    fn keep_log_for_transfers(&mut self) {
        let factor = if self.transfers.outgoing.is_empty() {
            1
        } else {
            LOG_FACTOR
        };
        if let Some(raft) = &mut self.raft {
            raft.set_repair_bytes(self.options.limits.repair_bytes.saturating_mul(factor));
        }
    }

    pub(in crate::replica) fn tick_transfers(&mut self) {
        let now_ms = self.now_ms();
        self.transfers
            .outgoing
            .retain(|_, outgoing| now_ms < outgoing.asked_ms + FORGET_MS);
        self.keep_log_for_transfers();
        let Some(incoming) = &mut self.transfers.incoming else {
            return self.transfers.staged.clear();
        };
        let patience_ms = if self.cluster.reaches(incoming.from, self.now.steady_us) {
            STALLED_MS
        } else {
            (3 * RETRY_MS) << self.transfers.silences.min(8)
        };
        if now_ms > incoming.progress_ms + patience_ms {
            self.transfers.silences = self.transfers.silences.saturating_add(1);
            self.transfers.interrupt();
        } else if now_ms >= incoming.ask_at_ms {
            incoming.retry_ms = (2 * incoming.retry_ms).min(SLOWEST_RETRY_MS);
            incoming.is_repeated = true;
            self.ask_for_frame();
        }
    }
}
