//! Closes slow and silent connections, with no timer for each request.
//!
//! A connection notes its phase and whether it has made progress, and one slow timer looks at the
//! notes. A trickle of bytes in a request's head is not progress.

use std::io;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// For a TLS handshake, and for the head of a request.
pub(super) const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// Longer than clients keep an idle connection, so that they close it first and lose no write to the race.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const LOOK_INTERVAL: Duration = Duration::from_secs(2);

/// A head is awaited, or has begun to arrive.
const HEAD: u8 = 0;
/// The request's own timeouts apply.
const HANDLING: u8 = 1;
/// The answer is on its way, or has gone.
const ANSWERED: u8 = 2;

#[derive(Default)]
pub(super) struct Watchdog {
    phase: AtomicU8,
    looks_without_progress: AtomicU32,
}

impl Watchdog {
    pub fn handling(&self) {
        self.enter(HANDLING);
    }

    pub fn answered(&self) {
        self.enter(ANSWERED);
    }

    /// Ends once the connection has made no progress for too long.
    pub async fn expired(&self) {
        loop {
            tokio::time::sleep(LOOK_INTERVAL).await;
            if self.look() {
                return;
            }
        }
    }

    fn look(&self) -> bool {
        let stalled = LOOK_INTERVAL * self.looks_without_progress.fetch_add(1, Relaxed);
        match self.phase.load(Relaxed) {
            HEAD => stalled >= HEAD_TIMEOUT,
            ANSWERED => stalled >= IDLE_TIMEOUT,
            _ => false,
        }
    }

    fn enter(&self, phase: u8) {
        self.phase.store(phase, Relaxed);
        self.progress();
    }

    fn progress(&self) {
        self.looks_without_progress.store(0, Relaxed);
    }

    fn received(&self) {
        if self.phase.load(Relaxed) == ANSWERED {
            self.enter(HEAD);
        }
    }
}

/// A stream that tells a watchdog what passes through it.
pub(super) struct Watched<'a, Stream> {
    pub stream: &'a mut Stream,
    pub watchdog: &'a Watchdog,
}

impl<Stream> Watched<'_, Stream> {
    fn note(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.watchdog.progress();
        }
        written
    }
}

impl<Stream: AsyncRead + Unpin> AsyncRead for Watched<'_, Stream> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut *self.stream).poll_read(context, buffer);
        if read.is_ready() {
            self.watchdog.received();
        }
        read
    }
}

impl<Stream: AsyncWrite + Unpin> AsyncWrite for Watched<'_, Stream> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut *self.stream).poll_write(context, bytes);
        self.note(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut *self.stream).poll_write_vectored(context, slices);
        self.note(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How long the watchdog waits while `meanwhile` happens before each look.
    fn patience(watchdog: &Watchdog, meanwhile: fn(&Watchdog)) -> Option<Duration> {
        let looks = (0..1000).find(|_| {
            meanwhile(watchdog);
            watchdog.look()
        });
        looks.map(|looks| LOOK_INTERVAL * looks)
    }

    #[test]
    fn a_trickling_head_is_cut_off_like_a_silent_one() {
        let watchdog = Watchdog::default();
        assert_eq!(patience(&watchdog, |_| {}), Some(HEAD_TIMEOUT));
        watchdog.answered();
        assert_eq!(patience(&watchdog, Watchdog::received), Some(HEAD_TIMEOUT));
    }

    #[test]
    fn waiting_and_streaming_may_last_but_idling_may_not() {
        let watchdog = Watchdog::default();
        watchdog.handling();
        assert_eq!(patience(&watchdog, |_| {}), None);
        watchdog.answered();
        assert_eq!(patience(&watchdog, Watchdog::progress), None);
        watchdog.answered();
        assert_eq!(patience(&watchdog, |_| {}), Some(IDLE_TIMEOUT));
    }
}
