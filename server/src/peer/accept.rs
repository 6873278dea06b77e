//! The receiving half: connections that peers dial.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::handshake::{self, Channel, HandshakeError};
use super::wire::{Frame, Reader, frames};
use super::{Event, HANDSHAKE_TIMEOUT, Network, SILENT_BEATS, heartbeats, tls};
use crate::replica::{Identity, Rejection};

/// One more pushes out the oldest, so silent strangers cannot keep a peer from getting in.
const MAX_HANDSHAKES: usize = 64;
const MAX_CONNECTIONS: usize = 256;

/// A connection from a node that has proved the secret.
pub struct Inbound {
    from: Identity,
    /// Whether the replica has accepted a message, which vouches for cluster and configuration.
    is_admitted: AtomicBool,
    rejection: OnceLock<Rejection>,
    rejected: Notify,
    silent_beats: AtomicU32,
    /// The reader waits for the replica, so silence is not the peer's fault.
    is_held_up: AtomicBool,
}

impl Network {
    /// Accepts peers until it is dropped, which closes their connections.
    pub async fn accept(self: Arc<Self>, listener: TcpListener) {
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let mut handshakes = VecDeque::<oneshot::Sender<()>>::new();
        let mut connections = JoinSet::new();
        loop {
            let Ok((stream, address)) = listener.accept().await else {
                // Out of file descriptors, most likely, and trying again at once would spin.
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            while connections.try_join_next().is_some() {}
            handshakes.retain(|handshake| !handshake.is_closed());
            if handshakes.len() >= MAX_HANDSHAKES {
                handshakes.pop_front();
            }
            let (handshake, pushed_out) = oneshot::channel();
            handshakes.push_back(handshake);
            let (network, places) = (self.clone(), places.clone());
            connections.spawn(async move {
                let welcomed = tokio::select! {
                    welcomed = network.welcome(stream, address.ip()) => welcomed,
                    _ = pushed_out => None,
                };
                if let Some((from, channel)) = welcomed
                    && let Ok(_place) = places.try_acquire()
                    && let Err(error) = network.attend(from, channel).await
                {
                    tracing::debug!(%address, %error, "a peer's connection ended");
                }
            });
        }
    }

    /// Hands the messages of an [`Event::Frames`] to `receive`, and serves the calls among them.
    pub fn deliver(
        &self,
        inbound: &Inbound,
        run: &[u8],
        mut receive: impl FnMut(&Identity, &[u8]) -> Result<(), Rejection>,
    ) {
        let from = &inbound.from;
        for frame in frames(run).take_while(|_| inbound.rejection.get().is_none()) {
            match frame {
                Frame::Message(message) => match receive(from, message) {
                    Ok(()) => inbound.is_admitted.store(true, Relaxed),
                    Err(rejection) => {
                        self.warn_once(format!("cannot work with {}: {rejection}", from.name));
                        let _ = inbound.rejection.set(rejection);
                        inbound.rejected.notify_one();
                    }
                },
                _ if inbound.is_admitted.load(Relaxed) => self.answer(&from.name, frame),
                _ => {}
            }
        }
    }

    async fn welcome(&self, stream: TcpStream, host: IpAddr) -> Option<(Identity, Channel)> {
        let shake = async {
            let mut channel = tls::secure(stream, self.tls.as_ref(), None).await?;
            let secret = self.secret.as_deref();
            let from = handshake::accept(&mut channel, &self.me.name, secret).await?;
            Ok((from, channel))
        };
        let shaken = timeout(HANDSHAKE_TIMEOUT, shake).await.ok()?;
        if let Err(HandshakeError::Refused(reason)) = &shaken {
            self.warn_once(format!("turned away a connection from {host}: {reason}"));
        }
        shaken.ok()
    }

    async fn attend(&self, from: Identity, channel: Channel) -> io::Result<()> {
        if let Some(link) = self.link(&from.name) {
            link.peer_is_up.notify_one();
        }
        let inbound = Arc::new(Inbound {
            from,
            is_admitted: AtomicBool::new(false),
            rejection: OnceLock::new(),
            rejected: Notify::new(),
            silent_beats: AtomicU32::new(0),
            is_held_up: AtomicBool::new(false),
        });
        let (incoming, outgoing) = tokio::io::split(channel.stream);
        tokio::select! {
            biased;
            ending = self.read(&inbound, incoming) => ending,
            ending = talk_back(&inbound, outgoing) => ending,
        }
    }

    async fn read(&self, inbound: &Arc<Inbound>, from: impl AsyncRead + Unpin) -> io::Result<()> {
        let mut reader = Reader::new(from);
        loop {
            let run = reader.next().await?;
            inbound.silent_beats.store(0, Relaxed);
            if !run.is_empty() {
                inbound.is_held_up.store(true, Relaxed);
                let sent = self.events.send(Event::Frames(inbound.clone(), run)).await;
                sent.map_err(|_| io::ErrorKind::BrokenPipe)?;
                inbound.is_held_up.store(false, Relaxed);
            }
        }
    }
}

/// Sends heartbeats, until the dialer has been silent for too long or is rejected.
async fn talk_back(inbound: &Inbound, mut out: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut heartbeats = heartbeats();
    loop {
        tokio::select! {
            () = inbound.rejected.notified() => {}
            _ = heartbeats.tick() => {}
        }
        let rejection = inbound.rejection.get();
        let frame = rejection.map_or(Frame::Heartbeat, |rejection| Frame::Reject {
            reason: &rejection.reason,
            retired: rejection.retired,
        });
        let mut bytes = Vec::new();
        frame.encode(&mut bytes);
        let write = async { out.write_all(&bytes).await.and(out.flush().await) };
        timeout(HANDSHAKE_TIMEOUT, write).await??;
        if rejection.is_some() {
            // Closing with unread bytes would reset the connection, and could lose the reason.
            sleep(Duration::from_secs(1)).await;
            return Ok(());
        }
        if !inbound.is_held_up.load(Relaxed)
            && inbound.silent_beats.fetch_add(1, Relaxed) >= SILENT_BEATS
        {
            return Err(io::ErrorKind::TimedOut.into());
        }
    }
}
