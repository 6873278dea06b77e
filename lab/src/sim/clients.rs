//! Simulated clients: each makes one call at a time, moves between nodes, and records what it saw.

use ordo_checker::{Event as Entry, Kind};
use ordo_client::api::{Code, Problem};
use ordo_ordering::Ordering;
use ordo_server::replica::{Acks, Answer, Reply, Request};

use super::survey::{Counted, count};
use super::workloads::{Call, Memory};
use super::world::{Event, MS, SPACE, World};
use crate::suite::Workload;
use crate::suite::judge::holds;

const WORKLOADS: [Workload; 12] = {
    use Workload::{Bank, Batch, Counter, Register, Session, Set, Ttl, Txn};
    [
        Register, Register, Session, Session, Session, Counter, Set, Bank, Bank, Txn, Batch, Ttl,
    ]
};

pub struct Client {
    pub workload: Workload,
    process: u64,
    home: usize,
    /// Linearizability is promised without a token, which could hide a stale read.
    uses_token: bool,
    token: Option<String>,
    pub memory: Memory,
    /// The call that has been recorded as begun, and not as ended.
    open: Option<Open>,
}

struct Open {
    call: Call,
    entry: Entry,
    request: Request,
    /// The node and ticket of the attempt that awaits its answer.
    attempt: Option<(usize, u64)>,
    /// Whether an earlier attempt may have taken effect.
    in_doubt: bool,
}

impl World {
    pub fn add_clients(&mut self) {
        for workload in WORKLOADS
            .into_iter()
            .filter(|workload| workload.runs_in(&self.record.space))
            .collect::<Vec<_>>()
        {
            let is_linearizable =
                self.plan.space.ordering == Ordering::Total && workload != Workload::Session;
            let (process, home) = (self.fresh_number(), self.any_member());
            let client = Client {
                workload,
                process,
                home,
                uses_token: !is_linearizable,
                token: None,
                memory: Memory::default(),
                open: None,
            };
            self.clients.push(client);
        }
    }

    pub fn clients_are_done(&self) -> bool {
        self.clients.iter().all(|client| client.open.is_none())
    }

    pub fn think(&mut self, client: usize) {
        let after_us = self.rng.u64(..120 * MS);
        self.schedule(after_us, Event::Client(client));
    }

    /// Begins a call, or makes another attempt at the open one.
    pub fn call(&mut self, index: usize) {
        if self.clients[index].open.is_none() && self.is_stormy {
            self.clients[index].open = Some(self.open_call(index));
        }
        let Some(mut open) = self.clients[index]
            .open
            .take_if(|open| open.attempt.is_none())
        else {
            return;
        };
        let serves = |&node: &usize| {
            let node = &self.nodes[node];
            node.replica.is_some()
                && node.paused_until_us <= self.now_us
                && holds(&self.plan.space, &node.identity.name, &open.call.key)
        };
        let candidates: Vec<usize> = self.members().into_iter().filter(serves).collect();
        let home = self.clients[index].home;
        let stays = !open.in_doubt && candidates.contains(&home) && self.rng.u8(..4) > 0;
        let chosen = if stays {
            Some(home)
        } else {
            self.rng.choice(candidates)
        };
        let Some(node) = chosen else {
            self.clients[index].open = Some(open);
            return self.think(index);
        };
        let ticket = self.fresh_number();
        let request = Request {
            session: self.clients[index].token.clone(),
            ..open.request.clone()
        };
        open.attempt = Some((node, ticket));
        self.clients[index].open = Some(open);
        self.step(node, |replica| replica.request(ticket, request));
    }

    fn open_call(&mut self, index: usize) -> Open {
        let (call, workload) = (self.draw_call(index), self.clients[index].workload);
        let mut request = Request::new(SPACE, call.action.clone());
        request.timeout_ms = self.rng.u64(100..800);
        request.local = workload == Workload::Session && self.rng.bool();
        let mut entry = Entry::new(self.clients[index].process, Kind::Invoke, call.f)
            .with_value(call.value.clone());
        if workload != Workload::Txn {
            entry = entry.with_key(&*call.key);
        }
        // Sums are checked exactly, so their writes must outlive a lost disk.
        let is_exact = matches!(
            workload,
            Workload::Counter | Workload::Set | Workload::Bank | Workload::Ttl
        );
        if call.f != "read" && (is_exact && self.plan.loses_disks || self.rng.u8(..10) == 0) {
            request.acks = Acks::Majority;
            entry = entry.with_acks(if self.plan.loses_disks { 2 } else { 1 });
        }
        if call.insists {
            request.idempotency_key = Some(self.fresh_number().to_string());
        }
        self.log(index, entry.clone());
        Open {
            call,
            entry,
            request,
            attempt: None,
            in_doubt: false,
        }
    }

    fn log(&mut self, client: usize, entry: Entry) {
        let workload = self.clients[client].workload;
        if workload != Workload::Ttl {
            self.record
                .histories
                .entry(workload)
                .or_default()
                .push(entry.with_time_ns(self.now_us * 1000));
        }
    }

    /// Breaks the connections of the calls that a node was serving.
    pub fn drop_calls(&mut self, node: usize) {
        let attempts = self
            .clients
            .iter()
            .filter_map(|client| client.open.as_ref()?.attempt);
        for (_, ticket) in attempts
            .filter(|attempt| attempt.0 == node)
            .collect::<Vec<_>>()
        {
            self.answer(
                node,
                ticket,
                Problem::new(Code::OutcomeUnknown, "the connection broke").into(),
            );
        }
    }

    pub fn answer(&mut self, node: usize, ticket: u64, reply: Reply) {
        let is_awaited = |open: &mut Open| open.attempt == Some((node, ticket));
        let found = self
            .clients
            .iter_mut()
            .enumerate()
            .find_map(|(index, client)| Some((index, client.open.take_if(is_awaited)?)));
        let Some((index, mut open)) = found else {
            self.unclaimed.insert(ticket, reply);
            return;
        };
        self.think(index);
        let status = reply
            .result
            .as_ref()
            .map_or_else(|problem| problem.status, |_| 200);
        let answer_is_dropped = self.is_stormy && status == 200 && self.rng.u8(..6) == 0;
        if open.call.insists
            && (status == 504 || answer_is_dropped || status == 503 && open.in_doubt)
        {
            (open.attempt, open.in_doubt) = (None, true);
            self.clients[index].open = Some(open);
            return;
        }
        if let Some(token) = reply.session.filter(|_| self.clients[index].uses_token) {
            if token.len() > 2048 {
                self.violate(format!("a token has {} bytes", token.len()));
            }
            self.clients[index].token = Some(token);
        }
        let mut entry = open.entry.with_node(&self.nodes[node].identity.name);
        match reply.result {
            Ok(answer) => {
                if let Answer::Written(written) = &answer {
                    self.record.acknowledged.insert(written.id.to_string());
                    count(
                        &mut self.counts,
                        Counted::Repeats,
                        u64::from(written.repeated),
                    );
                }
                count(&mut self.counts, Counted::Operations, 1);
                (entry.kind, entry.value) = (Kind::Ok, self.result(index, &open.call, answer));
                self.log(index, entry);
            }
            Err(problem) => {
                // A refusal says nothing of the attempts before it.
                entry.kind = if status == 504 || open.in_doubt {
                    Kind::Info
                } else {
                    Kind::Fail
                };
                self.log(index, entry.with_error(&problem.detail));
                self.take_refusal(index, &problem);
            }
        }
    }

    fn take_refusal(&mut self, index: usize, problem: &Problem) {
        match problem.code {
            Code::ConditionFailed | Code::InsufficientFunds => {}
            Code::SessionLost if self.record.lost_disks > 0 => {
                count(&mut self.counts, Counted::LostSessions, 1);
                (self.clients[index].process, self.clients[index].token) =
                    (self.fresh_number(), None);
            }
            _ if matches!(problem.status, 503 | 504) => {
                self.clients[index].home = self.any_member()
            }
            _ => self.violate(format!("a valid call was refused: {problem}")),
        }
    }
}
