//! One `ordo serve` process, with its ports, data directory and log.
//!
//! A node cannot outlive its parent: it exits when the pipe on its standard input closes. It runs
//! in a process group of its own, so Ctrl-C reaches only the parent, and the kernel hangs up on a
//! paused node whose parent has died.

use std::ffi::OsString;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use super::{Error, Port};

/// A member of a local cluster, running or not.
#[derive(Debug)]
pub struct Node {
    name: String,
    url: String,
    http: Port,
    peer: Port,
    data: PathBuf,
    log: PathBuf,
    process: Mutex<Option<Process>>,
}

#[derive(Debug)]
struct Process {
    child: Child,
    /// The log's length when this process started.
    log_start: u64,
}

impl Node {
    pub(super) fn new(name: String, scheme: &str, http: Port, peer: Port, root: &Path) -> Self {
        Self {
            url: format!("{scheme}://{}", http.address()),
            data: root.join(&name),
            log: root.join(format!("{name}.log")),
            process: Mutex::new(None),
            name,
            http,
            peer,
        }
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its base URL, with no slash at the end.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where it listens for clients.
    pub fn address(&self) -> SocketAddr {
        self.http.address()
    }

    /// Where it listens for peers.
    pub fn peer_address(&self) -> SocketAddr {
        self.peer.address()
    }

    /// Its data directory.
    pub fn data(&self) -> &Path {
        &self.data
    }

    /// The file that takes its output.
    pub fn log_path(&self) -> &Path {
        &self.log
    }

    /// Everything it has printed, over all its runs.
    pub fn log(&self) -> String {
        self.log_from(0)
    }

    /// Its process id, while it runs.
    pub fn pid(&self) -> Option<u32> {
        let mut process = self.process();
        let child = &mut process.as_mut()?.child;
        matches!(child.try_wait(), Ok(None)).then(|| child.id())
    }

    /// Whether it was started and has not been stopped on purpose since.
    pub fn is_started(&self) -> bool {
        self.process().is_some()
    }

    /// Fails with [`Error::Exited`] if the process has ended without being killed or terminated.
    pub fn check(&self) -> Result<(), Error> {
        let mut process = self.process();
        let Some(Process { child, log_start }) = process.as_mut() else {
            return Ok(());
        };
        let Ok(Some(status)) = child.try_wait() else {
            return Ok(());
        };
        Err(Error::Exited {
            node: self.name.clone(),
            status,
            last_words: last_words(&self.log_from(*log_start)),
        })
    }

    /// Ends it at once, as `kill -9` does. A node that is down stays down.
    pub fn kill(&self) {
        if let Some(mut process) = self.process().take() {
            // These fail only if the process has already gone.
            let _ = process.child.kill();
            let _ = process.child.wait();
        }
    }

    /// Freezes it, and returns once it is frozen. Its sockets stay open.
    pub fn pause(&self) -> Result<(), Error> {
        let pid = self.signal(Signal::STOP)?;
        let until = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        rustix::io::retry_on_intr(|| waitid(WaitId::Pid(pid), until))
            .map(drop)
            .map_err(|source| Error::io(format!("pause node {}", self.name), source))
    }

    /// Lets it go on after a pause.
    pub fn resume(&self) -> Result<(), Error> {
        self.signal(Signal::CONT).map(drop)
    }

    /// Kills it and deletes its data directory.
    pub fn wipe(&self) -> Result<(), Error> {
        self.kill();
        match fs::remove_dir_all(&self.data) {
            Err(source) if source.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::io(format!("delete {}", self.data.display()), source))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn signal(&self, signal: Signal) -> Result<Pid, Error> {
        let mut process = self.process();
        let child = process.as_mut().map(|process| &mut process.child);
        // Once a child has been waited for, its id may belong to a stranger.
        let pid = child
            .and_then(|child| matches!(child.try_wait(), Ok(None)).then(|| Pid::from_child(child)))
            .ok_or_else(|| Error::NotRunning(self.name.clone()))?;
        kill_process(pid, signal)
            .map(|()| pid)
            .map_err(|source| Error::io(format!("signal node {}", self.name), source))
    }

    /// Forgets a process that has ended, and tells how it did.
    pub(super) fn reap(&self) -> Option<ExitStatus> {
        let mut process = self.process();
        let status = process.as_mut()?.child.try_wait().ok()??;
        *process = None;
        Some(status)
    }

    pub(super) fn spawn(&self, binary: &Path, arguments: &[OsString]) -> Result<(), Error> {
        self.kill();
        let log_error = |source| Error::io(format!("write {}", self.log.display()), source);
        let log = File::options().create(true).append(true).open(&self.log);
        let log = log.map_err(log_error)?;
        let log_start = log.metadata().map_err(log_error)?.len();

        let mut command = Command::new(binary);
        command
            .args(arguments)
            .arg("--exit-with-stdin")
            .stdin(Stdio::piped())
            .stdout(log.try_clone().map_err(log_error)?)
            .stderr(log)
            .process_group(0);
        // Settings that are meant for some other node must not leak into this one.
        for (variable, _) in std::env::vars_os() {
            let text = variable.to_string_lossy();
            if text.starts_with("ORDO_") && !text.starts_with("ORDO_LOG") {
                command.env_remove(&variable);
            }
        }
        let child = command
            .spawn()
            .map_err(|source| Error::io(format!("run {}", binary.display()), source))?;
        *self.process() = Some(Process { child, log_start });
        Ok(())
    }

    fn log_from(&self, start: u64) -> String {
        let bytes = fs::read(&self.log).unwrap_or_default();
        String::from_utf8_lossy(bytes.get(start as usize..).unwrap_or_default()).into_owned()
    }

    fn process(&self) -> MutexGuard<'_, Option<Process>> {
        self.process.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The part of a log that best explains an exit: a panic, or the final error.
fn last_words(log: &str) -> String {
    let lines: Vec<&str> = log.lines().filter(|line| !line.trim().is_empty()).collect();
    if let Some(panic) = lines.iter().position(|line| line.contains("panicked at")) {
        return lines[panic..lines.len().min(panic + 2)].join(" ");
    }
    let error = lines.iter().rev().find_map(|line| {
        let prefixes = ["ordo: ", "error: ", "fatal runtime error: "];
        prefixes.iter().find_map(|prefix| line.strip_prefix(prefix))
    });
    error.unwrap_or("its log gives no reason").to_owned()
}
