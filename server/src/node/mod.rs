//! A running node: the replica, joined to its disk, its peers and its clients.
//!
//! A node binds its ports, locks its directory, and answers health checks while it recovers. Then
//! one task drives the replica until a signal comes. Every acknowledged write is already synced, so
//! a clean stop is a courtesy: it answers the requests in flight, and makes the next start quick.

mod driver;
mod error;
mod handle;
mod process;
mod settings;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ordo_ordering::NodeId;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use ring::rand::{SystemRandom, generate};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use self::driver::{Channels, Clock, Driver, MAX_QUEUED_COMMANDS};
use self::handle::{Phase, Shared};
use self::process::StopRequests;
use crate::http;
use crate::peer::Network;
use crate::replica::{Identity, Limits, Options};
use crate::storage::Directory;

pub use crate::peer::{CallError, MAX_DELAY_MS, Tls, TlsError};
pub use error::Error;
pub use handle::Handle;
pub use settings::{Settings, read_secret};

/// How long requests in flight get to finish at a stop.
const REQUESTS_GRACE: Duration = Duration::from_secs(2);
/// How long the answers to those that did not finish get to go out.
const ANSWERS_GRACE: Duration = Duration::from_millis(250);
/// How long the last snapshot may take.
const CLOSING_GRACE: Duration = Duration::from_secs(30);
/// A node that takes faults is under test, and checkers read its deliveries.
const DELIVERIES_UNDER_TEST: usize = 200_000;

/// Runs a node until it is asked to stop. `ready` gets its URL once it serves.
pub fn serve(settings: Settings, ready: impl FnOnce(&str)) -> Result<(), Error> {
    process::raise_file_limit();
    let runtime = process::runtime(settings.threads)?;
    let outcome = runtime.block_on(run(settings, ready));
    // A recovery or a name lookup may still be running, and neither needs to finish.
    runtime.shutdown_background();
    outcome
}

async fn run(settings: Settings, ready: impl FnOnce(&str)) -> Result<(), Error> {
    let mut stop_requests = StopRequests::listen(settings.exit_with_stdin)?;
    let for_clients = settings.bind_for_clients().await?;
    let for_peers = settings.bind_for_peers().await?;
    let scheme = settings.tls.as_ref().map_or("http", |_| "https");
    let url = format!("{scheme}://{}", for_clients.local_addr()?);
    let in_data = |source| Error::Data {
        path: settings.data.clone(),
        source,
    };
    let fresh = NodeId(random()?.max(1));
    let directory = Directory::open(&settings.data, &settings.name, fresh).map_err(in_data)?;
    let options = options(&settings, directory.incarnation, for_peers.as_ref())?;

    let (phase, phases) = watch::channel(Phase::Recovering);
    let (shared, channels) = connect(&settings, &options.me, phases);
    let http_options = http::Options {
        allow_faults: settings.allow_faults,
        token: settings.token.clone(),
        tls: settings.tls.as_ref().map(|tls| tls.server.clone()),
    };
    let handle = Handle(shared.clone());
    let mut clients = tokio::spawn(http::serve(for_clients, handle, http_options));

    let clock = Clock(Instant::now());
    let recovering = spawn_blocking(move || directory.recover(options, || clock.now(0)));
    let (replica, storage) = tokio::select! {
        recovered = recovering => recovered?.map_err(in_data)?,
        () = stop_requests.next() => return Ok(()),
    };
    let network = shared.network.clone();
    network.set_peers(&settings.peers);
    let mut driver = Driver::new(replica, storage, shared, channels, clock);
    driver.poll()?;
    let (stop, stopped) = oneshot::channel();
    let mut driver = tokio::spawn(driver.run(stopped));
    let mut accepting = JoinSet::new();
    if let Some(listener) = for_peers {
        accepting.spawn(network.accept(listener));
    }
    phase.send_replace(Phase::Serving);
    tracing::info!(node = settings.name, url, "serving");
    ready(&url);

    tokio::select! {
        failure = &mut driver => return failure?,
        () = stop_requests.next() => {}
    }
    tracing::info!("stopping");
    phase.send_replace(Phase::Stopping);
    let stop_cleanly = async {
        let is_answered = timeout(REQUESTS_GRACE, &mut clients).await.is_ok();
        drop((stop, accepting));
        if !is_answered {
            let _ = timeout(ANSWERS_GRACE, clients).await;
        }
        driver.await?
    };
    tokio::select! {
        outcome = stop_cleanly => outcome,
        () = stop_requests.next() => Ok(()),
        () = sleep(CLOSING_GRACE) => Ok(()),
    }
}

fn options(
    settings: &Settings,
    incarnation: NodeId,
    for_peers: Option<&TcpListener>,
) -> io::Result<Options> {
    let mut limits = Limits::default();
    if settings.allow_faults {
        limits.deliveries = DELIVERIES_UNDER_TEST;
    }
    let address = for_peers.map(TcpListener::local_addr).transpose()?;
    let address = address.filter(|address| !address.ip().is_unspecified());
    Ok(Options {
        me: Identity {
            name: settings.name.clone(),
            incarnation,
        },
        peers: settings.peers.clone(),
        address: address.map(|address| address.to_string()),
        spaces: settings.spaces.clone(),
        seed: random()?,
        limits,
        planted: settings.planted,
    })
}

/// The two ends of everything that leads to and from the driver.
fn connect(
    settings: &Settings,
    me: &Identity,
    phase: watch::Receiver<Phase>,
) -> (Arc<Shared>, Channels) {
    let (secret, tls) = (settings.peer_secret.clone(), settings.tls.clone());
    let (network, peers) = Network::new(me.clone(), secret, tls, settings.starting_faults);
    let (command_sender, commands) = mpsc::channel(MAX_QUEUED_COMMANDS);
    let (changes, change_receiver) = watch::channel(0);
    let shared = Shared {
        name: settings.name.clone(),
        spaces: settings.spaces.clone(),
        commands: command_sender,
        phase,
        changes: change_receiver,
        network,
        fsync_seconds: Histogram::new(exponential_buckets(0.000_062_5, 2.0, 16)),
    };
    let channels = Channels {
        commands,
        peers,
        changes,
    };
    (Arc::new(shared), channels)
}

fn random() -> io::Result<u64> {
    let random = generate(&SystemRandom::new()).map_err(|_| io::Error::other("random numbers"))?;
    Ok(u64::from_le_bytes(random.expose()))
}
