//! Whether an execution could have run with synchronous communication.
//!
//! There, a send and all its receives are one instant. So shrink each message to a point, and draw
//! an arrow from it to the next message at each process that it touches. If the arrows form no
//! cycle, the longest path to each message is a scalar timestamp for it. A cycle is a *crown*:
//! every message in it is sent before the next is received, so none can go first. Both take time
//! linear in the events.
//!
//! A process that receives its own message, with no other message in between, does so in that
//! same instant.

use std::collections::VecDeque;
use std::fmt;

use rustc_hash::FxHashSet;
use serde::Serialize;

use super::{Action, Event, Execution, Message, Place, Process};
use crate::words::{Name, list};

/// A cycle of messages, each sent before the next is received.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Crown {
    /// At least two. The last is sent before the first is received.
    pub messages: Vec<String>,
}

/// One message comes just before another at a process.
#[derive(Clone, Copy)]
struct Arrow {
    from: usize,
    to: usize,
    process: usize,
    from_index: usize,
    to_index: usize,
}

impl Execution {
    /// Gives each message one time, from 1, such that times rise along every process.
    ///
    /// ```
    /// # use ordo_theory::execution::Execution;
    /// let call: Execution = "a: send ping, recv pong\nb: recv ping, send pong".parse()?;
    /// assert_eq!(call.timestamps(), Ok(vec![("ping", 1), ("pong", 2)]));
    ///
    /// let crossing: Execution = "a: send x, recv y\nb: send y, recv x".parse()?;
    /// assert_eq!(crossing.timestamps().unwrap_err().messages, ["x", "y"]);
    /// # Ok::<(), ordo_theory::execution::ExecutionError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// There are such times exactly when there is no crown. Otherwise this returns one.
    pub fn timestamps(&self) -> Result<Vec<(&str, usize)>, Crown> {
        let names = self.messages.iter().map(|message| message.name.as_str());
        let mut times: Vec<_> = names.zip(self.instants()?).collect();
        times.sort_by_key(|&(_, time)| time);
        Ok(times)
    }

    /// The timestamp of each message.
    pub(super) fn instants(&self) -> Result<Vec<usize>, Crown> {
        self.longest_paths(|_| 1, |_| 1)
    }

    /// The same from 0, with room left for the events between messages.
    pub(super) fn spaced_instants(&self) -> Option<Vec<usize>> {
        let first = |message: &Message| {
            message
                .receives
                .iter()
                .fold(message.send.index, |at, place| {
                    if place.process == message.send.process {
                        at
                    } else {
                        at.max(place.index)
                    }
                })
        };
        self.longest_paths(first, |arrow| arrow.to_index - arrow.from_index)
            .ok()
    }

    fn longest_paths(
        &self,
        first: impl Fn(&Message) -> usize,
        length: impl Fn(&Arrow) -> usize,
    ) -> Result<Vec<usize>, Crown> {
        let arrows = self.arrows();
        let mut waiting_for = vec![0_usize; self.messages.len()];
        for arrow in arrows.iter().flatten() {
            waiting_for[arrow.to] += 1;
        }
        let mut times: Vec<usize> = self.messages.iter().map(first).collect();
        let mut ready: Vec<usize> = (0..times.len())
            .filter(|&message| waiting_for[message] == 0)
            .collect();
        while let Some(message) = ready.pop() {
            for arrow in &arrows[message] {
                times[arrow.to] = times[arrow.to].max(times[message] + length(arrow));
                waiting_for[arrow.to] -= 1;
                if waiting_for[arrow.to] == 0 {
                    ready.push(arrow.to);
                }
            }
        }
        match message_on_cycle(&arrows, &waiting_for) {
            None => Ok(times),
            Some(start) => Err(self.crown(&shortest_cycle(&arrows, start))),
        }
    }

    /// The arrows that leave each message.
    fn arrows(&self) -> Vec<Vec<Arrow>> {
        let mut arrows: Vec<Vec<Arrow>> = self
            .messages
            .iter()
            .map(|message| Vec::with_capacity(1 + message.receives.len()))
            .collect();
        for (process, Process { events, .. }) in self.processes.iter().enumerate() {
            let mut previous: Option<(usize, usize)> = None;
            for (to_index, event) in events.iter().enumerate() {
                let (Action::Send(to) | Action::Receive(to)) = event.action else {
                    continue;
                };
                match previous {
                    Some((from, _)) if from == to => continue,
                    Some((from, from_index)) => arrows[from].push(Arrow {
                        from,
                        to,
                        process,
                        from_index,
                        to_index,
                    }),
                    None => {}
                }
                previous = Some((to, to_index));
            }
        }
        arrows
    }

    /// Leaves out the messages that a cycle merely passes on its way along one process.
    fn crown(&self, cycle: &[Arrow]) -> Crown {
        let leaving = cycle.iter().cycle().skip(1);
        let (mut kept, passed): (Vec<_>, Vec<_>) =
            cycle.iter().zip(leaving).partition(|(enter, leave)| {
                enter.process != leave.process || enter.to_index > leave.from_index
            });
        if kept.len() < 2 {
            kept.extend(
                passed
                    .iter()
                    .max_by_key(|(enter, _)| self.messages[enter.to].receives.len()),
            );
        }
        let mut messages: Vec<usize> = kept.iter().map(|(enter, _)| enter.to).collect();
        let first = (0..messages.len())
            .min_by_key(|&at| messages[at])
            .unwrap_or(0);
        messages.rotate_left(first);
        Crown {
            messages: messages
                .iter()
                .map(|&id| self.messages[id].name.clone())
                .collect(),
        }
    }

    /// Makes any execution synchronous, by giving each channel a process that acts as its buffer.
    ///
    /// A message `m` from `a` to `b` goes to the new process `a>b`, which hands it on as `m>b`.
    /// Each old process keeps its events in their order, and every receive costs one more message.
    ///
    /// ```
    /// # use ordo_theory::execution::Execution;
    /// let crossing: Execution = "a: send x, recv y\nb: send y, recv x".parse()?;
    /// let buffered = crossing.with_channel_processes();
    /// assert!(buffered.timestamps().is_ok());
    /// assert!(buffered.to_string().contains("a>b: recv x, send x>b"));
    /// # Ok::<(), ordo_theory::execution::ExecutionError>(())
    /// ```
    pub fn with_channel_processes(&self) -> Execution {
        let mut result = self.clone();
        result.order.clear();
        let mut process_names = self.processes().map(String::from).collect();
        let mut message_names = self
            .messages
            .iter()
            .map(|message| message.name.clone())
            .collect();
        let mut channels = rustc_hash::FxHashMap::default();
        for message in &mut result.messages {
            message.receives.clear();
        }
        for &place in &self.order {
            match self.event(place).action {
                Action::Send(message) => {
                    result.order.push(place);
                    for receive in &self.messages[message].receives {
                        let channel = *channels
                            .entry((place.process, receive.process))
                            .or_insert_with(|| {
                                let [from, to] =
                                    [place, *receive].map(|end| &self.processes[end.process].name);
                                let name = unused_name(format!("{from}>{to}"), &mut process_names);
                                result.processes.push(Process {
                                    name,
                                    events: Vec::new(),
                                });
                                result.processes.len() - 1
                            });
                        let buffered = result.append(channel, Action::Receive(message));
                        result.messages[message].receives.push(buffered);
                    }
                }
                Action::Receive(message) => {
                    let Message {
                        name,
                        send,
                        carries_data,
                        ..
                    } = &self.messages[message];
                    let name = unused_name(
                        format!("{name}>{}", self.processes[place.process].name),
                        &mut message_names,
                    );
                    let forwarded = result.messages.len();
                    let send = result.append(
                        channels[&(send.process, place.process)],
                        Action::Send(forwarded),
                    );
                    result.messages.push(Message {
                        name,
                        send,
                        receives: vec![place],
                        carries_data: *carries_data,
                    });
                    let event = &mut result.processes[place.process].events[place.index];
                    event.action = Action::Receive(forwarded);
                    if let Some(operation) = event
                        .within
                        .filter(|&id| self.operations[id].request == Some(message))
                    {
                        result.operations[operation].request = Some(forwarded);
                    }
                    result.order.push(place);
                }
                _ => result.order.push(place),
            }
        }
        result
    }

    fn append(&mut self, process: usize, action: Action) -> Place {
        let events = &mut self.processes[process].events;
        let place = Place {
            process,
            index: events.len(),
        };
        events.push(Event {
            action,
            within: None,
        });
        self.order.push(place);
        place
    }
}

fn unused_name(mut name: String, used: &mut FxHashSet<String>) -> String {
    while !used.insert(name.clone()) {
        name.push('\'');
    }
    name
}

/// Every message that still waits has an arrow from another that does: walk those backwards.
fn message_on_cycle(arrows: &[Vec<Arrow>], waiting_for: &[usize]) -> Option<usize> {
    let mut message = waiting_for.iter().position(|&count| count > 0)?;
    let mut blocker = vec![None; arrows.len()];
    for arrow in arrows
        .iter()
        .flatten()
        .filter(|arrow| waiting_for[arrow.from] > 0)
    {
        blocker[arrow.to] = Some(arrow.from);
    }
    while let Some(previous) = blocker[message].take() {
        message = previous;
    }
    Some(message)
}

fn shortest_cycle(arrows: &[Vec<Arrow>], start: usize) -> Vec<Arrow> {
    let mut reached_by: Vec<Option<&Arrow>> = vec![None; arrows.len()];
    let mut queue = VecDeque::from([start]);
    while let (None, Some(message)) = (reached_by[start], queue.pop_front()) {
        for arrow in &arrows[message] {
            if reached_by[arrow.to].is_none() {
                reached_by[arrow.to] = Some(arrow);
                queue.push_back(arrow.to);
            }
        }
    }
    let backwards = std::iter::successors(reached_by[start], |arrow| {
        reached_by[arrow.from].filter(|_| arrow.from != start)
    });
    let mut cycle: Vec<Arrow> = backwards.copied().collect();
    cycle.reverse();
    cycle
}

impl fmt::Display for Crown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.messages[..] {
            [one, other] => write!(
                f,
                "crown {}, {}: each is sent before the other is received",
                Name(one),
                Name(other)
            ),
            many => write!(
                f,
                "crown {}: round this cycle, each is sent before the next is received",
                list(many, ", ")
            ),
        }
    }
}

impl std::error::Error for Crown {}
