//! The fields of one event, whatever the syntax, and their checks.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use crate::operation::{FUNCTIONS, show};
use crate::{Event, Kind, Process};

/// A missing field is null.
#[derive(Default)]
pub(super) struct Fields {
    pub process: Value,
    pub kind: Value,
    pub f: Value,
    pub key: Value,
    pub value: Value,
    pub time: Value,
    pub acks: Value,
    pub is_final: Value,
    pub node: Value,
    pub error: Value,
}

impl Fields {
    /// Where the field of this name goes, unless it is an extra one.
    pub fn slot(&mut self, name: &str) -> Option<&mut Value> {
        Some(match name {
            "process" => &mut self.process,
            "type" => &mut self.kind,
            "f" => &mut self.f,
            "key" => &mut self.key,
            "value" => &mut self.value,
            "time" => &mut self.time,
            "acks" => &mut self.acks,
            "final" | "final?" => &mut self.is_final,
            "node" => &mut self.node,
            "error" => &mut self.error,
            _ => {
                let plain = name.trim().trim_start_matches(':').to_ascii_lowercase();
                return if plain == name {
                    None
                } else {
                    self.slot(&plain)
                };
            }
        })
    }

    /// Tells an event, even a broken one, from a structured log line or a header.
    pub fn is_event(&self) -> bool {
        let present = [&self.process, &self.kind, &self.f]
            .iter()
            .filter(|field| !field.is_null())
            .count();
        present >= 2 || kind(&self.kind).is_some_and(|kind| kind != Kind::Info)
    }

    pub fn into_event(self, line: usize) -> Result<Event, String> {
        for (name, field) in [
            ("process", &self.process),
            ("type", &self.kind),
            ("f", &self.f),
        ] {
            if field.is_null()
                && !(name == "f"
                    && kind(&self.kind) == Some(Kind::Info)
                    && is_nemesis(&self.process))
            {
                return Err(format!("the event has no `{name}`"));
            }
        }
        let kind = kind(&self.kind).ok_or_else(|| {
            format!(
                "the type is {}, not invoke, ok, fail or info",
                show(&self.kind)
            )
        })?;
        let process = match normalize(self.process) {
            name if is_nemesis(&name) => Process::Nemesis,
            Value::String(name) => name
                .trim()
                .parse()
                .map_or_else(|_| Process::Named(name.into()), Process::Client),
            other => other
                .as_u64()
                .map_or_else(|| Process::Named(other.to_string().into()), Process::Client),
        };
        let f = match word(&self.f) {
            Some(name) => match FUNCTIONS.iter().find(|(known, _)| *known == name) {
                Some(&(known, _)) => Cow::Borrowed(known),
                None => Cow::Owned(name.to_owned()),
            },
            None if process == Process::Nemesis => Cow::Owned(self.f.to_string()),
            None => {
                return Err(format!(
                    "`f` is {}, not the name of an operation",
                    show(&self.f)
                ));
            }
        };
        Ok(Event {
            process,
            kind,
            f,
            key: normalize(self.key),
            value: normalize(self.value),
            time_ns: normalize(self.time).as_u64(),
            acks: self.acks.as_u64().and_then(|acks| acks.try_into().ok()),
            is_final: self.is_final == true,
            node: text(self.node),
            error: text(self.error),
            line: line.try_into().ok(),
        })
    }
}

fn word(value: &Value) -> Option<&str> {
    Some(value.as_str()?.trim().trim_start_matches(':'))
}

fn is_nemesis(process: &Value) -> bool {
    word(process).is_some_and(|name| name.eq_ignore_ascii_case("nemesis"))
}

fn kind(value: &Value) -> Option<Kind> {
    let word = word(value)?;
    let kinds = [
        ("invoke", Kind::Invoke),
        ("ok", Kind::Ok),
        ("fail", Kind::Fail),
        ("info", Kind::Info),
    ];
    kinds
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word))
        .map(|(_, kind)| kind)
}

fn text(value: Value) -> Option<Box<str>> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.into()),
        other => Some(other.to_string().into()),
    }
}

/// Makes `1.0` equal to `1`, since tools that pass a history on often turn one into the other.
fn normalize(mut value: Value) -> Value {
    const LARGEST_EXACT: f64 = (1u64 << 53) as f64;
    match &mut value {
        Value::Number(number) if number.is_f64() => {
            if let Some(whole) = number
                .as_f64()
                .filter(|float| float.fract() == 0.0 && float.abs() <= LARGEST_EXACT)
            {
                *number = (whole as i64).into();
            }
        }
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| *item = normalize(item.take())),
        Value::Object(map) => map
            .values_mut()
            .for_each(|item| *item = normalize(item.take())),
        _ => {}
    }
    value
}

/// The name of a field, borrowed from the file where it has no escapes.
#[derive(serde::Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an event")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(Name(name)) = map.next_key()? {
            match self.slot(&name) {
                Some(slot) => *slot = map.next_value()?,
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(self)
    }
}
