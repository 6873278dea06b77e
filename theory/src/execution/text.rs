//! Reads and writes the text form of an execution.
//!
//! ```text
//! compatible KIND KIND
//! PROCESS: EVENT, EVENT, ...
//!
//! EVENT = send MESSAGE [empty] [in OPERATION]
//!       | recv MESSAGE [in OPERATION]
//!       | begin OPERATION [as KIND] [for REQUEST | in OPERATION]
//!       | end OPERATION
//!       | local LABEL
//! ```
//!
//! A process may have several lines, which follow one another.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::str::FromStr;

use super::builder::Step;
use super::{Action, Builder, Cause, Event, Execution, ExecutionError};
use crate::words::{self, Name, Token, excerpt, next_token};

const LINE_WIDTH: usize = 100;

impl FromStr for Execution {
    type Err = ExecutionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut builder = Builder::new();
        for (number, line) in words::lines(text) {
            builder.line = Some(number);
            read_line(&mut builder, line).map_err(|cause| ExecutionError {
                line: Some(number),
                cause,
            })?;
        }
        let execution = builder.build()?;
        if execution.processes.is_empty() {
            return Err(ExecutionError {
                line: None,
                cause: Cause::Empty,
            });
        }
        Ok(execution)
    }
}

fn read_line(builder: &mut Builder, line: &str) -> Result<(), Cause> {
    let mut words = Vec::new();
    if let Some((first, mut rest)) = line.split_once(char::is_whitespace)
        && first.eq_ignore_ascii_case("compatible")
        && !rest.trim_start().starts_with(':')
    {
        while read_group(&mut rest, &mut words)? {
            let [kind, other] = &words[..] else {
                return Err(Cause::Syntax(
                    "`compatible` takes two kinds of operation, as in `compatible deposit deposit`"
                        .into(),
                ));
            };
            builder.compatible(kind, other);
        }
        return Ok(());
    }
    let (name, mut rest) = split_process(line).ok_or_else(|| {
        Cause::Syntax(format!(
            "expected a process and a colon, as in `alice: send m1`, but found {}",
            excerpt(line)
        ))
    })?;
    let process = builder.process_id(&name);
    while read_group(&mut rest, &mut words)? {
        builder.push(process, read_step(&words).map_err(Cause::Syntax)?)?;
    }
    Ok(())
}

fn split_process(line: &str) -> Option<(Cow<'_, str>, &str)> {
    if line.starts_with('"') {
        let mut rest = line;
        let Ok(Some(Token::Word(name))) = next_token(&mut rest) else {
            return None;
        };
        return Some((name, rest.trim_start().strip_prefix(':')?));
    }
    // A first word that ends in a colon is the whole name, so that `host:7001:` works.
    let first = line.split_whitespace().next()?;
    let (name, rest) = match first.strip_suffix(':') {
        Some(name) => (name, &line[first.len()..]),
        None => line.split_once(':')?,
    };
    (!name.is_empty()).then(|| (name.trim_end().into(), rest))
}

/// Fills `words` with the words up to the next separator. Says whether there were any.
fn read_group<'a>(rest: &mut &'a str, words: &mut Vec<Cow<'a, str>>) -> Result<bool, Cause> {
    words.clear();
    while let Some(token) = next_token(rest).map_err(Cause::Syntax)? {
        match token {
            Token::Word(word) => words.push(word),
            Token::Separator if words.is_empty() => {}
            Token::Separator => break,
        }
    }
    Ok(!words.is_empty())
}

fn read_step<'a>(words: &'a [Cow<'_, str>]) -> Result<Step<'a>, String> {
    let mut rest = words.iter().map(|word| &**word);
    let verb = rest.next().unwrap_or_default();
    let name = rest.next();
    let mut step = {
        let name = name.unwrap_or_default();
        match verb.to_ascii_lowercase().as_str() {
            "send" => Step::Send {
                message: name,
                within: None,
                carries_data: true,
            },
            "recv" | "receive" | "deliver" => Step::Receive {
                message: name,
                within: None,
            },
            "begin" => Step::Begin {
                name,
                kind: name,
                request: None,
                caller: None,
            },
            "end" => Step::End(name),
            "local" => Step::Local(name),
            _ => {
                return Err(format!(
                    "{} is not an event; use send, recv, begin, end or local",
                    excerpt(verb)
                ));
            }
        }
    };
    let needs_name = |word: &str| format!("{} needs a name after it", excerpt(word));
    let name = name.ok_or_else(|| needs_name(verb))?;
    while let Some(word) = rest.next() {
        let mut value = || rest.next().ok_or_else(|| needs_name(word));
        match (&mut step, word.to_ascii_lowercase().as_str()) {
            (Step::Send { carries_data, .. }, "empty") => *carries_data = false,
            (Step::Send { within, .. } | Step::Receive { within, .. }, "in") => {
                *within = Some(value()?)
            }
            (Step::Begin { kind, .. }, "as") => *kind = value()?,
            (
                Step::Begin {
                    request: request @ None,
                    caller: None,
                    ..
                },
                "for",
            ) => *request = Some(value()?),
            (
                Step::Begin {
                    request: None,
                    caller: caller @ None,
                    ..
                },
                "in",
            ) => *caller = Some(value()?),
            _ => {
                return Err(format!(
                    "unexpected {} after {}; put commas between events, and quotes round a name with spaces",
                    excerpt(word),
                    excerpt(&format!("{verb} {name}"))
                ));
            }
        }
    }
    Ok(step)
}

impl fmt::Display for Execution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (kind, others) in &self.compatible {
            for other in others {
                writeln!(f, "compatible {} {}", Name(kind), Name(other))?;
            }
        }
        for process in &self.processes {
            let head = format!("{}:", Name(&process.name));
            let mut line = head.clone();
            let mut running = BTreeSet::new();
            for event in &process.events {
                let mut text = self.describe(&event.action);
                self.write_clauses(&mut text, event, &mut running)?;
                if line.len() > head.len() {
                    if line.len() + text.len() + 2 > LINE_WIDTH {
                        writeln!(f, "{line}")?;
                        line.truncate(head.len());
                    } else {
                        line.push(',');
                    }
                }
                write!(line, " {text}")?;
            }
            writeln!(f, "{line}")?;
        }
        Ok(())
    }
}

impl Execution {
    /// An event in short, such as `send m1`.
    pub(super) fn describe(&self, action: &Action) -> String {
        let (verb, name) = match action {
            Action::Send(message) => ("send", &*self.messages[*message].name),
            Action::Receive(message) => ("recv", &*self.messages[*message].name),
            Action::Begin(operation) => ("begin", &*self.operations[*operation].name),
            Action::End(operation) => ("end", &*self.operations[*operation].name),
            Action::Local(label) => ("local", &**label),
        };
        format!("{verb} {}", Name(name))
    }

    /// Adds what a reader could not infer from the operations that are running.
    fn write_clauses(
        &self,
        text: &mut String,
        event: &Event,
        running: &mut BTreeSet<usize>,
    ) -> fmt::Result {
        let mut within = event
            .within
            .filter(|id| running.contains(id) && running.last() != Some(id));
        match event.action {
            Action::Send(message) if !self.messages[message].carries_data => {
                text.push_str(" empty")
            }
            Action::Begin(id) => {
                let operation = &self.operations[id];
                if operation.kind != operation.name {
                    write!(text, " as {}", Name(&operation.kind))?;
                }
                if let Some(request) = operation.request {
                    write!(text, " for {}", Name(&self.messages[request].name))?;
                }
                within = operation.caller;
                running.insert(id);
            }
            Action::End(id) => {
                running.remove(&id);
                within = None;
            }
            _ => {}
        }
        within.map_or(Ok(()), |id| {
            write!(text, " in {}", Name(&self.operations[id].name))
        })
    }
}
