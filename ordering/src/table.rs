//! Compatibility tables: which operations must be ordered with which.
//!
//! Two operations on one object are *compatible* if either order gives the same state. A table
//! records that for each pair, and from it follows how much ordering each operation pays for. It also
//! types each operation's messages, from which the three precedence rules of significantly ordered
//! delivery follow: send-send, receive-send and receive-receive.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// How much order a pair of operations needs. An operation's own class is the strongest that it
/// must pay for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Class {
    /// Either order gives the same state.
    Compatible,
    /// If one was made after the other was seen, they apply in that order everywhere.
    Causal,
    /// They apply in one order everywhere.
    Total,
}

impl Class {
    /// The class in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Compatible => "compatible",
            Self::Causal => "causal",
            Self::Total => "total",
        }
    }
}

/// An operation's row in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OperationId(pub u8);

/// One operation on one object. Where parts of an object are independent, such as the members of a
/// set, each part is an object of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    /// A number for the object. Two objects that share a number are merely ordered more than needed.
    pub object: u64,
    /// What is done to it.
    pub operation: OperationId,
}

/// What an operation's request and response do and carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    /// The request changes the object's state.
    pub changes_state: bool,
    /// The request carries input.
    pub has_input: bool,
    /// The response carries output.
    pub has_output: bool,
}

/// A message of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageType {
    /// The request that starts it.
    Request(Signature),
    /// The response that ends it.
    Response(Signature),
}

/// How the operation instances that handle two messages at one object are related.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instances {
    /// One instance handles both.
    Same,
    /// The first instance ends before the second begins, and they conflict.
    Conflicting,
    /// They are compatible, or they overlap in time.
    Unrelated,
}

impl MessageType {
    /// Whether information flows with the message.
    pub fn carries_data(self) -> bool {
        match self {
            Self::Request(signature) => signature.has_input,
            Self::Response(signature) => signature.has_output,
        }
    }

    /// Whether an object that receives the message can be influenced by it.
    fn informs(self) -> bool {
        matches!(self, Self::Request(_)) || self.carries_data()
    }

    /// Whether `self` precedes `later`, when one object sends both in that order.
    ///
    /// Across instances, the data in either message may depend on which ran first.
    pub fn send_send(self, later: Self, instances: Instances) -> bool {
        match instances {
            Instances::Same => true,
            Instances::Conflicting => self.carries_data() || later.carries_data(),
            Instances::Unrelated => false,
        }
    }

    /// Whether `self` precedes `later`, when an object receives the one and then sends the other.
    ///
    /// What was received matters only if it can flow into what is sent. A request always precedes
    /// its own response.
    pub fn receive_send(self, later: Self, instances: Instances) -> bool {
        let answers = matches!((self, later), (Self::Request(_), Self::Response(_)));
        match instances {
            Instances::Same => self.informs() && (later.carries_data() || answers),
            Instances::Conflicting => self.informs() && later.carries_data(),
            Instances::Unrelated => false,
        }
    }

    /// Whether a common destination must deliver `self` before `later`, given that `self` precedes
    /// `later` at their senders. `instances` are those that handle them at the destination.
    pub fn receive_receive(self, later: Self, instances: Instances) -> bool {
        match instances {
            Instances::Same => true,
            Instances::Conflicting => self.informs() || later.informs(),
            Instances::Unrelated => false,
        }
    }
}

/// The operations of an application, and the order that each pair needs on one object. A pair that
/// is not mentioned is compatible.
///
/// ```
/// use ordo_ordering::{Class, Signature, Table};
///
/// let write = Signature { changes_state: true, has_input: true, has_output: false };
/// let mut table = Table::default();
/// let like = table.define("like", write);
/// let reset = table.define("reset", write);
/// table.require(like, reset, Class::Causal);
///
/// assert_eq!(table.between(like, like), Class::Compatible);
/// assert_eq!(table.between(reset, like), Class::Causal);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    operations: Vec<(String, Signature)>,
    conflicts: BTreeMap<(OperationId, OperationId), Class>,
}

impl Table {
    /// Adds an operation that conflicts with nothing so far.
    ///
    /// # Panics
    /// If the table already has 256 operations.
    pub fn define(&mut self, name: &str, signature: Signature) -> OperationId {
        let id = u8::try_from(self.operations.len()).expect("a table holds at most 256 operations");
        self.operations.push((name.to_owned(), signature));
        OperationId(id)
    }

    /// Requires at least this much order between two operations, or between two uses of one.
    pub fn require(&mut self, one: OperationId, other: OperationId, class: Class) {
        if class > self.between(one, other) {
            self.conflicts.insert((one, other), class);
            self.conflicts.insert((other, one), class);
        }
    }

    /// Each operation with its name and signature.
    pub fn operations(&self) -> impl Iterator<Item = (OperationId, &str, Signature)> {
        let rows = (0..=u8::MAX).zip(&self.operations);
        rows.map(|(id, (name, signature))| (OperationId(id), name.as_str(), *signature))
    }

    /// The order that two operations need when they touch one object.
    pub fn between(&self, one: OperationId, other: OperationId) -> Class {
        self.conflicts
            .get(&(one, other))
            .copied()
            .unwrap_or(Class::Compatible)
    }

    /// The operations that are not compatible with `operation`, each with the order needed.
    pub fn conflicts(
        &self,
        operation: OperationId,
    ) -> impl Iterator<Item = (OperationId, Class)> + '_ {
        let row = (operation, OperationId(0))..=(operation, OperationId(u8::MAX));
        self.conflicts
            .range(row)
            .map(|(&(_, other), &class)| (other, class))
    }

    /// The class that an operation pays for.
    ///
    /// A conflict with an operation of the total class is that operation's to settle. So a deposit,
    /// which conflicts only with withdrawals, is compatible.
    pub fn class(&self, operation: OperationId) -> Class {
        let is_total = |id: OperationId| self.conflicts(id).any(|(_, class)| class == Class::Total);
        if is_total(operation) {
            Class::Total
        } else if self.conflicts(operation).all(|(other, _)| is_total(other)) {
            Class::Compatible
        } else {
            Class::Causal
        }
    }

    /// Whether a replica must deliver the update `earlier` before `later`, given that the origin of
    /// `later` had delivered it. This is the receive-receive rule for two requests.
    pub fn orders(&self, earlier: OperationId, later: OperationId) -> bool {
        let request = |id: OperationId| {
            let row = self.operations.get(usize::from(id.0));
            row.map(|&(_, signature)| MessageType::Request(signature))
        };
        let instances = match self.between(earlier, later) {
            Class::Compatible => Instances::Unrelated,
            Class::Causal | Class::Total => Instances::Conflicting,
        };
        let requests = request(earlier).zip(request(later));
        requests.is_some_and(|(earlier, later)| earlier.receive_receive(later, instances))
    }
}

#[cfg(test)]
mod tests {
    use super::{Instances::*, MessageType::*, *};

    const READ: Signature = Signature {
        changes_state: false,
        has_input: false,
        has_output: true,
    };
    const DEPOSIT: Signature = Signature {
        changes_state: true,
        has_input: true,
        has_output: false,
    };

    #[test]
    fn a_write_follows_what_its_session_read_but_not_a_bare_acknowledgement() {
        assert!(Response(READ).receive_send(Request(DEPOSIT), Same));
        assert!(!Response(DEPOSIT).receive_send(Request(DEPOSIT), Same));
        assert!(!Response(READ).receive_send(Request(READ), Same));
        assert!(Request(DEPOSIT).receive_send(Response(DEPOSIT), Same));
        assert!(Request(DEPOSIT).receive_send(Response(READ), Conflicting));
        assert!(!Request(DEPOSIT).receive_send(Response(READ), Unrelated));
    }

    #[test]
    fn messages_of_different_instances_are_ordered_only_by_conflict_and_data() {
        assert!(Request(READ).send_send(Request(READ), Same));
        assert!(!Request(READ).send_send(Request(READ), Conflicting));
        assert!(Request(DEPOSIT).send_send(Request(READ), Conflicting));
        assert!(!Request(DEPOSIT).send_send(Request(DEPOSIT), Unrelated));
        assert!(Request(READ).receive_receive(Request(DEPOSIT), Conflicting));
        assert!(Response(READ).receive_receive(Response(DEPOSIT), Conflicting));
        assert!(!Response(DEPOSIT).receive_receive(Response(DEPOSIT), Conflicting));
    }

    #[test]
    fn an_operation_does_not_pay_for_conflicts_with_the_total_class() {
        let mut table = Table::default();
        let [deposit, withdraw, put] =
            ["deposit", "withdraw", "put"].map(|name| table.define(name, DEPOSIT));
        table.require(deposit, withdraw, Class::Causal);
        table.require(withdraw, withdraw, Class::Total);
        table.require(put, put, Class::Causal);
        let classes = [deposit, withdraw, put].map(|id| table.class(id));
        assert_eq!(classes, [Class::Compatible, Class::Total, Class::Causal]);
        assert!(table.orders(deposit, withdraw) && !table.orders(deposit, deposit));
    }
}
