//! Session tokens: what a client has written and seen, for any node to wait for.
//!
//! A token names updates, not nodes' clocks, so a session waits only for what it has really seen. The
//! updates that those depend on are the ordering's business.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ordo_client::api::{Code, Problem};
use ordo_ordering::{Class, Dependencies, IdSet, NodeId, Ordering, UpdateId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::replica::cluster::Roster;
use crate::replica::codec::{decode, encode};
use crate::replica::{Op, Space};

const FORMAT: u8 = 1;
const MOST_BYTES: usize = 2048;
/// Past this many runs, a set of updates falls back to high-water marks.
const MOST_RUNS: usize = 24;
/// Past this many origins, retired ones are named by their count.
const MOST_ORIGINS: usize = 12;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Session {
    seen: IdSet,
    /// In `significant`: the latest writes, all to this object, each of which follows all of `seen`.
    run: Option<(u64, IdSet)>,
    /// It has seen all that there is of this many of the roster's retired incarnations.
    retired: usize,
    /// With placement, in place of `seen`: a destination, an origin and a sequence number. The nodes
    /// are places in the space's group.
    placed: Vec<(u16, u16, u64)>,
    /// With placement, where a node may not have seen the session's past: its latest clock.
    pub clock: u64,
}

#[derive(Serialize, Deserialize)]
struct Token<S> {
    format: u8,
    space: u32,
    /// Zero if the node had no cluster yet.
    cluster: u32,
    session: S,
}

fn space_number(space: &Space) -> u32 {
    xxh3_64(space.name.as_bytes()) as u32
}

fn cluster_number(roster: Option<&Roster>) -> u32 {
    roster.map_or(0, |roster| roster.cluster as u32)
}

/// Whether a node can serve a session.
pub enum Standing {
    Current,
    Behind,
    /// The session has seen an update that no longer exists.
    Lost,
}

impl Session {
    pub fn parse(token: &str, space: &Space, roster: Option<&Roster>) -> Result<Self, Problem> {
        let invalid = |why: &str| {
            Problem::new(
                Code::InvalidSession,
                format!(
                    "the Ordo-Session token {why}: send this space's latest token unchanged, or none"
                ),
            )
        };
        let bytes = URL_SAFE_NO_PAD
            .decode(token)
            .ok()
            .filter(|_| token.len() <= MOST_BYTES);
        let checked = bytes.as_deref().and_then(<[u8]>::split_last_chunk::<4>);
        let checked =
            checked.filter(|(body, checksum)| crc32fast::hash(body).to_le_bytes() == **checksum);
        let token: Option<Token<Session>> = checked.and_then(|(body, _)| decode(body).ok());
        let token = token
            .filter(|token| token.format == FORMAT)
            .ok_or_else(|| invalid("is malformed"))?;
        let cluster = cluster_number(roster);
        if token.space != space_number(space) {
            Err(invalid("belongs to another space"))
        } else if token.cluster != cluster && token.cluster != 0 && cluster != 0 {
            Err(invalid("belongs to another cluster"))
        } else {
            Ok(token.session)
        }
    }

    pub fn into_token(mut self, space: &Space, roster: Option<&Roster>) -> String {
        self.shrink(space, roster);
        let token = Token {
            format: FORMAT,
            space: space_number(space),
            cluster: cluster_number(roster),
            session: &self,
        };
        let mut bytes = encode(&token);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        URL_SAFE_NO_PAD.encode(bytes)
    }

    fn shrink(&mut self, space: &Space, roster: Option<&Roster>) {
        let ledger = &space.data.ledger;
        for updates in std::iter::once(&mut self.seen).chain(self.run.as_mut().map(|(_, run)| run))
        {
            updates.coarsen(MOST_RUNS, &ledger.applied);
            // A high-water mark may have swept up lost updates, which the session never saw.
            if !ledger.lost.is_empty() {
                *updates = updates.without(&ledger.lost);
            }
        }
        if let Some(roster) = roster.filter(|_| self.past().origins().count() > MOST_ORIGINS) {
            let closed = roster
                .retired
                .iter()
                .take_while(|&&gone| ledger.applied.prefix(gone) == u64::MAX)
                .count();
            self.seen = self.past();
            self.seen
                .retain_origins(|origin| !roster.retired[..closed].contains(&origin));
            (self.run, self.retired) = (None, self.retired.max(closed));
        }
    }

    fn past(&self) -> IdSet {
        let mut past = self.seen.clone();
        self.run.iter().for_each(|(_, run)| past.add(run));
        past
    }

    /// All of the retired incarnations that the session counts, if the roster has that many.
    fn of_retired(&self, roster: Option<&Roster>) -> Option<IdSet> {
        let mut updates = IdSet::new();
        if self.retired > 0 {
            roster?
                .retired
                .get(..self.retired)?
                .iter()
                .for_each(|&gone| updates.insert_span(gone, 1, u64::MAX));
        }
        Some(updates)
    }

    pub fn standing(&self, space: &Space, roster: Option<&Roster>, me: NodeId) -> Standing {
        let (ledger, past) = (&space.data.ledger, self.past());
        if !ledger.lost.is_empty() && !past.intersection(&ledger.lost).is_empty() {
            return Standing::Lost;
        }
        let is_current = ledger.applied.covers(&past)
            && self
                .of_retired(roster)
                .is_some_and(|updates| ledger.applied.covers(&updates))
            && self
                .dependencies(space)
                .iter()
                .all(|(destination, id)| destination != me || ledger.applied.contains(id));
        if is_current {
            Standing::Current
        } else {
            Standing::Behind
        }
    }

    /// With placement: what each node must have applied.
    pub fn dependencies(&self, space: &Space) -> Dependencies {
        let node = |place: u16| {
            space
                .group
                .get(usize::from(place))
                .map(|member| member.incarnation)
        };
        let mut dependencies = Dependencies::default();
        for &(destination, origin, sequence) in &self.placed {
            if let Some((destination, origin)) = node(destination).zip(node(origin)) {
                dependencies.insert(destination, UpdateId::new(origin, sequence));
            }
        }
        dependencies
    }

    /// In `significant`: what a write must follow on the session's account. One that may join the run
    /// skips the run, and follows only those of its updates that conflict with it.
    pub fn predecessors(&self, joins: Option<u64>, roster: Option<&Roster>) -> IdSet {
        let mut after = match &self.run {
            Some((object, _)) if joins == Some(*object) => self.seen.clone(),
            Some((_, run)) => run.clone(),
            None => self.seen.clone(),
        };
        after.add(&self.of_retired(roster).unwrap_or_default());
        after
    }

    /// Notes that the session has seen these updates, which went to `recipients`.
    pub fn saw(
        &mut self,
        updates: &IdSet,
        space: &Space,
        recipients: impl FnOnce() -> Vec<NodeId>,
    ) {
        if space.is_placed() {
            return self.saw_placed(updates, space, &recipients());
        }
        if let Some((_, run)) = self.run.take() {
            self.seen = run;
        }
        for span in updates.spans() {
            self.seen.insert_span(
                span.origin,
                if space.data.in_order { 1 } else { span.first },
                span.last,
            );
        }
    }

    fn saw_placed(&mut self, updates: &IdSet, space: &Space, recipients: &[NodeId]) {
        let mut dependencies = self.dependencies(space);
        for span in updates.spans() {
            recipients
                .iter()
                .for_each(|&to| dependencies.insert(to, UpdateId::new(span.origin, span.last)));
        }
        space
            .protocol
            .iter()
            .for_each(|protocol| dependencies.add(&protocol.past()));
        let place = |node: NodeId| {
            (0..)
                .zip(&space.group)
                .find(|(_, member)| member.incarnation == node)
                .map(|(place, _)| place)
        };
        let placed = dependencies
            .iter()
            .filter_map(|(to, id)| Some((place(to)?, place(id.origin)?, id.sequence)));
        self.placed = placed.collect();
    }

    /// Notes a write in `significant` that was made to follow [`Session::predecessors`]. It stands for
    /// them from now on.
    pub fn wrote(&mut self, id: UpdateId, joins: Option<u64>) {
        match (joins, self.run.take()) {
            (Some(object), Some((current, mut run))) if object == current => {
                run.insert(id);
                self.run = Some((object, run));
            }
            (Some(object), ended) => {
                ended.into_iter().for_each(|(_, run)| self.seen = run);
                self.run = Some((object, id.into()));
            }
            (None, _) => self.seen = id.into(),
        }
    }
}

/// Whether consecutive uses of an operation on one object may skip each other.
pub fn forms_runs(space: &Space, op: Op) -> bool {
    space.kind.ordering == Ordering::Significant
        && op.data_type() != crate::replica::DataType::Register
        && space.class(op) != Class::Total
}
