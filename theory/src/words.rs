//! The words of Ordo's line-based text formats.
//!
//! A word is a run of characters without white space, commas or semicolons, or else a JSON string.
//! A `#` where a word could start begins a comment.

use std::borrow::Cow;
use std::fmt;

/// A word, or the comma or semicolon between two groups of words.
#[derive(Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Word(Cow<'a, str>),
    Separator,
}

/// The lines that hold more than a comment, trimmed and numbered from 1.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let ending = if text.contains('\n') { '\n' } else { '\r' };
    (1..)
        .zip(text.trim_start_matches('\u{feff}').split(ending))
        .map(|(number, line)| (number, line.trim()))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Takes the next token off the front of `rest`.
pub(crate) fn next_token<'a>(rest: &mut &'a str) -> Result<Option<Token<'a>>, String> {
    let text = rest.trim_start();
    let (token, length) = match text.chars().next() {
        None | Some('#') => return Ok(None),
        Some(',' | ';') => (Token::Separator, 1),
        Some('"') => {
            let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
            let Some(Ok(word)) = strings.next() else {
                return Err(format!(
                    "the quoted name at {} is not closed, or has a bad escape",
                    excerpt(text)
                ));
            };
            (Token::Word(word.into()), strings.byte_offset())
        }
        Some(_) => {
            let length = text.find(ends_word).unwrap_or(text.len());
            (Token::Word(text[..length].into()), length)
        }
    };
    *rest = &text[length..];
    Ok(Some(token))
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || matches!(character, ',' | ';')
}

/// The start of some input, safe to show in an error.
pub(crate) fn excerpt(text: &str) -> String {
    let mut shown = String::from("`");
    for character in text.chars().take(40) {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
        + if text.chars().nth(40).is_some() {
            "...`"
        } else {
            "`"
        }
}

/// Shows a name so that it reads back as one word, and cannot steer a terminal.
pub(crate) struct Name<'a>(pub &'a str);

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = !self.0.is_empty()
            && !self.0.starts_with(['"', '#', ':', '\u{feff}'])
            && !self.0.contains(|c: char| ends_word(c) || c.is_control());
        if plain {
            f.pad(self.0)
        } else {
            f.pad(&serde_json::Value::from(self.0).to_string())
        }
    }
}

/// Joins names, leaving out the middle of a long list.
pub(crate) fn list(names: &[String], separator: &str) -> String {
    let mut shown: Vec<String> = names.iter().take(12).map(|n| Name(n).to_string()).collect();
    if let [hidden @ .., last] = &names[shown.len()..] {
        if !hidden.is_empty() {
            shown.push(format!("({} more)", hidden.len()));
        }
        shown.push(Name(last).to_string());
    }
    shown.join(separator)
}
