//! The heads of a snapshot, which hold all but the objects: saving, loading and merging them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use bytes::Bytes;
use ordo_ordering::{Effect, Malformed, NodeId, Protocol};
use serde::{Deserialize, Serialize};

use super::{Part, Reader};
use crate::config::SpaceConfig;
use crate::replica::cluster::Rosters;
use crate::replica::codec::{Raw, decode, encode};
use crate::replica::data::{self, Stored};
use crate::replica::{Identity, Replica, Space};

#[derive(Serialize, Deserialize)]
struct NodeHead<'a> {
    /// The last batch of the log that the snapshot stands for.
    through: u64,
    clock: u64,
    promise: u64,
    retired: Option<String>,
    met: Vec<Identity>,
    /// With Raft's state.
    #[serde(borrow)]
    rosters: Option<(Rosters, Raw<'a>)>,
}

#[derive(Serialize, Deserialize)]
struct SpaceHead<'a> {
    config: SpaceConfig,
    generation: u64,
    sequenced: u64,
    deliveries: u64,
    last_sent: Cow<'a, BTreeMap<NodeId, u64>>,
    #[serde(borrow)]
    protocol: Option<Raw<'a>>,
    data: data::Saved<'a>,
}

impl Space {
    pub(super) fn head(&self) -> Vec<u8> {
        let protocol = self.protocol.as_ref().map(|protocol| protocol.save());
        encode(&SpaceHead {
            config: self.config.clone(),
            generation: self.generation,
            sequenced: self.sequenced,
            deliveries: self.log.end,
            last_sent: Cow::Borrowed(&self.last_sent),
            protocol: protocol.as_deref().map(Raw),
            data: self.data.save(),
        })
    }
}

type Objects = Vec<(String, Stored)>;

/// A space in a peer's snapshot.
struct Incoming<'a> {
    name: &'a str,
    head: Vec<u8>,
    objects: Objects,
}

impl Replica {
    pub(super) fn head(&self) -> Vec<u8> {
        let raft = self.raft.as_ref().map(Protocol::save);
        let met = self.cluster.met.iter();
        encode(&NodeHead {
            through: self.journal.synced,
            clock: self.clock.latest(),
            promise: self.cluster.promise,
            retired: self.cluster.retired.clone(),
            met: met
                .map(|(&incarnation, (name, _))| Identity {
                    name: name.to_string(),
                    incarnation,
                })
                .collect(),
            rosters: self.cluster.rosters.clone().zip(raft.as_deref().map(Raw)),
        })
    }

    pub(in crate::replica) fn load_node(&mut self, head: &[u8]) -> Result<(), Malformed> {
        let head: NodeHead<'_> = decode(head)?;
        self.journal.recovered(head.through, 0);
        self.clock.observe(head.clock);
        (self.cluster.promise, self.cluster.retired) = (head.promise, head.retired);
        head.met.iter().for_each(|node| self.note(node));
        if let Some((rosters, raft)) = head.rosters {
            self.adopt_roster(rosters.founding.clone(), rosters.latest.clone());
            self.cluster.rosters = Some(rosters);
            self.raft.as_mut().map(|own| own.load(raft.0)).transpose()?;
        }
        Ok(())
    }

    pub(in crate::replica) fn load_space(
        &mut self,
        name: &str,
        head: &[u8],
    ) -> Result<(), Malformed> {
        let head: SpaceHead<'_> = decode(head)?;
        let mut space = Space::new(
            name,
            head.config,
            head.generation,
            &self.options,
            self.shelf.clone(),
        )?;
        if let Some(roster) = self.cluster.roster().filter(|_| !space.kind.elastic) {
            space.attach(roster, &self.options.me, &mut Vec::new());
        }
        if let Some((protocol, saved)) = space.protocol.as_mut().zip(head.protocol) {
            protocol.load(saved.0)?;
        }
        (space.sequenced, space.log.end, space.last_sent) =
            (head.sequenced, head.deliveries, head.last_sent.into_owned());
        space.data.load(head.data);
        self.spaces.insert(space.name.clone(), space);
        self.attach(name);
        Ok(())
    }

    /// Merges a peer's whole snapshot. All of it is decoded before any of it is used.
    pub(super) fn merge(&mut self, frames: &[Bytes]) -> Result<(), Malformed> {
        let (mut reader, mut node) = (Reader::default(), Vec::new());
        let mut spaces: Vec<Incoming<'_>> = Vec::new();
        for frame in frames {
            match reader.read(frame)? {
                None => {}
                Some(Part::Node(head)) => node = head,
                Some(Part::Space(name, head)) => spaces.push(Incoming {
                    name,
                    head,
                    objects: Vec::new(),
                }),
                Some(Part::Objects(name, entries)) => {
                    let space = spaces.last_mut().filter(|space| space.name == name);
                    let space =
                        space.ok_or_else(|| Malformed::new("objects come before their space"))?;
                    for (typed_key, value) in entries {
                        let (key, stored) = Stored::decode(typed_key.0, value.0)?;
                        space.objects.push((key.to_owned(), stored));
                    }
                }
            }
        }
        let node: NodeHead<'_> = decode(&node)?;
        let mut heads: Vec<(&str, SpaceHead<'_>, Objects)> = Vec::new();
        for space in &mut spaces {
            heads.push((
                space.name,
                decode(&space.head)?,
                std::mem::take(&mut space.objects),
            ));
        }

        self.clock.observe(node.clock);
        node.met.iter().for_each(|met| self.note(met));
        let raft_moved = self.merge_raft(node.rosters)?;
        for (name, head, objects) in heads {
            self.merge_space(name, head, objects, raft_moved)?;
        }
        Ok(())
    }

    /// Takes the peer's place in the Raft log if that is further, and says whether it was.
    fn merge_raft(&mut self, theirs: Option<(Rosters, Raw<'_>)>) -> Result<bool, Malformed> {
        if !self.replaying {
            let now_ms = self.now_ms();
            self.drive_raft(|raft, out| raft.flush(now_ms, out));
        }
        let (Some((theirs, saved)), Some(raft), Some(ours)) =
            (theirs, &mut self.raft, &mut self.cluster.rosters)
        else {
            return Ok(false);
        };
        let before = raft.deliveries();
        raft.merge(saved.0, &mut Vec::new())?;
        let moved = raft.deliveries() > before;
        if moved {
            ours.applied = theirs.applied;
            self.publish_applied_roster();
        }
        Ok(moved)
    }

    fn merge_space(
        &mut self,
        name: &str,
        head: SpaceHead<'_>,
        objects: Objects,
        raft_moved: bool,
    ) -> Result<(), Malformed> {
        let is_used = head.sequenced > 0 || !head.data.ledger.applied.is_empty();
        if is_used && !self.spaces.contains_key(name) {
            self.adopt_space(name, head.config.clone());
        }
        let Some(space) = self
            .spaces
            .get_mut(name)
            .filter(|space| space.config == head.config && space.kind.elastic)
        else {
            return Ok(());
        };
        if raft_moved {
            space.sequenced = head.sequenced;
        } else if space.is_raft() {
            return Ok(());
        }
        let mut effects: Vec<Effect> = Vec::new();
        if let Some((protocol, saved)) = space.protocol.as_mut().zip(head.protocol) {
            protocol.merge(saved.0, &mut effects)?;
        }
        space
            .log
            .skip(&head.data.ledger.applied.without(&space.data.ledger.applied));
        let ttl_start_ms = self.now.steady_us / 1000;
        space
            .data
            .merge(head.data, objects, space.is_raft(), ttl_start_ms);
        self.carry_out(name, effects);
        Ok(())
    }
}
