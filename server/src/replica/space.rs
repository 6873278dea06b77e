//! One space at one replica: a protocol that orders updates, and the contents that they change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordo_ordering::{Class, Effect, Kind, Malformed, NodeId, Ordering, Protocol, Setup, Table};

use super::cluster::{Horizon, Roster};
use super::codec::encode;
use super::data::Data;
use super::delivery_log::DeliveryLog;
use super::{Identity, Op, Options, Shelf, table};
use crate::config::SpaceConfig;

pub struct Space {
    pub name: Arc<str>,
    pub config: SpaceConfig,
    /// The encoded `config`.
    pub definition: Vec<u8>,
    /// Grows when a space with no data is redefined.
    pub generation: u64,
    /// Whether clients may use it. A space that is not configured here is still replicated.
    pub served: bool,
    pub kind: &'static Kind,
    pub table: Table,
    /// `None` in a space that the shared Raft group orders, and until a fixed group is known.
    pub protocol: Option<Box<dyn Protocol>>,
    /// The members, if the protocol's are fixed. Empty until they are known.
    pub group: Vec<Identity>,
    /// Why this node cannot take part, if it cannot.
    pub error: Option<String>,
    /// How many of the Raft log's commands have been for this space.
    pub sequenced: u64,
    pub data: Data,
    pub log: DeliveryLog,
    pub horizon: Horizon,
    /// With placement: this node's latest update to each member.
    pub last_sent: BTreeMap<NodeId, u64>,
    /// The idempotency keys of weakly ordered writes that are on their way to disk.
    pub keys_in_flight: BTreeSet<u128>,
}

impl Space {
    pub fn new(
        name: &str,
        config: SpaceConfig,
        generation: u64,
        options: &Options,
        shelf: Arc<dyn Shelf>,
    ) -> Result<Self, Malformed> {
        let kind = config.kind().ok_or_else(|| {
            Malformed::new(format!(
                "space '{name}' uses the protocol '{}', which this version lacks",
                config.protocol
            ))
        })?;
        let name: Arc<str> = name.into();
        let mut space = Self {
            definition: encode(&config),
            generation,
            served: options.spaces.get(&*name) == Some(&config),
            kind,
            table: table(&config.total),
            protocol: None,
            group: Vec::new(),
            error: None,
            sequenced: 0,
            data: Data::new(name.clone(), &config, shelf),
            log: DeliveryLog::new(options.limits.deliveries),
            horizon: Horizon::default(),
            last_sent: BTreeMap::new(),
            keys_in_flight: BTreeSet::new(),
            name,
            config,
        };
        if kind.elastic && !space.is_raft() {
            let mut setup = Setup::new(options.me.incarnation, Vec::new());
            (setup.table, setup.repair_bytes) = (space.table.clone(), options.limits.repair_bytes);
            space.protocol = Some(options.planted.protocol(kind).build(&setup));
        }
        Ok(space)
    }

    /// Whether the shared Raft group orders all its updates.
    pub fn is_raft(&self) -> bool {
        self.kind.elastic && self.kind.ordering == Ordering::Total
    }

    pub fn is_placed(&self) -> bool {
        !self.config.placement.is_empty()
    }

    pub fn is_unused(&self) -> bool {
        let held = self
            .protocol
            .as_ref()
            .map_or(0, |protocol| protocol.held_back_count());
        self.data
            .ledger
            .applied
            .without(&self.data.ledger.lost)
            .is_empty()
            && self.sequenced == 0
            && held == 0
    }

    /// The class that an operation has here. Outside `significant` it only describes the operation.
    pub fn class(&self, op: Op) -> Class {
        if self.kind.ordering == Ordering::Total {
            Class::Total
        } else {
            self.table.class(op.id())
        }
    }

    /// The members of a fixed group that are among `holders`, or none if that means everyone.
    pub fn destinations(&self, holders: Option<&BTreeSet<String>>) -> Vec<NodeId> {
        let holds =
            |member: &&Identity| holders.is_some_and(|holders| holders.contains(&member.name));
        self.group
            .iter()
            .filter(holds)
            .map(|member| member.incarnation)
            .collect()
    }

    /// Like [`Space::destinations`], with everyone spelled out.
    pub fn recipients(&self, holders: Option<&BTreeSet<String>>) -> Vec<NodeId> {
        match holders {
            Some(_) => self.destinations(holders),
            None => self.group.iter().map(|member| member.incarnation).collect(),
        }
    }

    /// Tells the protocol of the members. One with a fixed group is built when that is first known.
    pub fn attach(&mut self, roster: &Roster, me: &Identity, effects: &mut Vec<Effect>) {
        if self.kind.elastic {
            if let Some(protocol) = &mut self.protocol {
                protocol.set_members(&roster.members(), effects);
            }
        } else if let Some(group) = roster
            .groups
            .get(&*self.name)
            .filter(|_| self.group.is_empty())
        {
            self.bind(group, me);
        }
    }

    fn bind(&mut self, group: &[Identity], me: &Identity) {
        self.group = group.to_vec();
        let (space, protocol) = (&self.name, self.kind.name);
        let mut holders = self.config.placement.values().flatten();
        if !group.contains(me) {
            self.error = Some(format!(
                "node {} has lost the data directory that it had when space '{space}' was made, and the protocol \
                 '{protocol}' cannot take a node back: restore a backup into a new cluster",
                me.name
            ));
        } else if let Some(stranger) =
            holders.find(|&name| group.iter().all(|member| member.name != *name))
        {
            self.error = Some(format!(
                "the placement of space '{space}' names {stranger}, which is not a member"
            ));
        } else {
            let mut setup = Setup::new(me.incarnation, self.recipients(None));
            let placed = self
                .data
                .digests
                .parts
                .iter()
                .filter_map(|(holders, _)| holders.as_ref());
            setup.groups = placed
                .map(|holders| self.destinations(Some(holders)))
                .collect();
            self.protocol = Some(self.kind.build(&setup));
        }
    }
}
