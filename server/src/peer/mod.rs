//! The links between nodes.
//!
//! Each node dials each of its peers, and sends over that one long-lived connection. Whatever has
//! gathered since the last write goes out in one system call. A link promises nothing: it drops
//! messages while it is down or full, and the protocols above it repair that.

mod accept;
mod calls;
mod handshake;
mod link;
mod outbox;
#[cfg(test)]
mod tests;
mod tls;
mod wire;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use ordo_client::api::{Code, Faults, LinkFaults, Problem};
use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use self::accept::Inbound;
use self::calls::Calls;
use self::link::Link;
use self::outbox::{Exposure, Outbox};
use self::wire::Frame;
use crate::replica::{Identity, Rejection};

pub use calls::CallError;
pub use tls::{Tls, TlsError};

/// The longest injected delay, and the longest jitter.
pub const MAX_DELAY_MS: u64 = 3_600_000;
const MAX_SKEW_MS: u64 = 3650 * 24 * 3_600_000;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const HEARTBEAT_EVERY: Duration = Duration::from_millis(if cfg!(test) { 100 } else { 1000 });
/// Counted in beats, not in time, so that a node that was itself paused blames nobody.
const SILENT_BEATS: u32 = 6;
/// Runs of frames that wait for the replica. When it is full, TCP pushes back on the senders.
const MAX_EVENTS: usize = 32;
const MAX_WARNINGS: usize = 256;
const WARN_AGAIN_AFTER: Duration = Duration::from_secs(3600);

/// What the links need of the task that owns the replica.
pub enum Event {
    /// For [`Network::deliver`].
    Frames(Arc<Inbound>, Bytes),
    /// A new connection to this peer needs its first message.
    Greet(Arc<str>, oneshot::Sender<Bytes>),
    /// This peer has turned this node away.
    Rejected(Arc<str>, Rejection),
}

/// All of one node's links.
pub struct Network {
    me: Identity,
    secret: Option<String>,
    tls: Option<Tls>,
    events: mpsc::Sender<Event>,
    links: Mutex<Links>,
    clock_skew_ms: AtomicI64,
    calls: Calls,
    warnings: Mutex<BTreeMap<String, Instant>>,
}

struct Links {
    by_name: BTreeMap<Arc<str>, Dialed>,
    /// What a new link starts with.
    starting_faults: LinkFaults,
}

struct Dialed {
    link: Arc<Link>,
    address: String,
    task: AbortHandle,
}

impl Drop for Dialed {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Network {
    pub fn new(
        me: Identity,
        secret: Option<String>,
        tls: Option<Tls>,
        starting_faults: LinkFaults,
    ) -> (Arc<Self>, mpsc::Receiver<Event>) {
        let (events, receiver) = mpsc::channel(MAX_EVENTS);
        let network = Self {
            me,
            secret,
            tls,
            events,
            links: Mutex::new(Links {
                by_name: BTreeMap::new(),
                starting_faults,
            }),
            clock_skew_ms: AtomicI64::new(0),
            calls: Calls::new(),
            warnings: Mutex::default(),
        };
        (Arc::new(network), receiver)
    }

    /// Keeps links to exactly these peers, at these addresses. A peer that moves keeps its faults.
    pub fn set_peers(self: &Arc<Self>, peers: &BTreeMap<String, String>) {
        let mut links = lock(&self.links);
        let mut before = std::mem::take(&mut links.by_name);
        for (name, address) in peers {
            let dialed = match before.remove(name.as_str()) {
                Some(dialed) if dialed.address == *address => dialed,
                Some(moved) => self.dial(name, address, lock(&moved.link.outbox).faults()),
                None => self.dial(name, address, links.starting_faults),
            };
            links.by_name.insert(dialed.link.name.clone(), dialed);
        }
    }

    /// Sends a message of the replica's, if the link and its faults allow.
    pub fn send(&self, to: &str, message: &[u8]) {
        if let Some(dialed) = lock(&self.links).by_name.get(to) {
            dialed.link.send(Frame::Message(message), Exposure::All);
        }
    }

    pub fn clock_skew_ms(&self) -> i64 {
        self.clock_skew_ms.load(Relaxed)
    }

    /// The faults in force. Healthy links are left out.
    pub fn faults(&self) -> Faults {
        let mut faults = Faults::default().skewed(self.clock_skew_ms());
        for (name, dialed) in &lock(&self.links).by_name {
            let link = lock(&dialed.link.outbox).faults();
            if link != LinkFaults::default() {
                faults.links.insert(name.to_string(), link);
            }
        }
        faults
    }

    /// Replaces all faults, the starting ones too.
    pub fn set_faults(&self, faults: &Faults) -> Result<(), Problem> {
        let mut links = lock(&self.links);
        if let Some(detail) = self.flaw_in(faults, &links) {
            return Err(Problem::new(Code::InvalidBody, detail));
        }
        links.starting_faults = LinkFaults::default();
        for (name, dialed) in &links.by_name {
            let link = faults.links.get(&**name).copied().unwrap_or_default();
            lock(&dialed.link.outbox).set_faults(link);
            dialed.link.filled.notify_one();
        }
        self.clock_skew_ms.store(faults.clock_skew_ms, Relaxed);
        Ok(())
    }

    fn flaw_in(&self, faults: &Faults, links: &Links) -> Option<String> {
        for (name, link) in &faults.links {
            if !links.by_name.contains_key(name.as_str()) {
                let (me, peers) = (&self.me.name, Vec::from_iter(links.by_name.keys()));
                return Some(format!(
                    "faults act on what {me} sends, and it has no link to {name:?}; its peers are \
                     {peers:?}"
                ));
            }
            if link.delay_ms.max(link.jitter_ms) > MAX_DELAY_MS {
                return Some(format!("delay_ms and jitter_ms go up to {MAX_DELAY_MS}"));
            }
            if !(0.0..=1.0).contains(&link.loss) {
                return Some("loss is a share of the messages, from 0 to 1".to_owned());
            }
        }
        (faults.clock_skew_ms.unsigned_abs() > MAX_SKEW_MS)
            .then(|| format!("clock_skew_ms goes up to {MAX_SKEW_MS} either way"))
    }

    fn dial(self: &Arc<Self>, name: &str, address: &str, faults: LinkFaults) -> Dialed {
        let mut outbox = Outbox::default();
        outbox.set_faults(faults);
        let link = Arc::new(Link::new(name.into(), outbox));
        let task = tokio::spawn(link.clone().maintain(self.clone(), address.to_owned()));
        Dialed {
            link,
            address: address.to_owned(),
            task: task.abort_handle(),
        }
    }

    fn link(&self, name: &str) -> Option<Arc<Link>> {
        Some(lock(&self.links).by_name.get(name)?.link.clone())
    }

    /// For trouble that comes back at every redial.
    fn warn_once(&self, warning: String) {
        let mut warnings = lock(&self.warnings);
        warnings.retain(|_, warned| warned.elapsed() < WARN_AGAIN_AFTER);
        if warnings.len() < MAX_WARNINGS && !warnings.contains_key(&warning) {
            tracing::warn!("{warning}");
            warnings.insert(warning, Instant::now());
        }
    }
}

fn heartbeats() -> Interval {
    let mut heartbeats = interval_at(Instant::now() + HEARTBEAT_EVERY, HEARTBEAT_EVERY);
    heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
    heartbeats
}

/// No invariant here spans a call that could panic, so a poisoned lock is still good.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
