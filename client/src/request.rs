//! A request before it is sent to any node, and the answer that one of them gave.

use std::fmt::{Display, Write as _};
use std::time::Duration;

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{HeaderMap, HeaderValue};
use reqwest::{Method, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::{header, limit};
use crate::{Client, Error};

/// Slashes are escaped too, so that a key is one segment and `a/../b` stays as it is.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub client: Client,
    pub method: Method,
    pub path: String,
    pub query: Vec<(&'static str, String)>,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// The space whose session token goes along.
    pub space: Option<String>,
    /// Whether the route takes `?timeout=`.
    pub waits: bool,
    /// Whether the body of a good answer is left for the caller to read.
    pub streams: bool,
    /// The first thing wrong with the arguments. It is reported when the call is awaited.
    pub invalid: Option<String>,
}

impl Request {
    /// A request for `/v1/{route}`.
    pub fn new(client: &Client, method: Method, route: &str) -> Self {
        Self {
            client: client.clone(),
            method,
            path: format!("/v1/{route}"),
            query: Vec::new(),
            headers: HeaderMap::new(),
            body: Bytes::new(),
            space: None,
            waits: false,
            streams: false,
            invalid: None,
        }
    }

    /// Adds the name of a space or a node to the path.
    pub fn name(mut self, what: &str, name: &str) -> Self {
        if matches!(name, "" | "." | "..") {
            self.reject(format!("{name:?} is not the name of a {what}"));
        }
        self.segment(name)
    }

    /// Makes this a request about the data of `space`.
    pub fn data(mut self, space: &str) -> Self {
        self.space = Some(space.to_owned());
        self.waits = true;
        self.name("space", space)
    }

    pub fn key(mut self, key: &str) -> Self {
        if key.is_empty() || key.len() > limit::KEY_BYTES {
            let (most, length) = (limit::KEY_BYTES, key.len());
            self.reject(format!("a key has 1 to {most} bytes, not {length}"));
        }
        self.segment(key)
    }

    fn segment(mut self, segment: &str) -> Self {
        self.path.push('/');
        self.path.extend(utf8_percent_encode(segment, ESCAPED));
        self
    }

    /// A node hangs up on a body that is too long, which would leave the outcome in doubt.
    pub fn body(mut self, body: Bytes, most_bytes: usize) -> Self {
        if body.len() > most_bytes {
            let length = body.len();
            self.reject(format!(
                "{length} bytes are too many: the limit is {most_bytes}"
            ));
        }
        self.body = body;
        self
    }

    pub fn json(mut self, body: &impl Serialize, most_bytes: usize) -> Self {
        self.header("content-type", "application/json");
        let body = serde_json::to_vec(body).unwrap_or_else(|error| {
            self.reject(error.to_string());
            Vec::new()
        });
        self.body(body.into(), most_bytes)
    }

    pub fn parameter(&mut self, name: &'static str, value: impl Display) {
        self.query.retain(|(other, _)| *other != name);
        self.query.push((name, value.to_string()));
    }

    pub fn header(&mut self, name: &'static str, value: &str) {
        match HeaderValue::try_from(value) {
            Ok(value) => drop(self.headers.insert(name, value)),
            Err(_) => self.reject(format!("{value:?} cannot stand in the header {name}")),
        }
    }

    /// Sets a header to an `ETag` that came with or without its quotes.
    pub fn etag_header(&mut self, name: &'static str, etag: &str) {
        self.header(name, &format!("\"{}\"", etag.trim_matches('"')));
    }

    /// Gives the write an idempotency key, unless it has one.
    pub fn name_once(&mut self) {
        if !self.headers.contains_key(header::IDEMPOTENCY_KEY) {
            // The system's generator, since keys must differ between processes that start alike.
            let mut random = [0; 16];
            let generator = crate::transport::cryptography().secure_random;
            if generator.fill(&mut random).is_err() {
                self.reject("the system gave no random bytes for an idempotency key".into());
            }
            let key = format!("{:032x}", u128::from_le_bytes(random));
            self.header(header::IDEMPOTENCY_KEY, &key);
        }
    }

    fn reject(&mut self, reason: String) {
        self.invalid.get_or_insert(reason);
    }

    pub fn writes(&self) -> bool {
        !self.method.is_safe()
    }

    /// The path and the query, for an attempt that lets the node wait for `wait`.
    pub fn target(&self, wait: Duration) -> String {
        let timeout = self.waits.then(|| ("timeout", milliseconds(wait)));
        let mut target = self.path.clone();
        for (index, (name, value)) in self.query.iter().chain(&timeout).enumerate() {
            let separator = if index == 0 { '?' } else { '&' };
            let value = utf8_percent_encode(value, ESCAPED);
            let _ = write!(target, "{separator}{name}={value}");
        }
        target
    }
}

/// A duration as the API spells it. Rounding up keeps an expiry from being early.
pub(crate) fn milliseconds(duration: Duration) -> String {
    format!("{}ms", duration.as_nanos().div_ceil(1_000_000))
}

/// A 2xx answer, or a 304.
pub(crate) struct Answer {
    /// Which of the client's nodes gave it.
    pub node: usize,
    /// Its headers, and its body if the request streams.
    pub response: Response,
    pub body: Bytes,
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<String> {
        let value = self.response.headers().get(name)?;
        Some(String::from_utf8_lossy(value.as_bytes()).into_owned())
    }

    pub fn required_header(&self, name: &str) -> Result<String, Error> {
        self.header(name)
            .ok_or_else(|| Error::BadAnswer(format!("it lacks the header {name}")))
    }

    pub fn json<T: DeserializeOwned>(self) -> Result<T, Error> {
        serde_json::from_slice(&self.body).map_err(|error| Error::BadAnswer(error.to_string()))
    }
}
