//! Reads the text form of a network.
//!
//! ```text
//! link NODE NODE cost NUMBER delay TIME
//! source NODE
//! group NODE...
//! bound TIME
//! core NODE
//! node NODE at X Y
//! ```
//!
//! A time is in milliseconds, unless it ends in `us` or `s`.

use std::str::FromStr;
use std::time::Duration;

use super::network::{MAX_WEIGHT, Mention, check_weight};
use super::{Network, NetworkError, Problem};
use crate::words::{self, Token, excerpt, next_token};

impl FromStr for Network {
    type Err = NetworkError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut network = Network::new();
        for (number, line) in words::lines(text) {
            network
                .read_line(number, line)
                .map_err(|problem| NetworkError {
                    line: Some(number),
                    problem,
                })?;
        }
        Ok(network)
    }
}

impl Network {
    fn read_line(&mut self, number: usize, line: &str) -> Result<(), Problem> {
        let mut rest = line;
        let mut words = Vec::new();
        while let Some(token) = next_token(&mut rest).map_err(Problem::Syntax)? {
            if let Token::Word(word) = token {
                words.push(word);
            }
        }
        let words: Vec<&str> = words.iter().map(|word| &**word).collect();
        let Some((first, arguments)) = words.split_first() else {
            return Ok(());
        };
        let keyword = first.trim_end_matches(':').to_ascii_lowercase();
        let mention = |name: &&str| Mention {
            name: (*name).into(),
            line: Some(number),
        };
        let expected = |form: &str| {
            Problem::Syntax(format!(
                "expected a line like `{form}`, but found {}",
                excerpt(line)
            ))
        };
        let repeated = match (keyword.as_str(), arguments) {
            ("source", [name]) => self.source.replace(mention(name)).is_some(),
            ("core", [name]) => self.core.replace(mention(name)).is_some(),
            ("group", [_, ..]) => {
                self.group.extend(arguments.iter().map(mention));
                false
            }
            ("bound", [_] | [_, "us" | "ms" | "s"]) => self
                .bound_us
                .replace(read_time_us("bound", &arguments.concat())?)
                .is_some(),
            ("node", [name, at, x, y]) if at.eq_ignore_ascii_case("at") => {
                let position = (read_coordinate(x)?, read_coordinate(y)?);
                let node = self.node_id(name);
                self.nodes[node].position.replace(position).is_some()
            }
            ("link", [one, other, weights @ ..]) => {
                let (cost, delay) = split_weights(weights)
                    .ok_or_else(|| expected("link a b cost 2.5 delay 10ms"))?;
                let delay = Duration::from_micros(read_time_us("delay", &delay)?);
                self.add_link(one, other, read_number("cost", cost)?, delay)?;
                false
            }
            ("source" | "core", _) => return Err(expected(&format!("{keyword} a"))),
            ("group", _) => return Err(expected("group b c d")),
            ("bound", _) => return Err(expected("bound 40ms")),
            ("node", _) => return Err(expected("node a at 2 3.5")),
            ("link", _) => return Err(expected("link a b cost 2.5 delay 10ms")),
            _ => {
                return Err(Problem::Syntax(format!(
                    "a line starts with link, source, group, bound, core or node, not {}",
                    excerpt(first)
                )));
            }
        };
        if repeated {
            return Err(Problem::Syntax(format!("this {keyword} is given twice")));
        }
        Ok(())
    }
}

/// Finds the cost and the delay, in either order and with or without `=`.
fn split_weights<'a>(words: &[&'a str]) -> Option<(&'a str, String)> {
    let mut words = words
        .iter()
        .flat_map(|word| word.split('='))
        .filter(|word| !word.is_empty())
        .peekable();
    let (mut cost, mut delay) = (None, None);
    while let Some(word) = words.next() {
        match word.to_ascii_lowercase().as_str() {
            "cost" if cost.is_none() => cost = Some(words.next()?),
            "delay" if delay.is_none() => {
                let number = words.next()?;
                let unit = words.next_if(|unit| ["us", "ms", "s"].contains(unit));
                delay = Some(format!("{number}{}", unit.unwrap_or_default()));
            }
            _ => return None,
        }
    }
    cost.zip(delay)
}

fn read_number(what: &str, word: &str) -> Result<f64, Problem> {
    word.replace('\u{2212}', "-")
        .parse()
        .map_err(|_| Problem::Syntax(format!("the {what} {} is not a number", excerpt(word))))
}

fn read_coordinate(word: &str) -> Result<f64, Problem> {
    let number = read_number("coordinate", word)?;
    (number.abs() <= MAX_WEIGHT)
        .then_some(number)
        .ok_or(Problem::OutOfRange("coordinate"))
}

fn read_time_us(what: &'static str, word: &str) -> Result<u64, Problem> {
    let lower = word.to_ascii_lowercase();
    let units = [("us", 0.001), ("µs", 0.001), ("ms", 1.0), ("s", 1000.0)];
    let split = units
        .iter()
        .find_map(|(unit, ms)| Some((lower.strip_suffix(unit)?, *ms)));
    let (number, unit_ms) = split.unwrap_or((&lower, 1.0));
    let number = read_number(what, number).map_err(|_| {
        Problem::Syntax(format!(
            "the {what} {} is not a time such as 250us, 10ms or 1.5s",
            excerpt(word)
        ))
    })?;
    Ok((check_weight(what, number * unit_ms)? * 1000.0).round() as u64)
}
