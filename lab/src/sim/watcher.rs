//! Looking at the replicas during a run: their delivery logs, their watch events, and expiry.
//!
//! Each node has a watcher that keeps a copy of its registers from events alone, across restarts. A
//! gap, a repeat or an event that a crash took back makes the copy differ from the node's listing.

use std::collections::BTreeMap;

use ordo_client::api::Code;
use ordo_ordering::UpdateId;
use ordo_server::replica::{Action, Answer, List, Read, Reply, Request};

use super::plan::node_name;
use super::world::{Event, MS, SPACE, World};

#[derive(Default)]
pub struct Watcher {
    position: Option<String>,
    versions: BTreeMap<String, UpdateId>,
}

/// The keys that were put with a time to live.
#[derive(Default)]
pub struct Leases {
    /// When each may go at the earliest.
    earliest_us: BTreeMap<String, u64>,
    /// Whether each must be there in the end. One whose refresh is in doubt is not listed.
    stays: BTreeMap<String, bool>,
}

impl Leases {
    pub fn begin(&mut self, key: &str, now_us: u64, ttl_ms: u64) {
        self.earliest_us
            .insert(key.to_owned(), now_us + ttl_ms * MS);
        self.stays.insert(key.to_owned(), false);
    }

    pub fn doubt(&mut self, key: &str) {
        self.stays.remove(key);
    }

    pub fn refreshed(&mut self, key: &str) {
        self.stays.insert(key.to_owned(), true);
    }
}

impl World {
    pub fn look(&mut self) {
        self.members()
            .into_iter()
            .for_each(|node| self.observe(node));
        self.pursue_goal();
        self.schedule(200 * MS, Event::Look);
    }

    /// Collects what a node has delivered and announced since the last look.
    pub fn observe(&mut self, index: usize) {
        let node = &self.nodes[index];
        let Some(replica) = &node.replica else {
            return;
        };
        let log = self
            .record
            .log_mut(&node.identity.name, &node.identity.incarnation.to_string());
        while replica
            .deliveries(SPACE, Some(log.next()), 10_000)
            .is_ok_and(|page| log.absorb(page))
        {}
        self.follow_events(index);
    }

    fn follow_events(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let (Some(replica), Some(position)) = (&node.replica, &node.watcher.position) else {
            return self.list_again(index);
        };
        let events = match replica.events(SPACE, Some(position), "", usize::MAX) {
            Ok(events) => events,
            Err(problem) if problem.code == Code::PositionGone => return self.list_again(index),
            Err(problem) => return self.violate(format!("a watch was refused: {problem}")),
        };
        node.watcher.position = Some(events.position);
        for (_, event) in events.events {
            let versions = &mut self.nodes[index].watcher.versions;
            let before = match event.contents {
                Some(_) => versions.insert(event.key.clone(), event.update),
                None => versions.remove(&event.key),
            };
            if event.expired && before.is_none() {
                self.violate(format!(
                    "{} announced the expiry of {}, which it did not hold",
                    node_name(index),
                    event.key
                ));
            }
            if event.expired
                && self
                    .leases
                    .earliest_us
                    .get(&event.key)
                    .is_none_or(|&earliest_us| self.now_us < earliest_us)
            {
                self.violate(format!(
                    "{} expired early at {}",
                    event.key,
                    node_name(index)
                ));
            }
        }
    }

    fn list_again(&mut self, index: usize) {
        self.nodes[index].watcher = self.list(index).unwrap_or_default();
    }

    /// All the registers that a node holds, and the position to watch from.
    fn list(&mut self, index: usize) -> Option<Watcher> {
        let (mut listed, name) = (Watcher::default(), node_name(index));
        for prefix in self.prefixes() {
            let part = self.plan.space.holders(&prefix).cloned();
            if part.as_ref().is_none_or(|holders| holders.contains(&name)) {
                let list = List {
                    limit: usize::MAX,
                    values: true,
                    part,
                    ..List::default()
                };
                let Answer::Listing(listing) = self.read_locally(index, Read::List(list))? else {
                    return None;
                };
                listed.position.get_or_insert(listing.position);
                listed.versions.extend(
                    listing
                        .entries
                        .into_iter()
                        .filter_map(|(key, value)| Some((key, value?.version))),
                );
            }
        }
        Some(listed)
    }

    /// Reads a node's contents as they are now, if it will serve them.
    pub fn read_locally(&mut self, node: usize, read: Read) -> Option<Answer> {
        let request = Request {
            local: true,
            ..Request::new(SPACE, Action::Read(read))
        };
        let ticket = self.fresh_number();
        self.step(node, |replica| replica.request(ticket, request));
        self.poll(node);
        self.claim(ticket)?.result.ok()
    }

    /// The reply to a request that no client made.
    pub fn claim(&mut self, ticket: u64) -> Option<Reply> {
        self.unclaimed.remove(&ticket)
    }

    /// Whether every key whose time is up has gone from every watcher's copy.
    pub fn leases_are_over(&self) -> bool {
        let mut copies = self
            .members()
            .into_iter()
            .map(|node| &self.nodes[node].watcher.versions);
        copies.all(|copy| {
            copy.keys()
                .all(|key| self.leases.stays.get(key) != Some(&false))
        })
    }

    /// Compares each watcher's copy with its node's listing, once all is quiet.
    pub fn check_watchers(&mut self) {
        for index in self.members() {
            self.observe(index);
            let (listed, name) = (
                self.list(index).unwrap_or_default().versions,
                node_name(index),
            );
            if listed != self.nodes[index].watcher.versions {
                self.violate(format!(
                    "the watcher at {name} has not seen the changes that {name} made"
                ));
            }
            let is_missing = |&(key, &stays): &(&String, &bool)| {
                stays
                    && !listed.contains_key(key)
                    && crate::suite::judge::holds(&self.plan.space, &name, key)
            };
            if let Some((key, _)) = self.leases.stays.iter().find(is_missing) {
                self.violate(format!(
                    "{key} was put again with no time to live, and is gone at {name}"
                ));
            }
        }
    }
}
