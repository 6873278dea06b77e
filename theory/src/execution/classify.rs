//! Which orders an execution respects.
//!
//! - **FIFO**: two messages of one sender reach each common receiver in the order sent.
//! - **Causal**: so do two messages whose sends are ordered by happened-before.
//! - **Total**: any two processes receive their common messages in the same order.
//! - **Synchronous**: see `synchronous`. It implies the other three.
//!
//! A message is held only to the processes that did receive it, so a lost one overtakes nothing.
//! The causal test takes one pass over the events for each sender, and memory for one counter per
//! message, where whole vector clocks would need one per message and process.

use std::collections::VecDeque;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{Action, Execution, Place};
use crate::words::{Name, list};

/// The evidence against each order. `None` means that the execution respects it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Witnesses {
    /// A message overtaken by a later one of the same sender.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fifo: Option<Overtaking>,
    /// A message overtaken by one that was sent causally after it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub causal: Option<Overtaking>,
    /// Two processes that disagree on the order of two messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<Disagreement>,
    /// Messages none of which can go first when sending blocks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub synchronous: Option<super::Crown>,
}

impl Witnesses {
    /// The name of each order, with a sentence on why it does not hold, if it does not.
    pub fn explained(&self) -> impl Iterator<Item = (&'static str, Option<String>)> {
        [
            ("fifo", self.fifo.as_ref().map(ToString::to_string)),
            ("causal", self.causal.as_ref().map(ToString::to_string)),
            ("total", self.total.as_ref().map(ToString::to_string)),
            (
                "synchronous",
                self.synchronous.as_ref().map(ToString::to_string),
            ),
        ]
        .into_iter()
    }
}

/// Two messages that a process received against the order of their sends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Overtaking {
    /// The process that received both.
    pub receiver: String,
    /// Sent first, received last.
    pub overtaken: String,
    /// Sent last, received first.
    pub overtaker: String,
    /// Any further messages that carry causality from the one send to the other.
    pub through: Vec<String>,
}

/// Two messages that two processes received in opposite orders.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Disagreement {
    /// The two processes.
    pub processes: [String; 2],
    /// The two messages, as the first process received them.
    pub messages: [String; 2],
}

impl Execution {
    /// Tests the execution for FIFO, causal, total and synchronous order.
    ///
    /// ```
    /// # use ordo_theory::execution::Execution;
    /// let execution: Execution = "
    ///     alice: send question
    ///     bob:   recv question, send answer
    ///     carol: recv answer, recv question".parse()?;
    /// let witnesses = execution.classify();
    /// assert!(witnesses.fifo.is_none());
    /// assert_eq!(witnesses.causal.unwrap().overtaken, "question");
    /// # Ok::<(), ordo_theory::execution::ExecutionError>(())
    /// ```
    pub fn classify(&self) -> Witnesses {
        let Err(crown) = self.instants() else {
            return Witnesses {
                fifo: None,
                causal: None,
                total: None,
                synchronous: None,
            };
        };
        let fifo = self.fifo_violation();
        Witnesses {
            causal: fifo.clone().or_else(|| self.causal_violation()),
            fifo,
            total: self.total_violation(),
            synchronous: Some(crown),
        }
    }

    /// The messages that a process received, in order.
    pub(super) fn received_by(&self, process: usize) -> impl Iterator<Item = usize> {
        self.processes[process]
            .events
            .iter()
            .filter_map(|event| match event.action {
                Action::Receive(message) => Some(message),
                _ => None,
            })
    }

    fn fifo_violation(&self) -> Option<Overtaking> {
        (0..self.processes.len()).find_map(|receiver| {
            let mut latest = FxHashMap::default();
            self.received_by(receiver).find_map(|message| {
                let send = self.messages[message].send;
                let previous = latest.insert(send.process, message)?;
                (self.messages[previous].send.index > send.index)
                    .then(|| self.overtaking(receiver, message, previous))
            })
        })
    }

    fn causal_violation(&self) -> Option<Overtaking> {
        // Entry `sender` of the vector clock of each send.
        let mut carried = vec![0; self.messages.len()];
        let mut senders: Vec<usize> = self
            .messages
            .iter()
            .map(|message| message.send.process)
            .collect();
        senders.sort_unstable();
        senders.dedup();
        for sender in senders {
            // The highest such entry that each process has received, and the message that had it.
            let mut heard = vec![(0, 0); self.processes.len()];
            for &place in &self.order {
                let (highest, bearer) = heard[place.process];
                match self.event(place).action {
                    Action::Send(message) if place.process == sender => {
                        carried[message] = place.index + 1
                    }
                    Action::Send(message) => carried[message] = highest,
                    Action::Receive(message) if carried[message] > highest => {
                        heard[place.process] = (carried[message], message);
                    }
                    Action::Receive(message) if self.messages[message].send.process == sender => {
                        return Some(self.overtaking(place.process, message, bearer));
                    }
                    _ => {}
                }
            }
        }
        None
    }

    fn total_violation(&self) -> Option<Disagreement> {
        (0..self.processes.len()).find_map(|process| {
            // For each other process, where it received the latest message common to both.
            let mut latest = FxHashMap::default();
            for message in self.received_by(process) {
                for other in self.messages[message]
                    .receives
                    .iter()
                    .filter(|other| other.process > process)
                {
                    if let Some((index, previous)) =
                        latest.insert(other.process, (other.index, message))
                        && index > other.index
                    {
                        return Some(Disagreement {
                            processes: [process, other.process]
                                .map(|id| self.processes[id].name.clone()),
                            messages: [previous, message].map(|id| self.messages[id].name.clone()),
                        });
                    }
                }
            }
            None
        })
    }

    fn overtaking(&self, receiver: usize, overtaken: usize, overtaker: usize) -> Overtaking {
        let chain = self.chain(self.messages[overtaken].send, self.messages[overtaker].send);
        Overtaking {
            receiver: self.processes[receiver].name.clone(),
            overtaken: self.messages[overtaken].name.clone(),
            overtaker: self.messages[overtaker].name.clone(),
            through: chain
                .into_iter()
                .filter(|&id| id != overtaken)
                .map(|id| self.messages[id].name.clone())
                .collect(),
        }
    }

    /// The fewest messages that lead from one event to a later one, by breadth-first search.
    fn chain(&self, from: Place, to: Place) -> Vec<usize> {
        // Events from here on have been visited, which keeps the search linear.
        let mut visited_from: Vec<usize> = self
            .processes
            .iter()
            .map(|process| process.events.len())
            .collect();
        let mut came_by = FxHashMap::default();
        let mut queue = VecDeque::from([(from, None)]);
        while let Some((start, bearer)) = queue.pop_front() {
            if start.process == to.process && start.index <= to.index {
                let mut chain: Vec<usize> =
                    std::iter::successors(bearer, |message| came_by[message]).collect();
                chain.reverse();
                return chain;
            }
            for index in start.index..visited_from[start.process] {
                if let Action::Send(message) = self.event(Place { index, ..start }).action {
                    came_by.insert(message, bearer);
                    queue.extend(
                        self.messages[message]
                            .receives
                            .iter()
                            .map(|&place| (place, Some(message))),
                    );
                }
            }
            visited_from[start.process] = visited_from[start.process].min(start.index);
        }
        Vec::new()
    }
}

impl fmt::Display for Overtaking {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, last) = (Name(&self.overtaken), Name(&self.overtaker));
        write!(f, "{first} was sent before {last}")?;
        if !self.through.is_empty() {
            write!(f, " (by way of {})", list(&self.through, ", "))?;
        }
        write!(f, ", but {} received {last} first", Name(&self.receiver))
    }
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [one, other] = self.processes.each_ref().map(|name| Name(name));
        let [first, last] = self.messages.each_ref().map(|name| Name(name));
        write!(
            f,
            "{one} received {first} before {last}, but {other} received {last} before {first}"
        )
    }
}
