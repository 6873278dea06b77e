//! How the rest of the process talks to a running node.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use ordo_client::api::{Code, Faults, Problem};
use prometheus_client::metrics::histogram::Histogram;
use tokio::sync::{mpsc, oneshot, watch};

use crate::config::Spaces;
use crate::peer::{CallError, Network};
use crate::replica::{Action, MemberChange, Replica, Reply, Request, Snapshot};

/// Where a node is in its life. It only moves forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Recovering,
    Serving,
    Stopping,
}

pub(super) type SnapshotSender = oneshot::Sender<Result<Arc<dyn Snapshot>, Problem>>;

/// Work for the task that owns the replica.
pub(super) enum Command {
    Request(Request, oneshot::Sender<Reply>),
    ChangeMembers(MemberChange, u64, oneshot::Sender<Reply>),
    Inspect(Box<dyn FnOnce(&mut Replica) + Send>),
    Snapshot(SnapshotSender),
}

pub(super) struct Shared {
    pub name: String,
    pub spaces: Spaces,
    pub commands: mpsc::Sender<Command>,
    pub phase: watch::Receiver<Phase>,
    pub changes: watch::Receiver<u64>,
    pub network: Arc<Network>,
    pub fsync_seconds: Histogram,
}

/// A node, from the moment it starts to recover. Clones are cheap.
#[derive(Clone)]
pub struct Handle(pub(super) Arc<Shared>);

impl Handle {
    /// Has the replica answer a request, by its timeout at the latest.
    pub async fn request(&self, request: Request) -> Reply {
        let writes = matches!(request.action, Action::Write(_));
        let (sender, reply) = oneshot::channel();
        if let Err(problem) = self.send(Command::Request(request, sender)) {
            return problem.into();
        }
        reply
            .await
            .unwrap_or_else(|_| if writes { cut_short() } else { stopping() }.into())
    }

    /// Adds or removes a member.
    pub async fn change_members(&self, change: MemberChange, timeout_ms: u64) -> Reply {
        let (sender, reply) = oneshot::channel();
        if let Err(problem) = self.send(Command::ChangeMembers(change, timeout_ms, sender)) {
            return problem.into();
        }
        reply.await.unwrap_or_else(|_| cut_short().into())
    }

    /// Runs `look` on the replica. Everything else waits meanwhile, so it must be quick.
    pub async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&mut Replica) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let (sender, seen) = oneshot::channel();
        self.send(Command::Inspect(Box::new(move |replica| {
            let _ = sender.send(look(replica));
        })))?;
        seen.await.map_err(|_| stopping())
    }

    /// A number that grows whenever any space has new watch events.
    pub fn changes(&self) -> watch::Receiver<u64> {
        self.0.changes.clone()
    }

    /// A snapshot that begins after this call. Reading its frames blocks.
    pub async fn snapshot(&self) -> Result<Arc<dyn Snapshot>, Problem> {
        let (sender, snapshot) = oneshot::channel();
        self.send(Command::Snapshot(sender))?;
        snapshot.await.map_err(|_| stopping())?
    }

    /// The faults in force.
    pub fn faults(&self) -> Faults {
        self.0.network.faults()
    }

    /// Replaces all faults, or none if any is out of range or names no peer.
    pub fn set_faults(&self, faults: Faults) -> Result<(), Problem> {
        self.0.network.set_faults(&faults)
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The spaces that this node serves.
    pub fn spaces(&self) -> &Spaces {
        &self.0.spaces
    }

    /// Whether the node has recovered and has not begun to stop.
    pub fn is_ready(&self) -> bool {
        *self.0.phase.borrow() == Phase::Serving
    }

    /// Ends when the node begins to stop. Requests that it has taken are still answered.
    pub async fn stopping(&self) {
        let mut phase = self.0.phase.clone();
        // An error means that the node is gone, which is as good.
        let _ = phase.wait_for(|&phase| phase == Phase::Stopping).await;
    }

    /// How long each sync of the log took. The histogram is live, so it can be registered once.
    pub fn fsync_seconds(&self) -> Histogram {
        self.0.fsync_seconds.clone()
    }

    /// The first of these peers to answer a ping. Pings suffer every injected fault, and are repeated.
    pub async fn reach(&self, names: &[impl AsRef<str>], timeout: Duration) -> Option<String> {
        self.0.network.reach(names, timeout).await
    }

    /// Sends `payload` once to the handler that a peer gave to [`Self::serve_calls`].
    ///
    /// With `through_faults`, injected delays and cuts apply in both directions. Loss never does.
    pub async fn call(
        &self,
        name: &str,
        payload: Bytes,
        through_faults: bool,
        timeout: Duration,
    ) -> Result<Bytes, CallError> {
        let network = &self.0.network;
        network.call(name, &payload, through_faults, timeout).await
    }

    /// Sets what answers the calls of peers. The first handler stays.
    pub fn serve_calls(
        &self,
        handler: impl Fn(Bytes) -> BoxFuture<'static, Bytes> + Send + Sync + 'static,
    ) {
        self.0.network.serve_calls(Box::new(handler));
    }

    fn send(&self, command: Command) -> Result<(), Problem> {
        let phase = *self.0.phase.borrow();
        match phase {
            Phase::Recovering => Err(Problem::new(
                Code::Unavailable,
                "this node is still reading its data; try again soon, or ask another node",
            )),
            Phase::Stopping => Err(stopping()),
            Phase::Serving => self
                .0
                .commands
                .try_send(command)
                .map_err(|error| match error {
                    mpsc::error::TrySendError::Full(_) => overloaded(),
                    mpsc::error::TrySendError::Closed(_) => stopping(),
                }),
        }
    }
}

pub(super) fn overloaded() -> Problem {
    Problem::new(
        Code::Overloaded,
        "this node has too many requests in flight; try again soon, with fewer at once",
    )
}

fn stopping() -> Problem {
    Problem::new(Code::Unavailable, "this node is stopping; ask another node")
}

fn cut_short() -> Problem {
    Problem::new(
        Code::OutcomeUnknown,
        "this node stopped before it could confirm the write, which may still happen",
    )
}
