//! What the clients, the nemesis and the observer of one run share. They all run in one task, so
//! the order of a history's events is the order in which they really happened.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use ordo_checker::Event;
use ordo_server::config::SpaceConfig;

use super::Workload;
use super::judge::Record;
use super::target::Target;

/// How long the cluster has for each step back to health. A working one needs seconds.
pub(super) const PATIENCE: Duration = Duration::from_secs(90);

/// How often a wait looks at its condition.
pub(super) const POLL: Duration = Duration::from_millis(100);

/// More troubles than this add nothing to a report.
const MOST_TROUBLES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Clients work, and faults come and go.
    Faults,
    /// Clients wait, while a wiped node catches up.
    Intermission,
    /// The cluster was healed at this time, and each client makes a few more calls.
    Healed(Instant),
    /// The replicas' final contents have been read.
    Settled,
}

/// One space under test.
pub(super) struct Space {
    pub name: String,
    pub config: SpaceConfig,
    /// The workloads that decide the demanded guarantees. The others leave most of the machine to them.
    pub focus: Vec<Workload>,
    pub record: RefCell<Record>,
    /// The keys that each workload has used.
    pub keys: RefCell<BTreeMap<Workload, BTreeSet<String>>>,
}

pub(super) struct Stage {
    pub target: Target,
    pub spaces: Vec<Space>,
    /// Text that sets this run's keys apart from those of the cluster's other users.
    pub scope: String,
    /// Whether disks are wiped, so that every write asks for a majority and sessions may be lost.
    pub wipes: bool,
    pub phase: Cell<Phase>,
    pub began: Instant,
    pub processes: Cell<u64>,
    pub operations: Cell<u64>,
    /// Each fault so far, in words.
    pub faults: RefCell<Vec<String>>,
    /// What no correct cluster does, whatever it promises.
    pub troubles: RefCell<Vec<String>>,
    /// What kept the run from finding out all that it should have.
    pub doubts: RefCell<Vec<String>>,
}

impl Stage {
    pub fn time_ns(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    pub fn new_process(&self) -> u64 {
        self.processes.replace(self.processes.get() + 1)
    }

    /// Whether the cluster has had all the time that it gets to recover from the faults.
    pub fn is_out_of_patience(&self) -> bool {
        matches!(self.phase.get(), Phase::Healed(since) if since.elapsed() > PATIENCE)
    }

    pub fn record(&self, space: &Space, workload: Workload, event: Event) {
        let mut record = space.record.borrow_mut();
        let history = record.histories.entry(workload).or_default();
        history.push(event.with_time_ns(self.time_ns()));
    }

    /// Puts a fault, or its end, into every history.
    pub fn record_fault(&self, name: &'static str, detail: &str) {
        let event = Event::nemesis(name).with_value(detail);
        for space in &self.spaces {
            for history in space.record.borrow_mut().histories.values_mut() {
                history.push(event.clone().with_time_ns(self.time_ns()));
            }
        }
    }

    pub fn trouble(&self, text: String) {
        let mut troubles = self.troubles.borrow_mut();
        if troubles.len() < MOST_TROUBLES && !troubles.contains(&text) {
            troubles.push(text);
        }
    }
}

/// Repeats `attempt` until it succeeds, and gives its last error if patience runs out first.
pub(super) async fn persist<T, E>(mut attempt: impl AsyncFnMut() -> Result<T, E>) -> Result<T, E> {
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(_) if began.elapsed() < PATIENCE => tokio::time::sleep(POLL).await,
            result => return result,
        }
    }
}
