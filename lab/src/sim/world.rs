//! The event loop, and the host of each replica: its clocks, its disk and its links.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;
use ordo_ordering::{NodeId, TICK_MS};
use ordo_server::replica::{Identity, Job, Options, Output, Replica, Reply, Time};

use super::clients::Client;
use super::disk::Disk;
use super::nemesis::Goal;
use super::plan::{Plan, node_name};
use super::survey::{Counted, count};
use super::watcher::{Leases, Watcher};
use super::{Counts, Run};
use crate::suite::judge::Record;

pub const SPACE: &str = "space";
pub const MS: u64 = 1000;
/// The wall time at which every run begins.
const EPOCH_MS: i64 = 1_800_000_000_000;

pub enum Event {
    Message {
        from: Identity,
        to: usize,
        message: Bytes,
    },
    /// For one life of a node. It is dropped if the node has crashed since.
    Local {
        node: usize,
        life: u64,
        what: Local,
    },
    Start(usize),
    Crash(usize),
    Client(usize),
    Fault,
    Look,
}

pub enum Local {
    Tick,
    Poll,

    Synced(u64),
    Job(Job),
}

/// What happens to the messages that one node sends to another.
#[derive(Clone, Copy, Default)]
pub struct Link {
    pub delay_ms: u64,
    pub jitter_ms: u64,
    pub loss: f32,
    pub duplication: f32,
    /// Unless it is zero, messages queue up to be sent at this rate.
    pub bytes_per_ms: u64,
    pub busy_until_us: u64,
    pub cut: bool,
}

pub struct Node {
    pub identity: Identity,
    /// The names in its `--peer` flags.
    pub peers: BTreeSet<String>,
    pub disk: Disk,
    pub replica: Option<Replica>,
    pub watcher: Watcher,
    /// Whether it has been removed from the cluster and shut down for good.
    pub is_gone: bool,
    pub life: u64,
    linked: BTreeSet<String>,
    pub skew_ms: i64,
    pub paused_until_us: u64,
    /// When the disk has done all that it has been given.
    pub disk_busy_until_us: u64,
    pub disk_is_full: bool,
}

pub struct World {
    pub plan: Plan,
    pub rng: fastrand::Rng,
    pub now_us: u64,
    queue: BTreeMap<(u64, u64), Event>,
    scheduled: u64,
    pub nodes: Vec<Node>,
    pub links: BTreeMap<(usize, usize), Link>,
    pub clients: Vec<Client>,
    /// Whether faults are being injected and clients begin new calls.
    pub is_stormy: bool,
    /// Whether this episode may still lose a disk or change the members.
    pub may_reshape: bool,
    pub goal: Option<Goal>,
    pub leases: Leases,
    /// Replies to requests that no client made, by ticket.
    pub unclaimed: BTreeMap<u64, Reply>,
    /// A source of numbers that are never given twice.
    last_number: u64,
    pub record: Record,
    pub counts: Counts,
    pub violations: Vec<String>,
    story: Vec<String>,
    fingerprint: DefaultHasher,
}

impl World {
    pub fn new(plan: Plan, rng: fastrand::Rng) -> Self {
        Self {
            record: Record::new(plan.space.clone(), Default::default()),
            plan,
            rng,
            now_us: 0,
            queue: BTreeMap::new(),
            scheduled: 0,
            nodes: Vec::new(),
            links: BTreeMap::new(),
            clients: Vec::new(),
            is_stormy: false,
            may_reshape: false,
            goal: None,
            leases: Leases::default(),
            unclaimed: BTreeMap::new(),
            last_number: 0,
            counts: Counts::default(),
            violations: Vec::new(),
            story: Vec::new(),
            fingerprint: DefaultHasher::new(),
        }
    }

    pub fn into_run(mut self) -> Run {
        count(
            &mut self.counts,
            Counted::FramesSent,
            self.nodes
                .iter()
                .map(|node| node.disk.frame_reads())
                .sum::<u64>(),
        );
        Run {
            setting: self.plan.to_string(),
            violations: self.violations,
            counts: self.counts,
            fingerprint: self.fingerprint.finish(),
            story: self.story,
            record: self.record,
        }
    }

    pub fn fresh_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn tell(&mut self, what: String) {
        self.story
            .push(format!("{:>6} ms  {what}", self.now_us / MS));
    }

    pub fn violate(&mut self, what: String) {
        self.tell(what.clone());
        self.violations.push(what);
    }

    pub fn schedule(&mut self, after_us: u64, event: Event) {
        self.scheduled += 1;
        self.queue
            .insert((self.now_us + after_us, self.scheduled), event);
    }

    fn schedule_local(&mut self, after_us: u64, node: usize, what: Local) {
        self.schedule(
            after_us,
            Event::Local {
                node,
                life: self.nodes[node].life,
                what,
            },
        );
    }

    /// Lets virtual time pass.
    pub fn run_for(&mut self, duration_us: u64) {
        let end_us = self.now_us + duration_us;
        while let Some(entry) = self
            .queue
            .first_entry()
            .filter(|entry| entry.key().0 <= end_us)
        {
            self.now_us = entry.key().0;
            let event = entry.remove();
            self.handle(event);
        }
        self.now_us = end_us;
    }

    fn handle(&mut self, event: Event) {
        if let Event::Message { to: node, .. } | Event::Local { node, .. } = event
            && self.nodes[node].paused_until_us > self.now_us
        {
            return self.schedule(self.nodes[node].paused_until_us - self.now_us, event);
        }
        match event {
            Event::Message { from, to, message } => self.arrive(&from, to, &message),
            Event::Local { node, life, what } if life == self.nodes[node].life => {
                self.local(node, what)
            }
            Event::Local { .. } => {}
            Event::Start(node) => self.start(node),
            Event::Crash(node) => self.crash(node),
            Event::Client(client) => self.call(client),
            Event::Fault => self.inject(),
            Event::Look => self.look(),
        }
    }

    fn local(&mut self, node: usize, what: Local) {
        match what {
            Local::Tick => {
                self.schedule_local(TICK_MS * MS, node, Local::Tick);
                self.step(node, Replica::tick);
            }
            Local::Poll => self.poll(node),
            Local::Synced(number) => {
                self.nodes[node].disk.synced = number;
                self.step(node, |replica| replica.synced(number));
            }
            Local::Job(job) => {
                let is_full = self.nodes[node].disk_is_full;
                match self.nodes[node].disk.run(&job, is_full) {
                    Ok(snapshot) => {
                        count(
                            &mut self.counts,
                            Counted::Snapshots,
                            u64::from(snapshot.is_some()),
                        );
                        self.step(node, |replica| replica.job_done(snapshot));
                    }
                    Err(error) => self.violate(format!("a job failed: {error}")),
                }
            }
        }
    }

    fn arrive(&mut self, from: &Identity, to: usize, message: &[u8]) {
        count(&mut self.counts, Counted::Messages, 1);
        let Some(Err(rejection)) = self.step(to, |replica| replica.receive(from, message)) else {
            return;
        };
        if !self.plan.loses_disks || rejection.reason.contains("makes no sense") {
            self.violate(format!("a peer was turned away: {rejection}"));
        }
        let by = self.nodes[to].identity.name.clone();
        if let Some(sender) = self.nodes.iter().position(|node| node.identity == *from) {
            self.step(sender, |replica| replica.rejected(&by, &rejection));
        }
    }

    fn time(&self, node: usize) -> Time {
        let wall_ms = EPOCH_MS + (self.now_us / MS).cast_signed() + self.nodes[node].skew_ms;
        Time {
            steady_us: self.now_us,
            wall_ms: wall_ms.cast_unsigned(),
        }
    }

    /// Gives a replica an event, if its node is up, and carries out what it asks for.
    pub fn step<T>(&mut self, node: usize, event: impl FnOnce(&mut Replica) -> T) -> Option<T> {
        let time = self.time(node);
        let replica = self.nodes[node].replica.as_mut()?;
        replica.set_time(time);
        let result = event(replica);
        // A real host often takes several events before it polls.
        if self.rng.u8(..4) > 0 {
            self.poll(node);
        } else {
            let after_us = self.rng.u64(..2 * MS);
            self.schedule_local(after_us, node, Local::Poll);
        }
        Some(result)
    }

    pub fn poll(&mut self, node: usize) {
        let mut outputs: Vec<Output> = Vec::new();
        self.nodes[node]
            .replica
            .iter_mut()
            .for_each(|replica| replica.poll(&mut outputs));
        outputs
            .into_iter()
            .for_each(|output| self.carry_out(node, output));
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        match output {
            Output::Append { number, batch } => {
                (self.now_us, &batch).hash(&mut self.fingerprint);
                self.nodes[node].disk.log.push((number, batch));
                let sync_us = if self.rng.u8(..20) == 0 {
                    self.rng.u64(..40 * MS)
                } else {
                    self.rng.u64(100..3 * MS)
                };
                let busy_until_us = &mut self.nodes[node].disk_busy_until_us;
                *busy_until_us = (*busy_until_us).max(self.now_us + sync_us);
                let after_us = *busy_until_us - self.now_us;
                self.schedule_local(after_us, node, Local::Synced(number));
            }
            Output::Send { to, message } => self.send(node, &to, message),
            Output::Reply { ticket, reply } => self.answer(node, ticket, reply),
            Output::Peers(peers) => self.nodes[node].linked = peers.into_keys().collect(),
            Output::Job(job) => {
                let after_us = self.rng.u64(MS..100 * MS);
                self.schedule_local(after_us, node, Local::Job(job));
            }
            Output::Fail(reason) => self.violate(format!("{} failed: {reason}", node_name(node))),
        }
    }

    fn send(&mut self, from: usize, to: &str, message: Bytes) {
        (self.now_us, &message).hash(&mut self.fingerprint);
        let to = self
            .nodes
            .iter()
            .position(|node| node.identity.name == to && self.nodes[from].linked.contains(to));
        let Some(to) = to else {
            return;
        };
        let link = self.links.get(&(from, to)).copied().unwrap_or_default();
        if link.cut || self.rng.f32() < link.loss {
            return;
        }
        let mut queued_us = 0;
        if let Some(sending_us) = (message.len() as u64 * MS).checked_div(link.bytes_per_ms) {
            let busy_until_us = &mut self.links.entry((from, to)).or_default().busy_until_us;
            *busy_until_us = self.now_us.max(*busy_until_us) + sending_us;
            queued_us = *busy_until_us - self.now_us;
        }
        for _ in 0..=u8::from(self.rng.f32() < link.duplication) {
            let after_us =
                queued_us + link.delay_ms * MS + self.rng.u64(100..=500 + link.jitter_ms * MS);
            let (from, message) = (self.nodes[from].identity.clone(), message.clone());
            self.schedule(after_us, Event::Message { from, to, message });
        }
    }

    /// Adds a node with an empty disk, and starts it a little later.
    pub fn add_node(&mut self, mut peers: BTreeSet<String>) {
        let (index, name) = (self.nodes.len(), node_name(self.nodes.len()));
        peers.remove(&name);
        self.nodes.push(Node {
            identity: Identity {
                name,
                incarnation: NodeId(self.rng.u64(1..)),
            },
            peers,
            disk: Disk::default(),
            replica: None,
            watcher: Watcher::default(),
            is_gone: false,
            life: 0,
            linked: BTreeSet::new(),
            skew_ms: 0,
            paused_until_us: 0,
            disk_busy_until_us: 0,
            disk_is_full: false,
        });
        let after_us = self.rng.u64(..300 * MS);
        self.schedule(after_us, Event::Start(index));
    }

    pub fn start(&mut self, index: usize) {
        let (time, seed, node) = (self.time(index), self.rng.u64(..), &self.nodes[index]);
        if node.replica.is_some() || node.is_gone {
            return;
        }
        let options = Options {
            me: node.identity.clone(),
            peers: node
                .peers
                .iter()
                .map(|name| (name.clone(), name.clone()))
                .collect(),
            address: Some(node.identity.name.clone()),
            spaces: [(SPACE.to_owned(), self.plan.space.clone())].into(),
            seed,
            limits: self.plan.limits,
            planted: self.plan.planted,
        };
        match node.disk.recover(options, time) {
            Ok(replica) => self.nodes[index].replica = Some(replica),
            Err(error) => {
                return self.violate(format!("{} cannot recover: {error}", node_name(index)));
            }
        }
        self.schedule_local(0, index, Local::Tick);
        self.observe(index);
    }

    /// Stops a node dead, as a power cut would.
    pub fn crash(&mut self, index: usize) {
        self.observe(index);
        let node = &mut self.nodes[index];
        let Some(replica) = node.replica.take() else {
            return;
        };
        count(
            &mut self.counts,
            Counted::HeldBack,
            replica.status().spaces[SPACE].held_back_total,
        );
        count(&mut self.counts, Counted::Crashes, 1);
        count(
            &mut self.counts,
            Counted::DroppedBatches,
            node.disk.crash(&mut self.rng) as u64,
        );
        (node.life, node.paused_until_us, node.disk_is_full) = (node.life + 1, 0, false);
        self.drop_calls(index);
    }

    /// The nodes that are, or are to be, members.
    pub fn members(&self) -> Vec<usize> {
        (0..self.nodes.len())
            .filter(|&index| !self.nodes[index].is_gone)
            .collect()
    }

    pub fn any_member(&mut self) -> usize {
        let members = self.members();
        members[self.rng.usize(..members.len())]
    }
}
