//! A request's way through the replica.
//!
//! It first waits until this node can serve it: the session's past has been applied, and the nodes
//! that it needs are there. Until then it has left no trace, so running out of time is a plain refusal.
//! A read then takes the contents, in a total space after a barrier. A write is submitted, waits for
//! its own delivery, and then for as many copies as it asked for.

mod confirm;
mod prepare;
mod session;
mod timeouts;
mod write;

use std::collections::{BTreeSet, VecDeque};

use ordo_client::api::{Code, Problem};
use ordo_ordering::{IdSet, Ordering};
use rustc_hash::FxHashMap;

use self::confirm::Confirmations;
use self::session::{Session, Standing};
pub use self::write::DEPUTY_EXPIRY_MS;
use self::write::Outgoing;
use super::command::{Mutation, Once};
use super::planted::Bug;
use super::{Acks, Action, Answer, Replica, Reply, Request, Space, Written};

const MOST_PENDING: usize = 20_000;

/// A request that has not been answered.
struct Pending {
    ticket: u64,
    space: String,
    action: Action,
    session: Session,
    acks: Acks,
    local: bool,
    once: Option<Once>,
    /// The nodes that hold its keys. `None` means every node.
    holders: Option<BTreeSet<String>>,
    deadline_ms: u64,
    stage: Stage,
}

enum Stage {
    /// It cannot begin yet.
    Waiting(Obstacle),
    /// A read that waits for a barrier of Raft's.
    Barrier,
    /// A write of the total class that waits for a majority to confirm its predecessors.
    Predecessors(u64, Box<Outgoing>),
    /// It waits for its own update to be delivered.
    Submitted,
    /// A write that has taken effect here, and waits for confirmation of its copies.
    Copies(u64, Written),
}

/// What keeps a request from beginning.
#[derive(Clone, Copy)]
enum Obstacle {
    /// The space's fixed group is not known yet.
    Founding,
    Session,
    Leader,
    Members,
    /// An earlier attempt with the same idempotency key is on its way to disk.
    Twin,
    /// A queue is full.
    Room,
}

#[derive(Default)]
pub struct Requests {
    pending: FxHashMap<u64, Pending>,
    /// The tickets of those that wait to begin, in order of arrival.
    waiting: Vec<u64>,
    /// Whether anything has happened that they might have waited for.
    woken: bool,
    /// Barrier numbers and tickets.
    barriers: VecDeque<(u64, u64)>,
    confirmations: Confirmations,
}

impl Requests {
    pub fn wake(&mut self) {
        self.woken = true;
    }
}

impl Replica {
    /// Takes a request. Its reply comes as an [`super::Output::Reply`], by its timeout at the latest.
    pub fn request(&mut self, ticket: u64, request: Request) {
        match self.admit(ticket, request) {
            Ok(pending) => self.begin(pending),
            Err(problem) => self.reply(ticket, problem.into()),
        }
    }

    /// The space of that name, if clients may use it.
    pub(super) fn served(&self, name: &str) -> Result<&Space, Problem> {
        self.spaces
            .get(name)
            .filter(|space| space.served)
            .ok_or_else(|| {
                let names: Vec<&str> = self.options.spaces.keys().map(String::as_str).collect();
                Problem::new(
                    Code::UnknownSpace,
                    format!(
                        "there is no space '{name}'; use one of: {}",
                        names.join(", ")
                    ),
                )
            })
    }

    fn admit(&self, ticket: u64, request: Request) -> Result<Pending, Problem> {
        let space = self.served(&request.space)?;
        let session = request
            .session
            .as_deref()
            .map(|token| Session::parse(token, space, self.cluster.roster()));
        let session: Session = session.transpose()?.unwrap_or_default();
        let holders = prepare::holders(space, &request.action)?;
        let mut once: Option<Once> = None;
        if let Action::Write(write) = &request.action {
            prepare::check(space, write)?;
            if let Acks::Count(count @ 2..) = request.acks
                && count > self.replicas(holders.as_ref()).len()
            {
                let replicas = self.replicas(holders.as_ref()).len();
                return Err(Problem::new(
                    Code::InvalidParameter,
                    format!("acks={count} asks for more copies than the {replicas} there are"),
                ));
            }
            if let Some(reason) = &self.write_refusal {
                return Err(Problem::new(Code::Unavailable, reason));
            }
            once = request
                .idempotency_key
                .as_deref()
                .map(|key| write.once(key));
        }
        if let Some(reason) = self.dismissal() {
            return Err(Problem::new(Code::Unavailable, reason));
        }
        if let Some(holders) = holders
            .as_ref()
            .filter(|holders| !holders.contains(&self.options.me.name))
        {
            return Err(Problem::new(
                Code::MemberUnavailable,
                format!("this node does not hold the key: ask one of {holders:?}"),
            ));
        }
        if self.requests.pending.len() >= MOST_PENDING {
            return Err(Problem::new(
                Code::Overloaded,
                "too many requests are waiting at this node: try again later",
            ));
        }
        Ok(Pending {
            ticket,
            space: request.space,
            action: request.action,
            session,
            acks: request.acks,
            local: request.local,
            once,
            holders,
            deadline_ms: self.now_ms().saturating_add(request.timeout_ms),
            stage: Stage::Waiting(Obstacle::Room),
        })
    }

    /// The names of the nodes that keep a copy.
    fn replicas(&self, holders: Option<&BTreeSet<String>>) -> BTreeSet<String> {
        holders.cloned().unwrap_or_else(|| {
            self.cluster
                .names(&self.options)
                .into_iter()
                .cloned()
                .collect()
        })
    }

    /// Begins a request, or has it wait.
    fn begin(&mut self, pending: Pending) {
        let space = &self.spaces[pending.space.as_str()];
        if let Some(reason) = &space.error {
            return self.reply(
                pending.ticket,
                Problem::new(Code::Unavailable, reason).into(),
            );
        }
        if space.protocol.is_none() && !space.is_raft() {
            return self.wait(pending, Obstacle::Founding);
        }
        match pending
            .session
            .standing(space, self.cluster.roster(), self.options.me.incarnation)
        {
            Standing::Current if space.is_placed() => self.clock.observe(pending.session.clock),
            Standing::Current => {}
            Standing::Behind => return self.wait(pending, Obstacle::Session),
            Standing::Lost => {
                let detail = "the session has seen a write that was lost with a wiped node: start a new session without the token";
                return self.reply(
                    pending.ticket,
                    Problem::new(Code::SessionLost, detail).into(),
                );
            }
        }
        let is_linearizable = space.kind.ordering == Ordering::Total
            && !pending.local
            && !self.options.planted.is(Bug::StaleRead);
        match (&pending.action, &mut self.raft) {
            (Action::Write(_), _) => self.begin_write(pending),
            (Action::Read(_), _) if !is_linearizable => self.answer_read(pending),
            (Action::Read(_), _) if !space.is_raft() => {
                let barrier = Mutation::Barrier(pending.holders.clone());
                self.order(pending, barrier);
            }
            (Action::Read(_), Some(raft)) if raft.leader().is_some() => {
                self.requests
                    .barriers
                    .push_back((raft.raise_barrier(), pending.ticket));
                self.park(pending, Stage::Barrier);
            }
            (Action::Read(_), _) => self.wait(pending, Obstacle::Leader),
        }
    }

    fn wait(&mut self, pending: Pending, obstacle: Obstacle) {
        self.requests.waiting.push(pending.ticket);
        self.park(pending, Stage::Waiting(obstacle));
    }

    fn park(&mut self, pending: Pending, stage: Stage) {
        self.requests
            .pending
            .insert(pending.ticket, Pending { stage, ..pending });
    }

    /// Lets waiting requests, and peers' questions, try again.
    pub(super) fn advance_requests(&mut self) {
        if std::mem::take(&mut self.requests.woken) {
            for ticket in std::mem::take(&mut self.requests.waiting) {
                self.requests
                    .pending
                    .remove(&ticket)
                    .into_iter()
                    .for_each(|pending| self.begin(pending));
            }
            self.answer_questions();
        }
    }

    /// Answers the reads whose barriers have passed.
    pub(super) fn advance_reads(&mut self) {
        let passed = self.raft.as_ref().map_or(0, |raft| raft.barriers_passed());
        while let Some(&(_, ticket)) = self
            .requests
            .barriers
            .front()
            .filter(|(barrier, _)| *barrier <= passed)
        {
            self.requests.barriers.pop_front();
            self.requests
                .pending
                .remove(&ticket)
                .into_iter()
                .for_each(|pending| self.answer_read(pending));
        }
    }

    fn answer_read(&mut self, mut pending: Pending) {
        let (space, Action::Read(read)) = (&self.spaces[pending.space.as_str()], &pending.action)
        else {
            return;
        };
        let (answer, seen) = space
            .data
            .read(read, || self.position(space, space.data.changes.end()));
        self.saw(&mut pending, &seen);
        self.finish(pending, Ok(answer));
    }

    fn saw(&self, pending: &mut Pending, updates: &IdSet) {
        let space = &self.spaces[pending.space.as_str()];
        pending.session.saw(updates, space, || {
            space.recipients(pending.holders.as_ref())
        });
        if space.is_placed() {
            pending.session.clock = self.clock.latest();
        }
    }

    fn finish(&mut self, pending: Pending, result: Result<Answer, Problem>) {
        let token = pending
            .session
            .into_token(&self.spaces[pending.space.as_str()], self.cluster.roster());
        self.reply(
            pending.ticket,
            Reply {
                session: Some(token),
                result,
            },
        );
    }
}
