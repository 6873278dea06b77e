//! Query parameters. Each route lists those that it takes, for both the check here and the OpenAPI
//! document, and any other is an error: a misspelt `acks` must not quietly weaken a write.

use std::ops::RangeInclusive;

use ordo_client::api::{Code, limit};

use super::answer::{Refusal, quoted};
use super::call::decode;
use crate::replica::Acks;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parameter {
    Timeout,
    Acks,
    Read,
    Ttl,
    Prefix,
    After,
    Limit,
    Values,
    Start,
}

use Parameter as P;

pub(super) const BASIC: &[Parameter] = &[P::Timeout, P::Read];
/// Reads take `acks` and writes take `read`, to no effect, so a client can send the same to both.
pub(super) const DATA: &[Parameter] = &[P::Timeout, P::Read, P::Acks];
pub(super) const PUT: &[Parameter] = &[P::Timeout, P::Read, P::Acks, P::Ttl];
pub(super) const WATCH: &[Parameter] = &[P::Timeout, P::Read, P::Prefix, P::After];
pub(super) const HELD: &[Parameter] = &[P::Timeout, P::Read, P::Limit];
pub(super) const DELIVERIES: &[Parameter] = &[P::Timeout, P::Read, P::Limit, P::Start];
pub(super) const LIST: &[Parameter] = &[
    P::Timeout,
    P::Read,
    P::Acks,
    P::Prefix,
    P::After,
    P::Limit,
    P::Values,
];

pub(super) const TIMEOUT_MS: RangeInclusive<u64> = 0..=3_600_000;
pub(super) const TTL_MS: RangeInclusive<u64> = 1..=315_576_000_000;

impl Parameter {
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// What a value must be.
    pub fn form(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Timeout => ("timeout", "a duration of at most 1h, such as 500ms or 5s"),
            Self::Acks => ("acks", "a number from 1, `majority` or `all`"),
            Self::Read => ("read", "`local`"),
            Self::Ttl => ("ttl", "a duration from 1ms to 10years, such as 30s"),
            Self::Prefix => ("prefix", "percent-encoded UTF-8 of at most 1024 bytes"),
            Self::After => ("after", "percent-encoded UTF-8 of at most 1024 bytes"),
            Self::Limit => ("limit", "a number from 1 to 10000"),
            Self::Values => ("values", "`true` or `false`"),
            Self::Start => ("start", "a number from 0"),
        }
    }
}

#[derive(Debug)]
pub(super) struct Query {
    pub timeout_ms: u64,
    pub acks: Acks,
    pub local: bool,
    pub ttl_ms: Option<u64>,
    pub prefix: String,
    pub after: Option<String>,
    pub limit: Option<usize>,
    pub values: bool,
    pub start: Option<u64>,
}

impl Query {
    pub fn parse(text: &str, allowed: &[Parameter]) -> Result<Self, Refusal> {
        let mut query = Self {
            timeout_ms: 5000,
            acks: Acks::Count(1),
            local: false,
            ttl_ms: None,
            prefix: String::new(),
            after: None,
            limit: None,
            values: false,
            start: None,
        };
        let refuse = |detail| Err(Refusal::new(Code::InvalidParameter, detail));
        let mut seen = 0_u32;
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let Some(&parameter) = allowed.iter().find(|known| known.name() == name) else {
                let known: Vec<&str> = allowed.iter().map(|known| known.name()).collect();
                let (name, known) = (quoted(name), known.join(", "));
                return refuse(format!("this request takes no {name}; it takes: {known}"));
            };
            if seen & (1 << parameter as u32) != 0 {
                return refuse(format!("give `{name}` only once"));
            }
            seen |= 1 << parameter as u32;
            if query.set(parameter, value).is_none() {
                let (form, value) = (parameter.form(), quoted(value));
                return refuse(format!("`{name}` must be {form}, not {value}"));
            }
        }
        Ok(query)
    }

    /// The `timeout` of a request whose other parameters another node will check.
    pub fn timeout_ms_in(text: &str) -> Result<u64, Refusal> {
        let pair = text.split('&').find(|pair| pair.starts_with("timeout="));
        Ok(Self::parse(pair.unwrap_or_default(), BASIC)?.timeout_ms)
    }

    fn set(&mut self, parameter: Parameter, encoded: &str) -> Option<()> {
        let spaced;
        let value = if encoded.contains('+') {
            spaced = encoded.replace('+', " ");
            decode(&spaced)?
        } else {
            decode(encoded)?
        };
        match (parameter, &*value) {
            (_, long) if long.len() > limit::KEY_BYTES => return None,
            // Paging loops send these empty at first.
            (P::After | P::Limit | P::Start, "") => {}
            (P::Timeout, text) => self.timeout_ms = duration_ms(text, TIMEOUT_MS)?,
            (P::Ttl, text) => self.ttl_ms = Some(duration_ms(text, TTL_MS)?),
            (P::Acks, "majority") => self.acks = Acks::Majority,
            (P::Acks, "all") => self.acks = Acks::All,
            (P::Acks, text) => self.acks = Acks::Count(count(text, usize::MAX)?),
            (P::Read, "local") => self.local = true,
            (P::Read, _) => return None,
            (P::Prefix, text) => self.prefix = text.to_owned(),
            (P::After, text) => self.after = Some(text.to_owned()),
            (P::Limit, text) => self.limit = Some(count(text, limit::PAGE_KEYS)?),
            (P::Values, text) => self.values = text.parse().ok()?,
            (P::Start, text) => self.start = Some(text.parse().ok()?),
        }
        Some(())
    }
}

fn count(text: &str, most: usize) -> Option<usize> {
    text.parse().ok().filter(|count| (1..=most).contains(count))
}

/// Rounds up, so that nothing expires early.
fn duration_ms(text: &str, range: RangeInclusive<u64>) -> Option<u64> {
    let duration = crate::config::duration(text).ok()?;
    let milliseconds = u64::try_from(duration.as_nanos().div_ceil(1_000_000)).ok()?;
    range.contains(&milliseconds).then_some(milliseconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lifetime_is_rounded_up() {
        assert_eq!(Query::parse("ttl=1500us", PUT).unwrap().ttl_ms, Some(2));
    }

    #[test]
    fn durations_past_64_bits_are_refused() {
        for text in ["18446744073709551615s1000ms", "18446744073709551615s"] {
            assert!(Query::parse(&format!("ttl={text}"), PUT).is_err(), "{text}");
        }
    }

    #[test]
    fn a_plus_is_a_space_and_escapes_are_undone_once() {
        let query = Query::parse("prefix=a+b%2B%2541&after=&limit=", LIST).unwrap();
        assert_eq!(query.prefix, "a b+%41");
        assert_eq!((query.after, query.limit), (None, None));
    }
}
