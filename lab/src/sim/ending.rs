//! The course of a run, and its judgement.

use std::collections::BTreeMap;

use ordo_checker::Options;
use ordo_client::api::{Digest, Status};
use ordo_server::replica::{Action, Request, Write};

use super::plan::node_name;
use super::survey::{Counted, count};
use super::workloads::{KEYS, put, read_of, shown};
use super::world::{Event, MS, SPACE, World};
use crate::suite::judge::{Ending, compare_digests, holds};

const STORM_US: u64 = 4000 * MS;
/// A healed cluster that has not settled after this long is stuck.
const PATIENCE_US: u64 = 60_000 * MS;
/// Longer than a node takes to tell its peers what it has.
const GLANCE_US: u64 = 300 * MS;

impl World {
    pub fn play(&mut self) {
        let founders = (0..self.plan.nodes).map(node_name);
        (0..self.plan.nodes).for_each(|_| self.add_node(founders.clone().collect()));
        self.add_clients();
        self.schedule(0, Event::Look);
        for _ in 0..self.plan.episodes {
            (self.is_stormy, self.may_reshape) = (true, self.plan.loses_disks);
            (0..self.clients.len()).for_each(|client| self.think(client));
            // Most runs let the cluster form first, and some do not.
            let calm_us = self.rng.u64(..1000 * MS);
            self.schedule(calm_us, Event::Fault);
            self.run_for(STORM_US);
            self.heal();
            self.settle();
        }
        self.probe();
        self.settle();
        self.check_watchers();
        self.judge();
    }

    pub fn settle(&mut self) {
        let (deadline_us, mut quiet) = (self.now_us + PATIENCE_US, 0);
        while quiet < 3 && self.violations.is_empty() {
            self.run_for(GLANCE_US);
            match self.unrest() {
                None => quiet += 1,
                Some(reason) if self.now_us > deadline_us => {
                    self.violate(format!("the healed cluster does not settle: {reason}"))
                }
                Some(_) => quiet = 0,
            }
        }
    }

    /// What is still to happen before the cluster is at rest.
    fn unrest(&self) -> Option<String> {
        let mut views: Vec<(Status, Digest)> = Vec::new();
        for node in self.members() {
            let Some(replica) = &self.nodes[node].replica else {
                return Some(format!("{} is down", node_name(node)));
            };
            views.push((replica.status(), replica.digest(SPACE).unwrap_or_default()));
        }
        for (status, _) in &views {
            let (node, space) = (&status.node, &status.spaces[SPACE]);
            let is_seated = |other: &Status| {
                let seat = status.members.get(&other.node);
                seat.is_some_and(|seat| {
                    seat.voter && seat.incarnation.as_ref() == Some(&other.incarnation)
                })
            };
            let faults = [
                (status.leader.is_none(), "has no leader"),
                (
                    !views.iter().all(|(other, _)| is_seated(other)),
                    "does not count every member as a voter",
                ),
                (space.held_back > 0, "holds updates back"),
                (
                    status
                        .peers
                        .values()
                        .any(|peer| peer.lag > 0 || !peer.connected),
                    "has a peer that lags",
                ),
                // A clock that ran far ahead dates its tombstones in the future.
                (
                    space.tombstones > 0 && self.plan.skew_ms < 1000,
                    "keeps tombstones",
                ),
            ];
            if let Some((_, fault)) = faults.iter().find(|(is_so, _)| *is_so) {
                return Some(format!("{node} {fault}"));
            }
        }
        let digests = views
            .iter()
            .map(|(status, digest)| (status.node.as_str(), digest));
        let faults = [
            (self.goal.is_some(), "the change of members is not made"),
            (!self.clients_are_done(), "a client gets no answer"),
            (!self.leases_are_over(), "a key has outlived its time"),
            (
                !compare_digests(digests, &Options::default())
                    .is_ok_and(|verdict| verdict.is_valid()),
                "the replicas differ",
            ),
        ];
        faults
            .iter()
            .find(|(is_so, _)| *is_so)
            .map(|(_, fault)| (*fault).to_owned())
    }

    /// A settled cluster takes a write at every node.
    fn probe(&mut self) {
        for node in self.members() {
            let ticket = self.fresh_number();
            let write = Write::Register {
                change: put("probe", ticket, None),
                only_if: Vec::new(),
            };
            self.step(node, |replica| {
                replica.request(ticket, Request::new(SPACE, Action::Write(write)))
            });
            while self.violations.is_empty()
                && self.nodes[node].replica.is_some()
                && !self.unclaimed.contains_key(&ticket)
            {
                self.run_for(20 * MS);
            }
            if let Some(Err(problem)) = self.claim(ticket).map(|reply| reply.result) {
                self.violate(format!(
                    "{} takes no write after healing: {problem}",
                    node_name(node)
                ));
            }
        }
    }

    fn ending(&mut self, node: usize) -> Option<Ending> {
        let replica = self.nodes[node].replica.as_ref()?;
        count(
            &mut self.counts,
            Counted::HeldBack,
            replica.status().spaces[SPACE].held_back_total,
        );
        self.record.table = replica.table(SPACE).ok()?;
        let mut ending = Ending {
            node: node_name(node),
            digest: replica.digest(SPACE).ok(),
            contents: BTreeMap::new(),
        };
        for workload in self.record.histories.keys().copied().collect::<Vec<_>>() {
            for prefix in self.prefixes() {
                for key in (0..KEYS).map(|number| format!("{prefix}{workload}/{number}")) {
                    if holds(&self.plan.space, &ending.node, &key) {
                        let value = shown(&self.read_locally(node, read_of(workload, &key))?);
                        ending
                            .contents
                            .entry(workload)
                            .or_default()
                            .insert(key, value);
                    }
                }
            }
        }
        Some(ending)
    }

    fn judge(&mut self) {
        for node in self.members() {
            match self.ending(node) {
                Some(ending) => self.record.endings.push(ending),
                None => self.violate(format!("{} cannot be read in the end", node_name(node))),
            }
        }
        self.record.add_final_reads(self.now_us * 1000);
        let findings = match self.record.broken_promises(&Options::default()) {
            Ok(findings) => findings,
            Err(error) => return self.violate(format!("the record cannot be checked: {error}")),
        };
        for finding in &findings {
            if let Some(violation) = finding.verdict.violation() {
                let steps: String = violation
                    .steps
                    .iter()
                    .map(|step| format!("\n    {}", step.text))
                    .collect();
                self.violations.push(format!(
                    "{} is broken: {}{steps}",
                    finding.guarantee, violation.summary
                ));
            }
        }
    }
}
