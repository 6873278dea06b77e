//! The task that owns the replica.
//!
//! It works in rounds: wait for anything, take everything else that has come meanwhile, poll once.
//! The busier the node, the more one round holds, so one log batch and one write per peer serve many
//! requests, with no timer and no waiting for a batch to fill.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use ordo_client::api::{Code, Problem};
use ordo_ordering::TICK_MS;
use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval};

use super::Error;
use super::handle::{Command, Shared, SnapshotSender, overloaded};
use crate::peer;
use crate::replica::{Action, Output, Replica, Reply, Snapshot, Time};
use crate::storage::{self, SnapshotFile, Storage, Writing};

/// Commands that wait for a round. It is also the most that one round takes.
pub const MAX_QUEUED_COMMANDS: usize = 8192;
const MAX_REQUESTS_IN_FLIGHT: usize = 16_384;
/// Past this, writes are refused and peers are left to wait.
const MAX_UNSYNCED_BYTES: usize = 96 << 20;

/// The two clocks of a node.
#[derive(Clone, Copy)]
pub struct Clock(pub Instant);

impl Clock {
    pub fn now(self, skew_ms: i64) -> Time {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Time {
            steady_us: self.0.elapsed().as_micros() as u64,
            wall_ms: (wall.as_millis() as u64).saturating_add_signed(skew_ms),
        }
    }
}

/// What comes into the driver, and what it publishes.
pub struct Channels {
    pub commands: mpsc::Receiver<Command>,
    pub peers: mpsc::Receiver<peer::Event>,
    pub changes: watch::Sender<u64>,
}

enum Input {
    Storage(storage::Event),
    Peer(peer::Event),
    Command(Command),
    Tick,
}

pub struct Driver {
    replica: Replica,
    storage: Storage,
    shared: Arc<Shared>,
    channels: Channels,
    clock: Clock,
    outputs: Vec<Output>,
    last_ticket: u64,
    waiting: FxHashMap<u64, oneshot::Sender<Reply>>,
    /// Each with the ordinal of the first snapshot that is fresh enough for it.
    snapshot_waiters: Vec<(u64, SnapshotSender)>,
    running_job: u64,
    /// The latest snapshot of this run, and its ordinal.
    snapshot: Option<(u64, Arc<SnapshotFile>)>,
    /// What has found no room on the disk, and the error that said so.
    shortages: BTreeMap<Writing, io::Error>,
}

impl Driver {
    pub fn new(
        replica: Replica,
        storage: Storage,
        shared: Arc<Shared>,
        channels: Channels,
        clock: Clock,
    ) -> Self {
        Self {
            replica,
            storage,
            shared,
            channels,
            clock,
            outputs: Vec::new(),
            last_ticket: 0,
            waiting: FxHashMap::default(),
            snapshot_waiters: Vec::new(),
            running_job: 0,
            snapshot: None,
            shortages: BTreeMap::new(),
        }
    }

    /// Serves until `stop` ends, and then closes the data directory.
    pub async fn run(mut self, mut stop: oneshot::Receiver<()>) -> Result<(), Error> {
        let mut ticks = interval(Duration::from_millis(TICK_MS));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let takes_peers = self.has_room();
            let first = tokio::select! {
                biased;
                Some(event) = self.storage.events.recv() => Input::Storage(event),
                _ = ticks.tick() => Input::Tick,
                _ = &mut stop => return self.close().await,
                Some(event) = self.channels.peers.recv(), if takes_peers => Input::Peer(event),
                Some(command) = self.channels.commands.recv() => Input::Command(command),
            };
            self.round(first)?;
        }
    }

    fn round(&mut self, first: Input) -> Result<(), Error> {
        self.set_time();
        match first {
            Input::Storage(event) => self.on_storage(event)?,
            Input::Peer(event) => self.on_peer(event),
            Input::Command(command) => self.on_command(command),
            Input::Tick => self.replica.tick(),
        }
        while let Ok(event) = self.storage.events.try_recv() {
            self.on_storage(event)?;
        }
        // Only what is there now, so that a round ends however fast other threads send.
        for _ in 0..self.channels.peers.len() {
            if self.has_room()
                && let Ok(event) = self.channels.peers.try_recv()
            {
                self.on_peer(event);
            }
        }
        for _ in 0..self.channels.commands.len() {
            if let Ok(command) = self.channels.commands.try_recv() {
                self.on_command(command);
            }
        }
        self.poll()
    }

    /// Carries out what the replica asks for.
    pub fn poll(&mut self) -> Result<(), Error> {
        self.replica.poll(&mut self.outputs);
        for output in self.outputs.drain(..) {
            match output {
                Output::Append { batch, .. } => self.storage.log.append(batch),
                Output::Send { to, message } => self.shared.network.send(&to, &message),
                Output::Reply { ticket, reply } => {
                    if let Some(client) = self.waiting.remove(&ticket) {
                        let _ = client.send(reply);
                    }
                }
                Output::Peers(peers) => self.shared.network.set_peers(&peers),
                Output::Job(job) => {
                    self.running_job = job.ordinal();
                    self.storage.run(job);
                }
                Output::Fail(reason) => return Err(Error::Failed(reason)),
            }
        }
        let changes = self.replica.changes();
        let update = |published: &mut u64| std::mem::replace(published, changes) != changes;
        self.channels.changes.send_if_modified(update);
        Ok(())
    }

    fn set_time(&mut self) {
        let skew_ms = self.shared.network.clock_skew_ms();
        self.replica.set_time(self.clock.now(skew_ms));
    }

    fn has_room(&self) -> bool {
        self.replica.unsynced_bytes() < MAX_UNSYNCED_BYTES && !self.replica.shelf_is_swamped()
    }

    fn on_command(&mut self, command: Command) {
        let is_crowded = self.waiting.len() >= MAX_REQUESTS_IN_FLIGHT;
        match command {
            Command::Request(request, client) => {
                let writes = matches!(request.action, Action::Write(_));
                if is_crowded || (writes && !self.has_room() && self.shortages.is_empty()) {
                    let _ = client.send(overloaded().into());
                } else {
                    let ticket = self.ticket(client);
                    self.replica.request(ticket, request);
                }
            }
            Command::ChangeMembers(_, _, client) if is_crowded => {
                let _ = client.send(overloaded().into());
            }
            Command::ChangeMembers(change, timeout_ms, client) => {
                let ticket = self.ticket(client);
                self.replica.change_members(ticket, change, timeout_ms);
            }
            Command::Inspect(look) => look(&mut self.replica),
            Command::Snapshot(waiter) => {
                let ordinal = self.request_snapshot();
                (self.snapshot_waiters).retain(|(_, waiter)| !waiter.is_closed());
                self.snapshot_waiters.push((ordinal, waiter));
            }
        }
    }

    fn ticket(&mut self, client: oneshot::Sender<Reply>) -> u64 {
        self.last_ticket += 1;
        self.waiting.insert(self.last_ticket, client);
        self.last_ticket
    }

    /// Returns the ordinal that the snapshot will have.
    fn request_snapshot(&mut self) -> u64 {
        self.replica.request_snapshot();
        self.replica.snapshots_begun() + 1
    }

    fn on_peer(&mut self, event: peer::Event) {
        match event {
            peer::Event::Frames(inbound, run) => {
                let network = &self.shared.network;
                network.deliver(&inbound, &run, |from, message| {
                    self.replica.receive(from, message)
                });
            }
            peer::Event::Greet(name, link) => {
                let _ = link.send(self.replica.greeting(&name));
            }
            peer::Event::Rejected(by, rejection) => self.replica.rejected(&by, &rejection),
        }
    }

    fn on_storage(&mut self, event: storage::Event) -> Result<(), Error> {
        match event {
            storage::Event::Synced(number, took) => {
                self.shared.fsync_seconds.observe(took.as_secs_f64());
                self.replica.synced(number);
            }
            storage::Event::Room(writing, shortage) => self.on_room(writing, shortage),
            storage::Event::JobDone(None) => self.replica.job_done(None),
            storage::Event::JobDone(Some(written)) => self.on_snapshot(written),
            storage::Event::Failed(error) => return Err(Error::Disk(error)),
        }
        Ok(())
    }

    fn on_room(&mut self, writing: Writing, shortage: Option<io::Error>) {
        let was_full = !self.shortages.is_empty();
        if let Some(error) = &shortage {
            for (_, waiter) in self.snapshot_waiters.drain(..) {
                let _ = waiter.send(Err(Problem::new(Code::Unavailable, disk_is_full(error))));
            }
        }
        match shortage {
            Some(error) => self.shortages.insert(writing, error),
            None => self.shortages.remove(&writing),
        };
        let reason = self.shortages.values().next().map(disk_is_full);
        match &reason {
            Some(reason) if !was_full => tracing::error!("refusing writes: {reason}"),
            None if was_full => tracing::warn!("the disk has room again; taking writes"),
            _ => return,
        }
        self.replica.refuse_writes(reason);
    }

    fn on_snapshot(&mut self, written: io::Result<Arc<SnapshotFile>>) {
        let outcome = match written {
            Ok(file) => {
                tracing::info!(through = file.through(), "wrote a snapshot");
                self.storage.log.covered(file.through());
                self.snapshot = Some((self.running_job, file.clone()));
                Ok(file as Arc<dyn Snapshot>)
            }
            Err(error) => {
                tracing::warn!("no room for a snapshot: {error}");
                Err(Problem::new(Code::Unavailable, disk_is_full(&error)))
            }
        };
        let is_served = |(ordinal, _): &mut (u64, _)| *ordinal <= self.running_job;
        for (_, waiter) in self.snapshot_waiters.extract_if(.., is_served) {
            let _ = waiter.send(outcome.clone());
        }
        self.replica.job_done(outcome.ok());
    }

    /// Writes a last snapshot and seals sled. Both only shorten the next start, so a full disk just
    /// skips them.
    async fn close(mut self) -> Result<(), Error> {
        self.waiting.clear();
        self.snapshot_waiters.clear();
        self.channels.commands.close();
        while self.channels.commands.try_recv().is_ok() {}

        let last = self.request_snapshot();
        let (waiter, mut done) = oneshot::channel();
        self.snapshot_waiters.push((last, waiter));
        // No poll may follow the last job: it could start another, which would change sled.
        while done.try_recv().is_err() && self.shortages.is_empty() {
            self.set_time();
            self.poll()?;
            let tick = Duration::from_millis(TICK_MS);
            match tokio::time::timeout(tick, self.storage.events.recv()).await {
                Ok(Some(event)) => self.on_storage(event)?,
                Ok(None) => break,
                Err(_) => self.replica.tick(),
            }
        }
        if let Some((_, snapshot)) = self.snapshot.filter(|(ordinal, _)| *ordinal >= last) {
            let seal = move || self.storage.seal(self.replica, &snapshot);
            if let Err(error) = tokio::task::spawn_blocking(seal).await? {
                tracing::warn!("the next start will rebuild sled: {error}");
            }
        }
        Ok(())
    }
}

fn disk_is_full(error: &io::Error) -> String {
    format!("this node's disk is full ({error}); free some space, or ask another node")
}
