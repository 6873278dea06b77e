//! Asking peers to confirm that they have some updates.
//!
//! It serves `?acks=`, and the rule that an update of the total class is proposed only once its
//! predecessors are on a majority. Without that, losing one disk could block the log for ever.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordo_ordering::completion::{Completion, Outcome};
use ordo_ordering::{IdSet, NodeId, UpdateId};

use crate::replica::codec::encode;
use crate::replica::message::Message;
use crate::replica::{Output, Replica, Space};

const REPEAT_MS: u64 = 200;
/// A question is forgotten unless it is repeated within this time.
const FORGET_MS: u64 = 2000;
const MOST_QUESTIONS: usize = 50_000;

/// A question of this node's.
pub struct Confirmation {
    ticket: u64,
    question: bytes::Bytes,
    rule: Completion,
    /// How many nodes could confirm, this one included.
    replicas: usize,
    pub silent: BTreeSet<String>,
    repeat_at_ms: u64,
}

/// A peer's question.
struct Question {
    space: Arc<str>,
    updates: IdSet,
    applied: bool,
    forget_at_ms: u64,
}

#[derive(Default)]
pub struct Confirmations {
    pub asked: BTreeMap<u64, Confirmation>,
    count: u64,
    unanswered: BTreeMap<(NodeId, u64), Question>,
}

impl Question {
    fn is_met(&self, space: &Space) -> bool {
        let is_held = |id: UpdateId| {
            !self.applied
                && space
                    .protocol
                    .as_ref()
                    .is_some_and(|protocol| protocol.holds(id))
        };
        let lacking = space.data.ledger.applied.lacks(&self.updates);
        lacking.is_none_or(is_held)
    }
}

impl Replica {
    /// Asks the other `replicas` for updates that this node has, and gives the question's number. Unless
    /// they must be `applied`, there is only one.
    pub(super) fn ask_to_confirm(
        &mut self,
        ticket: u64,
        space: &str,
        updates: IdSet,
        applied: bool,
        replicas: BTreeSet<String>,
        rule: Completion,
    ) -> u64 {
        let confirmations = &mut self.requests.confirmations;
        confirmations.count += 1;
        let number = self.boot.wrapping_add(confirmations.count);
        let question = encode(&Message::Confirm {
            number,
            space,
            updates,
            applied,
        })
        .into();
        let mut confirmation = Confirmation {
            ticket,
            question,
            rule,
            replicas: replicas.len(),
            silent: replicas,
            repeat_at_ms: 0,
        };
        confirmation.silent.remove(&self.options.me.name);
        repeat(
            &mut confirmation,
            self.now.steady_us / 1000,
            &mut self.outputs,
        );
        confirmations.asked.insert(number, confirmation);
        number
    }

    pub(in crate::replica) fn confirmed(&mut self, by: &str, number: u64) {
        let Some(confirmation) = self.requests.confirmations.asked.get_mut(&number) else {
            return;
        };
        confirmation.silent.remove(by);
        let (ticket, successes) = (
            confirmation.ticket,
            confirmation.replicas - confirmation.silent.len(),
        );
        if confirmation
            .rule
            .outcome(confirmation.replicas, successes, 0)
            == Outcome::Complete
        {
            self.requests.confirmations.asked.remove(&number);
            self.after_confirmation(ticket);
        }
    }

    pub(in crate::replica) fn asked_to_confirm(
        &mut self,
        by: NodeId,
        number: u64,
        space: &str,
        updates: IdSet,
        applied: bool,
    ) {
        let Some(space) = self.spaces.get(space) else {
            return;
        };
        let question = Question {
            space: space.name.clone(),
            updates,
            applied,
            forget_at_ms: self.now_ms() + FORGET_MS,
        };
        if question.is_met(space) {
            self.send(by, &Message::Confirmed(number));
        } else if self.requests.confirmations.unanswered.len() < MOST_QUESTIONS {
            self.requests
                .confirmations
                .unanswered
                .insert((by, number), question);
        }
    }

    pub(super) fn answer_questions(&mut self) {
        let mut met: Vec<(NodeId, u64)> = Vec::new();
        self.requests
            .confirmations
            .unanswered
            .retain(|&asker, question| {
                let is_met = self
                    .spaces
                    .get(&question.space)
                    .is_some_and(|space| question.is_met(space));
                met.extend(is_met.then_some(asker));
                !is_met
            });
        met.into_iter()
            .for_each(|(by, number)| self.send(by, &Message::Confirmed(number)));
    }

    pub(super) fn tick_confirmations(&mut self) {
        let (now_ms, confirmations) = (self.now_ms(), &mut self.requests.confirmations);
        confirmations
            .unanswered
            .retain(|_, question| now_ms < question.forget_at_ms);
        confirmations
            .asked
            .values_mut()
            .for_each(|confirmation| repeat(confirmation, now_ms, &mut self.outputs));
    }
}

fn repeat(confirmation: &mut Confirmation, now_ms: u64, outputs: &mut Vec<Output>) {
    if now_ms >= confirmation.repeat_at_ms {
        confirmation.repeat_at_ms = now_ms + REPEAT_MS;
        let ask = |name: &String| Output::Send {
            to: name.as_str().into(),
            message: confirmation.question.clone(),
        };
        outputs.extend(confirmation.silent.iter().map(ask));
    }
}
