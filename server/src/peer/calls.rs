//! Requests from one node to another, beside the replica's messages: for forwarding, and for pings.
//!
//! A call is sent once and never repeated, so the caller can tell "did not happen" from "may have".

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, select_all};
use rustc_hash::FxHashMap;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

use super::link::Link;
use super::outbox::Exposure;
use super::wire::Frame;
use super::{Network, lock};

const MAX_RUNNING_CALLS: usize = 4096;
const PING_EVERY: Duration = Duration::from_millis(100);

pub type Handler = Box<dyn Fn(Bytes) -> BoxFuture<'static, Bytes> + Send + Sync>;
type Outcome = Result<Bytes, CallError>;

/// Why a call has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    /// The peer did not run it, and never will.
    #[error("the peer cannot be reached")]
    NotSent,
    /// The peer may have run it, or may yet.
    #[error("the peer did not answer")]
    Unknown,
}

pub struct Calls {
    next_id: AtomicU64,
    waiting: Mutex<FxHashMap<u64, oneshot::Sender<Outcome>>>,
    handler: OnceLock<Handler>,
    running: Arc<Semaphore>,
}

impl Calls {
    pub fn new() -> Self {
        Self {
            // Random, so that an answer to the run before this one matches nothing.
            next_id: AtomicU64::new(fastrand::u64(..)),
            waiting: Mutex::default(),
            handler: OnceLock::new(),
            running: Arc::new(Semaphore::new(MAX_RUNNING_CALLS)),
        }
    }

    fn expect(&self) -> Expected<'_> {
        let id = self.next_id.fetch_add(1, Relaxed);
        let (sender, outcome) = oneshot::channel();
        lock(&self.waiting).insert(id, sender);
        Expected {
            calls: self,
            id,
            outcome,
        }
    }

    fn settle(&self, id: u64, outcome: Outcome) {
        if let Some(sender) = lock(&self.waiting).remove(&id) {
            let _ = sender.send(outcome);
        }
    }
}

/// An answer that is waited for, for as long as this lives.
struct Expected<'a> {
    calls: &'a Calls,
    id: u64,
    outcome: oneshot::Receiver<Outcome>,
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        lock(&self.calls.waiting).remove(&self.id);
    }
}

impl Network {
    pub fn serve_calls(&self, handler: Handler) {
        let _ = self.calls.handler.set(handler);
    }

    pub async fn call(
        &self,
        name: &str,
        payload: &[u8],
        through_faults: bool,
        limit: Duration,
    ) -> Outcome {
        let link = self.link(name).ok_or(CallError::NotSent)?;
        let lost = link.lost.notified();
        let mut expected = self.calls.expect();
        let call = Frame::Call {
            id: expected.id,
            through_faults,
            payload,
        };
        let is_connected = lock(&link.outbox).is_connected;
        if !is_connected || !link.send(call, exposure(through_faults)) {
            return Err(CallError::NotSent);
        }
        tokio::select! {
            biased;
            Ok(outcome) = &mut expected.outcome => outcome,
            () = lost => Err(CallError::Unknown),
            () = tokio::time::sleep(limit) => Err(CallError::Unknown),
        }
    }

    pub async fn reach(&self, names: &[impl AsRef<str>], limit: Duration) -> Option<String> {
        let links = names.iter().filter_map(|name| self.link(name.as_ref()));
        let pings: Vec<_> = links.map(|link| Box::pin(self.ping(link))).collect();
        if pings.is_empty() {
            return None;
        }
        Some(timeout(limit, select_all(pings)).await.ok()?.0)
    }

    /// Ends, with the peer's name, once it has answered.
    async fn ping(&self, link: Arc<Link>) -> String {
        let mut expected = self.calls.expect();
        loop {
            link.send(Frame::Ping(expected.id), Exposure::All);
            if timeout(PING_EVERY, &mut expected.outcome).await.is_ok() {
                return link.name.to_string();
            }
        }
    }

    /// Acts on a frame that is not for the replica.
    pub(super) fn answer(&self, from: &str, frame: Frame<'_>) {
        match (frame, self.link(from)) {
            (Frame::Return(id, payload), _) => {
                self.calls.settle(id, Ok(Bytes::copy_from_slice(payload)));
            }
            (Frame::Decline(id), _) => self.calls.settle(id, Err(CallError::NotSent)),
            (Frame::Ping(id), Some(link)) => {
                link.send(Frame::Return(id, &[]), Exposure::All);
            }
            (
                Frame::Call {
                    id,
                    through_faults,
                    payload,
                },
                Some(link),
            ) => self.run_call(link, id, payload, exposure(through_faults)),
            _ => {}
        }
    }

    fn run_call(&self, link: Arc<Link>, id: u64, payload: &[u8], exposure: Exposure) {
        let place = self.calls.running.clone().try_acquire_owned();
        let (Some(handler), Ok(place)) = (self.calls.handler.get(), place) else {
            link.send(Frame::Decline(id), exposure);
            return;
        };
        let answer = handler(Bytes::copy_from_slice(payload));
        tokio::spawn(async move {
            link.send(Frame::Return(id, &answer.await), exposure);
            drop(place);
        });
    }
}

fn exposure(through_faults: bool) -> Exposure {
    if through_faults {
        Exposure::DelayAndCut
    } else {
        Exposure::None
    }
}
