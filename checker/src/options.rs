//! The limits of a check, and their enforcement.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::Undecided;

/// How a check runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// How long it may take. The default is a minute.
    pub timeout: Duration,
    /// How much a search or a table of clocks may hold, on top of memory in proportion to the
    /// input. The default is 1 GiB.
    pub memory_limit_bytes: usize,
    /// Lets a history pass in which nothing succeeded but a `cas` was refused with no error. That is
    /// how Jepsen records a working register whose comparison did not match. Off by default.
    pub refused_cas_is_an_answer: bool,
    /// Takes the last read of each key as final, for histories that mark none. Off by default.
    pub last_read_is_final: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(60),
            memory_limit_bytes: 1 << 30,
            refused_cas_is_an_answer: false,
            last_read_is_final: false,
        }
    }
}

impl Options {
    /// Sets the time limit.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets the memory limit.
    pub fn with_memory_limit_bytes(self, memory_limit_bytes: usize) -> Self {
        Self {
            memory_limit_bytes,
            ..self
        }
    }
}

/// The limits of one running check.
pub(crate) struct Budget {
    deadline: Option<Instant>,
    memory_limit_bytes: usize,
    work_until_clock: Cell<usize>,
}

impl Budget {
    const WORK_BETWEEN_CLOCKS: usize = 4096;

    pub fn new(options: &Options) -> Self {
        Self {
            deadline: Instant::now().checked_add(options.timeout),
            memory_limit_bytes: options.memory_limit_bytes,
            work_until_clock: Cell::new(0),
        }
    }

    /// Accounts for some small steps, and looks at the clock now and then.
    pub fn spend(&self, work: usize) -> Result<(), Undecided> {
        match self.work_until_clock.get().checked_sub(work + 1) {
            Some(left) => self.work_until_clock.set(left),
            None if self
                .deadline
                .is_some_and(|deadline| Instant::now() >= deadline) =>
            {
                self.work_until_clock.set(0);
                return Err(Undecided::TimeLimit);
            }
            None => self.work_until_clock.set(Self::WORK_BETWEEN_CLOCKS),
        }
        Ok(())
    }

    /// Checks that a structure of this size may be held.
    pub fn hold(&self, bytes: usize) -> Result<(), Undecided> {
        if bytes > self.memory_limit_bytes {
            Err(Undecided::MemoryLimit)
        } else {
            Ok(())
        }
    }
}
