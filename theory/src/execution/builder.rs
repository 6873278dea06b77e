//! Records events, and checks that together they are a possible execution.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Action, Cause, Event, Execution, ExecutionError, Message, Operation, Place, Process};

/// Stands for a send or an end that has not been recorded yet.
const UNKNOWN: Place = Place {
    process: usize::MAX,
    index: usize::MAX,
};

/// Records an execution one event at a time.
///
/// Only the order within a process matters, so a receive may be recorded before its send. Any
/// string is a valid name. The first mistake is kept for [`Builder::build`] to report.
#[derive(Clone, Debug, Default)]
pub struct Builder {
    processes: Vec<Process>,
    messages: Vec<Message>,
    operations: Vec<Operation>,
    compatible: BTreeMap<String, BTreeSet<String>>,
    process_ids: FxHashMap<String, usize>,
    message_ids: FxHashMap<String, usize>,
    operation_ids: FxHashMap<(usize, String), usize>,
    /// The position of each receive, by process and message.
    received: FxHashMap<(usize, usize), usize>,
    /// The receives that have begun an operation.
    served: FxHashSet<(usize, usize)>,
    /// The operations running at each process. The last has begun most recently.
    running: Vec<BTreeSet<usize>>,
    /// The line of text that each event came from.
    lines: Vec<Vec<Option<usize>>>,
    pub(super) line: Option<usize>,
    mistake: Option<ExecutionError>,
}

/// An event as it is written. `within` defaults to the running operation that began last.
pub(super) enum Step<'a> {
    Send {
        message: &'a str,
        within: Option<&'a str>,
        carries_data: bool,
    },
    Receive {
        message: &'a str,
        within: Option<&'a str>,
    },
    Begin {
        name: &'a str,
        kind: &'a str,
        request: Option<&'a str>,
        caller: Option<&'a str>,
    },
    End(&'a str),
    Local(&'a str),
}

impl Builder {
    /// Starts with no process.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a process with no events yet. Processes are listed in the order of first mention.
    pub fn process(&mut self, name: &str) -> &mut Self {
        self.process_id(name);
        self
    }

    /// Records the one send of `message`, however many processes receive it.
    pub fn send(&mut self, process: &str, message: &str) -> &mut Self {
        self.record(
            process,
            Step::Send {
                message,
                within: None,
                carries_data: true,
            },
        )
    }

    /// Records that `message` reached `process`. The sender may be among the receivers.
    pub fn receive(&mut self, process: &str, message: &str) -> &mut Self {
        self.record(
            process,
            Step::Receive {
                message,
                within: None,
            },
        )
    }

    /// Records an event that involves no other process.
    pub fn local(&mut self, process: &str, label: &str) -> &mut Self {
        self.record(process, Step::Local(label))
    }

    /// Begins an instance `name` of the operation `kind`, for a `request` that was received here.
    pub fn begin(
        &mut self,
        process: &str,
        name: &str,
        kind: &str,
        request: Option<&str>,
    ) -> &mut Self {
        self.record(
            process,
            Step::Begin {
                name,
                kind,
                request,
                caller: None,
            },
        )
    }

    /// Ends an instance of an operation.
    pub fn end(&mut self, process: &str, name: &str) -> &mut Self {
        self.record(process, Step::End(name))
    }

    /// Declares that two kinds of operation commute. All other pairs conflict.
    pub fn compatible(&mut self, kind: &str, other: &str) -> &mut Self {
        self.compatible
            .entry(kind.min(other).into())
            .or_default()
            .insert(kind.max(other).into());
        self
    }

    /// Checks the events and puts them in causal order.
    ///
    /// # Errors
    ///
    /// If the events could not have happened: see [`Cause`].
    pub fn build(self) -> Result<Execution, ExecutionError> {
        if let Some(mistake) = self.mistake {
            return Err(mistake);
        }
        if let Some(message) = self.messages.iter().find(|message| message.send == UNKNOWN) {
            return Err(self.blame(message.receives[0], Cause::NeverSent(message.name.clone())));
        }
        if let Some(operation) = self
            .operations
            .iter()
            .find(|operation| operation.end == UNKNOWN)
        {
            return Err(self.blame(operation.begin, Cause::NeverEnds(operation.name.clone())));
        }
        Ok(Execution {
            order: self.causal_order()?,
            processes: self.processes,
            messages: self.messages,
            operations: self.operations,
            compatible: self.compatible,
        })
    }

    fn record(&mut self, process: &str, step: Step<'_>) -> &mut Self {
        let process = self.process_id(process);
        if self.mistake.is_none() {
            self.mistake = self
                .push(process, step)
                .err()
                .map(|cause| ExecutionError { line: None, cause });
        }
        self
    }

    pub(super) fn process_id(&mut self, name: &str) -> usize {
        if let Some(&id) = self.process_ids.get(name) {
            return id;
        }
        self.process_ids.insert(name.into(), self.processes.len());
        self.processes.push(Process {
            name: name.into(),
            events: Vec::new(),
        });
        self.running.push(BTreeSet::new());
        self.lines.push(Vec::new());
        self.processes.len() - 1
    }

    fn message_id(&mut self, name: &str) -> usize {
        if let Some(&id) = self.message_ids.get(name) {
            return id;
        }
        self.message_ids.insert(name.into(), self.messages.len());
        self.messages.push(Message {
            name: name.into(),
            send: UNKNOWN,
            receives: Vec::new(),
            carries_data: true,
        });
        self.messages.len() - 1
    }

    fn running_operation(&self, process: usize, name: &str) -> Result<usize, Cause> {
        let id = self.operation_ids.get(&(process, name.into())).copied();
        id.filter(|id| self.running[process].contains(id))
            .ok_or_else(|| Cause::NotRunning(name.into()))
    }

    fn owner(&self, process: usize, named: Option<&str>) -> Result<Option<usize>, Cause> {
        match named {
            Some(name) => self.running_operation(process, name).map(Some),
            None => Ok(self.running[process].last().copied()),
        }
    }

    pub(super) fn push(&mut self, process: usize, step: Step<'_>) -> Result<(), Cause> {
        let place = Place {
            process,
            index: self.processes[process].events.len(),
        };
        let (action, within) = match step {
            Step::Send {
                message,
                within,
                carries_data,
            } => {
                let id = self.message_id(message);
                if self.messages[id].send != UNKNOWN {
                    return Err(Cause::SentTwice(message.into()));
                }
                self.messages[id].send = place;
                self.messages[id].carries_data = carries_data;
                (Action::Send(id), self.owner(process, within)?)
            }
            Step::Receive { message, within } => {
                let id = self.message_id(message);
                if self.received.insert((process, id), place.index).is_some() {
                    return Err(Cause::ReceivedTwice(message.into()));
                }
                self.messages[id].receives.push(place);
                (Action::Receive(id), self.owner(process, within)?)
            }
            Step::Begin {
                name,
                kind,
                request,
                caller,
            } => {
                let id = self.operations.len();
                let caller = caller
                    .map(|name| self.running_operation(process, name))
                    .transpose()?;
                if self
                    .operation_ids
                    .insert((process, name.into()), id)
                    .is_some()
                {
                    return Err(Cause::BegunTwice(name.into()));
                }
                let request = request
                    .map(|name| self.serve(process, name, id))
                    .transpose()?;
                self.operations.push(Operation {
                    name: name.into(),
                    kind: kind.into(),
                    begin: place,
                    end: UNKNOWN,
                    request,
                    caller,
                });
                self.running[process].insert(id);
                (Action::Begin(id), Some(id))
            }
            Step::End(name) => {
                let id = self.running_operation(process, name)?;
                self.running[process].remove(&id);
                self.operations[id].end = place;
                (Action::End(id), Some(id))
            }
            Step::Local(label) => (Action::Local(label.into()), None),
        };
        self.processes[process]
            .events
            .push(Event { action, within });
        self.lines[process].push(self.line);
        Ok(())
    }

    /// Hands the receive of a request over to the operation that it begins.
    fn serve(&mut self, process: usize, request: &str, operation: usize) -> Result<usize, Cause> {
        let message = self.message_id(request);
        match self.received.get(&(process, message)) {
            Some(&index) if self.served.insert((process, message)) => {
                self.processes[process].events[index].within = Some(operation);
                Ok(message)
            }
            _ => Err(Cause::NoRequest(request.into())),
        }
    }

    /// Runs each process until it needs a message that is not sent yet, and wakes it at that send.
    fn causal_order(&self) -> Result<Vec<Place>, ExecutionError> {
        let mut order = Vec::new();
        let mut next = vec![0; self.processes.len()];
        let mut ready: Vec<usize> = (0..self.processes.len()).rev().collect();
        while let Some(process) = ready.pop() {
            while let Some(event) = self.processes[process].events.get(next[process]) {
                match event.action {
                    Action::Receive(message) => {
                        let send = self.messages[message].send;
                        if next[send.process] <= send.index {
                            break;
                        }
                    }
                    Action::Send(message) => {
                        let receives = self.messages[message].receives.iter();
                        ready.extend(
                            receives
                                .filter(|r| next[r.process] == r.index)
                                .map(|r| r.process),
                        );
                    }
                    _ => {}
                }
                order.push(Place {
                    process,
                    index: next[process],
                });
                next[process] += 1;
            }
        }
        self.cycle(&next).map_or(Ok(order), Err)
    }

    /// A process that is stuck waits for another that is stuck, so following them finds a cycle.
    fn cycle(&self, next: &[usize]) -> Option<ExecutionError> {
        let awaited =
            |process: usize| match self.processes[process].events.get(next[process])?.action {
                Action::Receive(message) => Some(&self.messages[message]),
                _ => None,
            };
        let mut process = (0..next.len()).find(|&process| awaited(process).is_some())?;
        let mut reached_at = vec![None; next.len()];
        let mut names = Vec::new();
        while reached_at[process].is_none() {
            reached_at[process] = Some(names.len());
            let message = awaited(process)?;
            names.push(message.name.clone());
            process = message.send.process;
        }
        let cycle = names.split_off(reached_at[process]?);
        Some(self.blame(
            Place {
                process,
                index: next[process],
            },
            Cause::Cycle(cycle),
        ))
    }

    fn blame(&self, place: Place, cause: Cause) -> ExecutionError {
        ExecutionError {
            line: self.lines[place.process][place.index],
            cause,
        }
    }
}
