//! The models that a history can be checked against.

use std::fmt;
use std::str::FromStr;

use rustc_hash::FxHashSet;

use crate::causal::{self, Guarantee, Rule, Strength};
use crate::operation::{self, Function, Operation};
use crate::options::Budget;
use crate::verdict::Stop;
use crate::{Error, History, Kind, Options, Undecided, Verdict, linearizable, quantities};

/// A consistency model. It parses from, and displays as, its [name](Model::name).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Model {
    /// Registers with `read`, `write`, `delete`, `cas` (`[old, new]`) and `append`.
    Linearizable,
    /// `txn`, whose value is a list of `["r", key, value]` and `["w", key, value]`, mixed with any
    /// `read`, `write`, `delete` and `cas`.
    StrictSerializable,
    /// Causal convergence (CCv). Like the six models after it, it takes `read` and `write`, with each
    /// process as a session and each value written once per key.
    Causal,
    /// Causal consistency (CC).
    CausalConsistency,
    /// Causal memory (CM).
    CausalMemory,
    /// A session sees its own writes.
    ReadYourWrites,
    /// A session never reads backwards.
    MonotonicReads,
    /// Whoever sees a write sees the earlier writes of its session.
    MonotonicWrites,
    /// Whoever sees a write sees what its session had read.
    WritesFollowReads,
    /// `add` of a whole number, and `read`.
    Counter,
    /// `add` and `remove` of a member or a list of members, and `read` of a list.
    Set,
    /// `deposit` and `withdraw` of an amount, `transfer` of `{"to": account, "amount": n}`, and `read`
    /// of a balance. The key is the account. A `read` with no key gives an object of all balances.
    Bank,
}

impl Model {
    /// Every model.
    pub const ALL: &[Self] = &[
        Self::Linearizable,
        Self::StrictSerializable,
        Self::Causal,
        Self::CausalConsistency,
        Self::CausalMemory,
        Self::ReadYourWrites,
        Self::MonotonicReads,
        Self::MonotonicWrites,
        Self::WritesFollowReads,
        Self::Counter,
        Self::Set,
        Self::Bank,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// What it promises, in one line.
    pub fn promise(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Linearizable => (
                "linearizable",
                "Each operation takes effect at one instant while it is open",
            ),
            Self::StrictSerializable => (
                "strict-serializable",
                "Each transaction takes effect at one instant while it is open",
            ),
            Self::Causal => (
                "causal",
                "Reads respect causality, and all sessions order concurrent writes alike (CCv)",
            ),
            Self::CausalConsistency => (
                "causal-consistency",
                "No read returns a write that its causal past has replaced (CC)",
            ),
            Self::CausalMemory => (
                "causal-memory",
                "Reads respect causality, and each session keeps to one order of writes (CM)",
            ),
            Self::ReadYourWrites => ("read-your-writes", "A session sees its own writes"),
            Self::MonotonicReads => ("monotonic-reads", "A session never reads backwards"),
            Self::MonotonicWrites => (
                "monotonic-writes",
                "Whoever sees a write sees the earlier writes of its session",
            ),
            Self::WritesFollowReads => (
                "writes-follow-reads",
                "Whoever sees a write sees what its session had read",
            ),
            Self::Counter => (
                "counter",
                "Each add counts at most once, and in the end each acknowledged one counts",
            ),
            Self::Set => (
                "set",
                "A member stays until a remove has seen each of its adds",
            ),
            Self::Bank => (
                "bank",
                "No balance is negative, and money is neither made nor lost",
            ),
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// A name that is no model's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no model `{0}`; choose from {names}", names = Model::ALL.iter().map(|model| model.name()).collect::<Vec<_>>().join(", "))]
pub struct UnknownModel(String);

impl FromStr for Model {
    type Err = UnknownModel;

    fn from_str(name: &str) -> Result<Self, UnknownModel> {
        let plain = name.to_ascii_lowercase().replace('_', "-");
        let known = match &*plain {
            "linearizability" => Some(Self::Linearizable),
            "strict-serializability" => Some(Self::StrictSerializable),
            "ccv" | "causal-convergence" => Some(Self::Causal),
            "cc" => Some(Self::CausalConsistency),
            "cm" => Some(Self::CausalMemory),
            _ => Self::ALL
                .iter()
                .copied()
                .find(|model| model.name() == plain),
        };
        known.ok_or_else(|| UnknownModel(name.into()))
    }
}

/// Checks a history against a model. It is an error if the events do not pair up into operations,
/// or the model does not know them.
pub fn check(history: &History, model: Model, options: &Options) -> Result<Verdict, Error> {
    let budget = &Budget::new(options);
    let mut operations = operation::pair(history)?;
    if options.last_read_is_final {
        let mut keys = FxHashSet::default();
        let reads = operations
            .iter_mut()
            .rev()
            .filter(|operation| is_answered_read(operation));
        reads.for_each(|read| read.is_final |= keys.insert(read.key));
    }
    let causal = |rule| causal::check(&operations, rule, model.name(), budget);
    let finding = match model {
        Model::Linearizable => linearizable::check(&operations, budget),
        Model::StrictSerializable => linearizable::transactions::check(&operations, budget),
        Model::Causal => causal(Rule::Causal(Strength::Convergence)),
        Model::CausalConsistency => causal(Rule::Causal(Strength::Consistency)),
        Model::CausalMemory => causal(Rule::Causal(Strength::Memory)),
        Model::ReadYourWrites => causal(Rule::Session(Guarantee::ReadYourWrites)),
        Model::MonotonicReads => causal(Rule::Session(Guarantee::MonotonicReads)),
        Model::MonotonicWrites => causal(Rule::Session(Guarantee::MonotonicWrites)),
        Model::WritesFollowReads => causal(Rule::Session(Guarantee::WritesFollowReads)),
        Model::Counter => quantities::counter::check(&operations, budget),
        Model::Set => quantities::set::check(&operations, budget),
        Model::Bank => quantities::bank::check(&operations, budget),
    }?;

    let succeeded = operations
        .iter()
        .filter(|operation| operation.is_ok())
        .count();
    let is_refused_cas = |operation: &Operation| {
        (operation.function, operation.outcome) == (Function::Cas, Kind::Fail)
            && operation
                .completion
                .is_some_and(|(event, _)| event.error.is_none())
    };
    let has_answer = succeeded > 0
        || (options.refused_cas_is_an_answer && operations.iter().any(is_refused_cas));
    let mut reads = operations
        .iter()
        .filter(|operation| is_answered_read(operation));
    let wants_final_reads = matches!(model, Model::Counter | Model::Set | Model::Bank);
    let has_reads = reads.clone().next().is_some();
    let finding = match finding {
        Err(Stop::Violation(_)) => finding,
        _ if operations.is_empty() => Err(Undecided::Empty.into()),
        _ if !has_answer => Err(Undecided::NothingSucceeded.into()),
        _ if wants_final_reads && !has_reads => Err(Undecided::NothingRead.into()),
        _ => finding,
    };
    let note = if succeeded == 0 {
        Some("only because every operation was refused")
    } else if wants_final_reads && !reads.any(|read| read.is_final) {
        Some("no read is marked final, so lost updates were not looked for")
    } else {
        (!has_reads
            && operations
                .iter()
                .all(|operation| !matches!(operation.function, Function::Cas | Function::Txn)))
        .then_some("no read succeeded")
    };
    Ok(Verdict::of(finding, succeeded, note))
}

fn is_answered_read(operation: &Operation) -> bool {
    operation.function == Function::Read && operation.is_ok()
}
