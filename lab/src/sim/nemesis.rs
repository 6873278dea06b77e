//! The faults.

use ordo_ordering::NodeId;
use ordo_server::replica::MemberChange;

use super::disk::Disk;
use super::plan::node_name;
use super::survey::{Counted, count};
use super::world::{Event, Link, MS, World};

/// A change of members that is asked for again and again, until every node shows it.
#[derive(Clone, Copy)]
pub enum Goal {
    Add(usize),
    Remove(usize),
}

impl World {
    /// Injects one fault, and schedules the next.
    pub fn inject(&mut self) {
        if !self.is_stormy {
            return;
        }
        let node = self.any_member();
        let name = node_name(node);
        match self.rng.u8(..20) {
            0..4 => self.spoil_links(),
            4..7 => self.partition(node),
            7..10 => {
                self.links.clear();
                self.tell("the links are healed".to_owned());
            }
            10..13 => self.crash_for_a_while(node),
            13 => self
                .members()
                .into_iter()
                .for_each(|node| self.crash_for_a_while(node)),
            14 => {
                self.nodes[node].paused_until_us = self.now_us + self.rng.u64(..2500 * MS);
                self.tell(format!("{name} is paused"));
            }
            15 => {
                self.nodes[node].skew_ms = self.rng.i64(-self.plan.skew_ms..=self.plan.skew_ms);
                self.tell(format!(
                    "{name}'s clock is off by {} ms",
                    self.nodes[node].skew_ms
                ));
            }
            16 => self.spoil_disk(node),
            _ if self.may_reshape => self.reshape(node),
            _ => {}
        }
        let after_us = self.rng.u64(50 * MS..700 * MS);
        self.schedule(after_us, Event::Fault);
    }

    fn pairs(&self) -> Vec<(usize, usize)> {
        let all = 0..self.nodes.len();
        all.clone()
            .flat_map(|from| all.clone().map(move |to| (from, to)))
            .collect()
    }

    fn spoil_links(&mut self) {
        for pair in self.pairs() {
            let rng = &mut self.rng;
            let link = Link {
                delay_ms: [0, 0, 5, 50, 300][rng.usize(..5)],
                jitter_ms: [0, 10, 100][rng.usize(..3)],
                loss: [0.0, 0.0, 0.1, 0.3][rng.usize(..4)],
                duplication: [0.0, 0.2][rng.usize(..2)],
                ..Link::default()
            };
            self.links.insert(pair, link);
        }
        self.tell("the links delay, reorder, lose and duplicate".to_owned());
    }

    fn partition(&mut self, node: usize) {
        let (shape, other, sides) = (self.rng.usize(..4), self.any_member(), self.rng.u64(..));
        for (from, to) in self.pairs() {
            self.links.entry((from, to)).or_default().cut = match shape {
                0 => from == node || to == node,
                1 => from == node,
                2 => (from, to) == (node, other) || (to, from) == (node, other),
                _ => (sides >> (from % 64) ^ sides >> (to % 64)) & 1 == 1,
            };
        }
        let (name, other) = (node_name(node), node_name(other));
        let told = [
            format!("{name} is cut off"),
            format!("{name} cannot send"),
            format!("{name} and {other} are cut apart"),
        ];
        self.tell(
            told.get(shape)
                .cloned()
                .unwrap_or_else(|| "the nodes are split in two".to_owned()),
        );
    }

    fn crash_for_a_while(&mut self, node: usize) {
        // A stalled disk makes it likely that something unsynced is lost.
        self.nodes[node].disk_busy_until_us = self.now_us + 60 * MS;
        let (before_us, down_us) = (self.rng.u64(..50 * MS), self.rng.u64(MS..1500 * MS));
        self.schedule(before_us, Event::Crash(node));
        self.schedule(before_us + down_us, Event::Start(node));
        self.tell(format!(
            "{} is about to crash for {} ms",
            node_name(node),
            down_us / MS
        ));
    }

    fn spoil_disk(&mut self, node: usize) {
        if self.rng.bool() {
            self.nodes[node].disk_busy_until_us = self.now_us + self.rng.u64(..1500 * MS);
            self.tell(format!("{}'s disk stalls", node_name(node)));
        } else {
            self.fill_disk(node, true);
            self.tell(format!("{}'s disk is full", node_name(node)));
        }
    }

    fn fill_disk(&mut self, node: usize, is_full: bool) {
        self.nodes[node].disk_is_full = is_full;
        self.step(node, |replica| {
            replica.refuse_writes(is_full.then(|| "the disk is full".to_owned()))
        });
    }

    /// Loses a disk or changes the members. Once in an episode, so that a majority's copies survive.
    fn reshape(&mut self, node: usize) {
        self.may_reshape = false;
        let (members, name) = (self.members(), node_name(node));
        match self.rng.u8(..4) {
            0 => {
                self.goal = Some(Goal::Add(self.nodes.len()));
                self.tell(format!("{} is to be added", node_name(self.nodes.len())));
                self.add_node(members.into_iter().map(node_name).collect());
            }
            // Of two members, neither can be replaced: the other is no majority.
            _ if members.len() < 3 => {}
            1 => {
                (self.goal, self.record.lost_disks) = (Some(Goal::Remove(node)), 1);
                self.tell(format!("{name} is to be removed"));
            }
            _ => {
                self.crash(node);
                count(
                    &mut self.counts,
                    Counted::FramesSent,
                    self.nodes[node].disk.frame_reads(),
                );
                count(&mut self.counts, Counted::Wipes, 1);
                self.record.lost_disks = 1;
                self.nodes[node].disk = Disk::default();
                self.nodes[node].identity.incarnation = NodeId(self.rng.u64(1..));
                self.nodes[node].peers = members
                    .into_iter()
                    .filter(|&other| other != node)
                    .map(node_name)
                    .collect();
                let after_us = self.rng.u64(..1000 * MS);
                self.schedule(after_us, Event::Start(node));
                self.tell(format!("{name} is wiped"));
            }
        }
    }

    /// Asks for the change of members that is wanted, or notes that it has been made.
    pub fn pursue_goal(&mut self) {
        let Some(goal @ (Goal::Add(subject) | Goal::Remove(subject))) = self.goal else {
            return;
        };
        let (name, is_wanted) = (node_name(subject), matches!(goal, Goal::Add(_)));
        let shows = |node: usize| {
            let status = self.nodes[node]
                .replica
                .as_ref()
                .map(|replica| replica.status());
            status.is_some_and(|status| {
                status.cluster.is_some() && status.members.contains_key(&name) == is_wanted
            })
        };
        if self
            .members()
            .into_iter()
            .all(|node| node == subject || shows(node))
        {
            if !is_wanted {
                self.crash(subject);
                self.nodes[subject].is_gone = true;
            }
            self.goal = None;
            count(&mut self.counts, Counted::MemberChanges, 1);
            return self.tell(format!("the change of {name} is made"));
        }
        let change = if is_wanted {
            MemberChange::Add {
                address: name.clone(),
                name,
            }
        } else {
            MemberChange::Remove(name)
        };
        let (node, ticket) = (self.any_member(), self.fresh_number());
        self.step(node, |replica| replica.change_members(ticket, change, 500));
    }

    pub fn heal(&mut self) {
        self.is_stormy = false;
        self.links.clear();
        for node in self.members() {
            self.fill_disk(node, false);
        }
        self.tell("all is healed".to_owned());
    }
}
