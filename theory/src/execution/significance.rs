//! Which messages had to be ordered, given what the operations mean.
//!
//! Causal order holds back a message for everything that was sent before it. Only some of that
//! can affect a result. At one process, message `x` *significantly precedes* a later send `y` if:
//!
//! | `x` was | by the same instance | by a conflicting instance that fully precedes |
//! | --- | --- | --- |
//! | sent | always | if either carries data; of two responses, both must |
//! | received | if `y` carries data or is the response | if `y` carries data |
//!
//! A response with no data precedes nothing by being received, and nothing passes between
//! compatible or interleaved instances. The relation is transitive. A process that receives both
//! must then take `x` first, unless they go to compatible instances, or are empty responses to
//! different ones. Conflicting requests that neither precedes must be taken in one order, whichever,
//! by all processes that serve both.
//!
//! Of an event outside any operation nothing is known, so it is taken to conflict with everything.

use std::fmt;

use serde::Serialize;

use super::{Action, Execution, OperationPair, Place, TooLarge, VectorClocks};
use crate::bits::Bits;
use crate::words::{Name, list};

/// The answer lists pairs, so it grows with the square of this.
const MAX_ITEMS: usize = 2_000;

/// What the operations of an execution say about order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Precedence {
    /// How the instances of operations stand to one another.
    pub operations: Vec<OperationPair>,
    /// The pairs of messages that causal order, or a conflict, would put in order.
    pub messages: Vec<MessagePair>,
}

/// Two messages with a common receiver.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MessagePair {
    /// The one sent first, if their sends are ordered.
    pub first: String,
    /// The other one.
    pub second: String,
    /// The receivers that this is about.
    pub receivers: Vec<String>,
    /// What order they need there.
    pub need: Need,
    /// Whether they came in the order of their sends or, for [`Need::SameOrder`], in one order.
    pub in_order: bool,
}

/// The order that two messages need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Need {
    /// The first must be received first.
    SendOrder,
    /// Either may come first, but the same one at every receiver.
    SameOrder,
    /// None, although one was sent causally before the other.
    AnyOrder,
}

impl MessagePair {
    /// Whether the execution broke an order that was needed.
    pub fn is_violation(&self) -> bool {
        !self.in_order && self.need != Need::AnyOrder
    }
}

impl Execution {
    /// Whether any process marks where an operation begins and ends.
    pub fn has_operations(&self) -> bool {
        !self.operations.is_empty()
    }

    /// Works out precedence among operations, and from it which messages had to be ordered.
    ///
    /// ```
    /// # use ordo_theory::execution::{Execution, Need};
    /// let execution: Execution = "
    ///     compatible deposit deposit
    ///     shop: send m1, send m2
    ///     bank: recv m2, begin d2 as deposit for m2, end d2
    ///     bank: recv m1, begin d1 as deposit for m1, end d1".parse()?;
    /// let pair = &execution.precedence()?.messages[0];
    /// assert_eq!((pair.need, pair.in_order), (Need::AnyOrder, false));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there are more than 2,000 operations, sends or receives.
    pub fn precedence(&self) -> Result<Precedence, TooLarge> {
        let receives = self
            .messages
            .iter()
            .map(|message| message.receives.len())
            .sum();
        TooLarge::check("operations", self.operations.len(), MAX_ITEMS)?;
        TooLarge::check("sends", self.messages.len(), MAX_ITEMS)?;
        TooLarge::check("receives", receives, MAX_ITEMS)?;
        let clocks = self.vector_clocks()?;
        let rules = Rules {
            execution: self,
            responses: (0..self.messages.len())
                .map(|message| self.is_response(message))
                .collect(),
        };
        Ok(Precedence {
            operations: self.operation_pairs(&clocks),
            messages: rules.pairs(&clocks),
        })
    }
}

struct Rules<'a> {
    execution: &'a Execution,
    responses: Vec<bool>,
}

/// How the instances that did two events of one process stand to each other.
#[derive(PartialEq)]
enum Instances {
    Same,
    Compatible,
    Conflicting { interleaved: bool },
}

impl Rules<'_> {
    fn instances(&self, one: Place, other: Place) -> Instances {
        let execution = self.execution;
        match [one, other].map(|place| execution.event(place).within) {
            [one, other] if one == other => Instances::Same,
            [Some(one), Some(other)] => {
                let [one, other] = [one, other].map(|id| &execution.operations[id]);
                if execution.conflict(one, other) {
                    Instances::Conflicting {
                        interleaved: one.end.index > other.begin.index,
                    }
                } else {
                    Instances::Compatible
                }
            }
            _ => Instances::Conflicting { interleaved: false },
        }
    }

    fn carries_data(&self, message: usize) -> bool {
        self.execution.messages[message].carries_data
    }

    fn is_empty_response(&self, message: usize) -> bool {
        self.responses[message] && !self.carries_data(message)
    }

    fn is_request(&self, message: usize, receive: Place) -> bool {
        let within = self.execution.event(receive).within;
        within.is_some_and(|id| self.execution.operations[id].request == Some(message))
    }

    /// The table at the top of this file, for `x` at an event before the send of `y`.
    fn directly_precedes(&self, x: usize, at: Place, y: usize) -> bool {
        let sent = self.execution.messages[x].send == at;
        let (x_data, y_data) = (self.carries_data(x), self.carries_data(y));
        match self.instances(at, self.execution.messages[y].send) {
            Instances::Compatible | Instances::Conflicting { interleaved: true } => false,
            _ if !sent && self.is_empty_response(x) => false,
            Instances::Same => sent || y_data || self.responses[y],
            Instances::Conflicting { .. } if !sent => y_data,
            Instances::Conflicting { .. } if self.responses[x] && self.responses[y] => {
                x_data && y_data
            }
            Instances::Conflicting { .. } => x_data || y_data,
        }
    }

    /// The messages in causal order, and for each the set that significantly precedes it.
    fn predecessors(&self) -> (Vec<usize>, Vec<Bits>) {
        let execution = self.execution;
        let count = execution.messages.len();
        let mut predecessors = vec![Bits::empty(count); count];
        let mut sent = Vec::new();
        let mut handled: Vec<Vec<(usize, Place)>> = vec![Vec::new(); execution.processes.len()];
        for &place in &execution.order {
            let (Action::Send(y) | Action::Receive(y)) = execution.event(place).action else {
                continue;
            };
            if execution.messages[y].send == place {
                let mut past = Bits::empty(count);
                for &(x, at) in handled[place.process].iter().rev() {
                    if !past.contains(x) && self.directly_precedes(x, at, y) {
                        past.insert(x);
                        past.insert_all(&predecessors[x]);
                    }
                }
                predecessors[y] = past;
                sent.push(y);
            }
            handled[place.process].push((y, place));
        }
        (sent, predecessors)
    }

    fn pairs(&self, clocks: &VectorClocks<'_>) -> Vec<MessagePair> {
        let (sent, predecessors) = self.predecessors();
        let mut pairs = Vec::new();
        for (position, &y) in sent.iter().enumerate() {
            for &x in &sent[..position] {
                self.judge(x, y, predecessors[y].contains(x), clocks, &mut pairs);
            }
        }
        pairs
    }

    fn judge(
        &self,
        x: usize,
        y: usize,
        significant: bool,
        clocks: &VectorClocks<'_>,
        pairs: &mut Vec<MessagePair>,
    ) {
        let (first, second) = (&self.execution.messages[x], &self.execution.messages[y]);
        let mut common: Vec<(Place, Place)> = first
            .receives
            .iter()
            .filter_map(|&one| {
                Some((
                    one,
                    *second
                        .receives
                        .iter()
                        .find(|other| other.process == one.process)?,
                ))
            })
            .collect();
        let mut report = |need, receives: &[(Place, Place)], in_order| {
            pairs.push(MessagePair {
                first: first.name.clone(),
                second: second.name.clone(),
                receivers: receives
                    .iter()
                    .map(|(at, _)| self.execution.processes[at.process].name.clone())
                    .collect(),
                need,
                in_order,
            })
        };
        let x_first = |&(one, other): &(Place, Place)| one.index < other.index;
        let matters = |&(one, other): &(Place, Place)| match self.instances(one, other) {
            Instances::Same => true,
            Instances::Compatible => false,
            Instances::Conflicting { .. } => {
                !(self.is_empty_response(x) && self.is_empty_response(y))
            }
        };
        if !significant {
            let serves_both = |pair: &(Place, Place)| {
                matters(pair) && self.is_request(x, pair.0) && self.is_request(y, pair.1)
            };
            let servers: Vec<_> = common.iter().copied().filter(serves_both).collect();
            if servers.len() > 1 {
                report(
                    Need::SameOrder,
                    &servers,
                    servers
                        .iter()
                        .all(|pair| x_first(pair) == x_first(&servers[0])),
                );
                common.retain(|pair| !serves_both(pair));
            }
        }
        if clocks.happened_before(first.send, second.send) {
            for pair in common {
                let need = if significant && matters(&pair) {
                    Need::SendOrder
                } else {
                    Need::AnyOrder
                };
                report(need, &[pair], x_first(&pair));
            }
        }
    }
}

impl fmt::Display for MessagePair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match (self.need, self.in_order) {
            (Need::SendOrder, true) => "had to come in this order, and did",
            (Need::SendOrder, false) => "had to come in this order, and DID NOT",
            (Need::SameOrder, true) => "had to come in the same order at each, and did",
            (Need::SameOrder, false) => "had to come in the same order at each, and DID NOT",
            (Need::AnyOrder, true) => "needed no order",
            (Need::AnyOrder, false) => "needed no order, so the overtaking did no harm",
        };
        write!(
            f,
            "{}, {} at {}: {verdict}",
            Name(&self.first),
            Name(&self.second),
            list(&self.receivers, " and ")
        )
    }
}
