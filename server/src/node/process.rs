//! The process around a node: its runtime, its signals and its limits.

use std::io;
use std::num::NonZeroUsize;
use std::thread;

use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{self, SignalKind, signal};
use tokio::sync::oneshot;

/// On a small machine, handing requests from thread to thread costs more than it gains, and the log
/// and the kernel have use for the other cores.
pub fn runtime(threads: Option<NonZeroUsize>) -> io::Result<Runtime> {
    let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let by_size = if cores <= 4 { 1 } else { (cores / 2).min(8) };
    match threads.map_or(by_size, NonZeroUsize::get) {
        1 => Builder::new_current_thread().enable_all().build(),
        threads => (Builder::new_multi_thread().worker_threads(threads))
            .enable_all()
            .build(),
    }
}

/// The usual soft limit of 1,024 files is below the number of connections that a node allows.
pub fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum.or(limit.current.max(Some(10_240)));
    let _ = setrlimit(Resource::Nofile, limit);
}

/// The ways in which a node is asked to stop.
pub struct StopRequests {
    terminate: unix::Signal,
    interrupt: unix::Signal,
    input_closed: Option<oneshot::Receiver<()>>,
}

impl StopRequests {
    pub fn listen(with_stdin: bool) -> io::Result<Self> {
        // With a handler in place, a file size limit gives an error, as a full disk does.
        drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            input_closed: with_stdin.then(watch_stdin).transpose()?,
        })
    }

    pub async fn next(&mut self) {
        let input_closed = self.input_closed.as_mut();
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            Some(_) = async { Some(input_closed?.await) } => {}
        }
        // A parent that signals and then exits has asked only once.
        self.input_closed = None;
    }
}

fn watch_stdin() -> io::Result<oneshot::Receiver<()>> {
    let (sender, closed) = oneshot::channel();
    thread::Builder::new().name("stdin".into()).spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        let _ = sender.send(());
    })?;
    Ok(closed)
}
