//! What a replica shows of itself. None of this changes anything.

use std::collections::BTreeMap;

use ordo_client::api::{self, Problem};
use ordo_ordering::{IdSet, NodeId, UpdateId};

use super::codec::decode;
use super::command::{Command, Mutation, Part};

use super::{Op, Replica, Space, clock};

const PREVIEW_BYTES: usize = 64;

/// A struct literal for the API's types, which are `non_exhaustive`.
macro_rules! build {
    ($type:ty { $($field:ident: $value:expr),* $(,)? }) => {{
        let mut built = <$type>::default();
        $(built.$field = $value;)*
        built
    }};
}

impl Replica {
    /// This node's view of the cluster.
    pub fn status(&self) -> api::Status {
        let (roster, me) = (self.cluster.roster(), &self.options.me);
        let names = self.cluster.names(&self.options);
        let member = |name: &String| {
            let seat = roster.and_then(|roster| roster.seats.get(name));
            let incarnation = seat.and_then(|seat| seat.incarnation);
            build!(api::Member {
                address: self
                    .options
                    .peers
                    .get(name)
                    .cloned()
                    .or_else(|| seat?.address.clone()),
                incarnation: incarnation.map(|id| id.to_string()),
                voter: incarnation
                    .zip(self.raft.as_ref())
                    .is_some_and(|(id, raft)| raft.voters().contains(&id)),
            })
        };
        let peers = names.iter().filter(|&&name| *name != me.name);
        let spaces = self.spaces.values().filter(|space| space.served);
        build!(api::Status {
            node: me.name.clone(),
            incarnation: me.incarnation.to_string(),
            cluster: roster.map(|roster| format!("{:x}", roster.cluster)),
            leader: self.leader().and_then(|leader| self.name(leader)),
            leader_changes: self.leader_changes,
            members: names
                .iter()
                .map(|&name| (name.clone(), member(name)))
                .collect(),
            peers: peers
                .map(|&name| (name.clone(), self.peer_status(name)))
                .collect(),
            spaces: spaces
                .map(|space| (space.name.to_string(), self.space_status(space)))
                .collect(),
        })
    }

    fn peer_status(&self, name: &str) -> api::PeerStatus {
        let peer = self.cluster.peers.get(name);
        let lag = |space: &Space| {
            let theirs = space
                .horizon
                .applied_at(peer?.incarnation)
                .filter(|_| !space.is_placed())?;
            let lacking = space
                .data
                .ledger
                .applied
                .without(theirs)
                .without(&space.data.ledger.lost);
            Some(lacking.spans().iter().fold(0, |sum: u64, span| {
                sum.saturating_add(span.last - span.first + 1)
            }))
        };
        build!(api::PeerStatus {
            connected: self.cluster.is_connected(name, self.now.steady_us),
            rtt_ms: peer
                .and_then(|peer| peer.rtt_us)
                .map(|rtt_us| rtt_us as f64 / 1000.0),
            lag: self
                .spaces
                .values()
                .filter_map(lag)
                .fold(0, u64::saturating_add),
            error: self
                .cluster
                .errors
                .get(name)
                .or(self.cluster.rejections.get(name))
                .cloned(),
        })
    }

    fn space_status(&self, space: &Space) -> api::SpaceStatus {
        let placement = space.config.placement.iter();
        build!(api::SpaceStatus {
            ordering: space.config.ordering.name().to_owned(),
            protocol: space.config.protocol.clone(),
            concurrent: space.config.concurrent.name().to_owned(),
            total: space
                .config
                .total
                .iter()
                .map(|op| op.name().to_owned())
                .collect(),
            placement: placement
                .map(|(prefix, holders)| (prefix.clone(), holders.iter().cloned().collect()))
                .collect(),
            held_back: space
                .protocol
                .as_ref()
                .map_or(0, |protocol| protocol.held_back_count() as u64),
            held_back_total: space.log.held_total,
            delivered: space.log.end,
            keys: space.data.digests.keys,
            tombstones: space.data.registers.tombstones() as u64,
            error: space.error.clone().or_else(|| self.dismissal()),
        })
    }

    /// A summary of what this node holds of a space.
    pub fn digest(&self, space: &str) -> Result<api::Digest, Problem> {
        let space = self.served(space)?;
        let digests = &space.data.digests;
        let mut parts: BTreeMap<String, String> = BTreeMap::new();
        for (holders, sum) in digests.parts.iter().filter(|_| space.is_placed()) {
            let name = match holders {
                None => "*".to_owned(),
                Some(holders) if holders.contains(&self.options.me.name) => {
                    Vec::from_iter(holders.iter().cloned()).join(",")
                }
                Some(_) => continue,
            };
            parts.insert(name, format!("{sum:032x}"));
        }
        let sum = digests
            .parts
            .iter()
            .fold(0, |all: u128, (_, sum)| all.wrapping_add(*sum));
        Ok(build!(api::Digest {
            digest: format!("{sum:032x}"),
            keys: digests.keys,
            parts: parts
        }))
    }

    /// The first `limit` updates that a space is holding back.
    pub fn held(&self, space: &str, limit: usize) -> Result<api::Held, Problem> {
        let space = self.served(space)?;
        let mut held = api::Held::default();
        if let Some(protocol) = &space.protocol {
            held.count = protocol.held_back_count() as u64;
            for waiting in protocol.held_back(limit) {
                let mut update = self.describe(space, waiting.id, &waiting.payload);
                update.waits_for = self.spans(&waiting.waits_for);
                update.received_ms = space
                    .log
                    .held_since
                    .get(&waiting.id)
                    .map(|since| since.wall_ms);
                held.updates.push(update);
            }
        }
        Ok(held)
    }

    /// A page of a space's delivery log, from `start` or else the latest.
    pub fn deliveries(
        &self,
        space: &str,
        start: Option<u64>,
        limit: usize,
    ) -> Result<api::Deliveries, Problem> {
        let space = self.served(space)?;
        let (start, before, page) = space.log.page(start, limit, &space.data.ledger.applied);
        let updates = page.into_iter().map(|logged| {
            let mut update = self.describe(space, logged.delivery.id, &logged.delivery.payload);
            update.after = self.spans(&logged.delivery.after);
            update.released_by = logged.released_by.map(|id| id.to_string());
            (update.received_ms, update.delivered_ms) = logged.times_ms.unzip();
            update
        });
        Ok(build!(api::Deliveries {
            incarnation: self.options.me.incarnation.to_string(),
            start: start,
            end: space.log.end,
            before: self.spans(&before),
            updates: updates.collect(),
            now_ms: self.now.wall_ms,
        }))
    }

    /// A space's compatibility table.
    pub fn table(&self, space: &str) -> Result<api::Table, Problem> {
        let space = self.served(space)?;
        let rows = Op::all()
            .zip(space.table.operations())
            .map(|(op, (id, name, signature))| {
                let related = Op::all().filter(|other| other.data_type() == op.data_type());
                let order = |other: Op| {
                    (
                        other.name().to_owned(),
                        space.table.between(id, other.id()).name().to_owned(),
                    )
                };
                build!(api::TableRow {
                    op: name.to_owned(),
                    kind: op.data_type().name().to_owned(),
                    class: space.class(op).name().to_owned(),
                    changes_state: signature.changes_state,
                    has_input: signature.has_input,
                    has_output: signature.has_output,
                    with: related.map(order).collect(),
                })
            });
        Ok(build!(api::Table {
            operations: rows.collect()
        }))
    }

    fn name(&self, incarnation: NodeId) -> Option<String> {
        self.cluster.name_of(incarnation).map(ToString::to_string)
    }

    fn spans(&self, updates: &IdSet) -> Vec<api::Span> {
        let span = |span: &ordo_ordering::Span| {
            build!(api::Span {
                origin: span.origin.to_string(),
                node: self.name(span.origin),
                first: span.first,
                last: span.last
            })
        };
        updates.spans().iter().map(span).collect()
    }

    fn describe(&self, space: &Space, id: UpdateId, payload: &[u8]) -> api::Update {
        let Command {
            node,
            clock,
            mutation,
            ..
        } = decode(payload).unwrap_or_else(|_| Command::nothing());
        let operation = |part: Part<'_>| {
            let text = part.value.map(|value| {
                String::from_utf8_lossy(&value[..value.len().min(PREVIEW_BYTES)]).into_owned()
            });
            build!(api::Operation {
                op: part.op.name().to_owned(),
                kind: part.op.data_type().name().to_owned(),
                key: part.key.to_owned(),
                member: part.member.map(str::to_owned),
                preview: text.or(part.amount.map(|amount| amount.to_string())),
            })
        };
        let (operations, holders) = match &mutation {
            Mutation::Barrier(holders) => (
                vec![build!(api::Operation {
                    op: "read".to_owned()
                })],
                holders.as_ref(),
            ),
            _ => (
                mutation.parts().into_iter().map(operation).collect(),
                mutation.key().and_then(|key| space.config.holders(key)),
            ),
        };
        build!(api::Update {
            id: id.to_string(),
            origin: id.origin.to_string(),
            sequence: id.sequence,
            node: self.name(node),
            class: space.class(mutation.op()).name().to_owned(),
            operations: operations,
            destinations: holders.into_iter().flatten().cloned().collect(),
            made_ms: clock::to_ms(clock),
        })
    }
}
