//! Reads EDN, and the extras that Clojure prints, into JSON values.
//!
//! Keywords, symbols and characters become strings; lists become arrays, and sets sorted arrays. A
//! tag or a record's name is dropped and its content kept. A map's keys become their text.

use serde_json::{Map, Value};

use super::fields::Fields;
use crate::operation::shorten;

/// The same bound as the JSON parser's, so that no file can overflow the stack.
const MAX_DEPTH: usize = 128;

pub(super) struct Reader<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            at: 0,
            depth: 0,
        }
    }

    pub fn offset(&self) -> usize {
        self.at
    }

    /// Reads the map at the start of the text as an event.
    pub fn fields(&mut self) -> Result<Fields, String> {
        let mut fields = Fields::default();
        self.at += 1;
        while !self.closes(b'}')? {
            let name = match self.peek() {
                Some(b':') => self.token(),
                Some(b'{') => {
                    return Err("an event starts inside another; is a `}` missing?".into());
                }
                _ => self.value().map(|_| "")?,
            };
            if self.closes(b'}')? {
                return Err(format!(
                    "the map ends with a key that has no value {}",
                    shorten(name)
                )
                .trim_end()
                .into());
            }
            let value = self.value()?;
            if let Some(slot) = fields.slot(name.strip_prefix(':').unwrap_or(name)) {
                *slot = value;
            }
        }
        Ok(fields)
    }

    pub fn value(&mut self) -> Result<Value, String> {
        self.nested(Self::form)
    }

    fn nested(&mut self, read: fn(&mut Self) -> Result<Value, String>) -> Result<Value, String> {
        if self.depth == MAX_DEPTH {
            return Err(format!("values are nested more than {MAX_DEPTH} deep"));
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn skip_blank(&mut self) -> Result<(), String> {
        loop {
            match self.text.as_bytes()[self.at..] {
                [b' ' | b',' | b'\t'..=b'\r', ..] => self.at += 1,
                [0xc2, 0xa0, ..] => self.at += 2,
                [b';', ..] => {
                    self.at += self.text[self.at..]
                        .find('\n')
                        .unwrap_or(self.text.len() - self.at)
                }
                [b'#', b'_', ..] => {
                    self.at += 2;
                    self.value()?;
                }
                _ => return Ok(()),
            }
        }
    }

    fn closes(&mut self, bracket: u8) -> Result<bool, String> {
        self.skip_blank()?;
        let closes = self.peek() == Some(bracket);
        self.at += usize::from(closes);
        Ok(closes)
    }

    fn token(&mut self) -> &'a str {
        let rest = &self.text[self.at..];
        let ends = |byte| {
            matches!(
                byte,
                b' ' | b',' | b'\t'..=b'\r' | b'(' | b')' | b'[' | b']' | b'{' | b'}' | b'"' | b';'
            )
        };
        let length = rest.bytes().position(ends).unwrap_or(rest.len());
        self.at += length;
        rest[..length].trim_end()
    }

    fn form(&mut self) -> Result<Value, String> {
        self.skip_blank()?;
        match self.peek().ok_or("a value is missing or not closed")? {
            b'[' => self.items(b']').map(Value::Array),
            b'(' => self.items(b')').map(Value::Array),
            b'{' => self.map(),
            b'"' => self.string().map(Value::String),
            b'#' => self.dispatch(),
            b'\\' => {
                let start = self.at + 1;
                self.at = start + self.text[start..].chars().next().map_or(0, char::len_utf8);
                self.token();
                Ok(self.text[start..self.at].into())
            }
            bracket @ (b']' | b')' | b'}') => Err(format!("unexpected `{}`", char::from(bracket))),
            _ => Ok(atom(self.token())),
        }
    }

    fn items(&mut self, close: u8) -> Result<Vec<Value>, String> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.closes(close)? {
            items.push(self.value()?);
        }
        Ok(items)
    }

    fn map(&mut self) -> Result<Value, String> {
        let mut items = self.items(b'}')?.into_iter();
        let mut map = Map::new();
        while let Some(key) = items.next() {
            let value = items.next().ok_or("a map has a key with no value")?;
            map.insert(
                key.as_str().map_or_else(|| key.to_string(), String::from),
                value,
            );
        }
        Ok(Value::Object(map))
    }

    fn dispatch(&mut self) -> Result<Value, String> {
        self.at += 1;
        match self.peek() {
            Some(b'{') => {
                let mut members = self.items(b'}')?;
                members.sort_by_cached_key(Value::to_string);
                Ok(Value::Array(members))
            }
            // `##Inf`, `#'a-var`
            Some(b'#' | b'\'') => Ok(self.token().into()),
            // Old versions of Clojure print objects as `#<Class text>`.
            Some(b'<') => {
                let (object, _) = self.text[self.at..]
                    .split_once('>')
                    .ok_or("`#<` is not closed")?;
                self.at += object.len() + 1;
                Ok(object[1..].into())
            }
            _ => {
                let tag = self.token();
                let mut value = self.value()?;
                if tag.ends_with("independent.Tuple") && value.is_object() {
                    return Ok(Value::Array(vec![
                        value["key"].take(),
                        value["value"].take(),
                    ]));
                }
                Ok(value)
            }
        }
    }

    fn string(&mut self) -> Result<String, String> {
        const OPEN: &str = "a string is not closed";
        let mut string = String::new();
        self.at += 1;
        loop {
            let rest = &self.text[self.at..];
            let plain = rest
                .bytes()
                .position(|byte| byte == b'"' || byte == b'\\')
                .ok_or(OPEN)?;
            string.push_str(&rest[..plain]);
            self.at += plain + 1;
            if rest.as_bytes()[plain] == b'"' {
                return Ok(string);
            }
            let escaped = self.text[self.at..].chars().next().ok_or(OPEN)?;
            self.at += escaped.len_utf8();
            match escaped {
                'n' => string.push('\n'),
                't' => string.push('\t'),
                'r' => string.push('\r'),
                'b' => string.push('\u{8}'),
                'f' => string.push('\u{c}'),
                'u' => string.push_str(&self.utf16_escapes()?),
                other => string.push(other),
            }
        }
    }

    /// Reads a run of `\uXXXX`, since a character beyond the basic plane takes two.
    fn utf16_escapes(&mut self) -> Result<String, String> {
        let mut units = Vec::new();
        loop {
            let digits = self
                .text
                .get(self.at..self.at + 4)
                .and_then(|digits| u16::from_str_radix(digits, 16).ok());
            units.push(digits.ok_or("`\\u` needs four hexadecimal digits")?);
            self.at += 4;
            if !self.text[self.at..].starts_with("\\u") {
                return Ok(String::from_utf16_lossy(&units));
            }
            self.at += 2;
        }
    }
}

fn atom(token: &str) -> Value {
    match token.as_bytes() {
        b"nil" | b"null" => Value::Null,
        b"true" => true.into(),
        b"false" => false.into(),
        [b':', ..] => token[1..].into(),
        [b'0'..=b'9', ..] | [b'-' | b'+', b'0'..=b'9', ..] => {
            let digits = token.trim_end_matches(['N', 'M']);
            let whole = digits
                .parse::<i64>()
                .map(Value::from)
                .or_else(|_| digits.parse::<u64>().map(Value::from));
            // Ratios and huge integers stay text, which keeps distinct numbers distinct.
            let float = || {
                digits
                    .parse::<f64>()
                    .ok()
                    .filter(|float| float.is_finite() && digits.contains(['.', 'e', 'E']))
            };
            whole.unwrap_or_else(|_| float().map_or_else(|| digits.into(), Value::from))
        }
        _ => token.into(),
    }
}
