//! The sending half of a pair of nodes: one connection that this node dials, and keeps dialing.
//!
//! All that comes back on it is heartbeats, and a rejection if there is one. The peer's own messages
//! come over the connection that it dials.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::handshake::{self, Channel, HandshakeError};
use super::outbox::{Exposure, Outbox};
use super::wire::{Frame, Reader, frames};
use super::{Event, HANDSHAKE_TIMEOUT, Network, SILENT_BEATS, heartbeats, lock, tls};
use crate::replica::Rejection;

const FIRST_REDIAL: Duration = Duration::from_millis(20);
const LAST_REDIAL: Duration = Duration::from_millis(500);
const KEPT_BUFFER_BYTES: usize = 1 << 20;

pub struct Link {
    pub name: Arc<str>,
    pub outbox: Mutex<Outbox>,
    /// There may be something to send.
    pub filled: Notify,
    /// The peer has dialed in, so it is worth dialing now.
    pub peer_is_up: Notify,
    /// A connection has ended.
    pub lost: Notify,
}

impl Link {
    pub fn new(name: Arc<str>, outbox: Outbox) -> Self {
        Self {
            name,
            outbox: Mutex::new(outbox),
            filled: Notify::new(),
            peer_is_up: Notify::new(),
            lost: Notify::new(),
        }
    }

    /// Returns whether the frame was taken.
    pub fn send(&self, frame: Frame<'_>, exposure: Exposure) -> bool {
        let is_taken = lock(&self.outbox).push(frame, exposure);
        if is_taken {
            self.filled.notify_one();
        }
        is_taken
    }

    /// Runs until it is aborted.
    pub async fn maintain(self: Arc<Self>, network: Arc<Network>, address: String) {
        let name = &self.name;
        let mut pause = FIRST_REDIAL;
        loop {
            let dialed = timeout(HANDSHAKE_TIMEOUT, self.dial(&network, &address)).await;
            let ending = match dialed.unwrap_or_else(|late| Err(io::Error::from(late).into())) {
                Ok(channel) => {
                    tracing::debug!(peer = &**name, "connected");
                    pause = FIRST_REDIAL;
                    self.carry(&network, channel).await
                }
                Err(HandshakeError::Broken(error)) => Err(error),
                Err(HandshakeError::Refused(reason)) => Ok(Rejection {
                    reason,
                    retired: false,
                }),
            };
            lock(&self.outbox).discard();
            match ending {
                Ok(rejection) => {
                    network.warn_once(format!("cannot work with {name}: {rejection}"));
                    let _ = (network
                        .events
                        .send(Event::Rejected(name.clone(), rejection)))
                    .await;
                    // Two nodes that turn each other away must not keep waking each other.
                    sleep(LAST_REDIAL).await;
                }
                Err(error) => {
                    tracing::debug!(peer = &**name, address, %error, "no connection");
                    let _ = timeout(pause, self.peer_is_up.notified()).await;
                    pause = (2 * pause).min(LAST_REDIAL);
                }
            }
        }
    }

    async fn dial(&self, network: &Network, address: &str) -> Result<Channel, HandshakeError> {
        // A host name is looked up at each attempt, so a peer may move.
        let stream = TcpStream::connect(address).await?;
        if stream.local_addr()? == stream.peer_addr()? {
            // With nobody listening on a local port, TCP can pick that port as the source.
            return Err(io::Error::from(io::ErrorKind::ConnectionRefused).into());
        }
        let mut channel = tls::secure(stream, network.tls.as_ref(), Some(address)).await?;
        let secret = network.secret.as_deref();
        handshake::dial(&mut channel, &network.me, &self.name, secret).await?;
        Ok(channel)
    }

    /// Sends until the connection breaks or the peer turns this node away.
    async fn carry(&self, network: &Network, channel: Channel) -> io::Result<Rejection> {
        let (sender, greeting) = oneshot::channel();
        let _ = (network.events.send(Event::Greet(self.name.clone(), sender))).await;
        let mut first = Vec::new();
        Frame::Message(&greeting.await.map_err(io::Error::other)?).encode(&mut first);

        let _connected = Connected::new(self);
        let (incoming, outgoing) = tokio::io::split(channel.stream);
        let mut listening = std::pin::pin!(listen(incoming));
        tokio::select! {
            biased;
            // The peer may have said why before it closed the connection.
            _ = self.write(outgoing, first) => timeout(LAST_REDIAL, listening).await?,
            ending = &mut listening => ending,
        }
    }

    async fn write(&self, mut out: impl AsyncWrite + Unpin, mut buffer: Vec<u8>) -> io::Result<()> {
        let mut heartbeats = heartbeats();
        loop {
            out.write_all(&buffer).await?;
            out.flush().await?;
            buffer.clear();
            buffer.shrink_to(KEPT_BUFFER_BYTES);
            while buffer.is_empty() {
                let due = lock(&self.outbox).take(&mut buffer, Instant::now());
                if buffer.is_empty() {
                    tokio::select! {
                        biased;
                        () = self.filled.notified() => {}
                        Some(()) = OptionFuture::from(due.map(sleep_until)) => {}
                        _ = heartbeats.tick() => Frame::Heartbeat.encode(&mut buffer),
                    }
                }
            }
        }
    }
}

async fn listen(incoming: impl AsyncRead + Unpin) -> io::Result<Rejection> {
    let mut reader = Reader::new(incoming);
    let mut heartbeats = heartbeats();
    let mut silent_beats = 0;
    while silent_beats < SILENT_BEATS {
        tokio::select! {
            run = reader.next() => {
                silent_beats = 0;
                for frame in frames(&run?) {
                    if let Frame::Reject { reason, retired } = frame {
                        let reason = reason.to_owned();
                        return Ok(Rejection { reason, retired });
                    }
                }
            }
            _ = heartbeats.tick() => silent_beats += 1,
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

/// Marks a link as connected while it lives, which also covers a task that is aborted.
struct Connected<'a>(&'a Link);

impl<'a> Connected<'a> {
    fn new(link: &'a Link) -> Self {
        lock(&link.outbox).is_connected = true;
        Self(link)
    }
}

impl Drop for Connected<'_> {
    fn drop(&mut self) {
        lock(&self.0.outbox).is_connected = false;
        self.0.lost.notify_waiters();
    }
}
