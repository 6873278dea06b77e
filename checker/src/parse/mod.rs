//! Finds the events in a file.
//!
//! The scanner looks at the start of each line. An opening brace starts a JSON or EDN event, which
//! may span lines, and a bracket starts a sequence of them. Any other line is an event if it has
//! the shape of Jepsen's console log or ends in an event, and is skipped as a log line if not.
//! What looks like an event and does not parse is an error: dropping it could change the verdict.

mod edn;
mod fields;

use fields::Fields;
use serde_json::Value;

use crate::operation::shorten;
use crate::{Error, Event};

pub(crate) fn events(text: &str) -> Result<Vec<Event>, Error> {
    let mut scanner = Scanner {
        text,
        at: 0,
        counted: 0,
        line: 1,
        events: Vec::new(),
        first_skipped: None,
        is_jepsen_log: false,
    };
    scanner.file()?;
    match scanner.first_skipped {
        Some((line, text)) if scanner.events.is_empty() => Err(Error::at(
            line,
            format!(
                "found no events; expected JSON, EDN or Jepsen's console log, but this is `{}`",
                shorten(text)
            ),
        )),
        _ => Ok(scanner.events),
    }
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    /// `line` is the line of the offset `counted`.
    counted: usize,
    line: usize,
    events: Vec<Event>,
    first_skipped: Option<(usize, &'a str)>,
    /// Whether a line from one of Jepsen's loggers has been skipped.
    is_jepsen_log: bool,
}

impl<'a> Scanner<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn line(&mut self) -> usize {
        let passed = &self.text.as_bytes()[self.counted..self.at];
        self.line += passed.iter().filter(|&&byte| byte == b'\n').count();
        self.counted = self.at;
        self.line
    }

    fn file(&mut self) -> Result<(), Error> {
        // The closing bracket and the first line of the sequence that is open.
        let mut sequence: Option<(char, usize)> = None;
        loop {
            self.at = self.text.len() - skip_blank(self.rest()).len();
            let rest = self.rest();
            match (rest.chars().next(), sequence) {
                (None, None) => return Ok(()),
                (None, Some((close, line))) => {
                    let cause = format!(
                        "the file ends before the `{close}` of the list from line {line}; was it cut short?"
                    );
                    self.at = self.text.trim_end().len().max(self.counted);
                    return Err(Error::at(self.line(), cause));
                }
                (Some(found), Some((close, _))) if found == close => {
                    sequence = None;
                    self.at += 1;
                }
                (Some(open @ ('[' | '(')), None) if opens_sequence(&rest[1..]) => {
                    sequence = Some((if open == '[' { ']' } else { ')' }, self.line()));
                    self.at += 1;
                }
                _ if rest.starts_with("#_") => {
                    self.at += 2;
                    self.edn(edn::Reader::value)?;
                }
                _ if skip_tag(rest).starts_with('{') => self.map_or_printout()?,
                _ => self.log_line()?,
            }
        }
    }

    fn edn<T>(
        &mut self,
        read: impl FnOnce(&mut edn::Reader<'a>) -> Result<T, String>,
    ) -> Result<T, Error> {
        let (first_line, mut reader) = (self.line(), edn::Reader::new(self.rest()));
        let result = read(&mut reader);
        self.at += reader.offset();
        result
            .map_err(|cause| syntax_error(first_line, self.line(), self.rest().is_empty(), &cause))
    }

    /// Jepsen logs its settings as maps that no reader can parse back.
    fn map_or_printout(&mut self) -> Result<(), Error> {
        let (line, start, rest) = (self.line(), self.at, self.rest());
        self.map().or_else(|error| {
            let text = rest.split('\n').next().unwrap_or_default();
            let is_printout =
                text.starts_with("{:") && !text.contains(":process") && !text.contains(":type");
            if !(self.is_jepsen_log && is_printout && self.events.is_empty()) {
                return Err(error);
            }
            (self.line, self.counted, self.at) = (line, start, start + text.len());
            Ok(())
        })
    }

    fn map(&mut self) -> Result<(), Error> {
        self.at = self.text.len() - skip_tag(self.rest()).len();
        let (line, start) = (self.line(), self.at);
        let inside = skip_blank(&self.rest()[1..]);
        let fields = if inside.starts_with('"') {
            let mut stream = serde_json::Deserializer::from_str(self.rest()).into_iter::<Fields>();
            let fields = stream.next().transpose().map_err(|error| {
                let message = error.to_string();
                let cause = message
                    .rsplit_once(" at line ")
                    .map_or(&*message, |(cause, _)| cause);
                syntax_error(
                    line,
                    line + error.line().saturating_sub(1),
                    error.is_eof(),
                    &format!("bad JSON: {cause}"),
                )
            })?;
            self.at += stream.byte_offset();
            fields.unwrap_or_default()
        } else if inside.starts_with('\'') {
            return Err(Error::at(
                line,
                "bad JSON: names and strings need double quotes",
            ));
        } else {
            self.edn(edn::Reader::fields)?
        };
        if fields.is_event() {
            return self.push(fields, line);
        }
        self.first_skipped
            .get_or_insert((line, &self.text[start..self.at]));
        Ok(())
    }

    fn push(&mut self, fields: Fields, line: usize) -> Result<(), Error> {
        self.events.push(
            fields
                .into_event(line)
                .map_err(|cause| Error::at(line, cause))?,
        );
        Ok(())
    }

    fn log_line(&mut self) -> Result<(), Error> {
        let line = self.line();
        let text = self.rest().split('\n').next().unwrap_or_default();
        if let Some(fields) = console_event(text).map_err(|cause| Error::at(line, cause))? {
            self.push(fields, line)?;
        } else if let Some(brace) = logged_event(text) {
            self.at += brace;
            return self.map();
        } else if is_event_fragment(text) {
            return Err(Error::at(
                line,
                format!("this is only part of an event: `{}`", shorten(text)),
            ));
        } else if text.contains("jepsen.core")
            && ["Run complete", "Analyzing", "Analysis "]
                .iter()
                .any(|words| text.contains(words))
        {
            // What follows is Jepsen's own analysis, which prints operations a second time.
            self.at = self.text.len();
            return Ok(());
        } else {
            self.is_jepsen_log |= text.contains("jepsen.");
            self.first_skipped.get_or_insert((line, text));
        }
        self.at += text.len();
        Ok(())
    }
}

/// A missing brace is noticed only on a later line, so the error points at where the event starts.
fn syntax_error(first_line: usize, line: usize, at_end: bool, cause: &str) -> Error {
    match (at_end, first_line == line) {
        (true, _) => Error::at(
            first_line,
            "the file ends inside this event; was it cut short?",
        ),
        (false, true) => Error::at(line, cause),
        (false, false) => Error::at(
            first_line,
            format!("in the event that starts here, on line {line}: {cause}"),
        ),
    }
}

/// Skips white space, commas, and comments in the styles of EDN, JavaScript and the shell.
fn skip_blank(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| {
            c.is_whitespace() || matches!(c, ',' | '\0' | '\u{1a}' | '\u{1e}')
        });
        let end = match text.as_bytes() {
            [b'/', b'*', ..] if text.contains("*/") => "*/",
            [b'#', b'_', ..] => return text,
            [b'#', ..] if skip_tag(text).starts_with('{') => return text,
            [b';' | b'#', ..] | [b'/', b'/', ..] => "\n",
            _ => return text,
        };
        text = text.split_once(end).map_or("", |(_, after)| after);
    }
}

/// Skips the name of a Clojure record, as in `#jepsen.history.Op{...}`.
fn skip_tag(text: &str) -> &str {
    match text.strip_prefix('#') {
        Some(tag) if tag.starts_with(char::is_alphabetic) => tag
            .trim_start_matches(|c: char| c.is_alphanumeric() || "./-_$".contains(c))
            .trim_start_matches(' '),
        _ => text,
    }
}

/// Tells a list of events from a log line such as `[main] started`.
fn opens_sequence(inside: &str) -> bool {
    let first = skip_blank(inside);
    first.is_empty() || first.starts_with("#_") || skip_tag(first).starts_with(['{', ']', ')'])
}

fn names_event_fields(text: &str) -> bool {
    let has = |names: [&str; 2]| names.iter().any(|name| text.contains(name));
    has([":process ", "\"process\""]) && has([":type ", "\"type\""]) && has([":f ", "\"f\""])
}

/// Where the event starts in a line such as `INFO jepsen.print - {:process 0, ...}`.
fn logged_event(text: &str) -> Option<usize> {
    let brace = text.find('{')?;
    // Jepsen's analysis quotes operations after a keyword, as in `:op {...}`. Those are no new events.
    let quoted = text[..brace]
        .split_whitespace()
        .next_back()
        .is_some_and(|word| word.starts_with(':'))
        || text[brace + 1..]
            .split(":process ")
            .next()
            .is_some_and(|before| before.contains(":valid?"));
    (!quoted && names_event_fields(&text[brace..])).then_some(brace)
}

fn is_event_fragment(text: &str) -> bool {
    !text.contains('{') && text.contains('}') && names_event_fields(text)
}

/// Reads `[prefix] process type f value [error]`, as in Jepsen's console log and its `history.txt`.
fn console_event(text: &str) -> Result<Option<Fields>, String> {
    let mut previous = "";
    let mut rest = text;
    let kind = loop {
        rest = rest.trim_ascii_start();
        let length = rest
            .bytes()
            .position(|byte| byte.is_ascii_whitespace())
            .unwrap_or(rest.len());
        let (word, after) = rest.split_at(length);
        rest = after;
        if word.is_empty() || word.starts_with('{') {
            return Ok(None);
        }
        let is_number = !previous.is_empty() && previous.bytes().all(|byte| byte.is_ascii_digit());
        let is_process = is_number || matches!(previous, ":nemesis" | "nemesis");
        if is_process && matches!(word, ":invoke" | ":ok" | ":fail" | ":info") {
            break &word[1..];
        }
        // Three columns in this shape are an event with a misspelt type, which must not be dropped.
        if is_number && word.starts_with(':') && rest.starts_with("\t:") {
            break &word[1..];
        }
        previous = word;
    };
    let process = previous
        .parse::<u64>()
        .map_or_else(|_| previous.into(), Value::from);
    let is_fault = process.is_string();
    let mut reader = edn::Reader::new(rest);
    let f = reader
        .value()
        .map_err(|_| "the event stops before its operation; was it cut short?")?;
    let remark = rest[reader.offset()..].trim();
    // Faults and failures carry free text where the value would be.
    let (value, error) = match reader.value() {
        Ok(value) if !is_fault => (value, rest[reader.offset()..].trim()),
        Err(cause) if !is_fault && matches!(kind, "invoke" | "ok") => {
            return Err(format!("bad value: {cause}"));
        }
        _ if remark == "nil" => (Value::Null, ""),
        _ => (remark.into(), ""),
    };
    let error = if error.is_empty() {
        Value::Null
    } else {
        error.into()
    };
    Ok(Some(Fields {
        process,
        kind: kind.into(),
        f,
        value,
        error,
        ..Fields::default()
    }))
}
