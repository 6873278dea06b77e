//! What a check concludes, and why it may refuse its input.

use std::fmt;

use serde::Serialize;
use serde::ser::SerializeMap;

/// Input that cannot be checked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file is not text.
    #[error(transparent)]
    Encoding(#[from] crate::text::DecodeError),
    /// The text does not parse, or an event makes no sense where it stands.
    #[error("line {line}: {cause}")]
    Malformed {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong with it.
        cause: String,
    },
}

impl Error {
    pub(crate) fn at(line: usize, cause: impl Into<String>) -> Self {
        Self::Malformed {
            line,
            cause: cause.into(),
        }
    }
}

/// The result of a check. `Display` gives it in plain words. It serializes as an object whose
/// `valid` is `true`, `false` or `"unknown"`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The guarantee holds.
    Valid(Evidence),
    /// The guarantee is broken.
    Violation(Violation),
    /// Neither could be shown.
    Undecided(Undecided),
}

impl Verdict {
    /// Whether the guarantee was shown to hold.
    pub fn is_valid(&self) -> bool {
        matches!(self, Self::Valid(_))
    }

    /// The counterexample, if the guarantee was shown to be broken.
    pub fn violation(&self) -> Option<&Violation> {
        match self {
            Self::Violation(violation) => Some(violation),
            _ => None,
        }
    }

    pub(crate) fn of(finding: Finding, checked: usize, note: Option<&str>) -> Self {
        match finding {
            Ok(()) => Self::Valid(Evidence {
                checked,
                note: note.map(String::from),
            }),
            Err(Stop::Violation(violation)) => Self::Violation(violation),
            Err(Stop::Undecided(reason)) => Self::Undecided(reason),
        }
    }
}

/// What a pass rests on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evidence {
    /// How many successful operations, or deliveries, were checked.
    pub checked: usize,
    /// What the input gave no chance to test.
    pub note: Option<String>,
}

/// A counterexample.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// A stable name for the kind of fault, such as `stale-read`.
    pub anomaly: &'static str,
    /// What went wrong, in one sentence.
    pub summary: String,
    /// The few facts that show it.
    pub steps: Vec<Step>,
}

impl Violation {
    pub(crate) fn new(anomaly: &'static str, summary: impl Into<String>, steps: Vec<Step>) -> Self {
        Self {
            anomaly,
            summary: summary.into(),
            steps,
        }
    }
}

/// One fact in a counterexample.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// The fact.
    pub text: String,
    /// The position in [`History::events`](crate::History::events) of the invocation that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<usize>,
    /// The line of that invocation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<usize>,
}

impl Step {
    pub(crate) fn plain(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            event: None,
            line: None,
        }
    }
}

/// Why there is no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Undecided {
    /// The time limit was reached.
    TimeLimit,
    /// The memory limit was reached.
    MemoryLimit,
    /// There were no operations, deliveries or replicas.
    Empty,
    /// No operation succeeded.
    NothingSucceeded,
    /// The model judges reads, and none succeeded.
    NothingRead,
}

impl fmt::Display for Undecided {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::TimeLimit => "the time limit was reached",
            Self::MemoryLimit => "the memory limit was reached",
            Self::Empty => "the input is empty, so there is nothing to check",
            Self::NothingSucceeded => "no operation succeeded, so there is nothing to check",
            Self::NothingRead => "no read succeeded, so there is nothing to check",
        })
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Valid(Evidence {
                note: Some(note), ..
            }) => write!(formatter, "valid, but {note}"),
            Self::Valid(_) => formatter.write_str("valid"),
            Self::Violation(violation) => write!(formatter, "violation: {violation}"),
            Self::Undecided(reason) => write!(formatter, "undecided: {reason}"),
        }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.summary)?;
        self.steps.iter().try_for_each(|step| match step.line {
            Some(line) => write!(formatter, "\n  line {line}: {}", step.text),
            None => write!(formatter, "\n  {}", step.text),
        })
    }
}

impl Serialize for Verdict {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        match self {
            Self::Valid(evidence) => {
                map.serialize_entry("valid", &true)?;
                map.serialize_entry("checked", &evidence.checked)?;
                if let Some(note) = &evidence.note {
                    map.serialize_entry("note", note)?;
                }
            }
            Self::Violation(violation) => {
                map.serialize_entry("valid", &false)?;
                map.serialize_entry("anomaly", violation.anomaly)?;
                map.serialize_entry("summary", &violation.summary)?;
                map.serialize_entry("steps", &violation.steps)?;
            }
            Self::Undecided(reason) => {
                map.serialize_entry("valid", "unknown")?;
                map.serialize_entry("reason", reason)?;
                map.serialize_entry("summary", &reason.to_string())?;
            }
        }
        map.end()
    }
}

/// What ends a check early, so that `?` can carry it.
pub(crate) enum Stop {
    Violation(Violation),
    Undecided(Undecided),
}

pub(crate) type Finding = Result<(), Stop>;

impl From<Violation> for Stop {
    fn from(violation: Violation) -> Self {
        Self::Violation(violation)
    }
}

impl From<Undecided> for Stop {
    fn from(reason: Undecided) -> Self {
        Self::Undecided(reason)
    }
}

/// Joins the findings of independent parts. A violation in any part decides, even after another
/// part was left undecided.
pub(crate) fn all(findings: impl IntoIterator<Item = Finding>) -> Finding {
    let mut result = Ok(());
    for finding in findings {
        match finding {
            Err(Stop::Violation(_)) => return finding,
            Err(Stop::Undecided(_)) => result = finding,
            Ok(()) => {}
        }
    }
    result
}
