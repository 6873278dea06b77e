//! Bagrodia's binary rendezvous: synchronous order over asynchronous links, with no deadlock.
//!
//! Each process has messages to send, one at a time, and is always willing to receive. Processes
//! have fixed priorities, and one only ever blocks on a lower one, so waits cannot form a cycle.
//!
//! - To send *down*, send the message and block until it is acknowledged.
//! - To send *up*, ask for permission and carry on receiving. Send when the permission comes.
//! - On a request, give permission and block until the message comes.
//! - While blocked, queue everything else.
//!
//! The lower process thus does its half of an exchange while the higher one stands still, which
//! makes the two halves one instant. A message costs two on the wire going down, and three going up.
//!
//! ```
//! use ordo_theory::sim::rendezvous::{Protocol, run};
//!
//! let outcome = run(Protocol::Bagrodia, 4, 10, 7)?;
//! assert_eq!(outcome.delivered, 40);
//! assert!(outcome.execution.timestamps().is_ok());
//! # Ok::<(), ordo_theory::sim::OutOfRange>(())
//! ```

use std::collections::VecDeque;

use serde::Serialize;

use super::wire::Wire;
use super::{OutOfRange, check, finish};
use crate::execution::{Builder, Execution};
use crate::routes::milliseconds;

/// The most that a process thinks before it wants to send again.
const THINK_US: u64 = 8_000;

/// How a send is carried out. The first two are there to compare with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Protocol {
    /// Send and go on. Messages cross, which makes crowns.
    Asynchronous,
    /// Send and block until acknowledged, whatever the priorities. This deadlocks.
    Blocking,
    /// Bagrodia's algorithm.
    Bagrodia,
}

/// What came of a run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The protocol that ran.
    pub protocol: Protocol,
    /// The application's messages that were received.
    pub delivered: usize,
    /// All messages on the links, the protocol's own included.
    pub wire_messages: usize,
    /// When the last of them arrived.
    pub time_ms: f64,
    /// Whether some process was left blocked for ever.
    pub deadlocked: bool,
    /// The sends and receives that the application saw. `p1` has the lowest priority.
    #[serde(skip)]
    pub execution: Execution,
}

#[derive(Clone, Copy, PartialEq)]
enum Packet {
    /// A timer: the application wants its next send.
    Ready,
    Message(usize),
    Ack(usize),
    Request(usize),
    Permission(usize),
}

#[derive(Default)]
struct Process {
    sends_begun: usize,
    /// The only packet that a blocked process will take.
    awaited: Option<Packet>,
    queue: VecDeque<Packet>,
}

struct Simulation {
    protocol: Protocol,
    sends_each: usize,
    /// The receiver of each message. Process `p` sends those from `p * sends_each` on.
    receivers: Vec<usize>,
    processes: Vec<Process>,
    wire: Wire<Packet>,
    record: Builder,
    delivered: usize,
}

/// Has each of `processes` send `sends_each` messages. The seed alone decides to whom.
///
/// # Errors
///
/// Unless there are 2 to 1,000 processes, and at most a million messages in all.
pub fn run(
    protocol: Protocol,
    processes: usize,
    sends_each: usize,
    seed: u64,
) -> Result<Outcome, OutOfRange> {
    check("processes", processes, 2, 1_000)?;
    check("messages per process", sends_each, 1, 1_000_000 / processes)?;
    let mut wire = Wire::new(seed);
    let receivers = (0..processes * sends_each)
        .map(|message| {
            (message / sends_each + wire.random.u32(1..processes as u32) as usize) % processes
        })
        .collect();
    let mut simulation = Simulation {
        protocol,
        sends_each,
        receivers,
        processes: Vec::new(),
        wire,
        record: Builder::new(),
        delivered: 0,
    };
    for process in 0..processes {
        simulation.processes.push(Process::default());
        simulation.record.process(&process_name(process));
        simulation.think(process);
    }
    while let Some((process, packet)) = simulation.wire.arrival() {
        simulation.arrive(process, packet);
    }
    Ok(Outcome {
        protocol,
        delivered: simulation.delivered,
        wire_messages: simulation.wire.sent,
        time_ms: milliseconds(simulation.wire.now_us),
        deadlocked: simulation
            .processes
            .iter()
            .any(|process| process.awaited.is_some()),
        execution: finish(simulation.record),
    })
}

fn process_name(process: usize) -> String {
    format!("p{}", process + 1)
}

fn message_name(message: usize) -> String {
    format!("m{}", message + 1)
}

impl Simulation {
    fn arrive(&mut self, id: usize, packet: Packet) {
        let process = &mut self.processes[id];
        if process.awaited == Some(packet) {
            process.awaited = None;
            process.queue.push_front(packet);
        } else {
            process.queue.push_back(packet);
        }
        while self.processes[id].awaited.is_none()
            && let Some(packet) = self.processes[id].queue.pop_front()
        {
            self.handle(id, packet);
        }
    }

    fn handle(&mut self, id: usize, packet: Packet) {
        match packet {
            Packet::Ready => {
                let message = id * self.sends_each + self.processes[id].sends_begun;
                self.processes[id].sends_begun += 1;
                if self.is_acknowledged(message) {
                    self.send(id, message);
                    self.processes[id].awaited = Some(Packet::Ack(message));
                } else if self.protocol == Protocol::Bagrodia {
                    self.wire
                        .send(self.receivers[message], Packet::Request(message));
                } else {
                    self.send(id, message);
                    self.think(id);
                }
            }
            Packet::Request(message) => {
                self.wire
                    .send(self.sender(message), Packet::Permission(message));
                self.processes[id].awaited = Some(Packet::Message(message));
            }
            Packet::Permission(message) => {
                self.send(id, message);
                self.think(id);
            }
            Packet::Message(message) => {
                self.record
                    .receive(&process_name(id), &message_name(message));
                self.delivered += 1;
                if self.is_acknowledged(message) {
                    self.wire.send(self.sender(message), Packet::Ack(message));
                }
            }
            Packet::Ack(_) => self.think(id),
        }
    }

    fn sender(&self, message: usize) -> usize {
        message / self.sends_each
    }

    fn is_acknowledged(&self, message: usize) -> bool {
        match self.protocol {
            Protocol::Asynchronous => false,
            Protocol::Blocking => true,
            Protocol::Bagrodia => self.sender(message) > self.receivers[message],
        }
    }

    fn send(&mut self, id: usize, message: usize) {
        self.record.send(&process_name(id), &message_name(message));
        self.wire
            .send(self.receivers[message], Packet::Message(message));
    }

    fn think(&mut self, id: usize) {
        if self.processes[id].sends_begun < self.sends_each {
            let pause_us = self.wire.random.u64(..=THINK_US);
            self.wire.wake_after(pause_us, id, Packet::Ready);
        }
    }
}
