//! One client of a workload: where it sends each call, and how the outcome enters the history.
//!
//! An error is `fail` only if the write did not and will not happen, and otherwise `info`. The
//! client library's own failover is off, so that the history names the node of every call.

use std::time::{Duration, Instant};

use fastrand::Rng;
use ordo_checker::{Event, Kind};
use ordo_client::api::{Code, Written};
use ordo_client::call::Write;
use ordo_client::{Acks, Client, Error, Session};
use serde_json::Value;
use tokio::time::sleep;

use super::Workload;
use super::stage::{PATIENCE, POLL, Phase, Space, Stage};

/// Short, so that a client on the wrong side of a partition soon tries something else.
const CALL_TIMEOUT: Duration = Duration::from_secs(1);
/// Long, so that a busy machine is not taken for a cluster that cannot recover.
const HEALED_CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// How many calls each client must get through after healing. That shows that the space has
/// recovered, and gives the checks something to judge however hard the faults were.
const ENCORE: u32 = 8;

/// How many events a set of keys is used for. Fresh keys keep the searches short in a long run.
const GENERATION_EVENTS: usize = 1000;

/// With more spaces than this the clients slow down, so that the load in all stays the same.
const SPACES_AT_FULL_PACE: usize = 5;

/// Nodes remember an idempotency key for five minutes, by clocks that may be skewed.
const RETRY_WINDOW: Duration = Duration::from_secs(120);

pub(super) struct Actor<'a> {
    pub stage: &'a Stage,
    pub space: &'a Space,
    pub rng: Rng,
    /// The acknowledgements that the open call asks for, if it writes.
    pub acks: Acks,
    workload: Workload,
    process: u64,
    session: Option<Session>,
    /// The node that it keeps to while that answers. Without one it moves at random.
    home: Option<usize>,
    node: usize,
    values: u64,
    encore: u32,
    last_error: String,
}

impl<'a> Actor<'a> {
    pub fn new(
        stage: &'a Stage,
        space: &'a Space,
        workload: Workload,
        home: Option<usize>,
        rng: Rng,
    ) -> Self {
        Self {
            stage,
            space,
            rng,
            acks: Acks::Count(1),
            workload,
            process: stage.new_process(),
            session: Some(Session::new()),
            home,
            node: home.unwrap_or(0),
            values: 0,
            encore: 0,
            last_error: String::new(),
        }
    }

    /// Stops carrying a token.
    pub fn leave_session(&mut self) {
        self.session = None;
    }

    pub fn home(&self) -> Option<usize> {
        self.home
    }

    /// Changes when the session is lost.
    pub fn process(&self) -> u64 {
        self.process
    }

    /// Waits for about this long, and says whether to make another call.
    pub async fn think(&mut self, mean_ms: u64) -> bool {
        let mut crowding = self.stage.spaces.len().div_ceil(SPACES_AT_FULL_PACE) as u32;
        let focus = &self.space.focus;
        let is_aside = !focus.is_empty() && !focus.contains(&self.workload);
        if is_aside && self.stage.phase.get() == Phase::Faults {
            crowding *= 5;
        }
        let pause = Duration::from_millis(self.rng.u64(0..=2 * mean_ms)) * crowding;
        let began = Instant::now();
        sleep(pause).await;
        // Waking late means that the machine is overloaded, and more calls would only time out.
        let lateness = began.elapsed().saturating_sub(pause);
        sleep((2 * lateness).min(CALL_TIMEOUT)).await;
        while self.stage.phase.get() == Phase::Intermission {
            sleep(POLL).await;
        }
        if self.encore < ENCORE && self.stage.is_out_of_patience() {
            let (space, workload) = (&self.space.name, self.workload);
            self.stage.trouble(format!(
                "{space} did not serve the {workload} workload within {PATIENCE:?} of healing: {}",
                self.last_error
            ));
            return false;
        }
        self.encore < ENCORE
    }

    /// A client for the node whose turn it is.
    pub fn client(&self) -> Client {
        let client = &self.stage.target.replicas[self.node].client;
        let client = client.with_timeout(match self.stage.phase.get() {
            Phase::Faults => CALL_TIMEOUT,
            _ => HEALED_CALL_TIMEOUT,
        });
        match &self.session {
            Some(session) => client.with_session(session.clone()),
            None => client,
        }
    }

    /// A number that no other call writes.
    pub fn fresh_value(&mut self) -> u64 {
        self.values += 1;
        self.process * 1_000_000 + self.values
    }

    /// The start of the names of some keys that live on the same nodes.
    pub fn group(&mut self) -> String {
        let part = self.rng.usize(0..=self.space.config.placement.len());
        self.group_in(part)
    }

    /// The parts are the placed prefixes, and then the keys that live everywhere.
    fn group_in(&self, part: usize) -> String {
        let placed = self.space.config.placement.keys().nth(part);
        let record = self.space.record.borrow();
        let generation = record.histories[&self.workload].events().len() / GENERATION_EVENTS;
        let (placed, scope) = (placed.map_or("", String::as_str), &self.stage.scope);
        format!("{placed}{scope}{}/{generation}/", self.workload)
    }

    /// Notes a key, so that its final value will be read.
    fn remember(&self, key: String) -> String {
        let mut keys = self.space.keys.borrow_mut();
        keys.entry(self.workload).or_default().insert(key.clone());
        key
    }

    /// The key with this number. Each of the first few is in another part.
    pub fn spread_key(&self, index: usize) -> String {
        self.remember(format!("{}{index}", self.group_in(index)))
    }

    /// One of the first `count` keys of a group.
    pub fn key_in(&mut self, group: &str, count: usize) -> String {
        let index = self.rng.usize(0..count);
        self.remember(format!("{group}{index}"))
    }

    /// One of the first `count` keys of any group.
    pub fn key(&mut self, count: usize) -> String {
        let group = self.group();
        self.key_in(&group, count)
    }

    /// Picks a node, and records the start of a call.
    pub fn begin(&mut self, f: &'static str, key: impl Into<Value>, value: Value) -> Event {
        let replicas = &self.stage.target.replicas;
        if self.home.is_none() {
            self.node = self.rng.usize(0..replicas.len());
        }
        self.acks = match self.stage.wipes || self.rng.u8(0..20) == 0 {
            true => Acks::Majority,
            false => Acks::Count(1),
        };
        let mut call = Event::new(self.process, Kind::Invoke, f).with_key(key);
        call = call.with_value(value).with_node(&replicas[self.node].name);
        if self.acks == Acks::Majority && f != "read" {
            let key = call.key.as_str().unwrap_or_default();
            let holders = self.space.config.holders(key);
            call = call.with_acks(holders.map_or(replicas.len(), |set| set.len()) as u32 / 2 + 1);
        }
        self.stage.record(self.space, self.workload, call.clone());
        call
    }

    /// Records the end of a call, with its result if it succeeded.
    pub fn end(&mut self, mut call: Event, result: Result<Value, Error>) {
        call.node = Some(self.stage.target.replicas[self.node].name.as_str().into());
        call.kind = match &result {
            Ok(_) => Kind::Ok,
            Err(error) if error.may_have_happened() => Kind::Info,
            Err(_) => Kind::Fail,
        };
        let call = match &result {
            Ok(value) => call.with_value(value.clone()),
            Err(error) => call.with_error(&error.to_string()),
        };
        self.stage.record(self.space, self.workload, call);
        self.stage.operations.set(self.stage.operations.get() + 1);
        match result {
            Ok(_) if matches!(self.stage.phase.get(), Phase::Healed(_)) => self.encore += 1,
            Ok(_) => {}
            Err(error) => self.recover(&error),
        }
        if let Some(home) = self.home.filter(|_| self.rng.u8(0..10) == 0) {
            self.node = home;
        }
    }

    /// Records the end of a write.
    pub fn end_write(&mut self, call: Event, result: Result<Written, Error>) {
        if let Ok(written) = &result {
            self.acknowledge(&written.update);
        }
        let value = call.value.clone();
        self.end(call, result.map(|_| value));
    }

    pub fn acknowledge(&self, update: &str) {
        let mut record = self.space.record.borrow_mut();
        record.acknowledged.insert(update.to_owned());
    }

    /// Records a write of unknown outcome that no client made as such.
    pub fn suppose(&self, f: &'static str, key: &str, value: Value) {
        let process = self.stage.new_process();
        for kind in [Kind::Invoke, Kind::Info] {
            let event = Event::new(process, kind, f).with_key(key);
            let event = event.with_value(value.clone());
            self.stage.record(self.space, self.workload, event);
        }
    }

    /// Makes a write under one idempotency key, at node after node until its outcome is known. Now
    /// and then it acts as if a good answer had been dropped. Also says whether it sent twice.
    pub async fn insist(
        &mut self,
        write: impl Fn(&Client) -> Write<Written>,
    ) -> (Result<Written, Error>, bool) {
        let name = format!("{}{}", self.stage.scope, self.fresh_value());
        let (began, acks) = (Instant::now(), self.acks);
        let send = |client: Client| write(&client).idempotency_key(&name).acks(acks);
        let before = self.session.as_ref().map(Session::fork);
        let first = send(self.client()).await;
        // A client that missed the answer has missed the token in it too.
        let informed = match &first {
            Ok(_) if self.rng.u8(0..6) == 0 => std::mem::replace(&mut self.session, before),
            Err(error) if error.may_have_happened() => self.session.clone(),
            _ => return (first, false),
        };
        while began.elapsed() < RETRY_WINDOW && !self.stage.is_out_of_patience() {
            self.move_on();
            match send(self.client()).await {
                Ok(written) => return (Ok(written), true),
                Err(error) if is_passing(&error) => sleep(POLL).await,
                // A refusal says nothing of the attempts before it, so their outcome stands.
                Err(error) => {
                    let is_fair = match error.code() {
                        Some(Code::InsufficientFunds) => first.is_err(),
                        code => code == Some(Code::SessionLost) && self.stage.wipes,
                    };
                    if !is_fair {
                        self.complain(&error);
                    }
                    break;
                }
            }
        }
        self.session = informed;
        (first, true)
    }

    fn move_on(&mut self) {
        self.node = (self.node + 1) % self.stage.target.replicas.len();
    }

    fn recover(&mut self, error: &Error) {
        self.last_error = error.to_string();
        match error.code() {
            Some(Code::ConditionFailed | Code::InsufficientFunds) => {}
            Some(Code::SessionLost) if self.stage.wipes => self.start_afresh(),
            _ if is_passing(error) => self.move_on(),
            _ => self.complain(error),
        }
    }

    /// Goes on as a new process with a new session.
    fn start_afresh(&mut self) {
        self.process = self.stage.new_process();
        self.session = self.session.as_ref().map(|_| Session::new());
    }

    fn complain(&self, error: &Error) {
        let (space, workload) = (&self.space.name, self.workload);
        let complaint = format!("{space} refused a valid call of the {workload} workload: {error}");
        self.stage.trouble(complaint);
    }
}

/// Whether a fault can explain the error.
pub(super) fn is_passing(error: &Error) -> bool {
    match error {
        Error::Refused(problem) => matches!(problem.status, 503 | 504),
        Error::Unreachable(_) | Error::OutcomeUnknown { .. } => true,
        _ => false,
    }
}
