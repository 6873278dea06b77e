//! A history: what clients asked and were told, in the order in which it happened.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::Value;

use crate::Error;

/// Who an event belongs to. Each client is a session, and has one operation open at a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Process {
    /// A numbered client.
    Client(u64),
    /// A client with a name.
    Named(Box<str>),
    /// The source of faults. Its events are not operations.
    Nemesis,
}

impl From<u64> for Process {
    fn from(number: u64) -> Self {
        Self::Client(number)
    }
}

impl fmt::Display for Process {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Client(number) => number.fmt(formatter),
            Self::Named(name) => name.fmt(formatter),
            Self::Nemesis => "nemesis".fmt(formatter),
        }
    }
}

impl Serialize for Process {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Client(number) => serializer.serialize_u64(*number),
            other => serializer.collect_str(other),
        }
    }
}

/// Jepsen's `type` of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// The operation began.
    Invoke,
    /// It took effect.
    Ok,
    /// It did not and will not take effect.
    Fail,
    /// It may take effect at any later time, or never.
    Info,
}

/// The start or the end of an operation, or a fault.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// Who it belongs to.
    pub process: Process,
    /// Whether the operation began, or how it ended.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// The name of the operation; [`Model`](crate::Model) lists those that each model knows.
    pub f: Cow<'static, str>,
    /// The object that it acts on; null where there is only one.
    #[serde(skip_serializing_if = "Value::is_null")]
    pub key: Value,
    /// The argument, or in the `ok` of a read the result.
    pub value: Value,
    /// When it happened. Only reports use this: the order of the events is what counts.
    #[serde(rename = "time", skip_serializing_if = "Option::is_none")]
    pub time_ns: Option<u64>,
    /// How many replicas were promised to have a write on disk. None means one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acks: Option<u32>,
    /// Marks a read made after healing, which must be exact.
    #[serde(rename = "final", skip_serializing_if = "std::ops::Not::not")]
    pub is_final: bool,
    /// The replica that was asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<Box<str>>,
    /// Why the operation failed or has no known outcome.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Box<str>>,
    /// Where it stands in the file that it was read from, counted from 1.
    #[serde(skip)]
    pub line: Option<u32>,
}

impl Event {
    /// An event with no key and a null value.
    pub fn new(process: impl Into<Process>, kind: Kind, f: impl Into<Cow<'static, str>>) -> Self {
        Self {
            process: process.into(),
            kind,
            f: f.into(),
            key: Value::Null,
            value: Value::Null,
            time_ns: None,
            acks: None,
            is_final: false,
            node: None,
            error: None,
            line: None,
        }
    }

    /// A fault, such as `partition` or `kill`. A report shades the time from it to the next fault
    /// event whose name contains `heal`, `stop`, `resume`, `restart`, `recover` or `reset`.
    pub fn nemesis(f: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Process::Nemesis, Kind::Info, f)
    }

    /// Sets the key.
    pub fn with_key(self, key: impl Into<Value>) -> Self {
        Self {
            key: key.into(),
            ..self
        }
    }

    /// Sets the value.
    pub fn with_value(self, value: impl Into<Value>) -> Self {
        Self {
            value: value.into(),
            ..self
        }
    }

    /// Sets the time.
    pub fn with_time_ns(self, time_ns: u64) -> Self {
        Self {
            time_ns: Some(time_ns),
            ..self
        }
    }

    /// Sets how many replicas were promised to have the write on disk.
    pub fn with_acks(self, acks: u32) -> Self {
        Self {
            acks: Some(acks),
            ..self
        }
    }

    /// Sets the replica that was asked.
    pub fn with_node(self, node: &str) -> Self {
        Self {
            node: Some(node.into()),
            ..self
        }
    }

    /// Sets why the operation did not succeed.
    pub fn with_error(self, error: &str) -> Self {
        Self {
            error: Some(error.into()),
            ..self
        }
    }

    /// Marks a read as made after healing.
    pub fn marked_final(self) -> Self {
        Self {
            is_final: true,
            ..self
        }
    }
}

/// Events in the order in which they happened.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct History {
    pub(crate) events: Vec<Event>,
}

impl History {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads JSON Lines, a JSON array, EDN or Jepsen's console log, telling which from the content.
    pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        let events = crate::parse::events(&crate::text::decode(bytes.as_ref())?)?;
        Ok(Self { events })
    }

    /// Adds the next event.
    pub fn push(&mut self, event: Event) {
        self.events.push(event);
    }

    /// The events so far.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Writes one JSON object per event, which [`History::parse`] reads back.
    pub fn write_json_lines(&self, out: impl Write) -> io::Result<()> {
        let mut out = io::BufWriter::new(out);
        for event in &self.events {
            serde_json::to_writer(&mut out, event)?;
            out.write_all(b"\n")?;
        }
        out.flush()
    }

    /// The line of an event in its file, or else the line that `write_json_lines` gives it.
    pub(crate) fn line(&self, event: usize) -> usize {
        self.events[event]
            .line
            .map_or(event + 1, |line| line as usize)
    }
}

impl FromIterator<Event> for History {
    fn from_iter<I: IntoIterator<Item = Event>>(events: I) -> Self {
        Self {
            events: events.into_iter().collect(),
        }
    }
}

impl Extend<Event> for History {
    fn extend<I: IntoIterator<Item = Event>>(&mut self, events: I) {
        self.events.extend(events);
    }
}
